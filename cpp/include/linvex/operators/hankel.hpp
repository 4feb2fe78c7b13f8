// The block Hankel map. x has shape (n, outputs, inputs), and block (i, j) of the row-major matrix
// H(x) is x[i + j].
#pragma once

#include "linvex/operators/operator.hpp"

namespace linvex {

struct HankelShape {
  Index n, outputs, inputs, block_rows;
  Index width;  // doubles in an entry

  Index block_columns() const { return n + 1 - block_rows; }
  Index rows() const { return block_rows * outputs; }
  Index columns() const { return block_columns() * inputs; }
  Index short_side() const { return std::min(rows(), columns()); }
  Index sample() const { return outputs * inputs * width; }
  Index doubles() const { return n * sample(); }

  // The diagonal of H^* H: how often each double appears in the matrix.
  Vector copies() const {
    Vector counts(doubles());
    for (Index i = 0; i < doubles(); ++i) {
      counts[i] =
          double(std::min({i / sample() + 1, n - i / sample(), block_rows, block_columns()}));
    }
    return counts;
  }
};

class Hankel final : public Operator {
 public:
  explicit Hankel(HankelShape shape)
      : Operator(shape.rows() * shape.columns() * shape.width, shape.doubles()), shape_(shape) {}

  void apply(In x, Out out) const override { write_rows(x, 0, shape_.rows(), out.data()); }

  void adjoint(In matrix, Out out) const override {
    out.setZero();
    each_run(0, shape_.rows(), [&](Index in_x, Index in_matrix, Index length) {
      simd::add_scaled(1, matrix.data() + in_matrix, out.data() + in_x, length);
    });
  }

  Vector column_norms() const override { return shape_.copies().cwiseSqrt(); }

  void write_rows(In x, Index first, Index last, double* out) const {
    each_run(first, last, [&](Index in_x, Index in_matrix, Index length) {
      std::copy_n(x.data() + in_x, length, out + in_matrix);
    });
  }

 private:
  // With one output a whole row of the matrix is a run of x; otherwise a row of one block is.
  template <class Visit>
  void each_run(Index first, Index last, Visit visit) const {
    const Index piece = shape_.inputs * shape_.width, line = shape_.block_columns() * piece;
    const Index run = shape_.outputs == 1 ? line : piece;
    for (Index row = first; row < last; ++row) {
      const Index start = row / shape_.outputs * shape_.sample() + row % shape_.outputs * piece;
      for (Index j = 0; j < line; j += run)
        visit(start + j * shape_.outputs, (row - first) * line + j, run);
    }
  }

  HankelShape shape_;
};

}  // namespace linvex
