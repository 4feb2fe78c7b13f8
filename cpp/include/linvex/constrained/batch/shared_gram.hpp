// Many small real l1 problems on one matrix: pivots on its whole Gram matrix, with the first
// gradients and the certificates of a chunk of rows from one matrix product each.
#pragma once

#include "linvex/constrained/problem/certificate.hpp"
#include "linvex/constrained/second_order/column_cache.hpp"
#include "linvex/constrained/second_order/pivoting.hpp"
#include "linvex/runtime/linalg/blas.hpp"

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
    objective[i] = progress.objective;
    lower_bound[i] = progress.lower_bound;
    residual[i] = residual_norm;
    state[i] = Index(progress.state);
    stage[i] = last_stage;
    iterations[i] = progress.iterations;
    products[i] = progress.products;
  }
};

class SharedGram {
 public:
  static constexpr Index kChunk = 96;  // rows whose gradients stay in cache, and fill BLAS's kernel

  SharedGram(const Operator& a, NormPtr norm)
      : norm_(std::move(norm)),
        weights_(*norm_),
        m_(a.rows()),
        n_(a.cols()),
        matrix_(m_, n_),
        gram_(n_, n_) {
    Indices all(n_);
    for (Index j = 0; j < n_; ++j) all[j] = j;
    weights_.write_columns(a, all, matrix_.data());
    a_scale_ = unit_scale(simd::max_abs(matrix_.data(), matrix_.size()));
    matrix_ *= a_scale_;
    blas::gemm('T', 'N', n_, n_, m_, 1, matrix_.data(), m_, matrix_.data(), m_, 0, gram_.data(),
               n_);
    transposed_ = matrix_.transpose();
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
      b = scale * data.row(i);
      const double size = b.norm();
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
    Pivoting pivoting(std::min(m_, n_), weights_.nonneg());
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
    return weights_.nonneg() ? simd::largest(n_, [=](auto at) { return at(g); })
                             : simd::max_abs(g, n_);
  }

  // Solves one row and subtracts A x from r. `x` is a workspace of zeros.
  void descend(Pivoting& pivoting, Row& row, double* g, Out x, double* r,
               const BatchData& data) const {
    pivoting.clear();
    // Without fresh residuals |r|^2 is known to about 1e-16 |b|^2, so aim that far inside.
    constexpr double kSquareRounding = 1e-14, kLowestFloor = 1e-9;
    const double room = square(row.radius.aim) - kSquareRounding * square(row.size);
    const double aim = std::sqrt(std::max(room, 0.0));
    // A chunk cannot be interrupted, so a row that needs more is left to the relay.
    constexpr double kRowFlops = 3e7;
    constexpr Index kFewestPivots = 16, kMostPivots = 1000;
    const Index most_pivots =
        std::clamp(Index(kRowFlops / double(n_ * std::min(m_, n_))), kFewestPivots, kMostPivots);
    pivoting.descend({gram_.data(), 0, n_, x.data(), g}, square(row.size),
                     {aim, kLowestFloor * dual_norm(g), most_pivots});
    for (Index j : pivoting.slots()) {
      const double value = weights_.nonneg() ? std::max(x[j], 0.0) : x[j];
      simd::add_scaled(-value, &matrix_(0, j), r, m_);
      row.cost += std::abs(value);
      data.x_of(row.index)[j] = value * (a_scale_ / row.scale) / weights_[j];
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
    const Progress progress{.state = State::converged,
                            .iterations = 1,
                            .products = 3,
                            .objective = row.cost * unit,
                            .lower_bound = std::min(bound, row.cost) * unit};
    data.dual_of(row.index) = r * (1 / row.scale);
    data.record(row.index, progress, residual / row.scale, 0);
    return true;
  }

  NormPtr norm_;
  EntryWeights weights_;
  Index m_, n_;
  Matrix matrix_, transposed_, gram_;
  double a_scale_, longest_ = 0;  // the length of the longest column
};

}  // namespace linvex
