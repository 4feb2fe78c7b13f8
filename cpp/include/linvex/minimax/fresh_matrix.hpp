// Room for the large temporaries of a design.
#pragma once

#include "linvex/runtime/linalg/lapack.hpp"
#include "linvex/runtime/pages.hpp"

namespace linvex {

// Uninitialised. Each column of a large matrix has pages of its own, unless they are huge ones.
template <class Real = double>
MatrixOf<Real> fresh_matrix(Index rows, Index cols) {
  MatrixOf<Real> matrix(rows, cols);
  prefer_huge_pages(matrix);
  return matrix;
}

}  // namespace linvex
