// Orthonormal columns: the problem is a proximal map of A^H b.
#pragma once

#include "linvex/constrained/min_norm_problem.hpp"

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
      if (outside.norm() <= 16 * kEpsilon * coefficients.norm()) outside.setZero();
    }
    const double miss = outside.norm(), aim = problem_.aim();
    progress_.state = State::stalled;
    if (problem_.penalty() > 0) {
      problem_.norm().prox(coefficients, problem_.penalty(), x);
      rest = coefficients - x;
    } else if (miss < aim) {
      problem_.norm().shrink(coefficients, std::sqrt((aim - miss) * (aim + miss)), x, rest);
    } else {
      return;
    }
    // The residual is built from its two parts: b - A x would lose it to rounding when it is tiny.
    problem_.apply(rest, r);
    r += outside;
    problem_.offer_dual(r, problem_.norm().dual(rest));
    problem_.finish_with(x);
  }

 private:
  RecoveryProblem& problem_;
};

}  // namespace linvex
