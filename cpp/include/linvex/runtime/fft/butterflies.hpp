// The steps of an FFT by decimation in time, on the entries of a panel.
#pragma once

#include <numbers>

#include "linvex/runtime/fft/panel.hpp"
#include "linvex/runtime/fft/roots.hpp"

namespace linvex::lanes {

// The DFT of kRadix entries, in place. An odd radix reads roots[k] = unit_root(k, kRadix).
template <int kRadix>
[[gnu::always_inline]] inline void butterfly(Entry* v, [[maybe_unused]] const Complex* roots) {
  constexpr int kHalf = kRadix / 2;
  if constexpr (kRadix % 2 == 0) {
    Entry even[kHalf], odd[kHalf];
#pragma GCC unroll 4
    for (int k = 0; k < kHalf; ++k) {
      even[k] = v[2 * k];
      odd[k] = v[2 * k + 1];
    }
    butterfly<kHalf>(even, roots);
    butterfly<kHalf>(odd, roots);
#pragma GCC unroll 4
    for (int k = 0; k < kHalf; ++k) {
      Entry turned = odd[k];  // by 8 k / kRadix eighths of a turn
      if (8 * k / kRadix % 2) turned = std::numbers::sqrt2 / 2 * (turned - times_i(turned));
      if (8 * k / kRadix >= 2) turned = {turned.im, -turned.re};
      v[k] = even[k] + turned;
      v[k + kHalf] = even[k] - turned;
    }
  } else if constexpr (kRadix > 1) {
    // Entries j and -j meet the same cosines, and opposite sines.
    const Entry first = v[0];
    Entry sums[kHalf], differences[kHalf];
#pragma GCC unroll 8
    for (int j = 1; j <= kHalf; ++j) {
      sums[j - 1] = v[j] + v[kRadix - j];
      differences[j - 1] = v[j] - v[kRadix - j];
      v[0] = v[0] + sums[j - 1];
    }
#pragma GCC unroll 8
    for (int k = 1; k <= kHalf; ++k) {
      Entry cosines = first + roots[k].real() * sums[0], sines = roots[k].imag() * differences[0];
#pragma GCC unroll 8
      for (int j = 2; j <= kHalf; ++j) {
        cosines = cosines + roots[j * k % kRadix].real() * sums[j - 1];
        sines = sines + roots[j * k % kRadix].imag() * differences[j - 1];
      }
      v[k] = cosines + times_i(sines);
      v[kRadix - k] = cosines - times_i(sines);
    }
  }
}

// Joins each `radix` consecutive transforms of length `span` into one, in place.
class Stage {
 public:
  static constexpr std::array<Index, 8> kRadices{13, 11, 7, 5, 3, 8, 4, 2};

  Stage(Index radix, Index span) : radix_(radix), span_(span) {
    for (Index k = 0; k < radix; ++k) roots_.push_back(unit_root(k, radix));
    for (Index k = 0; k < span; ++k) {
      for (Index q = 1; q < radix; ++q) twiddles_.push_back(unit_root(q * k, length()));
    }
  }

  Index radix() const { return radix_; }
  Index span() const { return span_; }
  Index length() const { return radix_ * span_; }

  void operator()(Entry* entries, Index count) const {
    switch (radix_) {
      case 2:
        return join<2>(entries, count);
      case 3:
        return join<3>(entries, count);
      case 4:
        return join<4>(entries, count);
      case 5:
        return join<5>(entries, count);
      case 7:
        return join<7>(entries, count);
      case 11:
        return join<11>(entries, count);
      case 13:
        return join<13>(entries, count);
      default:
        return join<8>(entries, count);
    }
  }

 private:
  template <int kRadix>
  [[gnu::noinline]] void join(Entry* entries, Index count) const {
    const Index span = span_;
    const Complex *const roots = roots_.data(), *const twiddles = twiddles_.data();
    for (Entry* group = entries; group < entries + count; group += kRadix * span) {
      for (Index k = 0; k < span; ++k) {
        Entry v[kRadix];
#pragma GCC unroll 16
        for (int q = 0; q < kRadix; ++q) v[q] = group[k + q * span];
        if (k > 0) {
#pragma GCC unroll 16
          for (int q = 1; q < kRadix; ++q) v[q] = twiddles[k * (kRadix - 1) + q - 1] * v[q];
        }
        butterfly<kRadix>(v, roots);
#pragma GCC unroll 16
        for (int q = 0; q < kRadix; ++q) group[k + q * span] = v[q];
      }
    }
  }

  Index radix_, span_;
  std::vector<Complex> roots_, twiddles_;
};

}  // namespace linvex::lanes
