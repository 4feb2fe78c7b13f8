// H itself, whose entries come from the set's columns or from the Gram matrix of all of A. The
// state is H d.
#pragma once

#include "linvex/constrained/blocks/sparse_curvature.hpp"
#include "linvex/runtime/linalg/gram.hpp"
#include "linvex/runtime/pages.hpp"

namespace linvex {

class GramCurvature final : public Curvature {
 public:
  explicit GramCurvature(const BlockMatrix& matrix) : matrix_(matrix), m_(matrix.height()) {}

  // Takes every column of a dense matrix, in the order of this set, without a copy of them.
  void assign_all(const Subproblem& set, Precision precision) {
    const OperatorForm& stored = matrix_.stored();
    Matrix whole, parts;
    const double scale = stored.dense->gram(precision, whole);
    const Index n = whole.rows();
    if (stored.removed) {
      stored.dense->multiply_columns(Side::adjoint, *stored.removed, parts);
      parts *= scale;
      blas::gemm('N', 'T', n, n, parts.cols(), -1, parts.data(), n, parts.data(), n, 1,
                 whole.data(), n);
    }
    columns_ = set.columns;
    Vector factors(n);
    for (Index i = 0; i < n; ++i) factors[i] = matrix_.factor(columns_[i]) / scale;
    gram_.resize(n, n);
    for (Index j = 0; j < n; ++j) {
      for (Index i = 0; i < n; ++i) {
        gram_(i, j) = whole(columns_[i], columns_[j]) * factors[i] * factors[j];
      }
    }
  }

  // Of assign(), if a sparse set has this many entries.
  double assign_cost(const Subproblem& set, Index sparse_entries) const {
    const double missing = double(set.slots() - std::ssize(kept_slots(set)));
    if (matrix_.stored().sparse) return Cost::kGathered * missing * double(sparse_entries);
    return Cost::kBlocked * missing * double(set.slots()) * double(m_);
  }

  // Lends H with the ridges on its diagonal.
  template <class Use>
  void with_ridges(const Subproblem& set, Use use) {
    const Vector diagonal = gram_.diagonal();
    gram_.diagonal() += ConstVectorView(set.ridges.data(), slots());
    use(std::as_const(gram_));
    gram_.diagonal() = diagonal;
  }

  Index state_size() const override { return slots(); }
  double bend(Index slot, const double* state) const override { return state[slot]; }
  double entry(Index i, Index j) const override { return gram_(i, j); }

  void move(Index slot, double amount, double* state) const override {
    simd::add_scaled(amount, &gram_(0, slot), state, slots());
  }

  double energy(const double* d, Index stride, const double* state) const override {
    double total = 0;
    for (Index slot = 0; slot < slots(); ++slot) total += d[slot * stride] * state[slot];
    return total;
  }

  double sweep_cost(Index moving) const override {
    return Cost::kStreamed * double(moving) * double(slots());
  }

 private:
  void rebuild(const Indices& kept) override {
    const Index first = std::ssize(kept), n = slots();
    Matrix gram(n, n), fresh(n - first, n);
    for (Index j = 0; j < first; ++j) {
      const double* old = &gram_(0, kept[j]);
      for (Index i = 0; i < first; ++i) gram(i, j) = old[kept[i]];
    }
    if (matrix_.stored().sparse) {
      sparse_products(kept, fresh);
    } else {
      dense_products(kept, fresh);
    }
    gram.bottomRows(n - first) = fresh;
    gram.topRightCorner(first, n - first) = fresh.leftCols(first).transpose();
    gram_.swap(gram);
  }

  // The new columns against all.
  void dense_products(const Indices& kept, Matrix& out) {
    const Index first = std::ssize(kept), n = slots();
    for (Index k = 0; k < first; ++k) {
      if (kept[k] != k) std::copy_n(&dense_[kept[k] * m_], m_, &dense_[k * m_]);
    }
    if (first == n) return;
    if (dense_.size() < n * m_)
      enlarge(dense_, std::min(2 * n, matrix_.columns()) * m_, first * m_);
    matrix_.read(std::span(columns_).subspan(first), &dense_[first * m_]);
    trailing_gram(dense_.data(), m_, first, n, out.data());
  }

  void sparse_products(const Indices& kept, Matrix& out) {
    const Index first = std::ssize(kept), n = slots();
    for (Index k = 0; k < first; ++k) std::swap(sparse_[k], sparse_[kept[k]]);
    sparse_.resize(n);
    Vector spread = Vector::Zero(m_);
    for (Index i = first; i < n; ++i) {
      Interrupt::poll();
      auto& [column, removed] = sparse_[i];
      matrix_.read(columns_[i], column);
      removed = removed_part(matrix_.stored().removed, column);
      for (std::size_t k = 0; k < column.rows.size(); ++k)
        spread[column.rows[k]] = column.entries[k];
      for (Index j = 0; j <= i; ++j) {
        const SparseColumn& other = sparse_[j].first;
        double total = 0;
        for (std::size_t k = 0; k < other.rows.size(); ++k) {
          total += other.entries[k] * spread[other.rows[k]];
        }
        out(i - first, j) = total - removed.dot(sparse_[j].second);
        if (j >= first) out(j - first, i) = out(i - first, j);
      }
      for (Index row : column.rows) spread[row] = 0;
    }
  }

  const BlockMatrix& matrix_;
  Index m_;
  Matrix gram_;
  Vector dense_;                                         // the columns, one after another
  std::vector<std::pair<SparseColumn, Vector>> sparse_;  // or each with Q^T of it
};

}  // namespace linvex
