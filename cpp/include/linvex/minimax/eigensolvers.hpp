// Two symmetric eigensolvers that beat dsyevd where a design spends its time: one for small
// matrices, and one in single precision. Both read the lower triangle, overwrite the matrix with
// its eigenvectors, and return the eigenvalues in ascending order.
#pragma once

#include <numeric>

#include "linvex/runtime/linalg/lapack.hpp"
#include "linvex/runtime/simd.hpp"

namespace linvex {

// Householder's reduction, and then QL steps with Wilkinson's shift: Golub and Van Loan, "Matrix
// Computations". Columns are padded with zeros to whole packs, so that no loop has a tail.
class SmallEigensolver {
 public:
  // From about here, divide and conquer is as quick.
  static constexpr Index kLargest = 128;

  explicit SmallEigensolver(Index n)
      : n_(n),
        rows_((n + simd::kLanes - 1) / simd::kLanes * simd::kLanes),
        a_(Matrix::Zero(rows_, n)),
        q_(Matrix::Identity(rows_, n)),
        diagonal_(n),
        off_(Vector::Zero(n)) {}

  // Leaves the matrix alone, and returns nothing, if it is zero or the steps do not converge.
  std::optional<Vector> solve(double* data) {
    Eigen::Map<Matrix> given(data, n_, n_);
    a_.topRows(n_) = given.selfadjointView<Eigen::Lower>();
    const double size = simd::max_abs(a_.data(), a_.size());
    if (!std::isnormal(size)) return std::nullopt;
    a_ /= size;
    reduce();
    if (!diagonalise()) return std::nullopt;
    Indices order(n_);
    std::iota(order.begin(), order.end(), 0);
    std::ranges::sort(order, {}, [&](Index j) { return diagonal_[j]; });
    Vector values(n_);
    for (Index j = 0; j < n_; ++j) {
      values[j] = size * diagonal_[order[j]];
      given.col(j) = q_.col(order[j]).head(n_);
    }
    return values;
  }

 private:
  using Pack = simd::Pack;
  static constexpr double kNegligible = 1e-70;  // beside 1; its fourth power is still normal
  static constexpr int kMostSweeps = 40;        // for one eigenvalue; it takes about two

  static Pack load(const double* from) {
    Pack pack;
    std::memcpy(&pack, from, sizeof(pack));
    return pack;
  }

  static void store(double* to, Pack pack) { std::memcpy(to, &pack, sizeof(pack)); }

  static Index pack_of(Index row) { return row / simd::kLanes * simd::kLanes; }

  // out = m[:, first:] v[first:], from the pack of row `top` on.
  void combine(const Matrix& m, const double* v, Index first, Index top, double* out) const {
    for (Index i = pack_of(top); i < rows_; i += simd::kLanes) {
      std::array<Pack, 4> sums{};
      Index j = first;
      for (; j + 4 <= n_; j += 4) {
#pragma GCC unroll 4
        for (int k = 0; k < 4; ++k) sums[k] += load(&m(i, j + k)) * v[j + k];
      }
      for (; j < n_; ++j) sums[0] += load(&m(i, j)) * v[j];
      store(out + i, (sums[0] + sums[1]) + (sums[2] + sums[3]));
    }
  }

  // Each reflection I - v v' is applied to both sides of A, and to the right of Q.
  void reduce() {
    Vector v = Vector::Zero(rows_), p = Vector::Zero(rows_);
    for (Index k = 0; k < n_; ++k) {
      diagonal_[k] = a_(k, k);
      const Index first = k + 1, count = n_ - first;
      v[k] = 0;
      v.segment(first, count) = a_.col(k).segment(first, count);
      const double length = v.norm();
      if (length < kNegligible) continue;
      off_[k] = -std::copysign(length, v[first]);
      v[first] -= off_[k];
      v /= std::sqrt(length * std::abs(v[first]));
      combine(a_, v.data(), first, first, p.data());
      p -= p.dot(v) / 2 * v;
      for (Index i = pack_of(first); i < rows_; i += simd::kLanes) {
        const Pack own_v = load(&v[i]), own_p = load(&p[i]);
        for (Index j = first; j < n_; ++j) {
          store(&a_(i, j), load(&a_(i, j)) - own_v * p[j] - own_p * v[j]);
        }
      }
      combine(q_, v.data(), first, 0, p.data());
      for (Index i = 0; i < rows_; i += simd::kLanes) {
        const Pack own_p = load(&p[i]);
        for (Index j = first; j < n_; ++j) store(&q_(i, j), load(&q_(i, j)) - own_p * v[j]);
      }
    }
  }

