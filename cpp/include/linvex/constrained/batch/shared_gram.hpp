// Many small real l1 problems on one matrix: pivots on its whole Gram matrix, first in single
// precision and then, for the rows that need it, in double. The gradients of a chunk of rows come
// from one matrix product.
#pragma once

#include "linvex/constrained/batch/quick_coder.hpp"
#include "linvex/constrained/second_order/pivoting.hpp"

namespace linvex {

class SharedGram {
 public:
  static constexpr Index kChunk = 96;  // rows whose gradients stay in cache, and fill BLAS's kernel

  SharedGram(const Operator& a, NormPtr norm)
      : atoms_(a, std::move(norm)), singles_(atoms_), m_(a.rows()), n_(a.cols()) {}

  // Records the rows in [first, last) that it can certify; returns the others, whose x is a start.
  Indices solve(const BatchData& data, Index first, Index last, double tol) const {
    Scratch targets(m_ * kChunk);
    Rows quick, careful;
    quick.reserve(kChunk);
    for (Index i = first; i < last; ++i) {
      const double scale = unit_scale(simd::max_abs(data.row(i).data(), m_));
      auto b = targets.segment((i - first) * m_, m_);
      b = scale * data.row(i);
      const double size = b.norm(), eps = scale * data.eps[i];
      if (size <= eps) {
        data.record(i, {.state = State::converged, .objective = 0}, size / scale, 0);
        continue;
      }
      const ScaledRow row{i, scale, size, Radius(eps, size, tol), {b.data(), m_}};
      (QuickCoder::suits(row) ? quick : careful).push_back(row);
    }
    Indices unproven;
    if (!quick.empty()) solve_quickly(quick, tol, data, careful, unproven);
    if (!careful.empty()) solve_carefully(careful, tol, data, unproven);
    return unproven;
  }

 private:
  using Rows = std::vector<ScaledRow>;

  // A chunk cannot be interrupted, so a row that needs more is left to the relay.
  Index most_pivots() const {
    constexpr double kRowFlops = 3e7;
    constexpr Index kFewestPivots = 16, kMostPivots = 1000;
    return std::clamp(Index(kRowFlops / double(n_ * std::min(m_, n_))), kFewestPivots, kMostPivots);
  }

  void solve_quickly(const Rows& rows, double tol, const BatchData& data, Rows& careful,
                     Indices& unproven) const {
    const Index count = std::ssize(rows);
    Eigen::MatrixXf targets(m_, count), correlations(singles_.height(), count);
    for (Index c = 0; c < count; ++c) simd::narrow(rows[c].b.data(), 1, &targets(0, c), m_);
    singles_.correlate(targets.data(), count, correlations.data());
    QuickCoder coder(atoms_, singles_);
    for (Index c = 0; c < count; ++c) {
      if (coder.solve(rows[c], &correlations(0, c), tol, data)) continue;
      if (coder.size() < most_pivots()) {
        careful.push_back(rows[c]);
      } else {  // careful pivots would not get so far
        atoms_.write(rows[c], coder.code(), data);
        unproven.push_back(rows[c].index);
      }
    }
  }

  void solve_carefully(const Rows& rows, double tol, const BatchData& data,
                       Indices& unproven) const {
    const Index count = std::ssize(rows);
    Scratch residuals(m_ * count), gradients(n_ * count), costs(count), x(n_);
    const auto residual = [&](Index c) { return residuals.segment(c * m_, m_); };
    const auto correlate = [&] {
      blas::gemm('T', 'N', n_, count, m_, 1, atoms_.matrix().data(), m_, residuals.data(), m_, 0,
                 gradients.data(), n_);
    };
    for (Index c = 0; c < count; ++c) residual(c) = rows[c].b;
    correlate();
    Pivoting pivoting(std::min(m_, n_), atoms_.nonneg());
    x.setZero();
    for (Index c = 0; c < count; ++c) {
      costs[c] = descend(pivoting, rows[c], &gradients[c * n_], x, &residuals[c * m_], data);
    }
    correlate();
    for (Index c = 0; c < count; ++c) {
      const double* g = &gradients[c * n_];
      if (!simd::all_finite(g, n_) ||
          !atoms_.certify(rows[c], costs[c], residual(c), dual_norm(g), tol, data)) {
        unproven.push_back(rows[c].index);
      }
    }
  }

  double dual_norm(const double* g) const {
    return atoms_.nonneg() ? simd::largest(n_, [=](auto at) { return at(g); })
                           : simd::max_abs(g, n_);
  }

  // Writes the answer of one row and its residual r, and returns its cost. `x` is a workspace of
  // zeros.
  double descend(Pivoting& pivoting, const ScaledRow& row, double* g, Out x, double* r,
                 const BatchData& data) const {
    pivoting.clear();
    // Without fresh residuals |r|^2 is known to about 1e-16 |b|^2, so aim that far inside.
    constexpr double kSquareRounding = 1e-14, kLowestFloor = 1e-9;
    const double room = square(row.radius.aim) - kSquareRounding * square(row.size);
    const double aim = std::sqrt(std::max(room, 0.0));
    pivoting.descend({atoms_.gram().data(), 0, n_, x.data(), g}, square(row.size),
                     {aim, kLowestFloor * dual_norm(g), most_pivots()});
    Scratch values(pivoting.size());
    for (Index i = 0; i < values.size(); ++i) {
      const double value = std::exchange(x[pivoting.slots()[i]], 0);
      values[i] = atoms_.nonneg() ? std::max(value, 0.0) : value;
    }
    const SparseCode code{pivoting.slots(), values.data()};
    atoms_.residual(row.b, code, r);
    atoms_.write(row, code, data);
    return code.cost();
  }

  Dictionary atoms_;
  SingleGram singles_;
  Index m_, n_;
};

}  // namespace linvex
