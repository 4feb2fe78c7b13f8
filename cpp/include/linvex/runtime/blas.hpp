// Column-major BLAS, for real and complex scalars.
#pragma once

#include <climits>
#include <type_traits>

#include "linvex/runtime/symbols.hpp"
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

// y = alpha op(A) x + beta y, with A of size m x n and op one of 'N', 'T', 'C'.
template <class Scalar>
void gemv(char op, Index m, Index n, double alpha, const Scalar* a, Index lda, const Scalar* x,
          double beta, Scalar* y) {
  static const Routine routine(kIsComplex<Scalar> ? "zgemv" : "dgemv");
  routine(op, m, n, Scalar(alpha), a, std::max<Index>(lda, 1), x, 1, Scalar(beta), y, 1);
}

// C = alpha op(A) op(B) + beta C, with C of size m x n and k the inner dimension.
template <class Scalar>
void gemm(char op_a, char op_b, Index m, Index n, Index k, double alpha, const Scalar* a, Index lda,
          const Scalar* b, Index ldb, double beta, Scalar* c, Index ldc) {
  static const Routine routine(kIsComplex<Scalar> ? "zgemm" : "dgemm");
  routine(op_a, op_b, m, n, k, Scalar(alpha), a, std::max<Index>(lda, 1), b,
          std::max<Index>(ldb, 1), Scalar(beta), c, std::max<Index>(ldc, 1));
}

// The lower triangle of the n x n matrix C = alpha A A^H + beta C (op 'N') or alpha A^H A + beta C
// (op 'C'), with k the inner dimension.
template <class Scalar>
void gram(char op, Index n, Index k, double alpha, const Scalar* a, Index lda, double beta,
          Scalar* c, Index ldc) {
  static const Routine routine(kIsComplex<Scalar> ? "zherk" : "dsyrk");
  routine('L', op, n, k, alpha, a, std::max<Index>(lda, 1), beta, c, std::max<Index>(ldc, 1));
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
