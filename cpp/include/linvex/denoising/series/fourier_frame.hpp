// The short-time Fourier transform, with a sine window on the way in and on the way out.
#pragma once

#include "linvex/denoising/series/frame.hpp"
#include "linvex/runtime/fft/fft.hpp"

namespace linvex::series {

class FourierFrame final : public Frame {
 public:
  // `size` is a multiple of kOverlap, and at most the length.
  FourierFrame(SignalShape shape, Index size)
      : width_(shape.entry_width),
        hop_(size / kOverlap),
        count_((shape.width + hop_ - 1) / hop_ + kOverlap - 1),
        transform_({size}, width_),
        taper_(size * width_) {
    const Vector sine = std::sqrt(2 / double(size)) * sine_taper(size, 1);
    for (Index i = 0; i < taper_.size(); ++i) taper_[i] = sine[i / width_];
  }

  Index doubles() const override { return count_ * transform_.spectrum_doubles(); }
  Index entry_width() const override { return 2; }

  void analyse(In x, Out coefficients) const override {
    Scratch padded(padded_doubles()), window(taper_.size());
    mirror(x, width_, margin(), padded);
    for (Index k = 0; k < count_; ++k) {
      const double *samples = &padded[k * hop_ * width_], *taper = taper_.data();
      double* tapered = window.data();
      simd::each(taper_.size(), [=](auto at) { at.store(tapered, at(taper) * at(samples)); });
      transform_.forward(tapered, &coefficients[k * transform_.spectrum_doubles()]);
    }
  }

  void synthesise(Out coefficients, Out x) const override {
    Scratch padded(padded_doubles()), window(taper_.size());
    padded.setZero();
    for (Index k = 0; k < count_; ++k) {
      transform_.backward(&coefficients[k * transform_.spectrum_doubles()], window.data());
      const double *samples = window.data(), *taper = taper_.data();
      double* sum = &padded[k * hop_ * width_];
      simd::each(taper_.size(), [=](auto at) { at.store(sum, at(sum) + at(taper) * at(samples)); });
    }
    x = padded.segment(margin() * width_, x.size()) * (1.0 / kOverlap);
  }

 private:
  static constexpr Index kOverlap = 4;  // windows over each sample

  Index margin() const { return (kOverlap - 1) * hop_; }
  Index padded_doubles() const { return (count_ * hop_ + margin()) * width_; }

  Index width_, hop_, count_;
  FftPair transform_;
  Vector taper_;
};

}  // namespace linvex::series
