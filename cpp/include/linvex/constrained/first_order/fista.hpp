// The accelerated proximal gradient method of methods/fista.hpp, on the Lasso.
#pragma once

#include "linvex/constrained/problem/registry.hpp"
#include "linvex/methods/fista.hpp"

namespace linvex {

inline const RecoveryMethod kFista("fista", Patience::kDescent,
                                   [](RecoveryProblem& problem,
                                      const MethodOptions& given) -> StepperPtr {
                                     const FistaOptions options{.restart = given.flag("restart")};
                                     return std::make_unique<Fista>(problem, problem.best_point(),
                                                                    options);
                                   });

}  // namespace linvex
