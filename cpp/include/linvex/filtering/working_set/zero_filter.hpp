// The empty working set, for a penalty so large, or a radius so small, that only the zero filter
// can be the answer. Its one step tests the dual point that would prove it.
#pragma once

#include "linvex/filtering/problem/problem.hpp"

namespace linvex {

class ZeroFilter final : public Stepper {
 public:
  explicit ZeroFilter(FilterProblem& problem) : Stepper(problem.progress), problem_(problem) {}

  void step() override {
    Scratch g(problem_.matrix().cols());
    problem_.test_zero_filter(g);
    if (progress_.state == State::running) progress_.state = State::stalled;
  }

 private:
  FilterProblem& problem_;
};

}  // namespace linvex
