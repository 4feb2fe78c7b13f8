// Fused, explicitly vectorised loops. A body is a generic lambda that runs on packs of doubles, and
// on single doubles for the remainder; the order of summation does not depend on alignment.
#pragma once

#include <array>
#include <cstring>
#include <utility>

#if defined(__SSE2__)
#include <immintrin.h>
#endif

#include "linvex/runtime/types.hpp"

namespace linvex::simd {

#if defined(__AVX512F__)
inline constexpr Index kLanes = 8;
#elif defined(__AVX__)
inline constexpr Index kLanes = 4;
#else
inline constexpr Index kLanes = 2;
#endif

using Pack = double __attribute__((vector_size(kLanes * sizeof(double))));
using Mask = decltype(Pack{} < Pack{});

// Lane k is lane kSource(k) of a followed by b.
template <auto kSource>
[[gnu::always_inline]] inline Pack shuffle(Pack a, Pack b) {
  return [&]<int... k>(std::integer_sequence<int, k...>) {
#if defined(__clang__)
    return __builtin_shufflevector(a, b, kSource(k)...);
#else
    return __builtin_shuffle(a, b, Mask{kSource(k)...});
#endif
  }(std::make_integer_sequence<int, kLanes>());
}

// From the lanes of a followed by b: every second one (kStep = 2), or those of a and b in turn
// (kZip = 1), starting at lane kFirst.
template <int kStep, int kZip, int kFirst>
constexpr int mixed_lane(int k) {
  return kFirst + kStep * k + kZip * (k / 2 + k % 2 * int(kLanes));
}

template <int kStep, int kZip, int kFirst>
Pack mix(Pack a, Pack b) {
  return shuffle<mixed_lane<kStep, kZip, kFirst>>(a, b);
}

constexpr int opposite_lane(int k) { return int(kLanes) - 1 - k; }
inline Pack reversed(Pack a) { return shuffle<opposite_lane>(a, a); }
inline double reversed(double a) { return a; }

// A position in the loop: at(p) loads from p, at.store(p, v) writes, at.all(s) broadcasts.
template <class T>
struct Cursor {
  static constexpr Index kSize = sizeof(T) / sizeof(double);
  Index offset;
  T operator()(const double* data) const {
    T value;
    std::memcpy(&value, data + offset, sizeof(T));
    return value;
  }
  void store(double* data, T value) const { std::memcpy(data + offset, &value, sizeof(T)); }
  // Stores past the caches, for 16-byte aligned data too large to stay there. Call fence() after.
  void stream(double* data, T value) const {
#if defined(__SSE2__)
    if constexpr (kSize > 1) {
      for (Index k = 0; k < kSize; k += 2)
        _mm_stream_pd(data + offset + k, __m128d{value[k], value[k + 1]});
      return;
    }
#endif
    store(data, value);
  }
  // The real and imaginary parts of complex entries.
  std::array<T, 2> parts(const double* data) const {
    const T low = Cursor{2 * offset}(data), high = Cursor{2 * offset + kSize}(data);
    if constexpr (kSize == 1) {
      return {low, high};
    } else {
      return {mix<2, 0, 0>(low, high), mix<2, 0, 1>(low, high)};
    }
  }
  void store_parts(double* data, T real, T imag) const {
    if constexpr (kSize == 1) {
      data[2 * offset] = real;
      data[2 * offset + 1] = imag;
    } else {
      Cursor{2 * offset}.store(data, mix<0, 1, 0>(real, imag));
      Cursor{2 * offset + kSize}.store(data, mix<0, 1, kSize / 2>(real, imag));
    }
  }
  // The same for entries that run backwards in memory from the one at `first`.
  T backwards(const double* first) const { return reversed(opposite()(first)); }
  void store_backwards(double* first, T value) const { opposite().store(first, reversed(value)); }
  Cursor opposite() const { return {1 - kSize - offset}; }

