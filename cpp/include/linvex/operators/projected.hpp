// (I - Q Q^T) A for orthonormal columns Q: what is left of A once an intercept, or any other free
// columns, have been fitted.
#pragma once

#include "linvex/operators/form.hpp"
#include "linvex/runtime/linalg/blas.hpp"

namespace linvex {

// Removes from `count` vectors, one after another, their parts in the range of Q.
inline void project_off(const Matrix& q, Index count, double* vectors) {
  const Index m = q.rows(), k = q.cols();
  Scratch parts(k * count);
  if (count == 1) {
    blas::gemv('T', m, k, 1, q.data(), m, vectors, 0, parts.data());
    blas::gemv('N', m, k, -1, q.data(), m, parts.data(), 1, vectors);
  } else {
    blas::gemm('T', 'N', k, count, m, 1, q.data(), m, vectors, m, 0, parts.data(), k);
    blas::gemm('N', 'N', m, count, k, -1, q.data(), m, parts.data(), k, 1, vectors, m);
  }
}

// If A has more rows than Q, they are the channels of a row-major array.
class Projected final : public Operator {
 public:
  Projected(OperatorPtr inner, Matrix basis)
      : Operator(inner->rows(), inner->cols()),
        inner_(std::move(inner)),
        basis_(std::move(basis)),
        channels_(rows() / basis_.rows()) {}

  void apply(In x, Out out) const override {
    inner_->apply(x, out);
    project(out.data());
  }

  void adjoint(In y, Out out) const override {
    Scratch rest(rows());
    rest = y;
    project(rest.data());
    inner_->adjoint(rest, out);
  }

  bool stored() const override { return inner_->stored(); }

  void describe(OperatorForm& form) const override {
    inner_->describe(form);
    const bool fits = form.channels == channels_ && (form.width == 1 || channels_ == 1);
    if (fits && !form.removed) {
      form.removed = &basis_;
    } else {
      form = {};
    }
  }

  void columns(const Indices& chosen, double* out) const override {
    inner_->columns(chosen, out);
    for (Index c = 0; c < std::ssize(chosen); ++c) project(out + c * rows());
  }

  // Those of A, which bound ours, and are the scale of the rounding in our products.
  Vector column_norms() const override { return inner_->column_norms(); }

 private:
  void project(double* v) const {
    if (channels_ == 1) return project_off(basis_, 1, v);
    const Index m = basis_.rows(), k = basis_.cols(), c = channels_;
    Scratch parts(c * k);
    blas::gemm('N', 'N', c, k, m, 1, v, c, basis_.data(), m, 0, parts.data(), c);
    blas::gemm('N', 'T', c, m, k, -1, parts.data(), c, basis_.data(), m, 1, v, c);
  }

  OperatorPtr inner_;
  Matrix basis_;
  Index channels_;
};

}  // namespace linvex
