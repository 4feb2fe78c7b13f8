// The unitary DFT of the taps of a filter, in one dimension (a height of 1) or two.
//
// Real taps keep only half their spectrum. A bin that stands for a conjugate pair is stored times
// sqrt(2), its weight: the map stays an isometry, and the l1 norm becomes a weighted one.
#pragma once

#include <numbers>
#include <optional>

#include "linvex/operators/operator.hpp"
#include "linvex/prox/l1.hpp"
#include "linvex/runtime/fft/prime_fft.hpp"

namespace linvex {

class Spectrum final : public Operator {
 public:
  // A sample is `entry_width` doubles.
  Spectrum(Index height, Index width, Index entry_width)
      : Operator(2 * height * (entry_width == 1 ? width / 2 + 1 : width),
                 height * width * entry_width),
        height_(height),
        width_(width),
        entry_width_(entry_width),
        weights_(Vector::Ones(bins())),
        factors_(real() ? rows() : 1) {
    if (height == 1 && !real() && PrimeFft::suits(width)) {
      prime_.emplace(width);
    } else {
      transform_.emplace(Indices{height, width}, entry_width);
    }
    for (Index k = 0, line = bins() / height; real() && k < bins(); ++k) {
      if (k % line > 0 && 2 * (k % line) < width) weights_[k] = std::numbers::sqrt2;
    }
    for (Index i = 0; i < factors_.size(); ++i)
      factors_[i] = weights_[i / 2] / std::sqrt(double(taps()));
    inverse_factors_ = (double(taps()) * factors_).cwiseInverse();
  }

  Index height() const { return height_; }
  Index width() const { return width_; }
  Index entry_width() const { return entry_width_; }
  Index taps() const { return height_ * width_; }
  Index bins() const { return rows() / 2; }
  bool real() const { return entry_width_ == 1; }
  const Vector& weights() const { return weights_; }
  L1Norm norm() const { return L1Norm(Blocks(bins(), 2), real() ? weights_ : Vector()); }

  void apply(In x, Out out) const override {
    Scratch samples(cols());
    samples = x;
    analyse(samples, out);
  }

  void adjoint(In u, Out out) const override {
    Scratch samples(cols());
    synthesise(u, samples);
    out = samples;
  }

  // The same for samples that are aligned, which saves a copy.
  void analyse(Out samples, Out u) const {
    if (prime_) {
      (*prime_)(samples.data(), kForward, factors_[0], u);
      return;
    }
    Scratch bins(rows());
    transform_->forward(samples.data(), bins.data());
    rescale(bins, factors_, u);
  }

  void synthesise(In u, Out samples) const {
    if (prime_) {
      (*prime_)(u.data(), kBackward, factors_[0], samples);
      return;
    }
    Scratch bins(rows());
    rescale(u, inverse_factors_, bins);
    transform_->backward(bins.data(), samples.data());
  }

  // Projects a one-dimensional spectrum on those of real taps: u[k] = conj(u[-k]).
  void make_taps_real(Out u) const {
    u[1] = 0;
    if (width_ % 2 == 0) u[width_ + 1] = 0;
    if (real()) return;
    Complex* bin = as_complex(u.data());
    for (Index k = 1; 2 * k < width_; ++k) {
      bin[k] = 0.5 * (bin[k] + std::conj(bin[width_ - k]));
      bin[width_ - k] = std::conj(bin[k]);
    }
  }

  // Every bin of a one-dimensional spectrum, without weights.
  std::vector<Complex> unfolded(In u) const {
    std::vector<Complex> full(width_);
    for (Index k = 0; k < bins(); ++k) {
      const Complex bin = as_complex(u.data())[k] * (1 / weights_[k]);
      if (real() && k > 0) full[width_ - k] = std::conj(bin);
      full[k] = bin;
    }
    return full;
  }

 private:
  static constexpr bool kForward = false, kBackward = true;

  void rescale(In bins, const Vector& factors, Out out) const {
    if (real()) {
      out = bins.cwiseProduct(factors);
    } else {
      out = bins * factors[0];
    }
  }

  Index height_, width_, entry_width_;
  std::optional<FftPair> transform_;
  std::optional<PrimeFft> prime_;
  Vector weights_, factors_, inverse_factors_;
};

}  // namespace linvex
