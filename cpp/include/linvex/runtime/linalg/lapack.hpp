// Dense factorisations from LAPACK, for real and complex scalars. Long ones can be interrupted.
#pragma once

#include "linvex/runtime/linalg/blas.hpp"
#include "linvex/runtime/threads/abandonable.hpp"

namespace linvex {

template <class Scalar>
using MatrixOf = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic>;

namespace lapack {

inline void check(int info, const char* what) {
  if (info != 0) throw std::runtime_error(std::string(what) + " failed in LAPACK");
}

// Overwrites the lower triangle of A with its Cholesky factor; false if A is not positive definite.
inline bool cholesky(Index n, double* a, Index lda) {
  static const Routine dpotrf("dpotrf"), dtrsm("dtrsm");
  constexpr Index kPanel = 384;  // the depth of BLAS's own blocks
  const auto cost = [&] { return blas::flops<double>(n, n, n) / 6; };
  int info = 0;
  for (; cost() > blas::kPanelFlops; n -= kPanel) {
    double *below = a + kPanel, *rest = below + kPanel * lda;
    dpotrf('L', kPanel, a, lda, &info);
    if (info != 0) return false;
    dtrsm('R', 'L', 'T', 'N', n - kPanel, kPanel, 1.0, a, lda, below, lda);
    blas::gram('N', n - kPanel, kPanel, -1, below, lda, 1, rest, lda);
    a = rest;
  }
  Interrupt::poll_before(cost());
  dpotrf('L', n, a, std::max<Index>(lda, 1), &info);
  return info == 0;
}

// x <- (L L^T)^-1 x.
inline void cholesky_solve(Index n, const double* factor, Index lda, double* x) {
  static const Routine dtrsv("dtrsv");
  for (char op : {'N', 'T'}) dtrsv('L', op, 'N', n, factor, std::max<Index>(lda, 1), x, 1);
}

// LU with partial pivoting, in the caller's matrix.
class Lu {
 public:
  bool factorize(Matrix& a) {
    static const Routine dgetrf("dgetrf");
    const Index n = a.rows();
    Interrupt::poll_before(blas::flops<double>(n, n, n) / 3);
    pivots_.resize(n);
    int info = 0;
    dgetrf(n, n, a.data(), n, pivots_.data(), &info);
    return info == 0;
  }

  void solve(const Matrix& factors, double* x) const {
    static const Routine dgetrs("dgetrs");
    const Index n = factors.rows();
    int info = 0;
    dgetrs('N', n, 1, factors.data(), n, pivots_.data(), x, n, &info);
  }

 private:
  std::vector<int> pivots_;
};

template <class Scalar>
Vector uninterrupted_eigen(Index n, Scalar* a, bool vectors) {
  static const Routine solve(kIsComplex<Scalar> ? "zheevd" : "dsyevd");
  // Room for LAPACK's blocked code, which saves asking it for a size.
  constexpr Index kFixedWork = 8192, kWorkPerRow = 200;
  const Index size = kFixedWork + kWorkPerRow * n + (vectors ? 2 * n * n : 0);
  Vector values(n), reals(kIsComplex<Scalar> ? size : 0);
  MatrixOf<Scalar> work(size, 1);
  std::vector<int> integers(3 + 5 * n);
  int info = 0;
  const auto call = [&](auto... workspaces) {
    solve(vectors ? 'V' : 'N', 'L', n, a, std::max<Index>(n, 1), values.data(), work.data(), size,
          workspaces..., integers.data(), std::ssize(integers), &info);
  };
  if constexpr (kIsComplex<Scalar>) {
    call(reals.data(), size);
  } else {
    call();
  }
  check(info, "the symmetric eigendecomposition");
  return values;
}

// The ascending eigenvalues of the lower triangle of A, which its eigenvectors overwrite if wanted.
template <class Scalar>
Vector hermitian_eigen(Index n, Scalar* a, bool vectors) {
  constexpr int kProductsWithVectors = 3;  // the rough cost, in matrix products; 1 without
  const double cost = (vectors ? kProductsWithVectors : 1) * blas::flops<Scalar>(n, n, n);
  if (!Abandonable::worth_a_thread(cost)) {
    Interrupt::poll_before(cost);
    return uninterrupted_eigen(n, a, vectors);
  }
  Eigen::Map<MatrixOf<Scalar>> matrix(a, n, n);
  auto found = Abandonable::run(cost, [n, vectors, copy = MatrixOf<Scalar>(matrix)]() mutable {
    Vector values = uninterrupted_eigen(n, copy.data(), vectors);
    return std::pair(std::move(values), std::move(copy));
  });
  if (vectors) matrix = found.second;
  return std::move(found.first);
}

// The thin decomposition A = U diag(values) Vh, values descending.
template <class Scalar>
struct Svd {
  MatrixOf<Scalar> u, vh;
  Vector values;

  Svd(MatrixOf<Scalar> a, bool vectors) {
    const Index order = std::min(a.rows(), a.cols());
    constexpr int kProductsWithVectors = 6,
                  kProductsWithout = 2;  // rough costs, as above
    const double cost = (vectors ? kProductsWithVectors : kProductsWithout) *
                        blas::flops<Scalar>(a.rows(), a.cols(), order);
    *this = Abandonable::run(cost, [vectors, own = std::move(a)]() mutable {
      Svd found;
      found.decompose(own, vectors);
      return found;
    });
  }

 private:
  Svd() = default;

  void decompose(MatrixOf<Scalar>& a, bool vectors) {
    static const Routine gesdd(kIsComplex<Scalar> ? "zgesdd" : "dgesdd");
    const Index m = a.rows(), n = a.cols(), k = std::min(m, n);
    values.resize(k);
    u.resize(m, vectors ? k : 0);
    vh.resize(k, vectors ? n : 0);
    std::vector<int> integers(8 * k);
    Vector reals(kIsComplex<Scalar> ? k * (vectors ? 5 * k + 2 * std::max(m, n) + 7 : 7) : 0);
    const auto run = [&](Scalar* work, Index size) {
      int info = 0;
      const auto call = [&](auto... workspaces) {
        gesdd(vectors ? 'S' : 'N', m, n, a.data(), m, values.data(), u.data(), m, vh.data(), k,
              work, size, workspaces..., &info);
      };
      if constexpr (kIsComplex<Scalar>) {
        call(reals.data(), integers.data());
      } else {
        call(integers.data());
      }
      check(info, "the singular value decomposition");
    };
    Scalar wanted;
    run(&wanted, -1);
    std::vector<Scalar> work(static_cast<std::size_t>(std::real(wanted)));
    run(work.data(), std::ssize(work));
  }
};

}  // namespace lapack
}  // namespace linvex
