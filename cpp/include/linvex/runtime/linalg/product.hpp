// The product of two real matrices, as a new one.
#pragma once

#include "linvex/runtime/linalg/blas.hpp"
#include "linvex/runtime/pages.hpp"

namespace linvex::blas {

// Each op is 'N' or 'T'.
inline Matrix product(char op_a, const Eigen::Ref<const Matrix>& a, char op_b,
                      const Eigen::Ref<const Matrix>& b) {
  Matrix out(op_a == 'N' ? a.rows() : a.cols(), op_b == 'N' ? b.cols() : b.rows());
  prefer_huge_pages(out);
  gemm(op_a, op_b, out.rows(), out.cols(), op_a == 'N' ? a.cols() : a.rows(), 1, a.data(),
       a.outerStride(), b.data(), b.outerStride(), 0, out.data(), out.rows());
  return out;
}

}  // namespace linvex::blas
