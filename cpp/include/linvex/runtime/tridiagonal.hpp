// A few extreme eigenpairs of a Hermitian matrix, for much less than all of them cost.
#pragma once

#include "linvex/runtime/lapack.hpp"

namespace linvex {

// An upper bound, tight to rounding, on the largest eigenvalue of a positive semidefinite
// tridiagonal matrix: bisection on the signs of its pivots. off[i] joins rows i and i + 1.
inline double largest_tridiagonal_eigenvalue(In diagonal, In off) {
  double low = diagonal.maxCoeff(), high = low + 2 * off.cwiseAbs().maxCoeff();
  while (high - low > 4 * kEpsilon * high) {
    const double middle = (low + high) / 2;
    double pivot = middle - diagonal[0];
    for (Index i = 1; i < diagonal.size() && pivot > 0; ++i) {
      pivot = middle - diagonal[i] - square(off[i - 1]) / pivot;
    }
    (pivot > 0 ? high : low) = middle;
  }
  return high;
}

template <class Scalar>
class Tridiagonalised {
 public:
  // Reads the lower triangle, whose entries should be of order 1.
  explicit Tridiagonalised(MatrixOf<Scalar> a)
      : n_(a.rows()),
        a_(std::move(a)),
        tau_(n_),
        work_(64 * n_),
        diagonal_(n_),
        off_(Vector::Zero(n_)) {
    static const Routine reduce(kIsComplex<Scalar> ? "zhetrd" : "dsytrd");
    int info = 0;
    // A short workspace selects the unblocked reduction, which is quicker while A fits in cache.
    reduce('L', n_, a_.data(), n_, diagonal_.data(), off_.data(), tau_.data(), work_.data(),
           n_ <= 200 ? 1 : std::ssize(work_), &info);
    lapack::check(info, "the reduction to tridiagonal form");
  }

  // For a positive semidefinite matrix.
  double largest_eigenvalue() const { return largest_tridiagonal_eigenvalue(diagonal_, off_); }

  // All of them, ascending.
  Vector eigenvalues() const {
    static const Routine dsterf("dsterf");
    Vector values = diagonal_, off = off_;
    int info = 0;
    dsterf(n_, values.data(), off.data(), &info);
    lapack::check(info, "the eigenvalue iteration");
    return values;
  }

  // The eigenvectors of these ascending eigenvalues, by inverse iteration; false if that fails.
  bool eigenvectors(In values, MatrixOf<Scalar>& vectors) {
    static const Routine stein(kIsComplex<Scalar> ? "zstein" : "dstein");
    static const Routine rotate(kIsComplex<Scalar> ? "zunmqr" : "dormqr");
    const Index k = values.size();
    vectors.resize(n_, k);
    std::vector<int> blocks(n_, 1), splits(n_, int(n_)), integers(n_), failed(n_);
    Vector work(5 * n_);
    int info = 0;
    stein(n_, diagonal_.data(), off_.data(), k, values.data(), blocks.data(), splits.data(),
          vectors.data(), n_, work.data(), integers.data(), failed.data(), &info);
    if (info != 0) return false;
    if (k > 0 && n_ > 1) {
      rotate('L', 'N', n_ - 1, k, n_ - 1, a_.data() + 1, n_, tau_.data(), vectors.data() + 1, n_,
             work_.data(), std::ssize(work_), &info);
    }
    return info == 0;
  }

 private:
  Index n_;
  MatrixOf<Scalar> a_;
  std::vector<Scalar> tau_, work_;
  Vector diagonal_, off_;
};

}  // namespace linvex
