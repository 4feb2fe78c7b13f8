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
      : order_(a.rows()),
        reflectors_(std::move(a)),
        tau_(order_),
        diagonal_(order_),
        off_diagonal_(Vector::Zero(order_)) {
    if constexpr (!kIsComplex<Scalar>) {
      if (order_ <= kLargestInCache) {
        reduce_in_cache();
        return;
      }
    }
    const double cost = blas::flops<Scalar>(order_, order_, order_);
    *this = Abandonable::run(cost, [own = std::move(*this)]() mutable {
      own.reduce_by_lapack();
      return std::move(own);
    });
  }

  // For a positive semidefinite matrix.
  double largest() const { return largest_tridiagonal_eigenvalue(diagonal_, off_diagonal_); }

  // Finds a few more eigenvalues; returns all that are known, descending.
  ConstVectorView more_values() {
    if (order_ > kLargestInCache) Interrupt::poll();
    for (double value : bisect_eigenvalues(diagonal_, off_diagonal_, std::ssize(values_))) {
      if (std::ssize(values_) < order_) values_.push_back(value);
    }
    return {values_.data(), std::ssize(values_)};
  }

  // The eigenvectors of the first `count` of those; false if some are too close to tell apart.
  bool vectors(Index count, MatrixOf<Scalar>& out) {
    // Eigenvalues further apart than this share of the largest give orthogonal vectors unaided.
    constexpr double kCluster = 0.01;
    // A vector that loses more to its neighbours, or far outgrows its entry of 1, is not accurate.
    constexpr double kLeastKept = 0.9, kMostGrowth = 1e6;
    Matrix basis(order_, count);
    for (Index k = 0; k < count; ++k) {
      Interrupt::poll_before(2 * blas::flops<double>(order_, k, 1));
      double* v = &basis(0, k);
      twisted_eigenvector(diagonal_, off_diagonal_, values_[k], basis.col(k));
      const double before = simd::dot(v, v, order_);
      for (Index j = k - 1; j >= 0 && values_[j] - values_[k] < kCluster * values_[0]; --j) {
        simd::add_scaled(-simd::dot(&basis(0, j), v, order_), &basis(0, j), v, order_);
      }
      const double after = simd::dot(v, v, order_);
      if (!(after > kLeastKept * before && after < kMostGrowth * double(order_))) return false;
      basis.col(k) /= std::sqrt(after);
    }
    out.resize(order_, count);
    std::copy_n(basis.data(), basis.size(), out.data());
    return count == 0 || reflect(out);
  }

 private:
  static constexpr Index kLargestInCache = 200;  // the order of a real matrix of 320 kB
  static constexpr Index kLapackBlock = 64;      // no less than LAPACK's own block of reflectors

  void reduce_by_lapack() {
    static const Routine reduce(kIsComplex<Scalar> ? "zhetrd" : "dsytrd");
    // A short workspace selects the unblocked reduction, which is quicker while A fits in cache.
    std::vector<Scalar> work(order_ <= kLargestInCache ? 1 : kLapackBlock * order_);
    int info = 0;
    reduce('L', order_, reflectors_.data(), order_, diagonal_.data(), off_diagonal_.data(),
           tau_.data(), work.data(), std::ssize(work), &info);
    lapack::check(info, "the reduction to tridiagonal form");
  }

  // Applies the reflectors to the columns, the last panel of them first.
  bool reflect(MatrixOf<Scalar>& columns) {
    static const Routine rotate(kIsComplex<Scalar> ? "zunmqr" : "dormqr");
    constexpr Index kFactorColumns = 80;  // LAPACK also keeps a block's triangular factor in `work`
    const Index count = columns.cols();
    const double each = 2 * blas::flops<Scalar>(order_, count, 1);
    const Index panel = std::max(kLapackBlock, Index(blas::kPanelFlops / each));
    std::vector<Scalar> work(order_ <= kLargestInCache ? count
                                                       : kLapackBlock * (count + kFactorColumns));
    int info = 0;
    for (Index end = order_ - 1; end > 0 && info == 0; end -= panel) {
      const Index first = std::max<Index>(end - panel, 0);
      Interrupt::poll_before(each * double(end - first));
      rotate('L', 'N', order_ - 1 - first, count, end - first, &reflectors_(first + 1, first),
             order_, &tau_[first], &columns(first + 1, 0), order_, work.data(), std::ssize(work),
             &info);
    }
    return info == 0;
  }

  // Householder's reduction, leaving reflectors as LAPACK does. One sweep over the whole, padded
  // square applies a reflector and multiplies by the next, with no short loops at the diagonal.
  void reduce_in_cache() {
    constexpr double kLeastSafeSquare = 1e-280;  // a tail near underflow needs no reflector
    constexpr Index kBlock = std::max<Index>(4, simd::kLanes);
    const Index size = (order_ + kBlock - 1) / kBlock * kBlock;
    Matrix a = Matrix::Zero(size, size);
    for (Index j = 0; j < order_; ++j) {
      for (Index i = j; i < order_; ++i) {
        const double entry = reflectors_(i, j);
        a(j, i) = entry;
        a(i, j) = entry;
      }
    }
    Vector v = Vector::Zero(size), w = v, next = v, product = v;
    for (Index k = 0; k < order_; ++k) {
      next = a.col(k) - w[k] * v - v[k] * w;
      diagonal_[k] = next[k];
      if (k + 1 == order_) break;
      const double head = next[k + 1];
      next.head(k + 2).setZero();
      const double tail = next.squaredNorm();
      off_diagonal_[k] =
          tail > kLeastSafeSquare ? -std::copysign(std::sqrt(square(head) + tail), head) : head;
      tau_[k] = tail > kLeastSafeSquare ? 1 - head / off_diagonal_[k] : 0;
      if (tau_[k] != 0) next *= 1 / (head - off_diagonal_[k]);
      next[k + 1] = 1;
      reflectors_.col(k) = next.head(order_);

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

  Index order_;
  MatrixOf<Scalar> reflectors_;  // their vectors v, which overwrite the matrix
  std::vector<Scalar> tau_;      // of each reflector I - tau v v^H
  Vector diagonal_, off_diagonal_;
  std::vector<double> values_;
};

}  // namespace linvex
