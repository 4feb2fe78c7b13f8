// Vector registers of floats or doubles. Images take single precision where their range allows it,
// which the loops of runtime/simd.hpp do not offer.
#pragma once

#include <cstdint>

#include "linvex/runtime/lanes.hpp"
#include "linvex/runtime/scratch.hpp"

namespace linvex::image {

template <class Real>
struct Packs {
  static constexpr int kBytes = sizeof(simd::Pack);
  static constexpr int kLanes = kBytes / sizeof(Real);
  using Integer = std::conditional_t<sizeof(Real) == 4, std::int32_t, std::int64_t>;
  typedef Real Values __attribute__((vector_size(kBytes)));
  typedef Integer Integers __attribute__((vector_size(kBytes)));
};

template <class Real>
using Pack = typename Packs<Real>::Values;

template <class Real>
inline constexpr int kLanes = Packs<Real>::kLanes;

// Calls body(0), ..., body(kCount - 1) without a loop, so that arrays of packs stay in registers.
template <int kCount, class Body>
[[gnu::always_inline]] inline void unrolled(Body body) {
#pragma GCC unroll 16
  for (int k = 0; k < kCount; ++k) body(k);
}

using simd::load;
using simd::store;

// The lanes of a and b in turn, from lane kFirst on.
template <class Real, int kFirst>
Pack<Real> zip(Pack<Real> a, Pack<Real> b) {
  constexpr int kSize = kLanes<Real>;
  return [&]<int... k>(std::integer_sequence<int, k...>) {
#if defined(__clang__)
    return __builtin_shufflevector(a, b, (kFirst + k / 2 + k % 2 * kSize)...);
#else
    using Order = typename Packs<Real>::Integers;
    return __builtin_shuffle(a, b, Order{(kFirst + k / 2 + k % 2 * kSize)...});
#endif
  }(std::make_integer_sequence<int, kSize>());
}

// Transposes a square of packs: each round of zips rotates the bits of an entry's index by one.
template <class Real>
[[gnu::always_inline]] inline void transpose(Pack<Real>* rows) {
  constexpr int kSize = kLanes<Real>;
#pragma GCC unroll 4
  for (int round = 1; round < kSize; round *= 2) {
    Pack<Real> zipped[kSize];
    unrolled<kSize / 2>([&](int k) {
      zipped[2 * k] = zip<Real, 0>(rows[k], rows[k + kSize / 2]);
      zipped[2 * k + 1] = zip<Real, kSize / 2>(rows[k], rows[k + kSize / 2]);
    });
    unrolled<kSize>([&](int k) { rows[k] = zipped[k]; });
  }
}

constexpr Index divide_up(Index size, Index step) { return (size + step - 1) / step; }
constexpr Index round_up(Index size, Index step) { return divide_up(size, step) * step; }

// Zeros from the thread's pool, with some to spare for loads that run past the end.
template <class Real>
class Zeros {
 public:
  [[gnu::noinline]] explicit Zeros(Index size)
      : bytes_(size * sizeof(Real) + kSpareBytes), storage_(divide_up(bytes_, sizeof(double))) {
    clear();
  }

  [[gnu::noinline]] ~Zeros() {}

  Real* data() { return reinterpret_cast<Real*>(storage_.data()); }
  void clear() { std::memset(data(), 0, bytes_); }

 private:
  static constexpr int kSpareBytes = 64;  // the widest pack, and more than any load's offset

  Index bytes_;
  Scratch storage_;
};

}  // namespace linvex::image
