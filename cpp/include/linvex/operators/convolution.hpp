// A window of a circular convolution of row-major images. With a period long enough that nothing
// wraps into the window, it is an ordinary convolution. A vector is an image of height 1.
#pragma once

#include "linvex/operators/operator.hpp"
#include "linvex/runtime/fft/fft.hpp"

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
        transform_(period, entry_width),
        spectrum_(transform_.spectrum_doubles()) {
    Vector scaled = kernel / double(product(period));
    transform_.forward(scaled.data(), spectrum_.data());
  }

  void apply(In x, Out out) const override { filter(x, input_, /*conjugate=*/false, out, output_); }
  void adjoint(In y, Out out) const override {
    filter(y, output_, /*conjugate=*/true, out, input_);
  }

 private:
  Index row_start(Window window, Index row) const {
    return ((window.top + row) * period_[1] + window.left) * entry_width_;
  }

  void filter(In in, Window from, bool conjugate, Out out, Window to) const {
    Scratch padded(product(period_) * entry_width_);
    padded.setZero();
    for (Index row = 0, length = from.width * entry_width_; row < from.height; ++row) {
      padded.segment(row_start(from, row), length) = in.segment(row * length, length);
    }
    transform_.convolve(padded.data(), spectrum_.data(), conjugate);
    for (Index row = 0, length = to.width * entry_width_; row < to.height; ++row) {
      out.segment(row * length, length) = padded.segment(row_start(to, row), length);
    }
  }

  Indices period_;
  Window input_, output_;
  Index entry_width_;
  FftPair transform_;
  Vector spectrum_;
};

}  // namespace linvex
