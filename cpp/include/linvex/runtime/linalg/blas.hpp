// Column-major BLAS, for real and complex scalars. Long calls are made in panels, with a poll
// before each. Panels depend on the sizes alone, so answers repeat.
#pragma once

#include <climits>
#include <type_traits>

#include "linvex/runtime/symbols.hpp"
#include "linvex/runtime/threads/interrupt.hpp"
#include "linvex/runtime/types.hpp"

namespace linvex {

template <class Scalar>
inline constexpr bool kIsComplex = std::is_same_v<Scalar, Complex>;

// A BLAS or LAPACK subroutine. Scalars are given by value and passed by address.
class Routine {
 public:
  explicit Routine(const std::string& name) : address_(Symbols::instance().require(name + "_")) {}

  template <class... Args>
  void operator()(Args... args) const {
    call(narrowed(args)...);
  }

 private:
  template <class T>
  static auto narrowed(T value) {
    if constexpr (std::is_integral_v<T> && !std::is_same_v<T, char>) {
      if (value > T{INT_MAX}) throw std::length_error("a dimension exceeds the 32 bits of BLAS");
      return static_cast<int>(value);
    } else {
      return value;
    }
  }

  template <class T>
  static auto address_of(T& value) {
    if constexpr (std::is_pointer_v<T>) {
      return value;
    } else {
      return &value;
    }
  }

  template <class... Args>
  void call(Args... args) const {
    reinterpret_cast<void (*)(decltype(address_of(args))...)>(address_)(address_of(args)...);
  }

