// A lower bound from the matrix of weights that the exact Newton step predicts. The diagonal
// weights alone give a bound that may lag by orders of magnitude.
#pragma once

#include "linvex/minimax/design/reduced.hpp"
#include "linvex/minimax/design/smoothing.hpp"

namespace linvex::design {

struct NewtonEquations {
  Vector gradient;
  Matrix known;   // the Hessian, without the terms of the smoothed eigenvalues
  Matrix factor;  // of all of it, with those terms approximate

  Vector solve(Vector x) const {
    lapack::cholesky_solve(x.size(), factor.data(), x.size(), x.data());
    return x;
  }
};

class RefinedCut {
 public:
  RefinedCut(const Reduced& reduced, const Point& point, const Smoothed& smooth)
      : reduced_(reduced),
        point_(point),
        smooth_(smooth),
        n_(point.theta.size()),
        couplings_(Matrix::Zero(n_, n_)),
        change_(Matrix::Zero(n_, n_)) {
    for (const auto& [w, v, e] : smooth.kernels) {
      const Eigen::ArrayXd a = w.cwiseInverse(), b = v.cwiseInverse();
      for (Index j = 0; j < n_; ++j) couplings_.col(j).array() += (1 / e) / (a * a[j] + b * b[j]);
    }
  }

  // `gap` is the one that is sought.
  std::optional<Cut> find(const NewtonEquations& equations, double gap) {
    constexpr double kLeastKept =
        0.01;  // of each multiplier, where the step would make it negative
    Matrix weights = smooth_.weights.asDiagonal();
    const Vector dy = exact_step(equations, gap, weights);
    if (const std::optional<Vector>& relief = smooth_.relief)
      weights.diagonal() += *relief * dy.dot(times('N', point_.d, *relief));
    if (reduced_.price().is_tail()) {
      weights /= reduced_.price().overweight(eigenvalues(weights));
    } else if (!cholesky(Matrix::Identity(n_, n_) - weights)) {
      return std::nullopt;
    }
    const std::optional<Matrix> root = cholesky(std::move(weights));
    if (!root) return std::nullopt;
    const Vector lam = reduced_.lam_of((point_.y + dy).cwiseMax(kLeastKept * point_.y));
    Matrix x = fresh_matrix(n_, n_);
    triangular::times_lower(n_, point_.x.data(), root->data(), x.data());
    const Minorants mixed = reduced_.minorants(lam, std::move(x));
    return Cut{mixed.b.sum(), times('N', mixed.d, Vector::Ones(n_))};
  }

 private:
  // By conjugate gradients. It moves the lower triangle of the weights along.
  Vector exact_step(const NewtonEquations& equations, double gap, Matrix& weights) {
    // The preconditioner is within 9 %, so a few steps bring the residual to this share of the gap.
    constexpr int kMostSteps = 10;
    constexpr double kAccuracy = 0.1;
    Vector residual = -equations.gradient, dy = Vector::Zero(residual.size()), direction = dy;
    double previous = 1;
    for (int step = 0; step < kMostSteps; ++step) {
      const Vector eased = equations.solve(residual);
      const double size = residual.dot(eased);
      if (!(size > 0)) break;
      direction = eased + size / previous * direction;
      previous = size;
      const Vector image = couple(direction) + times('N', equations.known, direction);
      const double length = size / direction.dot(image);
      dy += length * direction;
      residual -= length * image;
      weights -= length * change_;
      if (simd::max_abs(residual.data(), residual.size()) < kAccuracy * gap) break;
    }
    return dy;
  }

  // The exact Hessian of the smoothed eigenvalues times a direction. It leaves in `change_` the
  // lower triangle of Gamma * (rows' diag(the direction on the rows) rows).
  Vector couple(In direction) {
    constexpr Index kBlock = 128;  // columns that are formed at once, from the diagonal down
    const Matrix& rows = point_.rows();
    const Vector on_rows = reduced_.weights().on_rows(direction);
    Vector diagonal = Vector::Zero(rows.rows());  // of rows change rows'
    for (Index first = 0; first < n_; first += kBlock) {
      const Index later = n_ - first, width = std::min(kBlock, later);
      const Matrix own = rows_scaled(rows.middleCols(first, width), on_rows);
      Matrix block = product('T', rows.rightCols(later), 'N', own);
      block.array() *= couplings_.block(first, first, later, width).array();
      change_.block(first, first, later, width) = block;
      block.bottomRows(later - width) *= 2;  // these stand for their mirror images too
      const Matrix image = product('N', rows.rightCols(later), 'N', block);
      for (Index j = 0; j < width; ++j) diagonal += image.col(j).cwiseProduct(rows.col(first + j));
    }
    return reduced_.weights().on_forms(diagonal);
  }

  const Reduced& reduced_;
  const Point& point_;
  const Smoothed& smooth_;
  const Index n_;
  Matrix couplings_, change_;
};

}  // namespace linvex::design
