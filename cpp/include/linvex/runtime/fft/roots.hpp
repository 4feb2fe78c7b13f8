// Roots of unity.
#pragma once

#include <numbers>

#include "linvex/runtime/types.hpp"

namespace linvex {

// exp(-2 pi i k / n), for 0 <= k < n.
inline Complex unit_root(Index k, Index n) {
  return std::polar(1.0, -2 * std::numbers::pi * double(2 * k > n ? k - n : k) / double(n));
}

// out[k] = exp(i angle k). A product of two table entries is as accurate as a sine, and far
// quicker.
inline void fill_unit_roots(double angle, Index n, Complex* out) {
  constexpr Index kBlock = 64;  // costs kBlock + n / kBlock sines
  for (Index k = 0; k < std::min(n, kBlock); ++k) out[k] = std::polar(1.0, angle * double(k));
  for (Index first = kBlock; first < n; first += kBlock) {
    const Complex base = std::polar(1.0, angle * double(first));
    for (Index k = first; k < std::min(n, first + kBlock); ++k) out[k] = base * out[k - first];
  }
}

// scale exp(i angle k) for k < n, with the parts apart.
struct SplitRoots {
  Vector re, im;

  SplitRoots(double angle, Index n, double scale = 1) {
    Eigen::VectorXcd roots(n);
    fill_unit_roots(angle, n, roots.data());
    re = scale * roots.real();
    im = scale * roots.imag();
  }
};

}  // namespace linvex
