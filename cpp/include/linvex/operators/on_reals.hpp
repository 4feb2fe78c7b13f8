// A complex operator on real vectors: x -> A x, whose adjoint is y -> Re(A^H y).
#pragma once

#include "linvex/operators/operator.hpp"

namespace linvex {

class OnReals final : public Operator {
 public:
  explicit OnReals(OperatorPtr inner)
      : Operator(inner->rows(), inner->cols() / 2), inner_(std::move(inner)) {}

  void apply(In x, Out out) const override {
    Scratch whole(2 * cols());
    for (Index j = 0; j < cols(); ++j) as_complex(whole.data())[j] = x[j];
    inner_->apply(whole, out);
  }

  void adjoint(In y, Out out) const override {
    Scratch whole(2 * cols());
    inner_->adjoint(y, whole);
    for (Index j = 0; j < cols(); ++j) out[j] = whole[2 * j];
  }

  bool orthonormal_columns() const override { return inner_->orthonormal_columns(); }
  bool stored() const override { return inner_->stored(); }

  void columns(const Indices& chosen, double* out) const override {
    Indices real_parts = chosen;
    for (Index& j : real_parts) j *= 2;
    inner_->columns(real_parts, out);
  }

  Vector column_norms() const override {
    const Vector whole = inner_->column_norms();
    Vector norms(cols());
    for (Index j = 0; j < cols(); ++j) norms[j] = whole[2 * j];
    return norms;
  }

 private:
  OperatorPtr inner_;
};

}  // namespace linvex
