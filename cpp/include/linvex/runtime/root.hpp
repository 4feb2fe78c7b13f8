// Scalar root finding.
#pragma once

#include "linvex/runtime/types.hpp"

namespace linvex {

// A root of the increasing function f, given f(low) = f_low <= 0 <= f_high = f(high), by regula
// falsi with the Illinois rule. Returns a point with -slack <= f <= 0, or the last one with f <= 0.
template <class Function>
double increasing_root(Function f, double low, double f_low, double high, double f_high,
                       double slack) {
  constexpr int kMostSteps = 200;  // each may be a call of the caller's code
  constexpr int kBisectEvery = 8;  // so that the bracket shrinks even where secants crawl
  int last_side = 0;
  if (f_low >= -slack) return low;
  for (int i = 0; i < kMostSteps && high - low > 2 * kEpsilon * high; ++i) {
    double t = low + (high - low) * (f_low / (f_low - f_high));
    if (!(t > low && t < high) || i % kBisectEvery == kBisectEvery - 1) t = (low + high) / 2;
    const double value = f(t);
    if (value <= 0) {
      if (value >= -slack) return t;
      low = t;
      f_low = value;
      if (last_side < 0) f_high /= 2;
    } else {
      high = t;
      f_high = value;
      if (last_side > 0) f_low /= 2;
    }
    last_side = value <= 0 ? -1 : 1;
  }
  return low;
}

}  // namespace linvex
