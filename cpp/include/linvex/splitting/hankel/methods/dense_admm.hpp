// Hankel approximation with the whole matrix in memory: ADMM, and proxCG.
#pragma once

#include "linvex/methods/proxcg.hpp"
#include "linvex/splitting/hankel/methods/anderson.hpp"
#include "linvex/splitting/hankel/problem/problem.hpp"

namespace linvex {

// Has a point and a dense witness audited. While nothing bounds the cost away from 0, the point
// with the data put back may well be feasible.
inline void test_pair(HankelProblem& problem, In x, Vector witness) {
  problem.test_witness(std::move(witness));
  problem.test_point(x);
  const Progress& progress = problem.progress;
  if (progress.lower_bound <= 0 && progress.objective > 0) problem.test_point(problem.completed(x));
}

// ADMM in Douglas-Rachford form on one matrix M, with Anderson mixing. Y is the projection of M on
// the nuclear ball, and M - Y the multiplier.
class DenseAdmm final : public Stepper {
 public:
  explicit DenseAdmm(HankelProblem& problem)
      : Stepper(problem.progress),
        problem_(problem),
        m_(problem.matrix_of(problem.y)),
        y_(m_.size()),
        x_(problem.y),
        shift_(Vector::Zero(x_.size())),
        mixing_(m_.size(), kMixedSteps) {}

  void step() override {
    const Vector& w = problem_.copies;
    const double theta = problem_.nuclear->project(m_, problem_.radius(), y_);
    ++progress_.products;
    ++steps_;
    witness_ = m_ - y_;
    const Vector mean = problem_.antidiagonal_sums(y_).cwiseQuotient(w);
    const Vector z = problem_.antidiagonal_sums(witness_);
    if (rho_ == 0) {
      if (theta == 0) problem_.test_point(problem_.y);
      rho_ = problem_.first_penalty(mean, problem_.p == 2 ? kStiffnessL2 : kStiffnessL1);
    }
    problem_.prox(mean - z.cwiseQuotient(w), rho_ * w, x_);
    shift_ = x_ - mean;
    const Vector residual = problem_.matrix_of(x_) - y_;
    const double size = residual.norm();
    if (mixing_.mixed() && size > 2 * last_size_) {
      m_ = mixing_.plain();
      return mixing_.clear();
    }
    last_size_ = size;
    if (proof_due(z, theta)) publish();
    if (const double change = penalty_change(size); change != 1) {
      rho_ *= change;
      m_ = y_ + witness_ / change;
      changed_at_ = steps_;
      return mixing_.clear();
    }
    mixing_.advance(m_, residual);
  }

  void publish() override {
    if (steps_ == proven_at_) return;
    test_pair(problem_, x_, problem_.smooth ? witness_ : witness_ + problem_.matrix_of(shift_));
    // Gaps fall about geometrically, so a distant one is not worth looking at again soon.
    proven_at_ = steps_;
    const double distance = std::log(std::max(progress_.gap() / problem_.tol(), 1.0));
    wait_ = std::clamp<Index>(Index(double(steps_) * 0.1 * distance), 2, 10 + steps_ / 4);
  }

 private:
  static constexpr Index kMixedSteps = 9;  // each costs two matrices of memory; more gain little

  // The first penalty over the natural one, as was quickest on impulse responses.
  static constexpr double kStiffnessL2 = 100, kStiffnessL1 = 30;

  // A change clears the mixing, so changes grow rarer. For p = 1 they would stall the method.
  double penalty_change(double residual_norm) const {
    const bool due = steps_ % 5 == 0 && steps_ - changed_at_ >= std::max<Index>(10, steps_ / 5);
    if (problem_.p != 2 || !due) return 1;
    const double hankel_part = problem_.copies.dot(shift_.cwiseAbs2());
    return rebalance(hankel_part, square(residual_norm) - hankel_part);
  }

  // The cost of x before it is scaled into the ball, and theta for the witness's norm, flatter the
  // gap.
  bool proof_due(const Vector& z, double theta) const {
    const double bound = problem_.ideal_bound(problem_.subgradient(z, shift_), theta);
    const double hope = 1 - bound / problem_.cost(x_);
    const Index waited = steps_ - proven_at_;
    return (waited >= wait_ && !(std::abs(hope) > 2 * problem_.tol())) ||
           waited >= std::max<Index>(wait_, 20 + steps_ / 4);
  }

  HankelProblem& problem_;
  Vector m_, y_, witness_, x_, shift_;
  Anderson mixing_;
  double rho_ = 0, last_size_ = kInfinity;
  Index steps_ = 0, changed_at_ = 0, proven_at_ = 0, wait_ = 1;
};

// proxCG on H(x) - Y = 0, with g the indicator of the nuclear ball.
class HankelProxCg final : public ProxCg {
 public:
  // `beta` multiplies a penalty that follows the scale of the data.
  HankelProxCg(HankelProblem& problem, double beta, bool multiplier)
      : ProxCg(problem.progress, Vector::Zero(problem.map.rows())), problem_(problem) {
    const Vector& a = problem.a;
    const double slope =
        problem.p == 2 ? 0.3 * a.cwiseAbs2().cwiseProduct(problem.y).norm() : 3 * a.norm();
    const double squared_norm = problem.copies.maxCoeff();
    begin({beta * slope / (problem.radius() * std::sqrt(squared_norm)), squared_norm, multiplier},
          problem.y, c_);
  }

  // The last multiplier is no use here.
  void publish() override { test_pair(problem_, x_, mean_omega_); }

 private:
  void multiply_a(bool adjoint, In in, Out out) override {
    adjoint ? problem_.map.adjoint(in, out) : problem_.map.apply(in, out);
  }
  void prox_f(In v, double step, Out out) override {
    problem_.prox(v, Vector::Constant(v.size(), 1 / step), out);
  }
  void oracle_g(In v, Out out) override {
    ++progress_.products;
    problem_.nuclear->atom(v, out);
    out *= -problem_.radius();
  }

  HankelProblem& problem_;
};

}  // namespace linvex
