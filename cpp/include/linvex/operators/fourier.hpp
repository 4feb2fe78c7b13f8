// The unitary discrete Fourier transform of a row-major complex array.
#pragma once

#include "linvex/operators/operator.hpp"
#include "linvex/runtime/fft/complex_fft.hpp"

namespace linvex {

class Fourier final : public Operator {
 public:
  explicit Fourier(const Indices& shape)
      : Operator(2 * product(shape), 2 * product(shape)), transform_(shape) {}

  void apply(In x, Out out) const override { transform_.forward(x.data(), out.data()); }
  void adjoint(In y, Out out) const override { transform_.inverse(y.data(), out.data()); }
  bool orthonormal_columns() const override { return true; }
  bool orthonormal_rows() const override { return true; }

 private:
  ComplexFft transform_;
};

}  // namespace linvex
