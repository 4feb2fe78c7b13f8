// The Gram matrix of a tall matrix that is produced a strip of rows at a time.
#pragma once

#include "linvex/runtime/linalg/blas.hpp"

namespace linvex {

enum class Order { by_rows, by_columns };

// `fill(first, count, strip)` writes those rows in this order. Each strip's product is taken in the
// precision of Number, and the products are added in double precision.
template <class Number, class Fill>
void strip_gram(Index rows, Index cols, Order order, Fill fill, Matrix& out) {
  static const Routine syrk(std::is_same_v<Number, float> ? "ssyrk" : "dsyrk");
  constexpr Index kStrip = 640;  // twice the depth of BLAS's own blocks; it stays in cache
  using Numbers = Eigen::Matrix<Number, Eigen::Dynamic, Eigen::Dynamic>;
  Numbers strip(std::min(kStrip, rows), cols), product(cols, cols);
  out.setZero(cols, cols);
  for (Index first = 0; first < rows; first += kStrip) {
    Interrupt::poll();
    const Index count = std::min(kStrip, rows - first);
    const bool by_rows = order == Order::by_rows;
    fill(first, count, strip.data());
    syrk('L', by_rows ? 'N' : 'T', cols, count, Number(1), strip.data(), by_rows ? cols : count,
         Number(0), product.data(), cols);
    for (Index j = 0; j < cols; ++j) {
      out.col(j).tail(cols - j) += product.col(j).tail(cols - j).template cast<double>();
    }
  }
  blas::mirror_lower(out.data(), cols);
}

}  // namespace linvex
