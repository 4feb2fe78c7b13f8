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
  const Index n = std::ssize(powers);
  std::vector<double> sample;
  for (Index i = 0, step = (n / 1024) | 1; i < n; i += step) sample.push_back(powers[i]);
  std::ranges::nth_element(sample, sample.begin() + sample.size() / 2);
  double level = sample[sample.size() / 2] / std::numbers::ln2;
  for (int i = 0; i < 30; ++i) {
    const auto [sum, count] = simd::sums<2>(n, [&, cut = 3 * level](auto at, auto& total) {
      const auto power = at(powers.data());
      total[0] += power <= cut ? power : at.all(0),
          total[1] += power <= cut ? at.all(1) : at.all(0);
    });
    const double old = std::exchange(level, sum / count / (1 - 3 / std::expm1(3.0)));
    if (level == old) break;
  }
  return level;
}

class NoiseLevel {
 public:
  // y has entries of order 1 and no mean.
  NoiseLevel(const double* y, SignalShape shape) : y_(y), shape_(shape) {}

  // The longest sides of the windows to try.
  static Indices sides(SignalShape shape) {
    const bool image = shape.height > 1;
    Indices sides{std::min<Index>(std::max(shape.height, shape.width), image ? 512 : 65536)};
    while (sides.back() / 2 >= (image ? 16 : 64)) sides.push_back(sides.back() / 2);
    return sides;
  }

  // The estimate from one of them; infinite if all its windows are flat.
  double at(Index side) const {
    Interrupt::poll();  // kMostSamples keeps the rest short
    const auto fitted = [&](Index length) { return previous_fast_length(std::min(side, length)); };
    return std::sqrt(floor_at(fitted(shape_.height), fitted(shape_.width)));
  }

 private:
  static constexpr double kMostSamples = 1 << 20;  // for one window size; more adds no accuracy

  // Whether over a quarter of the samples equal both neighbours, as in silence or clipping.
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
    return count > (double(e) - 0.75) * double(height * width);
  }

  double floor_at(Index height, Index width) const {
    const Index e = shape_.entry_width;
    const FftPair transform({height, width}, e);
    const Vector down = sine_taper(height, 2), across = sine_taper(width, 2);
    const double energy = down.squaredNorm() * across.squaredNorm();
    const double per_axis = kMostSamples / double(shape_.samples());
    const double overlap = std::min(3.0, shape_.height > 1 ? std::sqrt(per_axis) : per_axis);
    Vector frame(height * width * e), bins(transform.spectrum_doubles());
    std::vector<double> powers;
    for (Index top : spread_windows(shape_.height, height, double(height) / overlap)) {
      for (Index left : spread_windows(shape_.width, width, double(width) / overlap)) {
        const double* corner = y_ + top * shape_.line() + left * e;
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

  const double* y_;
  SignalShape shape_;
};

}  // namespace linvex
