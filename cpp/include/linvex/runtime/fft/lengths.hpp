// The lengths at which Fourier transforms are fast.
#pragma once

#include "linvex/runtime/types.hpp"

namespace linvex {

// The least length >= n with no prime factor above 5.
inline Index fast_length(Index n) {
  Index best = 1;
  while (best < n) best *= 2;
  for (Index fives = 1; fives < best; fives *= 5) {
    for (Index odd = fives; odd < best; odd *= 3) {
      Index length = odd;
      while (length < n) length *= 2;
      best = std::min(best, length);
    }
  }
  return best;
}

// A fast length >= n. Where n must be padded anyway, many factors of 2 are worth a factor of 7.
inline Index padded_length(Index n) {
  constexpr Index kTwos = 32;  // a factor that lets FFTW use its wide power-of-two kernels
  constexpr Index kLeastRounded = 2048;  // a shorter length would grow by too large a share
  Index best = fast_length(n);
  if (best == n || n < kLeastRounded) return best;
  best = kTwos * fast_length((n + kTwos - 1) / kTwos);
  for (Index block = 7 * kTwos; block < n; block *= 7)
    best = std::min(best, block * fast_length((n + block - 1) / block));
  return best;
}

// The greatest length <= n with no prime factor above 5.
inline Index previous_fast_length(Index n) {
  Index best = 1;
  for (Index length = fast_length(n / 2 + 1); length <= n; length = fast_length(length + 1))
    best = length;
  return best;
}

}  // namespace linvex
