// The few largest eigenpairs of a Hermitian matrix, for much less than all of them cost.
#pragma once

#include "linvex/runtime/linalg/lapack.hpp"
#include "linvex/runtime/linalg/tridiagonal.hpp"

namespace linvex {

template <class Scalar>
class LeadingEigenpairs {
 public:
  // Reads the lower triangle, whose entries should be of order 1.
  explicit LeadingEigenpairs(MatrixOf<Scalar> a)
      : n_(a.rows()), a_(std::move(a)), tau_(n_), diagonal_(n_), off_(Vector::Zero(n_)) {
    if constexpr (!kIsComplex<Scalar>) {
      if (n_ <= kLargestInCache) {
        reduce_in_cache();
        return;
      }
    }
    const double cost = blas::flops<Scalar>(n_, n_, n_);
    *this = Abandonable::run(cost, [own = std::move(*this)]() mutable {
      own.reduce_by_lapack();
      return std::move(own);
    });
  }

  // For a positive semidefinite matrix.
  double largest() const { return largest_tridiagonal_eigenvalue(diagonal_, off_); }

  // Finds a few more eigenvalues; returns all that are known, descending.
  ConstVectorView more_values() {
    if (n_ > kLargestInCache) Interrupt::poll();
    for (double value : bisect_eigenvalues(diagonal_, off_, std::ssize(values_))) {
      if (std::ssize(values_) < n_) values_.push_back(value);
    }
    return {values_.data(), std::ssize(values_)};
  }

  // The eigenvectors of the first `count` of those; false if some are too close to tell apart.
  bool vectors(Index count, MatrixOf<Scalar>& out) {
    Matrix basis(n_, count);
    for (Index k = 0; k < count; ++k) {
      Interrupt::poll_before(2 * blas::flops<double>(n_, k, 1));
      double* v = &basis(0, k);
      twisted_eigenvector(diagonal_, off_, values_[k], basis.col(k));
      const double before = simd::dot(v, v, n_);
      for (Index j = k - 1; j >= 0 && values_[j] - values_[k] < 0.01 * values_[0]; --j) {
        simd::add_scaled(-simd::dot(&basis(0, j), v, n_), &basis(0, j), v, n_);
      }
      const double after = simd::dot(v, v, n_);
      if (!(after > 0.9 * before && after < 1e6 * double(n_))) return false;
      basis.col(k) /= std::sqrt(after);
    }
    out.resize(n_, count);
    std::copy_n(basis.data(), basis.size(), out.data());
    return count == 0 || reflect(out);
  }

 private:
  static constexpr Index kLargestInCache = 200;
  static constexpr Index kLapackBlock = 64;  // no less than LAPACK's own block of reflectors

  void reduce_by_lapack() {
    static const Routine reduce(kIsComplex<Scalar> ? "zhetrd" : "dsytrd");
    // A short workspace selects the unblocked reduction, which is quicker while A fits in cache.
    std::vector<Scalar> work(n_ <= kLargestInCache ? 1 : kLapackBlock * n_);
    int info = 0;
    reduce('L', n_, a_.data(), n_, diagonal_.data(), off_.data(), tau_.data(), work.data(),
           std::ssize(work), &info);
    lapack::check(info, "the reduction to tridiagonal form");
  }

  // Applies the reflectors to the columns, the last panel of them first.
  bool reflect(MatrixOf<Scalar>& columns) {
    static const Routine rotate(kIsComplex<Scalar> ? "zunmqr" : "dormqr");
    const Index count = columns.cols();
    const double each = 2 * blas::flops<Scalar>(n_, count, 1);
    const Index panel = std::max(kLapackBlock, Index(blas::kPanelFlops / each));
    std::vector<Scalar> work(n_ <= kLargestInCache ? count : kLapackBlock * (count + 80));
    int info = 0;
    for (Index end = n_ - 1; end > 0 && info == 0; end -= panel) {
      const Index first = std::max<Index>(end - panel, 0);
      Interrupt::poll_before(each * double(end - first));
      rotate('L', 'N', n_ - 1 - first, count, end - first, &a_(first + 1, first), n_, &tau_[first],
             &columns(first + 1, 0), n_, work.data(), std::ssize(work), &info);
    }
    return info == 0;
  }

  // Householder's reduction, leaving reflectors as LAPACK does. One sweep over the whole, padded
  // square applies a reflector and multiplies by the next, with no short loops at the diagonal.
  void reduce_in_cache() {
    constexpr Index kBlock = std::max<Index>(4, simd::kLanes);
    const Index size = (n_ + kBlock - 1) / kBlock * kBlock;
    Matrix a = Matrix::Zero(size, size);
    for (Index j = 0; j < n_; ++j) {
      for (Index i = j; i < n_; ++i) a(i, j) = a(j, i) = a_(i, j);
    }
    Vector v = Vector::Zero(size), w = v, next = v, product = v;
    for (Index k = 0; k < n_; ++k) {
      next = a.col(k) - w[k] * v - v[k] * w;
      diagonal_[k] = next[k];
      if (k + 1 == n_) break;
      const double head = next[k + 1];
      next.head(k + 2).setZero();
      const double tail = next.squaredNorm();
      off_[k] = tail > 1e-280 ? -std::copysign(std::sqrt(square(head) + tail), head) : head;
      tau_[k] = tail > 1e-280 ? 1 - head / off_[k] : 0;
      if (tau_[k] != 0) next *= 1 / (head - off_[k]);
      next[k + 1] = 1;
      a_.col(k) = next.head(n_);

      product.setZero();
      const Index first = (k + 1) / kBlock * kBlock;
      const double *vs = &v[first], *ws = &w[first];
      double* sums = &product[first];
      for (Index j = first; j < size; j += 4) {
        double* column = &a(first, j);
        std::array<double, 4> vj, wj, uj;
        for (Index c = 0; c < 4; ++c) {
          vj[c] = v[j + c];
          wj[c] = w[j + c];
          uj[c] = next[j + c];
        }
        simd::each(size - first, [=](auto at) {
          const auto vi = at(vs), wi = at(ws);
          auto sum = at(sums);
#pragma GCC unroll 4
          for (Index c = 0; c < 4; ++c) {
            const auto entry = at(column + c * size) - wj[c] * vi - vj[c] * wi;
            at.store(column + c * size, entry);
            sum += uj[c] * entry;
          }
          at.store(sums, sum);
        });
      }
      product.head(k + 1).setZero();
      v = next;
      w = tau_[k] * (product - (tau_[k] / 2 * product.dot(v)) * v);
    }
  }

  Index n_;
  MatrixOf<Scalar> a_;
  std::vector<Scalar> tau_;
  Vector diagonal_, off_;
  std::vector<double> values_;
};

}  // namespace linvex
