// The details of the undecimated wavelet transform. For whitened data they are those of the data
// before whitening, in which steps are still sparse, each level in units of its own noise.
#pragma once

#include <bit>
#include <optional>

#include "linvex/denoising/series/frame.hpp"
#include "linvex/runtime/fft/fft.hpp"

namespace linvex::series {

// The gains that undo and redo a whitening, on a period of samples.
class Colouring {
 public:
  // The whitening had the gain of the filter `whitener`, and no delay.
  Colouring(In whitener, Index period, Index entry_width)
      : transform_({period}, entry_width),
        colour_(Vector::Zero(transform_.spectrum_doubles())),
        whiten_(colour_) {
    Vector wrapped = Vector::Zero(period * entry_width), bins(colour_.size());
    for (Index i = 0; i < whitener.size(); ++i) wrapped[i % wrapped.size()] += whitener[i];
    transform_.forward(wrapped.data(), bins.data());
    for (Index k = 0; k < bins.size(); k += 2) {
      const double gain = std::max(std::hypot(bins[k], bins[k + 1]), kEpsilon);
      colour_[k] = 1 / (gain * double(period));
      whiten_[k] = gain / double(period);
    }
  }

  void colour(double* samples) const { transform_.convolve(samples, colour_.data(), false); }
  void whiten(double* samples) const { transform_.convolve(samples, whiten_.data(), false); }

 private:
  FftPair transform_;
  Vector colour_, whiten_;
};

class WaveletFrame final : public Frame {
 public:
  // `lowpass` has unit norm. `whitener` is empty for white noise.
  WaveletFrame(SignalShape shape, In lowpass, In whitener)
      : width_(shape.entry_width),
        margin_(shape.width / 4),
        period_(fast_length(shape.width + 2 * margin_ + kLeastMargins) * width_),
        low_(lowpass / std::numbers::sqrt2),
        high_(low_.reverse()),
        noise_(std::bit_width(std::size_t(shape.width)) - 1 - kLevelsKept) {
    for (Index k = 1; k < high_.size(); k += 2) high_[k] = -high_[k];
    for (Index j = 0; j < levels(); ++j) noise_[j] = std::sqrt(std::ldexp(0.5, int(-j)));
    if (whitener.size() == 0) return;
    colouring_.emplace(whitener, period_ / width_, width_);
    Scratch impulse(buffer_doubles()), details(doubles());
    impulse.setZero();
    impulse[0] = 1;
    decompose(impulse, details);
    for (Index j = 0; j < levels(); ++j) noise_[j] *= details.segment(j * period_, period_).norm();
  }

  Index doubles() const override { return levels() * period_; }
  Index entry_width() const override { return width_; }

  void analyse(In x, Out coefficients) const override {
    Scratch padded(buffer_doubles());
    mirror(x, width_, margin_, padded.head(period_));
    decompose(padded, coefficients);
  }

  // Each buffer holds one period at its end, and before it as much of a copy as the taps reach.
  void synthesise(Out coefficients, Out x) const override {
    Scratch first(buffer_doubles()), second(buffer_doubles()), band(buffer_doubles());
    const Index start = buffer_doubles() - period_;
    double *coarse = &first[start], *finer = &second[start], *detail = &band[start];
    std::fill_n(coarse, period_, 0.0);
    for (Index j = levels() - 1; j >= 0; --j) {
      VectorView(detail, period_) = noise_[j] * coefficients.segment(j * period_, period_);
      for (double* p : {coarse, detail})
        std::copy_n(p + period_ - reach(j), reach(j), p - reach(j));
      const double *low = low_.data(), *high = high_.data();
      simd::each(period_, [=, taps = low_.size(), step = width_ << j](auto at) {
        auto smooth = at.all(0), rough = at.all(0);
        for (Index k = 0; k < taps; ++k) {
          smooth += low[k] * at(coarse - k * step);
          rough += high[k] * at(detail - k * step);
        }
        at.store(finer, smooth + rough);
      });
      std::swap(coarse, finer);
    }
    if (colouring_) colouring_->whiten(coarse);
    x = ConstVectorView(coarse + margin_ * width_, x.size());
  }

 private:
  static constexpr Index kLevelsKept = 3;    // the coarsest, which hold 8 to 16 numbers in all
  static constexpr Index kLeastMargins = 8;  // keeps the two ends of a short signal apart

  Index levels() const { return noise_.size(); }
  Index reach(Index level) const { return (low_.size() - 1) * (width_ << level); }
  Index buffer_doubles() const { return period_ + (period_ + 7) / 8 * 8; }  // keeps the alignment

  // Each buffer holds one period at its start, and after it as much of a copy as the taps reach.
  void decompose(Out padded, Out details) const {
    Scratch other(buffer_doubles());
    double *fine = padded.data(), *coarser = other.data();
    if (colouring_) colouring_->colour(fine);
    for (Index j = 0; j < levels(); ++j) {
      std::copy_n(fine, reach(j), fine + period_);
      const double *low = low_.data(), *high = high_.data(), scale = 1 / noise_[j];
      double* detail = &details[j * period_];
      simd::each(period_, [=, taps = low_.size(), step = width_ << j](auto at) {
        auto smooth = at.all(0), rough = at.all(0);
        for (Index k = 0; k < taps; ++k) {
          const auto sample = at(fine + k * step);
          smooth += low[k] * sample;
          rough += high[k] * sample;
        }
        at.store(coarser, smooth);
        at.store(detail, scale * rough);
      });
      std::swap(fine, coarser);
    }
  }

  Index width_, margin_, period_;  // the period counts doubles
  Vector low_, high_;              // at most 16 taps, so that they reach less than a period
  Vector noise_;                   // the RMS at each level
  std::optional<Colouring> colouring_;
};

}  // namespace linvex::series
