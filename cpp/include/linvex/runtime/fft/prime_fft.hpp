// The complex DFT of a prime length p as a circular convolution of length p - 1: Rader, "Discrete
// Fourier Transforms When the Number of Data Samples Is Prime". Where p - 1 is a fast length, this
// beats the plans that FFTW finds without measuring.
#pragma once

#include <cstdint>

#include "linvex/runtime/fft/fft.hpp"

namespace linvex {

class PrimeFft {
 public:
  static bool suits(Index p) {
    constexpr Index kShortest = 1000;  // below it, there is too little to gain
    if (p < kShortest || fast_length(p - 1) != p - 1) return false;
    for (Index divisor = 2; divisor * divisor <= p; ++divisor) {
      if (p % divisor == 0) return false;
    }
    return true;
  }

  explicit PrimeFft(Index p)
      : length_(p), transform_({p - 1}, 2), powers_(p), logarithms_(p), gains_(2 * (p - 1)) {
    const auto power = [=](Index base, Index exponent) {
      Index result = 1;
      for (; exponent > 0; exponent /= 2) {
        if (exponent % 2) result = result * base % p;
        base = base * base % p;
      }
      return result;
    };
    const auto falls_short = [&](Index g, Index factor) {
      return (p - 1) % factor == 0 && power(g, (p - 1) / factor) == 1;
    };
    Index generator = 2;
    while (falls_short(generator, 2) || falls_short(generator, 3) || falls_short(generator, 5))
      ++generator;
    powers_[0] = 1;
    for (Index k = 1; k < p; ++k) powers_[k] = std::uint32_t(powers_[k - 1] * generator % p);
    for (Index k = 0; k < p - 1; ++k) logarithms_[powers_[k]] = std::uint32_t(k);
    Scratch roots(2 * p), kernel(2 * (p - 1));
    fill_unit_roots(-2 * std::numbers::pi / double(p), p, as_complex(roots.data()));
    for (Index k = 0; k < p - 1; ++k)
      as_complex(kernel.data())[k] = as_complex(roots.data())[powers_[k]] / double(p - 1);
    transform_.forward(kernel.data(), gains_.data());
  }

  // out = scale * the forward or backward transform. The backward one only reverses the bins.
  void operator()(const double* in, bool backward, double scale, Out out) const {
    Scratch buffer(2 * (length_ - 1));
    const auto entry = [](const double* pairs, Index k) {
      return Eigen::Map<const Eigen::Vector2d>(pairs + 2 * k);
    };
    Eigen::Vector2d total = entry(in, 0);
    const Eigen::Vector2d first = total;
    for (Index k = 0; k < length_ - 1; ++k) {
      const Eigen::Vector2d sample = entry(in, powers_[length_ - 1 - k]);
      buffer.segment<2>(2 * k) = sample;
      total += sample;
    }
    transform_.convolve(buffer.data(), gains_.data(), /*conjugate=*/false);
    for (Index k = 1; k < length_; ++k) {
      out.segment<2>(2 * k) =
          scale * (first + entry(buffer.data(), logarithms_[backward ? length_ - k : k]));
    }
    out.head<2>() = scale * total;
  }

 private:
  Index length_;
  FftPair transform_;
  std::vector<std::uint32_t> powers_, logarithms_;  // of a generator of the integers modulo p
  Vector gains_;
};

}  // namespace linvex
