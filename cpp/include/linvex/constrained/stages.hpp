// Every method of the family as a stage of a plan.
#pragma once

#include "linvex/constrained/closed_form.hpp"
#include "linvex/constrained/column_generation.hpp"
#include "linvex/constrained/conjugate_flips.hpp"
#include "linvex/constrained/csalsa.hpp"
#include "linvex/constrained/feasibility.hpp"
#include "linvex/constrained/proxcg_stage.hpp"
#include "linvex/constrained/semismooth_newton.hpp"
#include "linvex/constrained/smooth_methods.hpp"
#include "linvex/methods/fista.hpp"
#include "linvex/methods/relay.hpp"

namespace linvex::stages {

using RecoveryStage = Stage<RecoveryProblem>;
using StepperPtr = std::unique_ptr<Stepper>;

inline MinNormProblem& constrained(RecoveryProblem& problem) {
  return dynamic_cast<MinNormProblem&>(problem);
}

inline RecoveryStage closed_form() {
  return {[](RecoveryProblem& problem) { return std::make_unique<ClosedForm>(problem); }};
}

inline RecoveryStage active_set(Index largest_support) {
  return {[=](RecoveryProblem& p) { return std::make_unique<ActiveSet>(p, largest_support); }, 6};
}

inline RecoveryStage barrier() {
  return {[](RecoveryProblem& problem) { return std::make_unique<Barrier>(problem); }};
}

inline RecoveryStage conjugate_flips() {
  return {[](RecoveryProblem& problem) -> StepperPtr {
    if (auto* lasso = dynamic_cast<LassoProblem*>(&problem)) {
      return std::make_unique<ConjugateLasso>(*lasso);
    }
    MinNormProblem& p = constrained(problem);
    if (!p.exact()) return std::make_unique<ConjugateFlips>(p);
    return std::make_unique<WithFeasibilitySearch>(p, std::make_unique<BasisPursuit>(p), 1500);
  }};
}

inline RecoveryStage fista(bool restart) {
  return {[=](RecoveryProblem& problem) {
    return std::make_unique<Fista>(problem, problem.best_point(), FistaOptions{.restart = restart});
  }};
}

// For the methods that need a feasible start; it goes before them.
inline RecoveryStage feasible_start() {
  return {[](RecoveryProblem& p) { return std::make_unique<FeasibilitySearch>(constrained(p)); },
          20000};
}

template <class Method, class... Options>
RecoveryStage from_feasible(Options... options) {
  return {[=](RecoveryProblem& problem) -> StepperPtr {
    if (problem.has_feasible_point())
      return std::make_unique<Method>(constrained(problem), options...);
    problem.progress.state = State::stalled;
    return nullptr;
  }};
}

template <class Method, class... Options>
RecoveryStage guarded(Index grace, Options... options) {
  return {[=](RecoveryProblem& problem) -> StepperPtr {
            MinNormProblem& p = constrained(problem);
            StepperPtr method = std::make_unique<Method>(p, options...);
            if (p.progress.state != State::stalled) {
              return std::make_unique<WithFeasibilitySearch>(p, std::move(method), grace);
            }
            p.progress.state = State::running;
            return std::make_unique<FeasibilitySearch>(p);
          },
          20000};
}

// `ratio` multiplies the natural ratio of the dual to the primal step.
inline RecoveryStage pdhg(bool restart, double ratio) {
  return {[=](RecoveryProblem& problem) {
            MinNormProblem& p = constrained(problem);
            if (restart) p.equilibrate();
            const Vector r = p.first_dual();
            const double norm = Pdhg::bound_norm(p);
            const PdhgOptions options{
                .weight = std::sqrt(ratio) * r.norm() * norm / p.target().norm(),
                .operator_norm = norm,
                .restart = restart,
                .offer_every = restart ? 5 : 1};
            return std::make_unique<WithFeasibilitySearch>(
                p, std::make_unique<Pdhg>(p, p.best_point(), -r, options), 500);
          },
          10000};
}

}  // namespace linvex::stages
