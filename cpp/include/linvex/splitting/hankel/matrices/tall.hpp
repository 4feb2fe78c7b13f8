// Products and orthonormal bases of tall, column-major matrices.
#pragma once

#include "linvex/runtime/linalg/lapack.hpp"
#include "linvex/runtime/random.hpp"
#include "linvex/runtime/threads/interrupt.hpp"

namespace linvex::tall {

// The columns with which subspace iteration finds `rank` vectors in few passes.
inline constexpr Index kSpare = 10;
inline Index block_for(Index rank) { return rank + rank / 2 + kSpare; }

template <class Scalar>
VectorView doubles(MatrixOf<Scalar>& a) {
  return {reinterpret_cast<double*>(a.data()), a.size() * (kIsComplex<Scalar> ? 2 : 1)};
}

template <class Scalar>
VectorView column(MatrixOf<Scalar>& a, Index j) {
  const Index length = a.rows() * (kIsComplex<Scalar> ? 2 : 1);
  return {reinterpret_cast<double*>(a.data()) + j * length, length};
}

// c = alpha op(a) b + beta c, for op 'N' or 'C'.
template <class Scalar>
void multiply(double alpha, char op, const MatrixOf<Scalar>& a, const MatrixOf<Scalar>& b,
              double beta, MatrixOf<Scalar>& c) {
  Interrupt::poll();
  blas::gemm(op, 'N', c.rows(), c.cols(), b.rows(), alpha, a.data(), a.rows(), b.data(), b.rows(),
             beta, c.data(), c.rows());
}

template <class Scalar>
MatrixOf<Scalar> product(char op, const MatrixOf<Scalar>& a, const MatrixOf<Scalar>& b) {
  MatrixOf<Scalar> c(op == 'N' ? a.rows() : a.cols(), b.cols());
  multiply(1, op, a, b, 0, c);
  return c;
}

// Columns [first, first + count).
template <class Scalar>
MatrixOf<Scalar> columns(const MatrixOf<Scalar>& a, Index first, Index count) {
  return Eigen::Map<const MatrixOf<Scalar>>(a.data() + first * a.rows(), a.rows(), count);
}

// Appends factor * b.
template <class Scalar>
void append(MatrixOf<Scalar>& a, const MatrixOf<Scalar>& b, double factor = 1) {
  MatrixOf<Scalar> both(b.rows(), a.cols() + b.cols());
  std::copy_n(a.data(), a.size(), both.data());
  std::transform(b.data(), b.data() + b.size(), both.data() + a.size(),
                 [=](Scalar entry) { return factor * entry; });
  a.swap(both);
}

// Keeps the first `count` columns, or fills up to them with Gaussian ones.
template <class Scalar>
void resize_randomly(MatrixOf<Scalar>& a, Index count, Random& random) {
  if (count <= a.cols()) {
    a = columns(a, 0, count);
    return;
  }
  MatrixOf<Scalar> extra(a.rows(), count - a.cols());
  for (double& entry : doubles(extra)) entry = random.gaussian();
  append(a, extra);
}

// Overwrites a = Q R with Q, of min(rows, columns) columns, and returns R.
template <class Scalar>
MatrixOf<Scalar> householder(MatrixOf<Scalar>& a) {
  static const Routine factor(kIsComplex<Scalar> ? "zgeqrf" : "dgeqrf"),
      expand(kIsComplex<Scalar> ? "zungqr" : "dorgqr");
  const Index m = a.rows(), n = a.cols(), k = std::min(m, n);
  // Room for LAPACK's blocked form: a panel of every column, and the panel's triangular factor.
  constexpr Index kPanel = 64, kTriangleColumns = 80;
  std::vector<Scalar> tau(k + 1), work(kPanel * (n + kTriangleColumns));
  int info = 0;
  factor(m, n, a.data(), m, tau.data(), work.data(), std::ssize(work), &info);
  MatrixOf<Scalar> r(k, n);
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < k; ++i) r(i, j) = i <= j ? a(i, j) : 0;
  }
  expand(m, k, k, a.data(), m, tau.data(), work.data(), std::ssize(work), &info);
  if (k < n) a = columns(a, 0, k);
  return r;
}

// The same, several times quicker through Cholesky factors while the columns are far from
// dependent.
template <class Scalar>
MatrixOf<Scalar> orthonormalise(MatrixOf<Scalar>& a) {
  static const Routine potrf(kIsComplex<Scalar> ? "zpotrf" : "dpotrf"),
      trsm(kIsComplex<Scalar> ? "ztrsm" : "dtrsm");
  // Orthogonality is lost as epsilon / independence: one pass does above the first of these, and a
  // second pass mends the loss down to the other.
  constexpr double kEnoughForOnePass = 0.01, kEnoughForTwo = 1e-10;
  const Index m = a.rows(), n = a.cols();
  Interrupt::poll();
  if (n == 0 || m < 2 * n) return householder(a);
  MatrixOf<Scalar> lower(n, n), r(n, n);
  blas::gram('C', n, m, 1, a.data(), m, 0, lower.data(), n);
  Vector squares(n);
  for (Index j = 0; j < n; ++j) squares[j] = std::real(lower(j, j));
  int info = 0;
  potrf('L', n, lower.data(), n, &info);
  double independence = info == 0;
  for (Index j = 0; j < n && info == 0; ++j)
    independence = std::min(independence, std::norm(lower(j, j)) / squares[j]);
  if (!(independence > kEnoughForTwo)) return householder(a);
  trsm('R', 'L', 'C', 'N', m, n, Scalar(1), lower.data(), n, a.data(), m);
  for (Index j = 0; j < n; ++j) {
    for (Index i = 0; i < n; ++i) r(i, j) = i <= j ? Eigen::numext::conj(lower(j, i)) : 0;
  }
  return independence > kEnoughForOnePass ? r : product('N', orthonormalise(a), r);
}

template <class Scalar>
MatrixOf<Scalar> adjoint(const MatrixOf<Scalar>& a) {
  MatrixOf<Scalar> out(a.cols(), a.rows());
  for (Index j = 0; j < a.cols(); ++j) {
    for (Index i = 0; i < a.rows(); ++i) out(j, i) = Eigen::numext::conj(a(i, j));
  }
  return out;
}

}  // namespace linvex::tall
