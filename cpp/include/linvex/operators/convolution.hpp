// A window of a circular convolution of row-major images. With a period long enough that nothing
// wraps into the window, it is an ordinary convolution. A vector is an image of height 1.
#pragma once

#include "linvex/operators/operator.hpp"
#include "linvex/runtime/fft.hpp"

namespace linvex {

struct Window {
  Index top, left, height, width;
  Index size() const { return height * width; }
};

class Convolution final : public Operator {
 public:
  // `kernel` fills one period of shape {height, width}; an entry is `entry_width` doubles.
  Convolution(In kernel, const Indices& period, Window input, Window output, Index entry_width)
      : Operator(output.size() * entry_width, input.size() * entry_width),
        period_(period),
        input_(input),
        output_(output),
        entry_width_(entry_width),
        forward_(entry_width == 1 ? FftKind::real_to_complex : FftKind::forward, period),
        backward_(entry_width == 1 ? FftKind::complex_to_real : FftKind::backward, period),
        spectrum_(2 * (entry_width == 1 ? half_spectrum_size(period) : product(period))) {
    Vector scaled = kernel / double(product(period));
    forward_(scaled.data(), spectrum_.data());
  }

  void apply(In x, Out out) const override { filter(x, input_, 1, out, output_); }
  void adjoint(In y, Out out) const override { filter(y, output_, -1, out, input_); }

 private:
  Index row_start(Window window, Index row) const {
    return ((window.top + row) * period_[1] + window.left) * entry_width_;
  }

  // `sign` is -1 to use the conjugate of the kernel's spectrum.
  void filter(In in, Window from, double sign, Out out, Window to) const {
    Scratch padded(product(period_) * entry_width_), bins(spectrum_.size());
    padded.setZero();
    for (Index row = 0, length = from.width * entry_width_; row < from.height; ++row) {
      padded.segment(row_start(from, row), length) = in.segment(row * length, length);
    }
    forward_(padded.data(), bins.data());
    Complex* __restrict z = as_complex(bins.data());
    const double* __restrict gain = spectrum_.data();
    for (Index k = 0, count = bins.size() / 2; k < count; ++k) {
      z[k] *= Complex(gain[2 * k], sign * gain[2 * k + 1]);
    }
    backward_(bins.data(), padded.data());
    for (Index row = 0, length = to.width * entry_width_; row < to.height; ++row) {
      out.segment(row * length, length) = padded.segment(row_start(to, row), length);
    }
  }

  Indices period_;
  Window input_, output_;
  Index entry_width_;
  Fft forward_, backward_;
  Vector spectrum_;
};

}  // namespace linvex
