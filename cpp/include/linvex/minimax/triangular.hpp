// Work with triangular matrices, as products of blocks: BLAS's own triangular routines reach only
// about half the speed of its products.
#pragma once

#include "linvex/minimax/fresh_matrix.hpp"

namespace linvex::triangular {

// Narrower blocks waste fewer flops on the diagonal, but slow the products.
inline Index block_for(Index n) {
  constexpr Index kCached = 300, kNarrow = 24, kWide = 96;
  return n < kCached ? kNarrow : kWide;
}

// Matrices are contiguous, and K is lower triangular with zeros above its diagonal.

inline void clear_upper(Index n, double* a) {
  for (Index j = 1; j < n; ++j) std::fill_n(a + j * n, j, 0.0);
}

// Overwrites a symmetric matrix with its Cholesky factor; false if it is not positive definite.
inline bool cholesky(Index n, double* a) {
  clear_upper(n, a);
  if (!lapack::cholesky(n, a, n)) return false;
  // Some builds of LAPACK let a NaN pass. It reaches every later pivot.
  return n == 0 || !std::isnan(a[n * n - 1]);
}

// B <- op(L)^-1 B, as blas::solve_lower.
inline void solve(char op, Index n, Index count, const double* lower, Index ldl, double* b,
                  Index ldb) {
  constexpr Index kLeaf = 32;
  if (n <= kLeaf || count < kLeaf) return blas::solve_lower(op, n, count, lower, ldl, b, ldb);
  // The half that goes first, and the half that depends on it.
  const Index half = n / 2, first = op == 'N' ? 0 : half, second = half - first;
  const Index first_size = op == 'N' ? half : n - half, second_size = n - first_size;
  solve(op, first_size, count, lower + first * (ldl + 1), ldl, b + first, ldb);
  blas::gemm(op, 'N', second_size, count, first_size, -1, lower + half, ldl, b + first, ldb, 1,
             b + second, ldb);
  solve(op, second_size, count, lower + second * (ldl + 1), ldl, b + second, ldb);
}

// K = inv(L), with K L = I to rounding, which is the side that K' x needs.
inline void invert(Index n, const double* lower, double* k) {
  const Index block = block_for(n);
  Eigen::Map<Matrix> out(k, n, n);
  out.setIdentity();
  for (Index j = 0; j < n; j += block) {
    const Index width = std::min(block, n - j);
    solve('T', j + width, width, lower, n, k + j * n, n);
  }
  for (Index j = 1; j < n; ++j) {
    for (Index i = 0; i < j; ++i) std::swap(out(i, j), out(j, i));
  }
}

// out = K' x, for x of size n x count.
inline void transposed_times(Index n, Index count, const double* k, const double* x, double* out) {
  const Index block = block_for(n);
  for (Index i = 0; i < n; i += block) {
    blas::gemm('T', 'N', std::min(block, n - i), count, n - i, 1, k + i * (n + 1), n, x + i, n, 0,
               out + i, n);
  }
}

// out = x K, for a square x.
inline void times_lower(Index n, const double* x, const double* k, double* out) {
  const Index block = block_for(n);
  for (Index j = 0; j < n; j += block) {
    blas::gemm('N', 'N', n, std::min(block, n - j), n - j, 1, x + j * n, n, k + j * (n + 1), n, 0,
               out + j * n, n);
  }
}

// The lower triangle of out = K S K', with zeros in the blocks above it. Of a diagonal S, only the
// diagonal is given.
inline void congruence(Index n, const double* k, const double* s, bool is_diagonal, double* out) {
  const Index block = block_for(n);
  Matrix left = fresh_matrix(n, n);  // K S; only its blocks on and below the diagonal are used
  if (is_diagonal) {
    for (Index j = 0; j < n; ++j) left.col(j) = ConstVectorView(k + j * n, n) * s[j];
  } else {
    for (Index i = 0; i < n; i += block) {
      const Index height = std::min(block, n - i), end = i + height;
      blas::gemm('N', 'N', height, end, end, 1, k + i, n, s, n, 0, left.data() + i, n);
    }
  }
  for (Index j = 0; j < n; j += block) {
    const Index width = std::min(block, n - j);
    for (Index column = j; column < j + width; ++column) std::fill_n(out + column * n, j, 0.0);
    blas::gemm('N', 'T', n - j, width, j + width, 1, left.data() + j, n, k + j, n, 0,
               out + j * (n + 1), n);
  }
}

}  // namespace linvex::triangular
