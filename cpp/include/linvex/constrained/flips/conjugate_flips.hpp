// FLIPS with conjugate momentum and a self-adjusting step: the default first-order method, for
// eps > 0. After Sheriff, Redel and Mohajerin Esfahani, "Fast Algorithm for Constrained Linear
// Inverse Problems".
//
// Phase I follows the penalised solutions from 0 until a ray meets the ball, which keeps the
// iterates sparse; the paper's least-squares start stalls when eps is small. Then
//   z = the projection of x + t g + beta p on {c <= c(x)},  x <- (1 - delta) (x + gamma (z - x)),
// with gamma and delta from the exact line search.
#pragma once

#include "linvex/constrained/flips/conjugate_method.hpp"
#include "linvex/constrained/problem/registry.hpp"

namespace linvex {

class ConjugateFlips final : public ConjugateMethod {
 public:
  explicit ConjugateFlips(MinNormProblem& problem) : ConjugateMethod(problem), problem_(problem) {
    begin();
  }

 private:
  static constexpr Index kCopyAfter = 10;  // steps; a copy of A needs as many again to repay it

  void begin() override {
    if (steps_ >= kCopyAfter) choose_precision();
    feasible_ = problem_.has_feasible_point() && descent_.cost > 0;
    penalty_ = kInfinity;
    offer_dual();
  }

  void iterate() override {
    constexpr Index kRefreshEvery = 32;  // steps; it then costs a few per cent
    if (steps_ == kCopyAfter) choose_precision();
    if (steps_ % kRefreshEvery == 0) descent_.refresh();
    feasible_ ? descend() : approach();
  }

  // Errors of single precision must stay far below both eps and the gap that is wanted.
  void choose_precision() {
    constexpr double kLeastEps = 1e-3, kLeastTol = 1e-7;  // the first is a share of |b|
    const bool coarse =
        problem_.aim() >= kLeastEps * problem_.target().norm() && problem_.tol() >= kLeastTol;
    descent_.use_precision(coarse && SingleCopy::suits(problem_.matrix()) ? Precision::single
                                                                          : Precision::full);
  }

  void descend() {
    const double slope = descent_.add_momentum(0, descent_.aim_plainly(0));
    descent_.find_image();
    take(exact_line_search(problem_.target(), descent_.residual, descent_.image, problem_.aim(),
                           slope));
    descent_.settle(0);
  }

  void approach() {
    // The residual is about proportional to the penalty, which aims a little inside the ball.
    constexpr double kInside = 0.9;
    problem_.test_infeasible(descent_.residual, descent_.correlation, descent_.cost);
    if (progress_.state != State::running) return;
    const double eps = problem_.aim(), residual = descent_.residual.norm();
    if (centred(residual))
      lower_penalty(std::clamp(kInside * eps / residual, kPenaltyCut, kInside));
    const double slope = descent_.add_momentum(penalty_, descent_.aim_plainly(penalty_));
    const double gamma = descent_.quadratic_step(slope);
    const std::optional<double> delta =
        ray_shrinkage(problem_.target(), descent_.residual, descent_.image, gamma, eps);
    feasible_ = delta.has_value();
    if (feasible_) descent_.forget_path();
    take({gamma, delta.value_or(0)});
    problem_.settle();
  }

  void take(Move move) {
    constexpr Index kCostlyDualEvery = 3;  // such a dual norm takes as long as a step
    descent_.move(move);
    const double residual = feasible_ ? problem_.aim() : descent_.residual.norm();
    problem_.offer_known(descent_.point, residual, descent_.cost);
    if (!feasible_ || !problem_.norm().costly() || steps_ % kCostlyDualEvery == 0) offer_dual();
    descent_.adapt_step(move.gamma);
  }

  MinNormProblem& problem_;
  bool feasible_;
};

inline const RecoveryMethod kConjugateFlips("conjugate-flips", Patience::kDescent,
                                            [](RecoveryProblem& problem,
                                               const MethodOptions&) -> StepperPtr {
                                              return std::make_unique<ConjugateFlips>(
                                                  problem.min_norm());
                                            });

}  // namespace linvex
