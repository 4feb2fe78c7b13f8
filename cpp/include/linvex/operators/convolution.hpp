// A window of a circular convolution of row-major arrays. With a period long enough that nothing
// wraps into the window, it is an ordinary convolution.
#pragma once

#include "linvex/operators/operator.hpp"
#include "linvex/runtime/fft/real_fft.hpp"

namespace linvex {

// A part of an image.
struct Window {
  Index top, left, height, width;
  Index size() const { return height * width; }
  Subarray within(const Indices& image, Index entry_width) const {
    return Subarray(image, {height, width}, entry_width, top * image[1] + left);
  }
};

class Convolution final : public Operator {
 public:
  // `kernel` fills one period, of which input and output are parts; an entry is `entry_width`
  // doubles.
  Convolution(In kernel, const Indices& period, Subarray input, Subarray output, Index entry_width)
      : Operator(output.size(), input.size()),
        period_doubles_(kernel.size()),
        input_(std::move(input)),
        output_(std::move(output)) {
    if (entry_width == 1) {
      real_.emplace(period, FftScaling::none);
    } else {
      complex_.emplace(period, FftScaling::none);
    }
    const Vector scaled = kernel / double(product(period));
    gains_.resize(real_ ? 2 * real_->bins() : period_doubles_);
    analyse(scaled.data(), gains_.data());
  }
  Convolution(In kernel, const Indices& period, Window input, Window output, Index entry_width)
      : Convolution(kernel, period, input.within(period, entry_width),
                    output.within(period, entry_width), entry_width) {}

  void apply(In x, Out out) const override { filter(x, input_, /*conjugate=*/false, out, output_); }
  void adjoint(In y, Out out) const override {
    filter(y, output_, /*conjugate=*/true, out, input_);
  }

 private:
  void analyse(const double* samples, double* bins) const {
    real_ ? real_->forward(samples, bins) : complex_->forward(samples, bins);
  }
  void synthesise(double* bins, double* samples) const {
    real_ ? real_->inverse(bins, samples) : complex_->inverse(bins, samples);
  }

  void filter(In in, const Subarray& from, bool conjugate, Out out, const Subarray& to) const {
    Scratch bins(gains_.size()), padded(from.is_whole() && to.is_whole() ? 0 : period_doubles_);
    if (!from.is_whole()) {
      padded.setZero();
      from.insert(in.data(), padded.data());
    }
    analyse(from.is_whole() ? in.data() : padded.data(), bins.data());
    multiply_spectra(bins.data(), gains_.data(), conjugate, bins.data(), bins.size() / 2);
    synthesise(bins.data(), to.is_whole() ? out.data() : padded.data());
    if (!to.is_whole()) to.extract(padded.data(), out.data());
  }

  Index period_doubles_;
  Subarray input_, output_;
  std::optional<RealFft> real_;
  std::optional<ComplexFft> complex_;
  Vector gains_;
};

}  // namespace linvex
