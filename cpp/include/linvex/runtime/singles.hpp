// Loops that read single-precision entries, and compute in double precision.
#pragma once

#include "linvex/runtime/simd.hpp"

namespace linvex::simd {

inline double widen(Cursor<double> at, const float* data) { return data[at.offset]; }

inline Pack widen(Cursor<Pack> at, const float* data) {
  const float* from = data + at.offset;
#if defined(__AVX512F__)
  return _mm512_cvtps_pd(_mm256_loadu_ps(from));
#elif defined(__AVX__)
  return _mm256_cvtps_pd(_mm_loadu_ps(from));
#else
  return Pack{from[0], from[1]};
#endif
}

inline double dot(const float* a, const double* b, Index n) {
  return sum(n, [=](auto at) { return widen(at, a) * at(b); });
}

inline void add_scaled(double factor, const float* x, double* y, Index n) {
  each(n, [=](auto at) { at.store(y, at(y) + factor * widen(at, x)); });
}

// out = factor * in. What is negligible beside 1 becomes 0, since subnormal products are slow.
template <class Real>
void narrow(const Real* __restrict in, double factor, float* __restrict out, Index n) {
  constexpr float kNegligible = 1e-15F;
  for (Index i = 0; i < n; ++i) {
    const float entry = float(factor * in[i]);
    out[i] = std::abs(entry) < kNegligible ? 0 : entry;
  }
}

}  // namespace linvex::simd
