// A view of a dense matrix in either order. The caller keeps the entries alive.
#pragma once

#include "linvex/operators/operator.hpp"
#include "linvex/runtime/linalg/blas.hpp"
#include "linvex/runtime/selection.hpp"

namespace linvex {

// The m x n matrix acts on the `channels` columns of a row-major n x channels array at once.
template <class Scalar>
class Dense final : public Operator {
 public:
  Dense(const Scalar* entries, Index m, Index n, bool row_major, Index channels = 1)
      : Operator(m * channels * kWidth, n * channels * kWidth),
        entries_(entries),
        m_(m),
        n_(n),
        channels_(channels),
        row_major_(row_major) {}

  void apply(In x, Out out) const override {
    if constexpr (!kIsComplex<Scalar>) {
      if (channels_ == 1 && apply_if_sparse(x.data(), out.data())) return;
    }
    multiply(/*transpose=*/false, x.data(), out.data());
  }

  void adjoint(In y, Out out) const override {
    if constexpr (kIsComplex<Scalar>) {  // A^H y = conj(A^T conj(y))
      Scratch conjugated(rows());
      conjugated = y;
      conjugate(conjugated);
      multiply(/*transpose=*/true, conjugated.data(), out.data());
      conjugate(out);
    } else {
      multiply(/*transpose=*/true, y.data(), out.data());
    }
  }

  bool stored() const override { return true; }

  void columns(const Indices& chosen, double* out) const override {
    const Index count = std::ssize(chosen), block = channels_ * kWidth;
    if (block > 1) std::fill_n(out, count * rows(), 0.0);
    // Strips of a row-major matrix stay in cache while the columns are picked from them.
    constexpr Index kStripRows = 8;
    const Index strip = row_major_ ? kStripRows : m_;
    for (Index first = 0; first < m_; first += strip) {
      const Index last = std::min(first + strip, m_);
      for (Index c = 0; c < count; ++c) {
        Scalar* column = reinterpret_cast<Scalar*>(out + c * rows());
        if (block == 1) {
          for (Index i = first; i < last; ++i) column[i] = entry(i, chosen[c]);
          continue;
        }
        const Index j = chosen[c] / block, channel = chosen[c] % block / kWidth;
        Scalar unit = 1;
        if constexpr (kIsComplex<Scalar>) unit = chosen[c] % 2 ? Complex(0, 1) : 1;
        for (Index i = first; i < last; ++i) column[i * channels_ + channel] = unit * entry(i, j);
      }
    }
  }

  Vector column_norms() const override {
    const double* data = reinterpret_cast<const double*>(entries_);
    const double scale = unit_scale(simd::max_abs(data, m_ * n_ * kWidth));
    Vector squares = Vector::Zero(n_ * kWidth);
    if (row_major_) {
      for (Index i = 0; i < m_; ++i) {
        squares += (scale * ConstVectorView(data + i * n_ * kWidth, n_ * kWidth)).cwiseAbs2();
      }
    } else {
      for (Index j = 0; j < n_; ++j) {
        const ConstVectorView column(data + j * m_ * kWidth, m_ * kWidth);
        squares[j * kWidth] = (scale * column).squaredNorm();
      }
    }
    Vector norms(cols());
    for (Index j = 0, block = channels_ * kWidth; j < n_; ++j) {
      const double squared = squares.segment(j * kWidth, kWidth).sum();
      const double norm = squared > kLeastSafeSquare ? std::sqrt(squared) / scale : faint_norm(j);
      norms.segment(j * block, block).setConstant(norm);
    }
    return norms;
  }

 private:
  static constexpr Index kWidth = kIsComplex<Scalar> ? 2 : 1;

  Scalar entry(Index i, Index j) const { return entries_[row_major_ ? i * n_ + j : j * m_ + i]; }

  // The length of a column whose squares underflow beside the largest entry of the matrix.
  static constexpr double kLeastSafeSquare = 1e-280;
  double faint_norm(Index j) const {
    double norm = 0;
    for (Index i = 0; i < m_; ++i) {
      if (entry(i, j) != Scalar(0)) norm = std::hypot(norm, std::abs(entry(i, j)));
    }
    return norm;
  }

  static void conjugate(Out v) {
    for (Index i = 1; i < v.size(); i += 2) v[i] = -v[i];
  }

  void multiply(bool transpose, const double* input, double* output) const {
    const auto* in = reinterpret_cast<const Scalar*>(input);
    auto* out = reinterpret_cast<Scalar*>(output);
    const Index lead = row_major_ ? n_ : m_, other = row_major_ ? m_ : n_;
    const bool flip = transpose != row_major_;  // BLAS sees a row-major matrix as its transpose
    if (channels_ == 1) {
      blas::gemv(flip ? 'T' : 'N', lead, other, 1, entries_, lead, in, 0, out);
    } else {
      blas::gemm('N', flip ? 'N' : 'T', channels_, transpose ? n_ : m_, transpose ? m_ : n_, 1, in,
                 channels_, entries_, lead, 0, out, channels_);
    }
  }

  // Reads only the columns where x is not zero, if they are few enough for that to pay.
  bool apply_if_sparse(const double* x, double* out) const {
    // The cost of a picked entry over one that BLAS streams, by rows and by columns.
    constexpr int kScatteredCost = 16, kContiguousCost = 3;
    const double count =
        simd::sum(n_, [=](auto at) { return at(x) != 0.0 ? at.all(1) : at.all(0); });
    if (count * (row_major_ ? kScatteredCost : kContiguousCost) > n_) return false;
    const Indices support = nonzero_positions(ConstVectorView(x, n_));
    std::fill_n(out, m_, 0.0);
    if (row_major_) {
      for (Index i = 0; i < m_; ++i) {
        double total = 0;
        for (Index j : support) total += entries_[i * n_ + j] * x[j];
        out[i] = total;
      }
    } else {
      for (Index j : support) simd::add_scaled(x[j], entries_ + j * m_, out, m_);
    }
    return true;
  }

  const Scalar* entries_;
  Index m_, n_, channels_;
  bool row_major_;
};

}  // namespace linvex
