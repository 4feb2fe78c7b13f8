// The proximal set-ups of the paper's methods. The l1 set-up needs the whole, complex spectrum.
#pragma once

#include "linvex/filtering/problem/problem.hpp"

namespace linvex {

inline std::unique_ptr<Setup> make_setup(const FilterProblem& problem, bool l1_setup) {
  if (l1_setup) return std::make_unique<L1Setup>(problem.spectrum().bins(), 2);
  return std::make_unique<EuclideanSetup>(problem.norm());
}

}  // namespace linvex
