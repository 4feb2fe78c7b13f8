// For eps = 0, where an iterate is feasible only at the very end: now and then, offers the nearest
// feasible point to it. That takes one conjugate-gradient step if A A^H = I. The steps get a fixed
// share of the run's products, so an attempt that would need more is dropped.
#pragma once

#include "linvex/constrained/feasibility/least_squares.hpp"
#include "linvex/constrained/problem/min_norm_problem.hpp"

namespace linvex {

class ExactFit {
 public:
  explicit ExactFit(MinNormProblem& problem) : problem_(problem) {}

  // To be called after every iteration; `misfit` is b - A x.
  void consider(In x, In misfit) {
    ++steps_;
    if (steps_ < due_) return;
    LeastSquares fit(problem_, misfit);
    const auto fits = [&] { return fit.residual().norm() <= problem_.aim(); };
    Index spent = 1;
    while (!fits() && spent < steps_ / kStepsPerStep && fit.step()) ++spent;
    if (!fits()) {
      due_ = 2 * steps_;
      return;
    }
    const Vector point = x + fit.point();
    problem_.offer_known(point, fit.residual().norm(), problem_.norm().value(point));
    due_ = steps_ + std::max(kStepsPerStep * spent, steps_ / kLateness);
  }

 private:
  static constexpr Index kStepsPerStep = 8;  // of the method, for each of ours
  static constexpr Index kLateness = 16;     // a proof comes at most this share of the run late

  MinNormProblem& problem_;
  Index steps_ = 0, due_ = 2 * kStepsPerStep;
};

}  // namespace linvex
