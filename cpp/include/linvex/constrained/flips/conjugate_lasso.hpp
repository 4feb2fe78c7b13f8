// FLIPS for the Lasso: phase I of conjugate_flips.hpp alone, down to the problem's own penalty.
//   z = prox(x + t g + beta p),  x <- x + gamma (z - x).
#pragma once

#include "linvex/constrained/flips/conjugate_method.hpp"
#include "linvex/constrained/problem/registry.hpp"

namespace linvex {

class ConjugateLasso final : public ConjugateMethod {
 public:
  explicit ConjugateLasso(RecoveryProblem& problem) : ConjugateMethod(problem) { begin(); }

 private:
  void begin() override {
    penalty_ = kInfinity;
    offer_dual();
  }

  void iterate() override {
    if (centred(descent_.residual.norm())) lower_penalty(kPenaltyCut, base_.penalty());
    penalised_move(descent_.aim_plainly(penalty_));
    offer_dual();
    base_.offer_known(descent_.point, descent_.residual.norm(), descent_.cost);
    descent_.settle(base_.penalty());
  }
};

inline const RecoveryMethod kConjugateLasso("conjugate-lasso", Patience::kDescent,
                                            [](RecoveryProblem& problem,
                                               const MethodOptions&) -> StepperPtr {
                                              return std::make_unique<ConjugateLasso>(problem);
                                            });

}  // namespace linvex
