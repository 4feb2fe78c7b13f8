// The matrix that the rows of a batch share, at unit scale and with its weights divided out; and
// the certificate of one row.
#pragma once

#include <numeric>
#include <span>

#include "linvex/constrained/batch/batch_data.hpp"
#include "linvex/constrained/problem/certificate.hpp"
#include "linvex/constrained/second_order/column_cache.hpp"
#include "linvex/runtime/linalg/blas.hpp"

namespace linvex {

// A row b of a batch, times `scale`.
struct ScaledRow {
  Index index;
  double scale, size;
  Radius radius;
  ConstVectorView b;
};

struct SparseCode {
  std::span<const Index> support;
  const double* values;

  double cost() const {
    return simd::sum(std::ssize(support), [x = values](auto at) { return simd::abs(at(x)); });
  }
};

class Dictionary {
 public:
  Dictionary(const Operator& a, NormPtr norm)
      : norm_(std::move(norm)), weights_(*norm_), matrix_(a.rows(), a.cols()), gram_(n(), n()) {
    Indices all(n());
    std::iota(all.begin(), all.end(), 0);
    weights_.write_columns(a, all, matrix_.data());
    scale_ = unit_scale(simd::max_abs(matrix_.data(), matrix_.size()));
    matrix_ *= scale_;
    blas::gram('C', n(), m(), 1, matrix_.data(), m(), 0, gram_.data(), n());
    blas::mirror_lower(gram_.data(), n());
    squared_lengths_ = gram_.diagonal();
    longest_ = std::sqrt(squared_lengths_.maxCoeff());
  }

  Index m() const { return matrix_.rows(); }
  Index n() const { return matrix_.cols(); }
  bool nonneg() const { return weights_.nonneg(); }
  const Matrix& matrix() const { return matrix_; }
  const Matrix& gram() const { return gram_; }
  double squared_length(Index j) const { return squared_lengths_[j]; }
  double longest() const { return longest_; }  // the length of the longest column

  double correlate(Index j, const double* r) const { return simd::dot(&matrix_(0, j), r, m()); }

  // r = b - A x.
  void residual(In b, const SparseCode& x, double* r) const {
    constexpr Index kPacks = 8;  // that stay in registers while the support goes by
    const Index whole = m() - m() % (kPacks * simd::kLanes);
    for (Index top = 0; top < whole; top += kPacks * simd::kLanes) {
      subtract<simd::Pack, kPacks>(b.data(), x, top, r);
    }
    simd::each(m() - whole,
               [&](auto at) { subtract<decltype(at(r)), 1>(b.data(), x, whole + at.offset, r); });
  }

  // Writes x in the caller's units.
  void write(const ScaledRow& row, const SparseCode& x, const BatchData& data) const {
    for (std::size_t i = 0; i < x.support.size(); ++i) {
      const Index j = x.support[i];
      data.x_of(row.index)[j] = x.values[i] * (scale_ / row.scale) / weights_[j];
    }
  }

  // Records the row if its residual r, for which c°(A^T r) was computed as `top`, proves the cost.
  // A row whose scales or rounding errors need care is left to a MinNormProblem.
  bool certify(const ScaledRow& row, double cost, In r, double top, double tol,
               const BatchData& data) const {
    constexpr double kPrecision = ProductAccuracy().precision;
    const double residual = r.norm(), unit = scale_ / row.scale;
    if (!is_moderate(unit) || !is_moderate(row.scale) || !is_moderate(cost)) return false;
    if (!(residual <= row.radius.accept)) return false;
    if (kPrecision * longest_ * cost > kForgivenNoise * row.size) return false;
    const double along = safe_product(r.dot(row.b), residual, row.size);
    const double safe_top = top + kPrecision * longest_ * residual;
    const double bound = row.radius.lower_bound(along, residual, safe_top);
    const double leeway = residual * (row.radius.accept - row.radius.eps) / safe_top;
    if (verdict(cost, bound, tol, leeway) != State::converged) return false;
    const Progress progress{.state = State::converged,
                            .iterations = 1,
                            .products = 3,
                            .objective = cost * unit,
                            .lower_bound = std::min(bound, cost) * unit};
    data.dual_of(row.index) = r * (1 / row.scale);
    data.record(row.index, progress, residual / row.scale, 0);
    return true;
  }

 private:
  template <class T, Index kCount>
  void subtract(const double* b, const SparseCode& x, Index top, double* r) const {
    const auto at = [=](Index k) { return simd::Cursor<T>{top + k * simd::Cursor<T>::kSize}; };
    std::array<T, kCount> rest;
#pragma GCC unroll 8
    for (Index k = 0; k < kCount; ++k) rest[k] = at(k)(b);
    for (std::size_t i = 0; i < x.support.size(); ++i) {
      const double* column = &matrix_(0, x.support[i]);
#pragma GCC unroll 8
      for (Index k = 0; k < kCount; ++k) rest[k] -= x.values[i] * at(k)(column);
    }
#pragma GCC unroll 8
    for (Index k = 0; k < kCount; ++k) at(k).store(r, rest[k]);
  }

  NormPtr norm_;
  EntryWeights weights_;
  Matrix matrix_, gram_;
  Vector squared_lengths_;
  double scale_, longest_;
};

}  // namespace linvex
