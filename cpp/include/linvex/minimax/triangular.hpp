// Work with triangular matrices, as products of blocks: BLAS's own triangular routines reach only
// about half the speed of its products.
#pragma once

#include "linvex/runtime/linalg/blas.hpp"

namespace linvex::triangular {

// Narrower blocks waste fewer flops on the diagonal, but slow the products.
inline constexpr Index kBlock = 96;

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

// The lower triangle of out = left K', for a lower triangular K. It reads the blocks of `left` on
// and below the diagonal.
inline void times_transposed(Index n, const double* left, const double* k, double* out) {
  for (Index j = 0; j < n; j += kBlock) {
    const Index width = std::min(kBlock, n - j);
    blas::gemm('N', 'T', n - j, width, j + width, 1, left + j, n, k + j, n, 0, out + j * (n + 1),
               n);
  }
}

// Those blocks of out = K S.
inline void times(Index n, const double* k, const double* s, double* out) {
  for (Index i = 0; i < n; i += kBlock) {
    const Index height = std::min(kBlock, n - i), end = i + height;
    blas::gemm('N', 'N', height, end, end, 1, k + i, n, s, n, 0, out + i, n);
  }
}

}  // namespace linvex::triangular
