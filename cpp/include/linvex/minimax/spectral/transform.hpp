// The orthonormal DCT of real signals, or the half of their DFT that gives the rest.
#pragma once

#include "linvex/runtime/fft/cosine_transform.hpp"
#include "linvex/runtime/fft/real_fft.hpp"

namespace linvex::spectral {

class Transform {
 public:
  Transform(const Indices& sides, bool is_fourier) : n_(product(sides)) {
    if (is_fourier) {
      fourier_.emplace(sides);
    } else {
      cosine_.emplace(sides);
    }
  }

  Index n() const { return n_; }

  // Of the kept coefficients.
  Index doubles() const { return fourier_ ? 2 * fourier_->bins() : n_; }

  void forward(const double* signal, double* out) const {
    fourier_ ? fourier_->forward(signal, out) : cosine_->forward(signal, out);
  }

  // May destroy the coefficients.
  void inverse(double* coefficients, double* out) const {
    fourier_ ? fourier_->inverse(coefficients, out) : cosine_->inverse(coefficients, out);
  }

  // The coefficients times the conjugates of the gains, which have their type.
  void correlate(const double* signal, const double* gains, double* out) const {
    forward(signal, out);
    if (fourier_) return multiply_spectra(out, gains, /*conjugate=*/true, out, fourier_->bins());
    simd::each(n_, [=](auto at) { at.store(out, at(out) * at(gains)); });
  }

  // The signal that has those coefficients.
  void filter(const double* signal, const double* gains, double* out) const {
    Scratch spectrum(fourier_ ? doubles() : 0);
    double* const coefficients = fourier_ ? spectrum.data() : out;
    correlate(signal, gains, coefficients);
    inverse(coefficients, out);
  }

 private:
  Index n_;
  std::optional<RealFft> fourier_;
  std::optional<CosineTransform> cosine_;
};

}  // namespace linvex::spectral