  bool splits_after(Index i) const {
    const double beside = std::abs(diagonal_[i]) + std::abs(diagonal_[i + 1]);
    return std::abs(off_[i]) <= kEpsilon / 2 * beside + kNegligible;
  }

  bool diagonalise() {
    for (Index top = 0; top < n_; ++top) {
      for (int sweeps = 0;; ++sweeps) {
        Index bottom = top;
        while (bottom + 1 < n_ && !splits_after(bottom)) ++bottom;
        if (bottom == top) break;
        if (sweeps == kMostSweeps || !sweep(top, bottom)) return false;
      }
    }
    return true;
  }

  // Chases the bulge from the bottom of an unreduced block to its top. False if it underflows.
  bool sweep(Index top, Index bottom) {
    double *d = diagonal_.data(), *e = off_.data();
    const double half = (d[top + 1] - d[top]) / (2 * e[top]);
    const double shift = d[top] - e[top] / (half + std::copysign(std::hypot(half, 1.0), half));
    double pivot = d[bottom] - shift, sine = 1, cosine = 1, moved = 0;
    for (Index i = bottom - 1; i >= top; --i) {
      const double bulge = sine * e[i], coupling = cosine * e[i];
      const double squared = square(bulge) + square(pivot), length = std::sqrt(squared);
      if (!std::isnormal(squared)) return false;
      const double inverse = length * (1 / squared);  // the root and the quotient overlap
      e[i + 1] = length;
      sine = bulge * inverse;
      cosine = pivot * inverse;
      const double lower = d[i + 1] - moved;
      const double turn = (d[i] - lower) * sine + 2 * cosine * coupling;
      moved = sine * turn;
      d[i + 1] = lower + moved;
      pivot = cosine * turn - coupling;
      rotate(&q_(0, i), &q_(0, i + 1), cosine, sine);
    }
    d[top] -= moved;
    e[top] = pivot;
    e[bottom] = 0;
    return true;
  }

  void rotate(double* left, double* right, double cosine, double sine) const {
    for (Index i = 0, rows = rows_; i < rows; i += simd::kLanes) {
      const Pack x = load(left + i), y = load(right + i);
      store(left + i, cosine * x - sine * y);
      store(right + i, sine * x + cosine * y);
    }
  }

  const Index n_, rows_;
  Matrix a_, q_;
  Vector diagonal_, off_;  // off_[i] joins rows i and i + 1
};

inline Vector symmetric_eigen(Index n, double* a) {
  if (n <= SmallEigensolver::kLargest) {
    if (auto values = SmallEigensolver(n).solve(a)) return std::move(*values);
  }
  return lapack::hermitian_eigen(n, a, true);
}

// Of a positive semidefinite matrix, which may be overwritten.
inline double largest_eigenvalue(Index n, double* a) {
  return std::max(lapack::hermitian_eigen(n, a, false)[n - 1], 0.0);
}

// To about seven digits.
inline Vector rough_eigen(Index n, double* a) {
  constexpr double kFlushed = 1e-12;  // far below the rounding; smaller floats would be slow
  constexpr Index kFixedWork = 8192, kWorkPerRow = 200;
  Eigen::Map<Matrix> matrix(a, n, n);
  matrix.triangularView<Eigen::StrictlyUpper>().setZero();
  const double scale = 1 / std::max(simd::max_abs(a, n * n), kNearZero);
  Eigen::MatrixXf narrow = matrix.unaryExpr([&](double entry) {
    return std::abs(entry * scale) < kFlushed ? 0.0f : float(entry * scale);
  });
  auto decompose = [n, vectors = std::move(narrow)]() mutable {
    static const Routine ssyevd("ssyevd");
    Eigen::VectorXf values(n), work(kFixedWork + kWorkPerRow * n + 2 * n * n);
    std::vector<int> integers(3 + 5 * n);
    int info = 0;
    ssyevd('V', 'L', n, vectors.data(), n, values.data(), work.data(), work.size(), integers.data(),
           std::ssize(integers), &info);
    lapack::check(info, "the symmetric eigendecomposition");
    return std::pair(std::move(values), std::move(vectors));
  };
  const auto [values, vectors] =
      Abandonable::run(2 * blas::flops<double>(n, n, n), std::move(decompose));
  matrix = vectors.cast<double>();
  return values.cast<double>() / scale;
}

}  // namespace linvex
