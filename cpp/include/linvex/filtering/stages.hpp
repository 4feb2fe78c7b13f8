// The methods of a filter problem by name, as stages of a relay.
#pragma once

#include <string>

#include "linvex/filtering/first_order/dense_filters.hpp"
#include "linvex/filtering/first_order/fast_gradient.hpp"
#include "linvex/filtering/first_order/mirror_prox.hpp"
#include "linvex/filtering/working_set/least_squares.hpp"
#include "linvex/filtering/working_set/uniform_fit.hpp"
#include "linvex/filtering/working_set/zero_filter.hpp"
#include "linvex/methods/relay.hpp"

namespace linvex {

struct FilterStage {
  std::string name;
  Index most_bins = 0;    // of "working-set"
  bool restart = true;    // of "fista"
  bool l1_setup = false;  // of "fgm" and "mirror-prox"

  std::unique_ptr<Stepper> start(FilterProblem& problem) const {
    if (name == "closed-form") return std::make_unique<ZeroFilter>(problem);
    if (name == "working-set") {
      if (problem.objective().uniform) {
        return std::make_unique<UniformFitWorkingSet>(problem, most_bins);
      }
      return std::make_unique<LeastSquaresWorkingSet>(problem, most_bins);
    }
    Vector g(problem.matrix().cols());
    problem.test_zero_filter(g);
    if (name == "fgm") return std::make_unique<FastGradient>(problem, l1_setup);
    if (name == "mirror-prox") return std::make_unique<MirrorProx>(problem, l1_setup);
    return std::make_unique<DenseFilterMethod>(problem, restart);
  }
};

inline Relay<FilterProblem>::Plan filter_plan(const std::vector<FilterStage>& stages) {
  constexpr Index kPatience = 5000;  // the bounds of a first-order method can rest for long
  Relay<FilterProblem>::Plan plan;
  for (const FilterStage& stage : stages) {
    const auto start = [stage](FilterProblem& problem) { return stage.start(problem); };
    plan.push_back({.start = start, .patience = kPatience});
  }
  return plan;
}

}  // namespace linvex
