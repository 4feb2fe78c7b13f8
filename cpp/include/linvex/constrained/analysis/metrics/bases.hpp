// The bases of diagonal metrics, as operators from x to its coefficients.
#pragma once

#include <numbers>

#include "linvex/operators/operator.hpp"
#include "linvex/runtime/fft/cosine_transform.hpp"
#include "linvex/runtime/fft/real_fft.hpp"

namespace linvex::analysis {

// The DCT along some axes of an array.
class CosineBasis final : public Operator {
 public:
  CosineBasis(const Indices& shape, const Indices& axes)
      : Operator(product(shape), product(shape)), transform_(shape, axes) {}

  void apply(In x, Out out) const override { transform_.forward(x.data(), out.data()); }
  void adjoint(In y, Out out) const override { transform_.inverse(y.data(), out.data()); }

 private:
  CosineTransform transform_;
};

// Half of the DFT of a real array. A bin that stands for two is scaled by sqrt(2), so that lengths
// are kept.
class HalfFourierBasis final : public Operator {
 public:
  explicit HalfFourierBasis(const Indices& shape)
      : Operator(2 * half_spectrum_size(shape), product(shape)),
        transform_(shape),
        scales_(Vector::Ones(2 * (shape.back() / 2 + 1))) {
    scales_.segment(2, 2 * ((shape.back() - 1) / 2)).setConstant(std::numbers::sqrt2);
    inverse_scales_ = scales_.cwiseInverse();
  }

  void apply(In x, Out out) const override {
    transform_.forward(x.data(), out.data());
    scale(scales_, out.data(), out.data());
  }

  void adjoint(In y, Out out) const override {
    Scratch half(rows());
    scale(inverse_scales_, y.data(), half.data());
    transform_.inverse(half.data(), out.data());
  }

 private:
  void scale(const Vector& scales, const double* in, double* out) const {
    for (Index first = 0; first < rows(); first += scales.size()) {
      simd::each(scales.size(), [=, factors = scales.data()](auto at) {
        at.store(out + first, at(factors) * at(in + first));
      });
    }
  }

  RealFft transform_;
  Vector scales_, inverse_scales_;
};

}  // namespace linvex::analysis
