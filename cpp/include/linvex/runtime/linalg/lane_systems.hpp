// Small positive definite systems, one in each lane. Alone, Cholesky's method on such a system
// mostly waits for its last result, and a call of LAPACK costs more still.
#pragma once

#include "linvex/runtime/simd.hpp"

namespace linvex {

class LaneSystems {
 public:
  explicit LaneSystems(Index order) : n_(order), entries_((order + 1) * (order + 2) / 2) {}

  // From the upper triangle of the matrix. A lane that is not set has no use, and does no harm.
  void set(Index lane, const Matrix& matrix, const double* right) {
    for (Index j = 0; j <= n_; ++j) {
      const double* from = j < n_ ? &matrix(0, j) : right;
      simd::Pack* to = column(j);
      for (Index i = 0; i <= std::min(j, n_ - 1); ++i) to[i][lane] = from[i];
    }
  }

  // R^T R row by row. The right side is a last column, and a diagonal holds its inverse.
  void solve() {
    for (Index i = 0; i < n_; ++i) {
      simd::Pack* own = column(i);
      const simd::Pack pivot = simd::max(own[i] - dot(own, own, i), kEpsilon * own[i]);
      own[i] = 1 / simd::sqrt(pivot);
      for (Index j = i + 1; j <= n_; ++j) {
        simd::Pack* later = column(j);
        later[i] = (later[i] - dot(own, later, i)) * own[i];
      }
    }
    simd::Pack* x = column(n_);
    for (Index j = n_ - 1; j >= 0; --j) {
      const simd::Pack* own = column(j);
      x[j] *= own[j];
      for (Index i = 0; i < j; ++i) x[i] -= x[j] * own[i];
    }
  }

  void read(Index lane, double* x) {
    for (Index i = 0; i < n_; ++i) x[i] = column(n_)[i][lane];
  }

 private:
  static simd::Pack dot(const simd::Pack* u, const simd::Pack* v, Index count) {
    simd::Pack even{}, odd{};
    for (Index k = 0; k + 1 < count; k += 2) {
      even += u[k] * v[k];
      odd += u[k + 1] * v[k + 1];
    }
    return count % 2 ? even + odd + u[count - 1] * v[count - 1] : even + odd;
  }

  simd::Pack* column(Index j) { return entries_.data() + j * (j + 1) / 2; }

  Index n_;
  std::vector<simd::Pack> entries_;  // the upper triangle, column by column
};

}  // namespace linvex
