// Newton's method along the central path of a small Hankel problem: it minimises
//   weight * cost + the barrier of the nuclear ball
// for a growing weight. It finishes where ADMM is slow, as with little noise or a radius that
// leaves the data nearly feasible. The cost is halved and squared if p = 2, and else smoothed.
#pragma once

#include "linvex/splitting/hankel/methods/nuclear_barrier.hpp"
#include "linvex/splitting/hankel/problem/problem.hpp"

namespace linvex {

template <class Scalar>
class HankelBarrier final : public Stepper {
 public:
  // It starts from the best point, pulled so far into the ball that its cost about doubles.
  explicit HankelBarrier(HankelProblem& problem)
      : Stepper(problem.progress), problem_(problem), width_(problem.shape.width) {
    const double cost = problem.ledger().worth().cost;
    const double pull = std::min(kLargestPull, cost / problem.cost(0 * problem.y));
    point_ = (1 - pull) * problem.ledger().point().x;
    weight_ = logarithms() / (problem.p == 2 ? square(cost) / 2 : cost);
  }

  void step() override {
    if (!newton_step()) progress_.state = State::stalled;
  }

 private:
  static constexpr double kCentred = 0.5;  // a squared decrement below 1 gives a feasible dual
  static constexpr double kGrowth = 8;     // of the weight: some six steps then find the path again
  static constexpr double kRidge = 1e-15;  // keeps the rounded Hessian positive definite
  static constexpr double kLargestPull = 0.5;    // halfway to 0 is deep enough inside the ball
  static constexpr double kArmijo = 0.01;        // a step must make this share of its promise
  static constexpr double kShortestStep = 1e-6;  // below it, rounding has spoilt the direction

  // False if it can go no further.
  bool newton_step() {
    const NuclearBarrier<Scalar> barrier = barrier_at(point_, BarrierParts::derivatives);
    if (barrier.value() == kInfinity) return false;
    const Vector pressure = barrier.gradient();
    Vector gradient = problem_.antidiagonal_sums(pressure);
    Matrix hessian = hessian_of(barrier);
    add_cost_derivatives(gradient, hessian);
    const Index n = point_.size();
    hessian.diagonal() *= 1 + kRidge;
    if (!lapack::cholesky(n, hessian.data(), n)) return false;
    Vector direction = -gradient;
    lapack::cholesky_solve(n, hessian.data(), n, direction.data());
    const double decrement = -gradient.dot(direction);
    if (!move_along(direction, barrier.value() + weighted_cost(point_), decrement)) return false;
    if (decrement > kCentred) return true;
    // The sums of the linearised gradient balance the cost's exactly, so it is the better witness.
    problem_.test_pair(point_, pressure + barrier.curvature(problem_.matrix_of(direction)));
    weight_ *= kGrowth;
    return true;
  }

  // The gap on the path is their number over the weight.
  double logarithms() const {
    const Index moduli = problem_.p == 1 ? point_.size() / width_ : 0;
    return double(2 * (problem_.shape.short_side() + moduli) + 1);
  }

  // H(x) is row-major, so the barrier sees its transpose.
  NuclearBarrier<Scalar> barrier_at(In x, BarrierParts parts) {
    ++progress_.products;
    const HankelShape& shape = problem_.shape;
    return {problem_.matrix_of(x), shape.columns(), shape.rows(), problem_.radius(), parts};
  }

  Matrix hessian_of(const NuclearBarrier<Scalar>& barrier) const {
    const Index n = point_.size();
    Matrix hessian(n, n);
    for (Index k = 0; k < n; ++k) {
      const Vector bent = barrier.curvature(problem_.matrix_of(Vector::Unit(n, k)));
      hessian.col(k) = problem_.antidiagonal_sums(bent);
    }
    return hessian;
  }

  double weighted_cost(In x) const {
    if (problem_.p == 2) return weight_ * square(problem_.cost(x)) / 2;
    const Vector misfit = weight_ * problem_.a.cwiseProduct(x - problem_.y);
    double total = 0;
    for (Index k = 0; k < x.size(); k += width_) {
      total += smoothed_modulus(std::asinh(misfit.segment(k, width_).norm()));
    }
    return total;
  }

  void add_cost_derivatives(Vector& gradient, Matrix& hessian) const {
    const Vector offset = point_ - problem_.y;
    if (problem_.p == 2) {
      gradient += weight_ * problem_.a.cwiseAbs2().cwiseProduct(offset);
      hessian.diagonal() += weight_ * problem_.a.cwiseAbs2();
      return;
    }
    for (Index k = 0; k < offset.size(); k += width_) {
      const double factor = weight_ * problem_.a[k], modulus = offset.segment(k, width_).norm();
      const double angle = std::asinh(factor * modulus);
      const double along = square(factor) * smoothed_curvature(angle, angle);
      const double across = square(factor) * smoothed_curvature(angle, -angle);
      gradient.segment(k, width_) += across * offset.segment(k, width_);
      for (Index i = k; i < k + width_; ++i) {
        for (Index j = k; j < k + width_; ++j) {
          const double radial = modulus > 0 ? (offset[i] / modulus) * (offset[j] / modulus) : 0;
          hessian(i, j) += along * radial + across * (double(i == j) - radial);
        }
      }
    }
  }

  // Near the path rounding hides the descent, and the theory vouches for a full step.
  bool move_along(In direction, double value, double decrement) {
    for (double length = 1; length >= kShortestStep && std::isfinite(decrement); length /= 2) {
      const Vector trial = point_ + length * direction;
      const double reached = barrier_at(trial, BarrierParts::value).value() + weighted_cost(trial);
      const bool descends = reached <= value - kArmijo * length * decrement;
      if (descends || (decrement <= kCentred && reached < kInfinity)) {
        point_ = trial;
        return true;
      }
    }
    return false;
  }

  HankelProblem& problem_;
  Index width_;
  Vector point_;
  double weight_;
};

}  // namespace linvex
