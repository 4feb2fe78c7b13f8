// A small generator whose stream is the same on every platform.
#pragma once

#include <cstdint>
#include <numbers>

#include "linvex/runtime/types.hpp"

namespace linvex {

class Random {
 public:
  // Uniform on [0, 1), from the top bits of a 64-bit linear congruential generator.
  double uniform() {
    state_ = state_ * 6364136223846793005U + 1442695040888963407U;
    return static_cast<double>(state_ >> 11) * 0x1p-53;
  }

  // Standard normal, by the method of Box and Muller.
  double gaussian() {
    const double radius = std::sqrt(-2 * std::log(1 - uniform()));
    return radius * std::cos(2 * std::numbers::pi * uniform());
  }

  // Independent entries of mean 0 and variance 1.
  void fill(Out out) {
    for (double& entry : out) entry = std::sqrt(12.0) * (uniform() - 0.5);
  }

 private:
  std::uint64_t state_ = 1;
};

}  // namespace linvex
