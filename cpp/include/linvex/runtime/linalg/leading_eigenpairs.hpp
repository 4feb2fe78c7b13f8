// The few largest eigenpairs of a Hermitian matrix, for much less than all of them cost.
#pragma once

#include "linvex/runtime/lanes.hpp"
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
    if (in_cache()) {
      if constexpr (!kIsComplex<Scalar>) reduce_in_cache();
    } else {
      const double cost = blas::flops<Scalar>(order_, order_, order_);
      *this = Abandonable::run(cost, [own = std::move(*this)]() mutable {
        own.reduce_by_lapack();
        return std::move(own);
      });
    }
    search_ = TridiagonalValues(diagonal_, off_diagonal_);
  }

  // For a positive semidefinite matrix.
  double largest() const { return largest_tridiagonal_eigenvalue(diagonal_, off_diagonal_); }

  // Finds a few more eigenvalues; returns all that are known, descending.
  ConstVectorView more_values() {
    constexpr Index kMore = 8;  // the search runs ahead, so few cost no more for each
    if (order_ > kLargestInCache) Interrupt::poll();
    const Index wanted = std::min(std::ssize(values_) + kMore, order_);
    for (Index k = std::ssize(values_); k < wanted; ++k) values_.push_back(search_.at(k));
    return {values_.data(), std::ssize(values_)};
  }

  // The eigenvectors of the first `count` of those; false if some are too close to tell apart.
  bool vectors(Index count, MatrixOf<Scalar>& out) {
    // Eigenvalues further apart than this share of the largest give vectors that are orthogonal to
    // about eleven digits unaided.
    constexpr double kCluster = 1e-4;
    // A vector that loses more to its neighbours, or far outgrows its entry of 1, is not accurate.
    constexpr double kLeastKept = 0.9, kMostGrowth = 1e6;
    Matrix basis(order_, count);
    for (Index first = 0; first < count; first += kEigenvaluesAtOnce) {
      Interrupt::poll_before(blas::flops<double>(order_, order_, 1));
      EigenLanes values;
      for (Index k = 0; k < kEigenvaluesAtOnce; ++k)
        values.set(k, values_[std::min(first + k, count - 1)]);
      store(twisted_eigenvectors(diagonal_, off_diagonal_, values), first, basis);
    }
    for (Index k = 0; k < count; ++k) {
      Interrupt::poll_before(2 * blas::flops<double>(order_, k, 1));
      double* v = &basis(0, k);
      const double before = simd::dot(v, v, order_);
      for (Index j = k - 1; j >= 0 && values_[j] - values_[k] <= kCluster * values_[0]; --j) {
        simd::add_scaled(-simd::dot(&basis(0, j), v, order_), &basis(0, j), v, order_);
      }
      const double after = simd::dot(v, v, order_);
      if (!(after > kLeastKept * before && after < kMostGrowth * double(order_))) return false;
      basis.col(k) *= 1 / std::sqrt(after);
    }
    out.resize(order_, count);
    std::copy_n(basis.data(), basis.size(), out.data());
    if (!in_cache()) return count == 0 || reflect_by_lapack(out);
    if constexpr (!kIsComplex<Scalar>) reflect_in_cache(out);
    return true;
  }

 private:
  static constexpr Index kLargestInCache = 200;  // the order of a real matrix of 320 kB
  static constexpr Index kTile = std::max<Index>(4, simd::kLanes);
  static constexpr Index kLapackBlock = 64;  // no less than LAPACK's own block of reflectors

  bool in_cache() const { return !kIsComplex<Scalar> && order_ <= kLargestInCache; }

  // Writes the lanes to the columns from `first` on.
  static void store(const std::vector<EigenLanes>& rows, Index first, Matrix& columns) {
    for (Index k = 0; k < std::min(kEigenvaluesAtOnce, columns.cols() - first); ++k) {
      for (Index i = 0; i < columns.rows(); ++i) columns(i, first + k) = rows[i].get(k);
    }
  }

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
  bool reflect_by_lapack(MatrixOf<Scalar>& columns) {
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

  // One sweep over a panel of columns applies a reflector and multiplies by the one before.
  void reflect_in_cache(Matrix& columns) const {
    using simd::Pack;
    for (Index first = 0; first < columns.cols(); first += kEigenvaluesAtOnce) {
      std::vector<EigenLanes> rows(order_);
      for (Index k = 0; k < std::min(kEigenvaluesAtOnce, columns.cols() - first); ++k) {
        for (Index i = 0; i < order_; ++i) rows[i].set(k, columns(i, first + k));
      }
      EigenLanes shares;
      for (Index j = order_ - 1; j >= 0; --j) {
        const double *v = &reflectors_(0, j), *before = &reflectors_(0, std::max<Index>(j - 1, 0));
        EigenLanes sums = rows[j];
        for (Index i = j + 1; i < order_; ++i) {
          const double own = v[i], next = before[i];
#pragma GCC unroll 4
          for (int k = 0; k < kPacksAtOnce; ++k) {
            const Pack entry = rows[i].packs[k] - own * shares.packs[k];
            rows[i].packs[k] = entry;
            sums.packs[k] += next * entry;
          }
        }
#pragma GCC unroll 4
        for (int k = 0; k < kPacksAtOnce; ++k)
          shares.packs[k] = tau_[std::max<Index>(j - 1, 0)] * sums.packs[k];
      }
      store(rows, first, columns);
    }
  }

  // Householder's reduction, leaving reflectors as LAPACK does. One sweep applies a reflector and
  // multiplies by the next. The tiles on the diagonal are kept whole, so no loop has a remainder.
  void reduce_in_cache() {
    constexpr double kLeastSafeSquare = 1e-280;  // a tail near underflow needs no reflector
    const Index size = (order_ + kTile - 1) / kTile * kTile;
    Matrix a = Matrix::Zero(size, size);
    for (Index j = 0; j < order_; ++j) {
      for (Index i = j / kTile * kTile; i < j; ++i) a(i, j) = reflectors_(j, i);
      std::copy_n(&reflectors_(j, j), order_ - j, &a(j, j));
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
      for (Index j = (k + 1) / 4 * 4; j < size; j += 4)
        sweep(a, j, v.data(), w.data(), next.data(), product.data());
      product.head(k + 1).setZero();
      v = next;
      w = tau_[k] * (product - (tau_[k] / 2 * product.dot(v)) * v);
    }
  }

  // For four columns from j on: A -= v w^T + w v^T, and then their and their mirror's part of A u.
  static void sweep(Matrix& a, Index j, const double* v, const double* w, const double* u,
                    double* product) {
    using simd::Pack;
    const Index size = a.rows(), first = j / kTile * kTile;
    double* column = &a(0, j);
    Pack vj[4], wj[4], uj[4], mirrored[4]{};
    for (Index c = 0; c < 4; ++c) {
      vj[c] = v[j + c] - Pack{};
      wj[c] = w[j + c] - Pack{};
      uj[c] = u[j + c] - Pack{};
    }
    for (Index i = first; i < size; i += simd::kLanes) {
      const simd::Cursor<Pack> at{i};
      const Pack vi = at(v), wi = at(w), ui = i < first + kTile ? Pack{} : at(u);
      Pack sum = at(product);
#pragma GCC unroll 4
      for (Index c = 0; c < 4; ++c) {
        const Pack entry = at(column + c * size) - wj[c] * vi - vj[c] * wi;
        at.store(column + c * size, entry);
        sum += uj[c] * entry;
        mirrored[c] += ui * entry;
      }
      at.store(product, sum);
    }
#pragma GCC unroll 4
    for (Index c = 0; c < 4; ++c) product[j + c] += simd::total(mirrored[c]);
  }

  Index order_;
  MatrixOf<Scalar> reflectors_;  // their vectors v, which overwrite the matrix
  std::vector<Scalar> tau_;      // of each reflector I - tau v v^H
  Vector diagonal_, off_diagonal_;
  TridiagonalValues search_;
  std::vector<double> values_;
};

}  // namespace linvex
