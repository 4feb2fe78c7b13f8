// The orthonormal DCT-II of a row-major array.
#pragma once

#include <numbers>

#include "linvex/operators/operator.hpp"
#include "linvex/runtime/fft/cosine_transform.hpp"
#include "linvex/runtime/linalg/blas.hpp"

namespace linvex {

// Entry (k, j) is c_k cos(pi k (j + 1/2) / n).
inline Matrix dct_matrix(Index n) {
  Matrix matrix(n, n);
  for (Index j = 0; j < n; ++j) {
    for (Index k = 0; k < n; ++k) {
      const double angle = std::numbers::pi * double(k * (2 * j + 1) % (4 * n)) / double(2 * n);
      matrix(k, j) = std::sqrt((k == 0 ? 1.0 : 2.0) / n) * std::cos(angle);
    }
  }
  return matrix;
}

class Dct final : public Operator {
 public:
  // An entry is `width` doubles.
  explicit Dct(const Indices& shape, Index width = 1)
      : Operator(product(shape) * width, product(shape) * width),
        transform_(with_side(shape, width), lanes::in_order(std::ssize(shape))) {}
  Dct(Index height, Index width) : Dct(Indices{height, width}) {}

  void apply(In x, Out out) const override { transform_.forward(x.data(), out.data()); }
  void adjoint(In y, Out out) const override { transform_.inverse(y.data(), out.data()); }
  bool orthonormal_columns() const override { return true; }
  bool orthonormal_rows() const override { return true; }

 private:
  static Indices with_side(Indices shape, Index side) {
    shape.push_back(side);
    return shape;
  }

  CosineTransform transform_;
};

}  // namespace linvex
