// The RMS of the white noise in a signal: the floor of its Hann periodograms, at the window size
// where that is lowest. Long windows resolve tones, and short ones isolate chirps and steps.
#pragma once

#include "linvex/filtering/noise/windows.hpp"
#include "linvex/runtime/fft/fft.hpp"
#include "linvex/runtime/simd.hpp"
#include "linvex/runtime/threads/interrupt.hpp"

namespace linvex {

// The mean of exponential values among outliers: iterates the mean of those below three times it.
inline double exponential_floor(std::vector<double>& powers) {
  constexpr Index kSampleSize = 1024;  // its median only starts the iteration
  constexpr double kCut = 3;           // keeps 95% of pure noise
  constexpr int kMostRounds = 30;      // a guard: the values below the cut soon stop changing
  const Index n = std::ssize(powers);
  std::vector<double> sample;
  for (Index i = 0, step = (n / kSampleSize) | 1; i < n; i += step) sample.push_back(powers[i]);
  std::ranges::nth_element(sample, sample.begin() + sample.size() / 2);
  double level = sample[sample.size() / 2] / std::numbers::ln2;
  for (int i = 0; i < kMostRounds; ++i) {
    const auto [sum, count] = simd::sums<2>(n, [&, cut = kCut * level](auto at, auto& total) {
      const auto power = at(powers.data());
      total[0] += power <= cut ? power : at.all(0);
      total[1] += power <= cut ? at.all(1) : at.all(0);
    });
    const double old = level;
    level = sum / count / (1 - kCut / std::expm1(kCut));
    if (level == old) break;
  }
  return level;
}

class NoiseLevel {
 public:
  // y has entries of order 1 and no mean.
  NoiseLevel(const double* y, SignalShape shape) : samples_(y), shape_(shape) {}

  // The longest sides of the windows to try.
  static Indices sides(SignalShape shape) {
    const SideRange range = shape.height > 1 ? kImageSides : kSignalSides;
    Indices sides{std::min(std::max(shape.height, shape.width), range.longest)};
    while (sides.back() / 2 >= range.shortest) sides.push_back(sides.back() / 2);
    return sides;
  }

  // The estimate from one of them; infinite if all its windows are flat.
  double at(Index side) const {
    Interrupt::poll();  // kMostSamples keeps the rest short
    const auto fitted = [&](Index length) { return previous_fast_length(std::min(side, length)); };
    return std::sqrt(floor_at(fitted(shape_.height), fitted(shape_.width)));
  }

 private:
  // In a shorter window the signal leaks into most bins; a longer one costs time and memory.
  struct SideRange {
    Index shortest, longest;
  };
  static constexpr SideRange kSignalSides{.shortest = 64, .longest = 65536};
  static constexpr SideRange kImageSides{.shortest = 16, .longest = 512};
  static constexpr double kMostOverlap = 3;  // the squares of Hann tapers then sum to a constant
  // Noise never repeats a sample, so a window with this share of repeats would lower the floor.
  static constexpr double kFlatShare = 0.25;
  static constexpr double kMostSamples = 1 << 20;  // for one window size; more adds no accuracy

  // Whether many of the samples equal both neighbours, as in silence or clipping.
  bool flat(const double* corner, Index height, Index width) const {
    const Index e = shape_.entry_width, inner = std::max<Index>(width - 2, 0) * e;
    double count = 0;
    for (Index i = 0; i < height; ++i) {
      const double* left = corner + i * shape_.line();
      count += simd::sum(inner, [=](auto at) {
        const auto middle = at(left + e);
        return simd::abs(middle - at(left)) + simd::abs(middle - at(left + 2 * e)) == 0.0
                   ? at.all(1)
                   : at.all(0);
      });
    }
    // One part of complex data may well be constant.
    return count > (double(e - 1) + kFlatShare) * double(height * width);
  }

  double floor_at(Index height, Index width) const {
    const Index e = shape_.entry_width;
    const FftPair transform({height, width}, e);
    const Vector down = sine_taper(height, 2), across = sine_taper(width, 2);
    const double energy = down.squaredNorm() * across.squaredNorm();
    const double per_axis = kMostSamples / double(shape_.samples());
    const double overlap =
        std::min(kMostOverlap, shape_.height > 1 ? std::sqrt(per_axis) : per_axis);
    Vector frame(height * width * e), bins(transform.spectrum_doubles());
    std::vector<double> powers;
    for (Index top : spread_windows(shape_.height, height, double(height) / overlap)) {
      for (Index left : spread_windows(shape_.width, width, double(width) / overlap)) {
        const double* corner = samples_ + top * shape_.line() + left * e;
        if (flat(corner, height, width)) continue;
        for (Index i = 0; i < height; ++i) {
          for (Index j = 0; j < width * e; ++j) {
            frame[i * width * e + j] =
                down[i] * across[j >> (e - 1)] * corner[i * shape_.line() + j];
          }
        }
        transform.forward(frame.data(), bins.data());
        for (Index k = 0; k < bins.size(); k += 2)
          powers.push_back(square(bins[k]) + square(bins[k + 1]));
      }
    }
    return powers.empty() ? kInfinity : exponential_floor(powers) / energy;
  }

  const double* samples_;
  SignalShape shape_;
};

}  // namespace linvex
