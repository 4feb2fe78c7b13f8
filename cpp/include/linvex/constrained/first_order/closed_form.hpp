// Orthonormal columns: the problem is a proximal map of A^H b.
//   x = prox(A^H b), at the penalty or at the threshold that puts the residual on the ball.
#pragma once

#include "linvex/constrained/problem/registry.hpp"

namespace linvex {

// One iteration. It stalls, for another method to decide, unless its answer is certified.
class ClosedForm final : public Stepper {
 public:
  explicit ClosedForm(RecoveryProblem& problem) : Stepper(problem.progress), problem_(problem) {}

  void step() override {
    const Vector& coefficients = problem_.correlation();
    const Index m = problem_.target().size(), n = coefficients.size();
    Scratch x(n), rest(n), outside(m), r(m);
    outside.setZero();
    if (m > n) {
      problem_.apply(coefficients, outside);
      outside = problem_.target() - outside;
      constexpr double kRounding = 16 * kEpsilon;  // of a transform there and back
      if (outside.norm() <= kRounding * coefficients.norm()) outside.setZero();
    }
    const double miss = outside.norm(), aim = problem_.aim();
    progress_.state = State::stalled;
    if (problem_.penalty() > 0) {
      problem_.prox_primal(coefficients, 1, x);
      rest = coefficients - x;
    } else if (miss < aim) {
      problem_.norm().shrink(coefficients, std::sqrt((aim - miss) * (aim + miss)), x, rest);
    } else {
      return;
    }
    // The residual is built from its two parts: b - A x would lose it to rounding when it is tiny.
    problem_.apply(rest, r);
    r += outside;
    problem_.offer_correlated(r, rest);
    problem_.finish_with(x);
  }

 private:
  RecoveryProblem& problem_;
};

inline const RecoveryMethod kClosedForm("closed-form", Patience::kExact,
                                        [](RecoveryProblem& problem,
                                           const MethodOptions&) -> StepperPtr {
                                          return std::make_unique<ClosedForm>(problem);
                                        });

}  // namespace linvex
