// Many small real l1 problems on one matrix: pivots on its whole Gram matrix, with the first
// gradients and the certificates of a chunk of rows from one matrix product each.
#pragma once

#include "linvex/constrained/active_set.hpp"
#include "linvex/constrained/certificate.hpp"

namespace linvex {

// Where a batch reads its rows and writes its answers. `x` and `dual` start as zeros.
struct BatchData {
  Index count, m, n;
  const double *b, *eps;
  double *x, *dual, *objective, *lower_bound, *residual;
  Index *state, *stage, *iterations, *products;

  ConstVectorView row(Index i) const { return {b + i * m, m}; }
  VectorView x_of(Index i) const { return {x + i * n, n}; }
  VectorView dual_of(Index i) const { return {dual + i * m, m}; }

  void record(Index i, const Progress& progress, double residual_norm, Index last_stage) const {
    objective[i] = progress.objective, lower_bound[i] = progress.lower_bound;
    residual[i] = residual_norm, state[i] = Index(progress.state), stage[i] = last_stage;
    iterations[i] = progress.iterations, products[i] = progress.products;
  }
};

class SharedGram {
 public:
  static constexpr Index kChunk = 96;

  SharedGram(const Operator& a, std::shared_ptr<const L1Norm> norm)
      : norm_(std::move(norm)), m_(a.rows()), n_(a.cols()), a_(m_, n_), gram_(n_, n_) {
    Indices all(n_);
    for (Index j = 0; j < n_; ++j) all[j] = j;
    weighted_columns(a, *norm_, all, a_.data());
    a_scale_ = unit_scale(simd::max_abs(a_.data(), a_.size()));
    a_ *= a_scale_;
    blas::gemm('T', 'N', n_, n_, m_, 1, a_.data(), m_, a_.data(), m_, 0, gram_.data(), n_);
    transposed_ = a_.transpose();
    for (Index j = 0; j < n_; ++j) longest_ = std::max(longest_, std::sqrt(gram_(j, j)));
  }

  // Records the rows in [first, last) that it can certify; returns the others.
  Indices solve(const BatchData& data, Index first, Index last, double tol) const {
    Scratch targets(m_ * kChunk), residuals(m_ * kChunk), gradients(n_ * kChunk), x(n_);
    std::vector<Row> rows;
    rows.reserve(kChunk);
    for (Index i = first; i < last; ++i) {
      const double scale = unit_scale(simd::max_abs(data.row(i).data(), m_));
      auto b = targets.segment(std::ssize(rows) * m_, m_);
      const double size = (b = scale * data.row(i)).norm();
      if (size <= data.eps[i] * scale) {
        data.record(i, {.state = State::converged, .objective = 0}, size / scale, 0);
      } else {
        rows.push_back({i, scale, size, Radius(data.eps[i] * scale, size, tol)});
      }
    }
    const Index count = std::ssize(rows);
    const auto correlate = [&](const Scratch& vectors) {
      blas::gemm('N', 'N', n_, count, m_, 1, transposed_.data(), n_, vectors.data(), m_, 0,
                 gradients.data(), n_);
    };
    correlate(targets);
    Pivoting pivoting(std::min(m_, n_), norm_->nonneg());
    x.setZero();
    for (Index c = 0; c < count; ++c) {
      residuals.segment(c * m_, m_) = targets.segment(c * m_, m_);
      descend(pivoting, rows[c], &gradients[c * n_], x, &residuals[c * m_], data);
    }
    correlate(residuals);
    Indices unproven;
    for (Index c = 0; c < count; ++c) {
      if (!certify(rows[c], targets.segment(c * m_, m_), residuals.segment(c * m_, m_),
                   &gradients[c * n_], tol, data)) {
        unproven.push_back(rows[c].index);
      }
    }
    return unproven;
  }

 private:
  struct Row {
    Index index;
    double scale, size;
    Radius radius;
    double cost = 0;
  };

  double dual_norm(const double* g) const {
    return norm_->nonneg() ? simd::largest(n_, [=](auto at) { return at(g); })
                           : simd::max_abs(g, n_);
  }

  // Solves one row and subtracts A x from r. `x` is a workspace of zeros.
  void descend(Pivoting& pivoting, Row& row, double* g, Out x, double* r,
               const BatchData& data) const {
    pivoting.clear();
    // Without fresh residuals |r|^2 is known to about 1e-16 |b|^2, so aim that far inside.
    const double aim = std::sqrt(std::max(square(row.radius.aim) - 1e-14 * square(row.size), 0.0));
    const Index most_pivots =
        std::clamp<Index>(Index(3e7 / double(n_ * std::min(m_, n_))), 16, 1000);
    pivoting.descend({gram_.data(), 0, n_, x.data(), g}, square(row.size),
                     {aim, 1e-9 * dual_norm(g), most_pivots});
    for (Index j : pivoting.slots()) {
      const double value = norm_->nonneg() ? std::max(x[j], 0.0) : x[j];
      simd::add_scaled(-value, &a_(0, j), r, m_);
      row.cost += std::abs(value);
      data.x_of(row.index)[j] = value * (a_scale_ / row.scale) / norm_->weight(j);
      x[j] = 0;
    }
  }

  // A row whose scales or rounding errors need care is left to a MinNormProblem.
  bool certify(const Row& row, In b, In r, const double* g, double tol,
               const BatchData& data) const {
    constexpr double kPrecision = ProductAccuracy().precision;
    const double residual = r.norm(), unit = a_scale_ / row.scale;
    if (!is_moderate(unit) || !is_moderate(row.scale) || !is_moderate(row.cost)) return false;
    if (residual > row.radius.accept || !simd::all_finite(g, n_)) return false;
    if (kPrecision * longest_ * row.cost > kForgivenNoise * row.size) return false;
    const double along = safe_product(r.dot(b), residual, row.size);
    const double top = dual_norm(g) + kPrecision * longest_ * residual;
    const double bound = row.radius.lower_bound(along, residual, top);
    const double leeway = residual * (row.radius.accept - row.radius.eps) / top;
    if (verdict(row.cost, bound, tol, leeway) != State::converged) return false;
    const Progress progress{State::converged, 1, 3, row.cost * unit,
                            std::min(bound, row.cost) * unit};
    data.dual_of(row.index) = r * (1 / row.scale);
    data.record(row.index, progress, residual / row.scale, 0);
    return true;
  }

  std::shared_ptr<const L1Norm> norm_;
  Index m_, n_;
  Matrix a_, transposed_, gram_;
  double a_scale_, longest_ = 0;  // the length of the longest column
};

}  // namespace linvex
