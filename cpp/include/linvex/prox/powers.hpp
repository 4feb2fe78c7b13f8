// Vectorised elementwise powers.
#pragma once

#include "linvex/runtime/simd.hpp"

namespace linvex {

// Not inlined: one copy of each long vector kernel is enough.
[[gnu::noinline]] inline void exp_in_place(Out v) { v = v.array().exp(); }
[[gnu::noinline]] inline void log_in_place(Out v) { v = v.array().log(); }

// v <- v^exponent for v >= 0 and exponent > 0. Zeros stay exact.
inline void raise(Out v, double exponent) {
  if (exponent == 1) return;
  if (exponent == 0.5) {
    v = v.cwiseSqrt();
  } else if (exponent == 1.5) {
    v.array() *= v.array().sqrt();
  } else if (exponent == 2) {
    v = v.cwiseAbs2();
  } else if (exponent == 3) {
    v.array() *= v.array().square();
  } else {
    log_in_place(v);
    v *= exponent;
    exp_in_place(v);
    double* data = v.data();
    simd::each(v.size(),
               [=](auto at) { at.store(data, at(data) > kNearZero ? at(data) : at.all(0)); });
  }
}

// The exponent q with 1/p + 1/q = 1.
inline double conjugate_exponent(double p) {
  return p == 1 ? kInfinity : std::isinf(p) ? 1 : p / (p - 1);
}

}  // namespace linvex
