// The map from the spectrum u of a filter to its output on a window of data: T F^H u, where
// T[j, k] = y[n + j - k] for the 2n + 1 samples y along each axis. Its spectrum is A u.
#pragma once

#include <optional>

#include "linvex/filtering/problem/spectrum.hpp"

namespace linvex {

// What all windows of one size share.
struct WindowShape {
  Spectrum spectrum;
  Index height, width;  // of a window
  Indices period;       // a fast length along each axis at which nothing wraps around
  FftPair transform;

  // Half the period holds all the taps, so a complex signal's convolution splits into two of half
  // the length: one on the even bins, and one on the odd bins after a twist by half a bin.
  std::optional<FftPair> half_transform;
  Vector twist;

  WindowShape(Index tap_rows, Index tap_columns, Index entry_width)
      : spectrum(tap_rows, tap_columns, entry_width),
        height(2 * tap_rows - 1),
        width(2 * tap_columns - 1),
        period{fast_length(height), 2 * padded_length(tap_columns)},
        transform(period, entry_width) {
    if (tap_rows > 1 || entry_width == 1) return;
    half_transform.emplace(Indices{period[1] / 2}, 2);
    twist.resize(2 * tap_columns);
    fill_unit_roots(-2 * std::numbers::pi / double(period[1]), tap_columns,
                    as_complex(twist.data()));
  }
};

// Copies `rows` lines of `length` doubles between arrays with these distances between lines.
inline void copy_lines(const double* from, Index from_step, double* to, Index to_step, Index rows,
                       Index length) {
  for (Index i = 0; i < rows; ++i) std::copy_n(from + i * from_step, length, to + i * to_step);
}

class FilterOperator final : public Operator {
 public:
  static constexpr bool kForward = false, kAdjoint = true;

  explicit FilterOperator(std::shared_ptr<const WindowShape> shape)
      : Operator(shape->spectrum.cols(), shape->spectrum.rows()),
        shape_(std::move(shape)),
        entry_(spectrum().entry_width()),
        line_(spectrum().width() * entry_),
        step_(shape_->period[1] * entry_),
        samples_(shape_->height * shape_->width * entry_),
        gains_(shape_->transform.spectrum_doubles()) {}

  const Spectrum& spectrum() const { return shape_->spectrum; }
  const Vector& samples() const { return samples_; }

  // Takes the window that starts at y, in an array whose lines are `y_step` doubles apart.
  void load(const double* y, Index y_step) {
    const Index length = shape_->width * entry_;
    copy_lines(y, y_step, samples_.data(), length, shape_->height, length);
    // With the middle sample at the origin, the outputs fall where the taps lie.
    Scratch wrapped(shape_->period[0] * step_), bins(gains_.size());
    wrapped.setZero();
    for (Index i = 0, past = line_ - entry_; i < shape_->height; ++i) {
      const Index row = (i + 1 - spectrum().height() + shape_->period[0]) % shape_->period[0];
      wrapped.segment(row * step_, line_) = samples_.segment(i * length + past, line_);
      wrapped.segment((row + 1) * step_ - past, past) = samples_.segment(i * length, past);
    }
    shape_->transform.forward(wrapped.data(), bins.data());
    const double scale = 1 / double(product(shape_->period));
    if (!shape_->half_transform) {
      gains_ = scale * bins;
      return;
    }
    for (Index k = 0; k < shape_->period[1]; ++k) {  // the even bins, then the odd ones
      gains_.segment<2>(k % 2 * shape_->period[1] + k / 2 * 2) = scale * bins.segment<2>(2 * k);
    }
  }

  // max |fft(y)|, which is at least |A|.
  double norm_bound() const {
    return L1Norm(Blocks(gains_.size() / 2, 2)).dual(gains_) * double(product(shape_->period));
  }

  // The samples that a filter with these delays estimates.
  void target(Index row_delay, Index column_delay, Out out) const {
    const Index length = shape_->width * entry_, top = spectrum().height() - 1 - row_delay;
    const double* corner = &samples_[top * length + line_ - (column_delay + 1) * entry_];
    copy_lines(corner, length, out.data(), line_, spectrum().height(), line_);
  }

  void apply(In u, Out out) const override {
    Scratch taps(rows());
    spectrum().synthesise(u, taps);
    convolve(taps, kForward, out);
  }

  void adjoint(In r, Out out) const override {
    Scratch taps(rows());
    convolve(r, kAdjoint, taps);
    spectrum().analyse(taps, out);
  }

  // A u or A^H u, from spectrum to spectrum. If half the period is the number of taps, its even
  // bins are those of u, and need no transform at all.
  void spectral_product(In u, bool adjoint, Out out) const {
    Scratch taps(rows());
    spectrum().synthesise(u, taps);
    if (!shape_->half_transform || step_ != 2 * line_) {
      convolve(taps, adjoint, taps);
      spectrum().analyse(taps, out);
      return;
    }
    convolve_odd_bins(taps, adjoint, taps);
    spectrum().analyse(taps, out);
    multiply_spectra(u.data(), gains_.data(), adjoint, taps.data(), line_ / 2);
    out += double(line_ / 2) * taps;
  }

 private:
  // out = T in, or T^H in. They may be the same array.
  void convolve(In in, bool adjoint, Out out) const {
    if (shape_->half_transform) {
      Scratch even(step_ / 2), odd(step_ / 2);
      even << in, Vector::Zero(even.size() - line_);
      shape_->half_transform->convolve(even.data(), gains_.data(), adjoint);
      convolve_odd_bins(in, adjoint, odd);
      out = even.head(line_) + odd.head(line_);
      return;
    }
    Scratch padded(shape_->period[0] * step_);
    padded.setZero();
    copy_lines(in.data(), line_, padded.data(), step_, spectrum().height(), line_);
    shape_->transform.convolve(padded.data(), gains_.data(), adjoint);
    copy_lines(padded.data(), step_, out.data(), line_, spectrum().height(), line_);
  }

  // `out` is aligned, and half a period long.
  void convolve_odd_bins(In in, bool adjoint, Out out) const {
    multiply_spectra(in.data(), shape_->twist.data(), kForward, out.data(), line_ / 2);
    out.tail(step_ / 2 - line_).setZero();
    shape_->half_transform->convolve(out.data(), gains_.data() + step_ / 2, adjoint);
    multiply_spectra(out.data(), shape_->twist.data(), kAdjoint, out.data(), line_ / 2);
  }

  std::shared_ptr<const WindowShape> shape_;
  Index entry_, line_, step_;  // doubles in a sample, a line of taps, and a line of the period
  Vector samples_, gains_;
};

// A = F T F^H.
class SpectralFilterOperator final : public Operator {
 public:
  explicit SpectralFilterOperator(std::shared_ptr<const FilterOperator> filter)
      : Operator(filter->cols(), filter->cols()), filter_(std::move(filter)) {}

  void apply(In u, Out out) const override {
    filter_->spectral_product(u, FilterOperator::kForward, out);
  }
  void adjoint(In v, Out out) const override {
    filter_->spectral_product(v, FilterOperator::kAdjoint, out);
  }

 private:
  std::shared_ptr<const FilterOperator> filter_;
};

}  // namespace linvex
