// Single eigenpairs of a symmetric tridiagonal matrix with entries of order 1. off[i] joins rows i
// and i + 1, and has the length of the diagonal.
#pragma once

#include "linvex/runtime/scratch.hpp"
#include "linvex/runtime/simd.hpp"

namespace linvex {

// Four packs, so that the divisions of one overlap those of the others.
inline constexpr Index kEigenvaluesAtOnce = 4 * simd::kLanes;

// Upper bounds, tight to rounding, on the eigenvalues that rank skip + 1, skip + 2, ... from the
// top. Each lane bisects for one of them: the negative pivots of T - t count the eigenvalues below
// t.
inline std::array<double, kEigenvaluesAtOnce> bisect_eigenvalues(In diagonal, In off, Index skip) {
  using simd::Pack;
  constexpr int kHalvings = 55;  // the 53 bits of a double, and two for the first interval's width
  const Index n = diagonal.size();
  const double reach = 2 * simd::max_abs(off.data(), n), top = diagonal.maxCoeff() + reach;
  std::array<double, kEigenvaluesAtOnce> found;
  for (Index k = 0; k < kEigenvaluesAtOnce; ++k) found[k] = double(n - skip - k);
  std::array<Pack, 4> wanted, high;
  std::memcpy(wanted.data(), found.data(), sizeof(found));
  high.fill(top - Pack{});
  double width = top - (diagonal.minCoeff() - reach);
  for (int halving = 0; halving < kHalvings; ++halving) {
    width /= 2;
    std::array<Pack, 4> pivots, below{};
    pivots.fill(1 - Pack{});
    for (Index i = 0; i < n; ++i) {
      const double coupling = i > 0 ? square(off[i - 1]) + kNearZero : 0;
      const double shifted = diagonal[i] + width;
#pragma GCC unroll 4
      for (int k = 0; k < 4; ++k) {
        pivots[k] = (shifted - high[k]) - coupling / pivots[k];
        below[k] += pivots[k] < 0.0 ? 1 - Pack{} : Pack{};
      }
    }
    for (int k = 0; k < 4; ++k) high[k] = below[k] >= wanted[k] ? high[k] - width : high[k];
  }
  std::memcpy(found.data(), high.data(), sizeof(found));
  return found;
}

inline double largest_tridiagonal_eigenvalue(In diagonal, In off) {
  return std::max(bisect_eigenvalues(diagonal, off, 0)[0], 0.0) * (1 + 4 * kEpsilon);
}

// The eigenvector of an isolated eigenvalue, not normalised, from the factorisations of T - value
// that start at its two ends, joined where they agree best: Fernando, "On Computing an Eigenvector
// of a Tridiagonal Matrix".
inline void twisted_eigenvector(In diagonal, In off, double value, Out out) {
  const Index n = diagonal.size();
  Scratch down(n), up(n);  // the inverse pivots
  const auto inverse = [](double pivot) { return 1 / (std::abs(pivot) > kTiny ? pivot : kTiny); };
  down[0] = inverse(diagonal[0] - value);
  up[n - 1] = inverse(diagonal[n - 1] - value);
  for (Index i = 1, j = n - 2; i < n; ++i, --j) {
    down[i] = inverse(diagonal[i] - value - square(off[i - 1]) * down[i - 1]);
    up[j] = inverse(diagonal[j] - value - square(off[j]) * up[j + 1]);
  }
  Index twist = 0;
  double least = kInfinity;
  for (Index i = 0; i < n; ++i) {
    const double above = i > 0 ? square(off[i - 1]) * down[i - 1] : 0;
    const double below = i + 1 < n ? square(off[i]) * up[i + 1] : 0;
    const double mismatch = std::abs(diagonal[i] - value - above - below);
    if (mismatch < least) {
      least = mismatch;
      twist = i;
    }
  }
  out[twist] = 1;
  for (Index i = twist - 1; i >= 0; --i) out[i] = -off[i] * down[i] * out[i + 1];
  for (Index i = twist + 1; i < n; ++i) out[i] = -off[i - 1] * up[i] * out[i - 1];
}

}  // namespace linvex
