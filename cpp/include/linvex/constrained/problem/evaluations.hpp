// The residuals r = b - A x of some points, and their correlations A^H r. A dense matrix is read
// once for all of them.
#pragma once

#include <optional>

#include "linvex/operators/projected.hpp"

namespace linvex {

class Evaluations {
 public:
  // Each has a column for every point.
  const Matrix& points() const { return points_; }
  const Matrix& residuals() const { return residuals_; }
  const Matrix& correlations() const { return correlations_; }

  void clear() { points_.resize(0, 0); }

  void make(const Operator& a, In b, Matrix points) {
    clear();  // in case a product is cut off
    const Index count = points.cols();
    const OperatorForm form = count > 1 ? OperatorForm::of(a) : OperatorForm();
    if (form.is_plain_dense()) {
      form.dense->multiply_columns(Side::direct, points, residuals_);
      if (form.removed) project_off(*form.removed, count, residuals_.data());
      for (auto residual : residuals_.colwise()) residual = b - residual;
      correlate(form);
    } else {
      residuals_.resize(a.rows(), count);
      correlations_.resize(a.cols(), count);
      for (Index k = 0; k < count; ++k) {
        a.apply(points.col(k), residuals_.col(k));
        residuals_.col(k) = b - residuals_.col(k);
        a.adjoint(residuals_.col(k), correlations_.col(k));
      }
    }
    points_ = std::move(points);
  }

  std::optional<Index> find(In x) const {
    for (Index k = 0; k < points_.cols(); ++k) {
      if (points_.col(k) == x) return k;
    }
    return std::nullopt;
  }

 private:
  void correlate(const OperatorForm& form) {
    if (!form.removed)
      return form.dense->multiply_columns(Side::adjoint, residuals_, correlations_);
    Matrix projected = residuals_;
    project_off(*form.removed, projected.cols(), projected.data());
    form.dense->multiply_columns(Side::adjoint, projected, correlations_);
  }

  Matrix points_, residuals_, correlations_;
};

}  // namespace linvex
