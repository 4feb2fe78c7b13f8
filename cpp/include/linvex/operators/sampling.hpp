// Picks entries of a vector.
#pragma once

#include "linvex/operators/operator.hpp"

namespace linvex {

class Sampling final : public Operator {
 public:
  // `indices` lie in [0, n) and may repeat; an entry is `width` doubles.
  Sampling(const Indices& indices, Index n, Index width)
      : Operator(std::ssize(indices) * width, n * width) {
    std::vector<bool> seen(n);
    picked_.reserve(rows());
    for (Index index : indices) {
      distinct_ = distinct_ && !seen[index];
      seen[index] = true;
      for (Index k = 0; k < width; ++k) picked_.push_back(index * width + k);
    }
  }

  void apply(In x, Out out) const override {
    for (Index i = 0; i < rows(); ++i) out[i] = x[picked_[i]];
  }
  void adjoint(In y, Out out) const override {
    out.setZero();
    for (Index i = 0; i < rows(); ++i) out[picked_[i]] += y[i];
  }
  bool orthonormal_rows() const override { return distinct_; }
  bool orthonormal_columns() const override { return distinct_ && rows() == cols(); }

  Vector column_norms() const override {
    Vector counts(cols());
    adjoint(Vector::Ones(rows()), counts);
    return counts.cwiseSqrt();
  }

 private:
  Indices picked_;
  bool distinct_ = true;
};

}  // namespace linvex
