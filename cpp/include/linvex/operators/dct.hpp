// The orthonormal DCT-II of a row-major array.
#pragma once

#include "linvex/operators/operator.hpp"
#include "linvex/runtime/fft/cosine_transform.hpp"

namespace linvex {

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