  void* address_;
};

namespace blas {

// About 0.1 s on one core, and far above the size at which BLAS reaches its full speed.
inline constexpr double kPanelFlops = 4e9;

// Of m n k multiplications and additions.
template <class Scalar>
double flops(Index m, Index n, Index k) {
  return (kIsComplex<Scalar> ? 8 : 2) * double(m) * double(n) * double(k);
}

// BLAS works through the inner dimension in short pieces anyway, so that is the cheapest to cut.
inline bool cuts_inner(Index outer, Index inner) {
  constexpr Index kInnerPreference = 4;  // but each cut of it is one more pass over the result
  return kInnerPreference * inner >= outer;
}

// Where op(A)[row, col] is stored.
template <class Scalar>
const Scalar* entry(char op, const Scalar* a, Index lda, Index row, Index col) {
  return op == 'N' ? a + row + col * lda : a + col + row * lda;
}

// y = alpha op(A) x + beta y, with A of size m x n and op one of 'N', 'T', 'C'.
template <class Scalar>
void gemv(char op, Index m, Index n, double alpha, const Scalar* a, Index lda, const Scalar* x,
          double beta, Scalar* y) {
  static const Routine routine(kIsComplex<Scalar> ? "zgemv" : "dgemv");
  Interrupt::poll_before(flops<Scalar>(m, n, 1));
  routine(op, m, n, Scalar(alpha), a, std::max<Index>(lda, 1), x, 1, Scalar(beta), y, 1);
}

// C = alpha op(A) op(B) + beta C, with C of size m x n and k the inner dimension.
template <class Scalar>
void gemm(char op_a, char op_b, Index m, Index n, Index k, double alpha, const Scalar* a, Index lda,
          const Scalar* b, Index ldb, double beta, Scalar* c, Index ldc) {
  static const Routine routine(kIsComplex<Scalar> ? "zgemm" : "dgemm");
  const double cost = flops<Scalar>(m, n, k);
  if (cost <= kPanelFlops) {
    Interrupt::poll_before(cost);
    routine(op_a, op_b, m, n, k, Scalar(alpha), a, std::max<Index>(lda, 1), b,
            std::max<Index>(ldb, 1), Scalar(beta), c, std::max<Index>(ldc, 1));
  } else if (cuts_inner(std::max(m, n), k)) {
    const Index half = k / 2;
    gemm(op_a, op_b, m, n, half, alpha, a, lda, b, ldb, beta, c, ldc);
    gemm(op_a, op_b, m, n, k - half, alpha, entry(op_a, a, lda, 0, half), lda,
         entry(op_b, b, ldb, half, 0), ldb, 1, c, ldc);
  } else if (m > n) {
    const Index half = m / 2;
    gemm(op_a, op_b, half, n, k, alpha, a, lda, b, ldb, beta, c, ldc);
    gemm(op_a, op_b, m - half, n, k, alpha, entry(op_a, a, lda, half, 0), lda, b, ldb, beta,
         c + half, ldc);
  } else {
    const Index half = n / 2;
    gemm(op_a, op_b, m, half, k, alpha, a, lda, b, ldb, beta, c, ldc);
    gemm(op_a, op_b, m, n - half, k, alpha, a, lda, entry(op_b, b, ldb, 0, half), ldb, beta,
         c + half * ldc, ldc);
  }
}

// The lower triangle of the n x n matrix C = alpha A A^H + beta C (op 'N') or alpha A^H A + beta C
// (op 'C'), with k the inner dimension.
template <class Scalar>
void gram(char op, Index n, Index k, double alpha, const Scalar* a, Index lda, double beta,
          Scalar* c, Index ldc) {
  static const Routine routine(kIsComplex<Scalar> ? "zherk" : "dsyrk");
  const double cost = flops<Scalar>(n, n, k) / 2;
  if (cost <= kPanelFlops) {
    Interrupt::poll_before(cost);
    routine('L', op, n, k, alpha, a, std::max<Index>(lda, 1), beta, c, std::max<Index>(ldc, 1));
  } else if (cuts_inner(n, k)) {
    const Index half = k / 2;
    gram(op, n, half, alpha, a, lda, beta, c, ldc);
    gram(op, n, k - half, alpha, entry(op, a, lda, 0, half), lda, 1, c, ldc);
  } else {
    const Index half = n / 2;
    const Scalar* rest = entry(op, a, lda, half, 0);
    gram(op, half, k, alpha, a, lda, beta, c, ldc);
    gemm(op, op == 'N' ? 'C' : 'N', n - half, half, k, alpha, rest, lda, a, lda, beta, c + half,
         ldc);
    gram(op, n - half, k, alpha, rest, lda, beta, c + half + half * ldc, ldc);
  }
}

// B <- op(L)^-1 B, with L lower triangular, B of size n x count, and op 'N' or 'T'.
inline void solve_lower(char op, Index n, Index count, const double* lower, Index ldl, double* b,
                        Index ldb) {
  static const Routine dtrsm("dtrsm");
  const double cost = flops<double>(n, n, count) / 2;
  if (cost <= kPanelFlops) {
    Interrupt::poll_before(cost);
    dtrsm('L', 'L', op, 'N', n, count, 1.0, lower, std::max<Index>(ldl, 1), b,
          std::max<Index>(ldb, 1));
    return;
  }
  const Index top = n / 2, bottom = n - top;
  const double *below = lower + top, *corner = below + top * ldl;
  if (op == 'N') {
    solve_lower(op, top, count, lower, ldl, b, ldb);
    gemm(op, 'N', bottom, count, top, -1, below, ldl, b, ldb, 1, b + top, ldb);
    solve_lower(op, bottom, count, corner, ldl, b + top, ldb);
  } else {
    solve_lower(op, bottom, count, corner, ldl, b + top, ldb);
    gemm(op, 'N', top, count, bottom, -1, below, ldl, b + top, ldb, 1, b, ldb);
    solve_lower(op, top, count, lower, ldl, b, ldb);
  }
}

// Copies the lower triangle of an n x n matrix, such as `gram` writes, to the upper.
inline void mirror_lower(double* a, Index n) {
  constexpr Index kTile = 16;  // this many columns are read side by side, and stay in the cache
  for (Index left = 0; left < n; left += kTile) {
    for (Index i = left; i < n; ++i) {
      for (Index j = left; j < std::min(left + kTile, i); ++j) a[i * n + j] = a[j * n + i];
    }
  }
}

}  // namespace blas
}  // namespace linvex
