// The Cholesky factor R^T R of the Gram matrix of a support that gains and loses columns.
#pragma once

#include "linvex/runtime/pages.hpp"
#include "linvex/runtime/simd.hpp"

namespace linvex {

class SupportFactor {
 public:
  Index size() const { return size_; }
  void clear() { size_ = 0; }

  // z <- R^-T z. Four rows at a time read z a quarter as often.
  void solve_lower(double* z) const {
    Index i = 0;
    for (; i + 4 <= size_; i += 4) {
      const double *r0 = row(i), *r1 = row(i + 1), *r2 = row(i + 2), *r3 = row(i + 3);
      const double z0 = z[i] * inverse_[i];
      const double z1 = (z[i + 1] - z0 * r0[i + 1]) * inverse_[i + 1];
      const double z2 = (z[i + 2] - z0 * r0[i + 2] - z1 * r1[i + 2]) * inverse_[i + 2];
      const double z3 =
          (z[i + 3] - z0 * r0[i + 3] - z1 * r1[i + 3] - z2 * r2[i + 3]) * inverse_[i + 3];
      store_four(z + i, z0, z1, z2, z3);
      const Index j = i + 4;
      simd::each(size_ - j, [=](auto at) {
        const auto known = z0 * at(r0 + j) + z1 * at(r1 + j) + z2 * at(r2 + j) + z3 * at(r3 + j);
        at.store(z + j, at(z + j) - known);
      });
    }
    for (; i < size_; ++i) {
      z[i] *= inverse_[i];
      for (Index j = i + 1; j < size_; ++j) z[j] -= z[i] * row(i)[j];
    }
  }

  // z <- R^-1 z.
  void solve_upper(double* z) const {
    Index j = size_;
    for (; j >= 4; j -= 4) {
      const Index i = j - 4;
      const double *r0 = row(i), *r1 = row(i + 1), *r2 = row(i + 2), *r3 = row(i + 3);
      const auto known = simd::sums<4>(size_ - j, [=](auto at, auto& total) {
        const auto solved = at(z + j);
        total[0] += solved * at(r0 + j);
        total[1] += solved * at(r1 + j);
        total[2] += solved * at(r2 + j);
        total[3] += solved * at(r3 + j);
      });
      const double z3 = (z[i + 3] - known[3]) * inverse_[i + 3];
      const double z2 = (z[i + 2] - known[2] - z3 * r2[i + 3]) * inverse_[i + 2];
      const double z1 = (z[i + 1] - known[1] - z3 * r1[i + 3] - z2 * r1[i + 2]) * inverse_[i + 1];
      const double z0 =
          (z[i] - known[0] - z3 * r0[i + 3] - z2 * r0[i + 2] - z1 * r0[i + 1]) * inverse_[i];
      store_four(z + i, z0, z1, z2, z3);
    }
    for (Index i = j - 1; i >= 0; --i) {
      z[i] = (z[i] - simd::dot(row(i) + i + 1, z + i + 1, size_ - i - 1)) * inverse_[i];
    }
  }

  void append(const double* column, double diagonal) {
    if (size_ == stride_) grow();
    for (Index i = 0; i < size_; ++i) row(i)[size_] = column[i];
    row(size_)[size_] = diagonal;
    inverse_[size_] = 1 / diagonal;
    ++size_;
  }

  // Deletes a column by Givens rotations, which also act on a and b; their last entries fall off.
  void remove(Index position, double* a, double* b) {
    --size_;
    for (Index i = 0; i <= position; ++i) {
      std::memmove(row(i) + position, row(i) + position + 1, (size_ - position) * sizeof(double));
    }
    for (Index i = position; i < size_; ++i) {
      double *upper = row(i) + i, *lower = row(i + 1) + i;
      const double length = std::sqrt(square(upper[0]) + square(lower[1]));
      inverse_[i] = 1 / length;
      const double c = upper[0] * inverse_[i], s = lower[1] * inverse_[i];
      simd::each(size_ - i, [=](auto at) {  // the lower row shifts left as it turns
        const auto top = at(upper), bottom = at(lower + 1);
        at.store(upper, c * top + s * bottom);
        at.store(lower, c * bottom - s * top);
      });
      for (double* v : {a, b}) {
        const double top = v[i];
        v[i] = c * top + s * v[i + 1];
        v[i + 1] = c * v[i + 1] - s * top;
      }
    }
  }

 private:
  static void store_four(double* to, double a, double b, double c, double d) {
    to[0] = a;
    to[1] = b;
    to[2] = c;
    to[3] = d;
  }

  double* row(Index i) { return entries_.data() + i * stride_; }
  const double* row(Index i) const { return entries_.data() + i * stride_; }

  void grow() {
    constexpr Index kOffset =
        72;  // so that it is never a power of two, which would thrash the cache
    const Index stride = 2 * stride_ + kOffset;
    Vector entries(stride * stride);
    prefer_huge_pages(entries);
    for (Index i = 0; i < size_; ++i) std::copy_n(row(i) + i, size_ - i, &entries[i * stride + i]);
    entries_.swap(entries);
    stride_ = stride;
    inverse_.resize(stride);
  }

  Vector entries_;  // by rows
  std::vector<double> inverse_;
  Index size_ = 0, stride_ = 0;
};

}  // namespace linvex
