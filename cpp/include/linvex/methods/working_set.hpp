// The loop of every working-set method: let in the variables that the last pricing found violated,
// solve the problem on the set, and price all variables at its answer.
#pragma once

#include "linvex/runtime/stepper.hpp"

namespace linvex {

class WorkingSetMethod : public Stepper {
 public:
  void step() final {
    if (!grow()) {
      if (progress_.state == State::running) progress_.state = State::stalled;
    } else if (solve()) {
      price();
    }
  }

 protected:
  using Stepper::Stepper;

  // False if the set would be too large, or if nothing is left to gain.
  virtual bool grow() = 0;

  // False if the answer is still too rough to be worth a full product.
  virtual bool solve() = 0;

  // The full product, and the offer of both points.
  virtual void price() = 0;
};

}  // namespace linvex
