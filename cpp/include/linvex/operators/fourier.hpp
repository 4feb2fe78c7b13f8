// The unitary discrete Fourier transform of a row-major complex array.
#pragma once

#include "linvex/operators/operator.hpp"
#include "linvex/runtime/fft/fft.hpp"

namespace linvex {

class Fourier final : public Operator {
 public:
  explicit Fourier(const Indices& shape)
      : Operator(2 * product(shape), 2 * product(shape)),
        forward_(FftKind::forward, shape),
        backward_(FftKind::backward, shape) {}

  void apply(In x, Out out) const override { transform(forward_, x, out); }
  void adjoint(In y, Out out) const override { transform(backward_, y, out); }
  bool orthonormal_columns() const override { return true; }
  bool orthonormal_rows() const override { return true; }

 private:
  void transform(const Fft& fft, In in, Out out) const {
    Scratch scaled(rows()), spectrum(rows());
    scaled = in / std::sqrt(rows() / 2.0);
    fft(scaled.data(), spectrum.data());
    out = spectrum;
  }

  Fft forward_, backward_;
};

}  // namespace linvex
