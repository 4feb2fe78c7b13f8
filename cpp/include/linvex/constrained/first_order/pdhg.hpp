// The primal-dual method of methods/pdhg.hpp, with F the indicator of the residual's ball and G the
// norm. Without restarts it is Chambolle and Pock's own.
#pragma once

#include "linvex/constrained/feasibility/guard.hpp"
#include "linvex/methods/pdhg.hpp"

namespace linvex {

// The witness of an earlier method, if that has come near; scaled to be dual feasible.
inline Vector starting_dual(MinNormProblem& problem) {
  constexpr double kNearGap = 0.5;
  if (!(problem.progress.gap() < kNearGap)) return problem.first_dual();
  Vector r = problem.best_dual(), g(problem.matrix().cols());
  const double dual_norm = problem.price(r, g);
  return dual_norm > 0 ? Vector(r / dual_norm) : problem.first_dual();
}

// `step_ratio` multiplies the natural ratio of the dual to the primal step.
inline StepperPtr start_pdhg(RecoveryProblem& recovery, const MethodOptions& given) {
  constexpr Index kGrace = 500;     // most runs are feasible within half of that
  constexpr Index kOfferEvery = 5;  // an offer costs about a third of a step
  MinNormProblem& problem = recovery.min_norm();
  const bool restart = given.flag("restart");
  if (restart) problem.equilibrate();
  const Vector r = restart ? starting_dual(problem) : problem.first_dual();
  const double norm = Pdhg::bound_norm(problem), lean = std::sqrt(given.number("step_ratio"));
  const PdhgOptions options{.weight = lean * r.norm() * norm / problem.target().norm(),
                            .operator_norm = norm,
                            .restart = restart,
                            .offer_every = restart ? kOfferEvery : 1};
  auto method = std::make_unique<Pdhg>(problem, problem.best_point(), -r, options);
  return FeasibilityGuard::around(std::move(method), problem, kGrace);
}

inline const RecoveryMethod kPdhg("pdhg", Patience::kWandering, start_pdhg);

}  // namespace linvex
