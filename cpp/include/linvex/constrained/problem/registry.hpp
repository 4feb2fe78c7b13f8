// The methods of this family, by name. A method's header registers it, so including that is enough.
#pragma once

#include <map>
#include <string>

#include "linvex/constrained/problem/lasso_problem.hpp"
#include "linvex/constrained/problem/min_norm_problem.hpp"
#include "linvex/methods/relay.hpp"

namespace linvex {

using StepperPtr = std::unique_ptr<Stepper>;

class MethodOptions {
 public:
  explicit MethodOptions(std::map<std::string, double> values = {}) : values_(std::move(values)) {}

  double number(const std::string& name) const {
    const auto found = values_.find(name);
    if (found == values_.end()) throw std::invalid_argument("the option " + name + " is missing");
    return found->second;
  }
  Index count(const std::string& name) const { return Index(number(name)); }
  bool flag(const std::string& name) const { return number(name) != 0; }

 private:
  std::map<std::string, double> values_;
};

// The iterations without a better bound after which a relay moves on.
struct Patience {
  static constexpr Index kExact = 6;          // every iteration solves a subproblem
  static constexpr Index kDescent = 1000;     // nearly every iteration gains
  static constexpr Index kWandering = 10000;  // gains come only with a restart
  static constexpr Index kSlow = 20000;       // the rate is sublinear
};

class RecoveryMethod {
 public:
  // Returns null, with the problem stalled, if the method cannot begin.
  using Start = StepperPtr (*)(RecoveryProblem&, const MethodOptions&);

  RecoveryMethod(const std::string& name, Index patience, Start start)
      : patience_(patience), start_(start) {
    all()[name] = this;
  }

  static const RecoveryMethod& named(const std::string& name) {
    const auto found = all().find(name);
    if (found == all().end()) throw std::invalid_argument("no header has registered " + name);
    return *found->second;
  }

  StepperPtr start(RecoveryProblem& problem, const MethodOptions& options = MethodOptions()) const {
    return start_(problem, options);
  }

  Stage<RecoveryProblem> stage(MethodOptions options, Index budget) const {
    const auto start = [this, options](RecoveryProblem& p) { return start_(p, options); };
    return {start, patience_, budget};
  }

 private:
  static std::map<std::string, const RecoveryMethod*>& all() {
    static std::map<std::string, const RecoveryMethod*> methods;
    return methods;
  }

  Index patience_;
  Start start_;
};

// For a method that needs a feasible start, which the stage before it has looked for.
template <class Method, class... Options>
StepperPtr from_feasible(RecoveryProblem& problem, Options... options) {
  if (problem.has_feasible_point()) return std::make_unique<Method>(problem.min_norm(), options...);
  problem.progress.state = State::stalled;
  return nullptr;
}

}  // namespace linvex
