// The dense algebra of a design, on values.
#pragma once

#include "linvex/minimax/eigensolvers.hpp"
#include "linvex/minimax/triangular.hpp"
#include "linvex/runtime/linalg/product.hpp"
#include "linvex/runtime/linalg/qr.hpp"

namespace linvex::design {

// The error of a factorisation or a product, relative to the lengths of the vectors in it.
inline constexpr double kRounding = 4 * kEpsilon;

// The arithmetic has run out of digits or of range.
struct Breakdown : std::runtime_error {
  using std::runtime_error::runtime_error;
};

using Block = const Eigen::Ref<const Matrix>&;

// A matrix, or the one column that holds its diagonal if it has nothing else.
struct Compact {
  Matrix entries;
  bool is_diagonal = false;

  Index rows() const { return entries.rows(); }
  Index cols() const { return is_diagonal ? entries.rows() : entries.cols(); }
  ConstVectorView diagonal() const { return {entries.data(), entries.size()}; }
  Matrix dense() const { return is_diagonal ? Matrix(diagonal().asDiagonal()) : entries; }
};

inline Matrix transposed(Block a) {
  constexpr Index kTile = 16;  // this many columns are read side by side, and stay in the cache
  Matrix out = fresh_matrix(a.cols(), a.rows());
  for (Index left = 0; left < a.cols(); left += kTile) {
    const Index end = std::min(left + kTile, a.cols());
    for (Index i = 0; i < a.rows(); ++i) {
      for (Index j = left; j < end; ++j) out(j, i) = a(i, j);
    }
  }
  return out;
}

inline Matrix stacked(Block top, Block bottom) {
  Matrix both = fresh_matrix(top.rows() + bottom.rows(), top.cols());
  both.topRows(top.rows()) = top;
  both.bottomRows(bottom.rows()) = bottom;
  return both;
}

inline Matrix rows_scaled(Matrix a, In factors) {
  for (Index j = 0; j < a.cols(); ++j) a.col(j).array() *= factors.array();
  return a;
}

inline Matrix columns_scaled(Matrix a, In factors) {
  for (Index j = 0; j < a.cols(); ++j) a.col(j) *= factors[j];
  return a;
}

// a += factor * b.
inline void add_to(Matrix& a, double factor, const Compact& b) {
  if (!b.is_diagonal) return simd::add_scaled(factor, b.entries.data(), a.data(), a.size());
  for (Index i = 0; i < b.rows(); ++i) a(i, i) += factor * b.entries(i);
}

inline void require_finite(const double* data, Index size) {
  if (!simd::all_finite(data, size))
    throw Breakdown("a matrix has left the range of double precision");
}
inline void require_finite(const Matrix& a) { require_finite(a.data(), a.size()); }

// The largest of 0 and the entries; NaN if one is.
inline double largest(In values) {
  double top = 0;
  for (const double value : values) {
    if (value > top || std::isnan(value)) top = value;
  }
  return top;
}

// The squared Frobenius norm.
inline double energy(const Matrix& a) { return simd::dot(a.data(), a.data(), a.size()); }

inline Vector column_products(const Matrix& a, const Matrix& b) {
  Vector out(a.cols());
  for (Index j = 0; j < a.cols(); ++j)
    out[j] = simd::dot(a.col(j).data(), b.col(j).data(), a.rows());
  return out;
}

inline Vector column_energies(const Matrix& a) { return column_products(a, a); }

// sum_j weights[j] a(i, j)^2 for each row i.
inline Vector row_energies(const Matrix& a, In weights) {
  Vector out = Vector::Zero(a.rows());
  for (Index j = 0; j < a.cols(); ++j) out += weights[j] * a.col(j).cwiseAbs2();
  return out;
}

inline Vector times(char op, Block a, In x) {
  Vector out = Vector::Zero(op == 'N' ? a.rows() : a.cols());
  blas::gemv(op, a.rows(), a.cols(), 1, a.data(), a.outerStride(), x.data(), 0, out.data());
  return out;
}

using blas::product;

inline Matrix product(char op, const Compact& a, const Matrix& x) {
  return a.is_diagonal ? rows_scaled(x, a.diagonal()) : product(op, a.entries, 'N', x);
}

// a a' for 'N', and a' a for 'T'.
inline Matrix gram(char op, Block a) {
  const Index n = op == 'N' ? a.rows() : a.cols();
  Matrix out = fresh_matrix(n, n);
  blas::gram(op == 'N' ? 'N' : 'C', n, op == 'N' ? a.cols() : a.rows(), 1, a.data(),
             a.outerStride(), 0, out.data(), n);
  blas::mirror_lower(out.data(), n);
  return out;
}

inline Compact gram(const Compact& a) {
  return {a.is_diagonal ? Matrix(a.entries.cwiseAbs2()) : gram('T', a.entries), a.is_diagonal};
}

// The lower factor, or nothing if the lower triangle is not that of a positive definite matrix.
inline std::optional<Matrix> cholesky(Matrix a) {
  if (!triangular::cholesky(a.rows(), a.data())) return std::nullopt;
  return a;
}

// L with L L' = rows' rows, which loses half as many digits as Cholesky does.
inline Matrix root_of_rows(const Matrix& rows) {
  require_finite(rows);
  const Index n = rows.cols();
  Qr qr(std::max(rows.rows(), n), n);
  qr.matrix().setZero();
  qr.matrix().topRows(rows.rows()) = rows;
  qr.factorize();
  Matrix lower = transposed(qr.matrix().topRows(n));
  triangular::clear_upper(n, lower.data());
  return lower;
}

// op(L)^-1 x.
inline Matrix divide(char op, const Matrix& lower, Matrix x) {
  triangular::solve(op, x.rows(), x.cols(), lower.data(), x.rows(), x.data(), x.rows());
  return x;
}

inline Matrix divide(char op, const Compact& lower, Matrix x) {
  if (!lower.is_diagonal) return divide(op, lower.entries, std::move(x));
  for (Index j = 0; j < x.cols(); ++j) x.col(j).array() /= lower.diagonal().array();
  return x;
}

inline Compact divide(const Compact& lower, const Compact& x) {
  const bool is_diagonal = lower.is_diagonal && x.is_diagonal;
  return {divide('N', lower, is_diagonal ? x.entries : x.dense()), is_diagonal};
}

inline Matrix inverse(const Matrix& lower) {
  Matrix out = fresh_matrix(lower.rows(), lower.rows());
  triangular::invert(lower.rows(), lower.data(), out.data());
  return out;
}

// The diagonal of inv(L L'): the largest squares of the entries of x if |L' x| <= 1.
inline Vector reach(const Compact& lower) {
  if (!lower.is_diagonal) return column_energies(inverse(lower.entries));
  return lower.diagonal().cwiseAbs2().cwiseInverse();
}

// By how much a term of L' x can exceed the length of the whole.
inline double cancellation(const Compact& lower) {
  if (lower.is_diagonal) return 1;
  const Vector lengths = row_energies(lower.entries, Vector::Ones(lower.rows()));
  return std::sqrt(largest(lengths.cwiseProduct(reach(lower))));
}

// Ascending, from the lower triangle.
inline Vector eigenvalues(Matrix a) {
  require_finite(a);
  return lapack::hermitian_eigen(a.rows(), a.data(), false);
}

inline Matrix smaller_gram(const Matrix& a) { return gram(a.cols() <= a.rows() ? 'T' : 'N', a); }

inline Vector squared_singular_values(const Matrix& a) {
  if (a.size() == 0) return {};
  return eigenvalues(smaller_gram(a)).cwiseMax(0.0);
}

// The squared spectral norm.
inline double squared_norm(const Matrix& a) {
  Matrix squares = smaller_gram(a);
  require_finite(squares);
  return largest_eigenvalue(squares.rows(), squares.data());
}

inline double max_abs(const Matrix& a) { return simd::max_abs(a.data(), a.size()); }

// The rounding of y' H' A x, where the entries of x and y have these largest squares.
inline double product_rounding(const Matrix& a, const Matrix& h, In inputs, In outputs) {
  const double a_scale = unit_scale(max_abs(a)), h_scale = unit_scale(max_abs(h));
  const Vector left = row_energies(a * a_scale, inputs), right = row_energies(h * h_scale, outputs);
  return kEpsilon * std::sqrt(left.dot(right)) / a_scale / h_scale;
}

}  // namespace linvex::design
