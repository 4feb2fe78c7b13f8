// For a method that cannot tell an infeasible problem from a slow one: pauses it for a search if it
// has no feasible point after some iterations of grace, or when it stalls without one.
#pragma once

#include "linvex/constrained/problem/registry.hpp"

namespace linvex {

class FeasibilityGuard final : public Stepper {
 public:
  // A method that has stalled in its constructor leaves the problem to the search alone.
  static StepperPtr around(StepperPtr method, MinNormProblem& problem, Index grace) {
    if (problem.progress.state != State::stalled) {
      return std::make_unique<FeasibilityGuard>(problem, std::move(method), grace);
    }
    problem.progress.state = State::running;
    return search_for(problem);
  }

  FeasibilityGuard(MinNormProblem& problem, StepperPtr method, Index grace)
      : Stepper(problem.progress), problem_(problem), method_(std::move(method)), grace_(grace) {}

  void step() override {
    if (search_) return step_search();
    method_->step();
    --grace_;
    if (progress_.state == State::stalled) method_.reset();
    const bool due = (grace_ == 0 && progress_.state == State::running) || !method_;
    if (due && !problem_.has_feasible_point()) {
      progress_.state = State::running;
      search_ = search_for(problem_);
    }
  }

 private:
  static StepperPtr search_for(MinNormProblem& problem) {
    return RecoveryMethod::named("feasibility-search").start(problem);
  }

  void step_search() {
    search_->step();
    if (progress_.state != State::stalled) return;
    search_.reset();
    if (method_) progress_.state = State::running;
  }

  MinNormProblem& problem_;
  StepperPtr method_, search_;
  Index grace_;
};

}  // namespace linvex
