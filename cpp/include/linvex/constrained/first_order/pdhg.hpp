// The primal-dual method of methods/pdhg.hpp, with F the fit or the indicator of the residual's
// ball, and G the norm. Without restarts it is Chambolle and Pock's own.
#pragma once

#include "linvex/constrained/feasibility/guard.hpp"
#include "linvex/methods/pdhg.hpp"

namespace linvex {

// Dual feasible: the witness of an earlier method, if that has come near and may be used.
inline Vector starting_dual(RecoveryProblem& problem, bool may_resume) {
  constexpr double kNearGap = 0.5;
  const bool resumes = may_resume && problem.progress.gap() < kNearGap;
  if (!resumes && problem.penalty() == 0) return problem.min_norm().first_dual();
  Vector r = resumes ? problem.best_dual() : problem.target(), g(problem.matrix().cols());
  const double dual_norm = problem.price(r, g);
  return dual_norm > 0 ? Vector(r * ((problem.penalty() > 0 ? problem.penalty() : 1) / dual_norm))
                       : r;
}

// `step_ratio` multiplies the natural ratio of the dual to the primal step.
inline StepperPtr start_pdhg(RecoveryProblem& problem, const MethodOptions& given) {
  constexpr Index kGrace = 500;     // most runs are feasible within half of that
  constexpr Index kOfferEvery = 5;  // an offer costs about a third of a step
  const bool restart = given.flag("restart");
  if (restart) problem.equilibrate();
  const Vector r = starting_dual(problem, restart);
  const double norm = Pdhg::bound_norm(problem), lean = std::sqrt(given.number("step_ratio"));
  const PdhgOptions options{.weight = lean * r.norm() * norm / problem.target().norm(),
                            .operator_norm = norm,
                            .restart = restart,
                            .offer_every = restart ? kOfferEvery : 1};
  auto method = std::make_unique<Pdhg>(problem, problem.best_point(), -r, options);
  if (problem.penalty() > 0) return method;
  return FeasibilityGuard::around(std::move(method), problem.min_norm(), kGrace);
}

inline const RecoveryMethod kPdhg("pdhg", Patience::kWandering, start_pdhg);

}  // namespace linvex