  static T all(double value) { return value - T{}; }
};

inline void fence() {
#if defined(__SSE2__)
  _mm_sfence();
#endif
}

inline double abs(double a) { return std::abs(a); }
inline Pack abs(Pack a) { return Pack(Mask(a) & ~Mask(-Pack{})); }
inline double sqrt(double a) { return std::sqrt(a); }
inline Pack sqrt(Pack a) {
#if defined(__AVX512F__)
  return _mm512_sqrt_pd(a);
#elif defined(__AVX__)
  return _mm256_sqrt_pd(a);
#else
  return Pack{std::sqrt(a[0]), std::sqrt(a[1])};
#endif
}
template <class T>
T max(T a, T b) {
  return a > b ? a : b;
}
template <class T>
T min(T a, T b) {
  return a < b ? a : b;
}
// One bit for each lane in which a > b.
inline unsigned greater(double a, double b) { return a > b; }
inline unsigned greater(Pack a, double b) {
#if defined(__AVX512F__)
  return _mm512_cmp_pd_mask(a, _mm512_set1_pd(b), _CMP_GT_OQ);
#elif defined(__AVX__)
  return _mm256_movemask_pd(_mm256_cmp_pd(a, _mm256_set1_pd(b), _CMP_GT_OQ));
#else
  return unsigned(a[0] > b) | unsigned(a[1] > b) << 1;
#endif
}

// a limited to [-limit, limit].
template <class T>
T clip(T a, T limit) {
  return min(max(a, -limit), limit);
}

// Runs body(at, totals) over n entries and merges the K totals, which start at zero, by `merge`.
template <int K, class Body, class Merge>
[[gnu::always_inline]] inline std::array<double, K> reduce(Index n, Body body, Merge merge) {
  std::array<Pack, K> even{}, odd{};
  const Index whole = n & -(2 * kLanes);
  for (Index i = 0; i < whole; i += 2 * kLanes) {
    body(Cursor<Pack>{i}, even);
    body(Cursor<Pack>{i + kLanes}, odd);
  }
  std::array<double, K> totals{};
#pragma GCC unroll 8
  for (int k = 0; k < K; ++k) {
    const Pack both = merge(even[k], odd[k]);
    totals[k] = both[0];
#pragma GCC unroll 8
    for (Index lane = 1; lane < kLanes; ++lane) totals[k] = merge(totals[k], both[lane]);
  }
  for (Index i = whole; i < n; ++i) body(Cursor<double>{i}, totals);
  return totals;
}

// body(at, sums) adds to K sums.
template <int K, class Body>
[[gnu::always_inline]] inline std::array<double, K> sums(Index n, Body body) {
  return reduce<K>(n, body, [](auto a, auto b) { return a + b; });
}

// The sum of term(at).
template <class Term>
[[gnu::always_inline]] inline double sum(Index n, Term term) {
  return sums<1>(n, [=](auto at, auto& total) { total[0] += term(at); })[0];
}

// The largest of 0 and every term(at).
template <class Term>
[[gnu::always_inline]] inline double largest(Index n, Term term) {
  return reduce<1>(
      n, [=](auto at, auto& top) { top[0] = max(top[0], term(at)); },
      [](auto a, auto b) { return max(a, b); })[0];
}

// Runs body(at) over n entries.
template <class Body>
[[gnu::always_inline]] inline void each(Index n, Body body) {
  const Index whole = n & -kLanes;
  for (Index i = 0; i < whole; i += kLanes) body(Cursor<Pack>{i});
  for (Index i = whole; i < n; ++i) body(Cursor<double>{i});
}

// The first position where term(at) is at least `level`, or n.
template <class Term>
[[gnu::always_inline]] inline Index find(Index n, double level, Term term) {
  Index i = 0;
  while (i + kLanes <= n && greater(-term(Cursor<Pack>{i}), -level) == (1U << kLanes) - 1)
    i += kLanes;
  while (i < n && term(Cursor<double>{i}) < level) ++i;
  return i;
}

inline double dot(const double* a, const double* b, Index n) {
  return sum(n, [=](auto at) { return at(a) * at(b); });
}

// y += factor * x.
inline void add_scaled(double factor, const double* x, double* y, Index n) {
  each(n, [=](auto at) { at.store(y, at(y) + factor * at(x)); });
}

inline double max_abs(const double* a, Index n) {
  return largest(n, [=](auto at) { return abs(at(a)); });
}

inline bool all_finite(const double* a, Index n) {
  return sum(n, [=](auto at) { return at(a) * 0.0; }) == 0;
}

}  // namespace linvex::simd
