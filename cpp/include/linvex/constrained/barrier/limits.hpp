// The sizes up to which the barrier method is used.
#pragma once

#include "linvex/runtime/types.hpp"

namespace linvex {

// Whether a step takes about a second at most, and its matrices some hundred megabytes.
inline bool barrier_is_affordable(Index m, Index n, bool opaque_norm) {
  constexpr double kMostFlops = 2e10, kMostEntries = 0x1p24;
  constexpr Index kLargestOpaque = 300;  // a step calls its prox once for each entry of x
  const double short_side = double(std::min(m, n)), entries = short_side * double(m + n);
  return 2 * short_side * entries <= kMostFlops && entries <= kMostEntries &&
         (!opaque_norm || n <= kLargestOpaque);
}

}  // namespace linvex
