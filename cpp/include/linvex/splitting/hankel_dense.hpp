// Hankel approximation with the whole matrix in memory: ADMM, and proxCG.
#pragma once

#include "linvex/methods/proxcg.hpp"
#include "linvex/prox/nuclear.hpp"
#include "linvex/splitting/anderson.hpp"
#include "linvex/splitting/hankel_problem.hpp"

namespace linvex {

// The Hankel map and the nuclear norm, and the proofs that they give.
class DenseHankel {
 public:
  const Hankel map;
  const NormPtr nuclear;

  explicit DenseHankel(HankelProblem& problem)
      : map(problem.shape),
        nuclear(
            make_nuclear_norm(problem.shape.rows(), problem.shape.columns(), problem.shape.width)),
        problem_(problem) {}

  Vector operator()(In x) const {
    Vector matrix(map.rows());
    map.apply(x, matrix);
    return matrix;
  }

  Vector adjoint(In matrix) const {
    Vector z(map.cols());
    map.adjoint(matrix, z);
    return z;
  }

  void offer_primal(In x) const {
    const HankelShape& shape = problem_.shape;
    const Vector values = singular_values((*this)(x), shape.rows(), shape.columns(), shape.width);
    ++problem_.progress.products;
    problem_.offer_primal(x, values.sum(), values);
  }

  void offer_dual(Vector witness) const {
    if (!problem_.complete())
      witness -= (*this)(problem_.where_missing(adjoint(witness)).cwiseQuotient(problem_.copies));
    ++problem_.progress.products;
    if (problem_.offer_dual(adjoint(witness), nuclear->dual(witness)))
      problem_.witness = {std::move(witness), {}, {}, {}};
  }

  void offer(In x, Vector witness) const {
    offer_dual(std::move(witness));
    offer_primal(x);
    if (problem_.progress.lower_bound <= 0 && problem_.progress.objective > 0)
      offer_primal(problem_.completed(x));
  }

 private:
  HankelProblem& problem_;
};

// ADMM in Douglas-Rachford form on one matrix M, with Anderson mixing. Y is the projection of M on
// the nuclear ball, and M - Y the multiplier.
class DenseAdmm final : public Stepper {
 public:
  explicit DenseAdmm(HankelProblem& problem)
      : Stepper(problem.progress),
        problem_(problem),
        hankel_(problem),
        m_(hankel_(problem.y)),
        y_(m_.size()),
        x_(problem.y),
        shift_(Vector::Zero(x_.size())),
        mixing_(m_.size(), 9) {}

  void step() override {
    const Vector& w = problem_.copies;
    const double theta = hankel_.nuclear->project(m_, problem_.radius, y_);
    ++progress_.products, ++steps_, ++since_change_;
    witness_ = m_ - y_;
    const Vector mean = hankel_.adjoint(y_).cwiseQuotient(w), z = hankel_.adjoint(witness_);
    if (rho_ == 0) {
      if (theta == 0) hankel_.offer_primal(problem_.y);
      rho_ = std::max((problem_.p == 2 ? 100 : 30) * problem_.natural_penalty(mean), 1e-12);
    }
    problem_.prox(mean - z.cwiseQuotient(w), rho_ * w, x_);
    shift_ = x_ - mean;
    const Vector residual = hankel_(x_) - y_;
    const double size = residual.norm();
    if (mixing_.mixed() && size > 2 * last_size_) {
      m_ = mixing_.plain();
      return mixing_.clear();
    }
    last_size_ = size;
    if (proof_due(z, theta)) publish();
    if (problem_.p == 2 && steps_ % 5 == 0 && since_change_ >= std::max<Index>(10, steps_ / 5)) {
      const double hankel_part = w.dot(shift_.cwiseAbs2()),
                   change = rebalance(hankel_part, square(size) - hankel_part);
      if (change != 1) {
        rho_ *= change, m_ = y_ + witness_ / change, since_change_ = 0;
        return mixing_.clear();
      }
    }
    mixing_.advance(m_, residual);
  }

  void publish() override {
    if (steps_ == proven_at_) return;
    // With l1 or missing samples, the shift makes H^* of the witness an exact subgradient.
    const bool plain = problem_.p == 2 && problem_.complete();
    hankel_.offer(x_, plain ? witness_ : witness_ + hankel_(shift_));
    // Gaps fall about geometrically, so a distant one is not worth looking at again soon.
    proven_at_ = steps_;
    wait_ = std::clamp<Index>(
        Index(double(steps_) * 0.1 * std::log(std::max(progress_.gap() / problem_.tol, 1.0))), 2,
        10 + steps_ / 4);
  }

 private:
  // The cost of x before it is scaled into the ball, and theta for the witness's norm, flatter the
  // gap.
  bool proof_due(const Vector& z, double theta) const {
    const Vector slope =
        problem_.p == 2 && problem_.complete() ? z : z + problem_.copies.cwiseProduct(shift_);
    const double hope = 1 - problem_.lower_bound(slope, theta) / problem_.cost(x_);
    const Index waited = steps_ - proven_at_;
    return (waited >= wait_ && !(std::abs(hope) > 2 * problem_.tol)) ||
           waited >= std::max<Index>(wait_, 20 + steps_ / 4);
  }

  HankelProblem& problem_;
  DenseHankel hankel_;
  Vector m_, y_, witness_, x_, shift_;
  Anderson mixing_;
  double rho_ = 0, last_size_ = kInfinity;
  Index steps_ = 0, since_change_ = 0, proven_at_ = 0, wait_ = 1;
};

// proxCG on H(x) - Y = 0, with g the indicator of the nuclear ball.
class HankelProxCg final : public ProxCg {
 public:
  // `beta` multiplies a penalty that follows the scale of the data.
  HankelProxCg(HankelProblem& problem, double beta, bool multiplier)
      : ProxCg(problem.progress, Vector::Zero(Hankel(problem.shape).rows())),
        problem_(problem),
        hankel_(problem) {
    const Vector& a = problem.a;
    const double slope =
        problem.p == 2 ? 0.3 * a.cwiseAbs2().cwiseProduct(problem.y).norm() : 3 * a.norm();
    const double squared_norm = problem.copies.maxCoeff();
    begin({beta * slope / (problem.radius * std::sqrt(squared_norm)), squared_norm, multiplier},
          problem.y, c_);
  }

  void publish() override { hankel_.offer(x_, mean_omega_); }  // the last multiplier is no use here

 private:
  void multiply_a(bool adjoint, In in, Out out) override {
    adjoint ? hankel_.map.adjoint(in, out) : hankel_.map.apply(in, out);
  }
  void prox_f(In v, double step, Out out) override {
    problem_.prox(v, Vector::Constant(v.size(), 1 / step), out);
  }
  void oracle_g(In v, Out out) override {
    ++progress_.products;
    hankel_.nuclear->atom(v, out);
    out *= -problem_.radius;
  }

  HankelProblem& problem_;
  DenseHankel hankel_;
};

}  // namespace linvex
