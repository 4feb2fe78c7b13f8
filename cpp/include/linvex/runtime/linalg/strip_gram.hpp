// The Gram matrix of a tall matrix that is produced a strip of rows at a time.
#pragma once

#include "linvex/runtime/linalg/gram.hpp"
#include "linvex/runtime/threads/team.hpp"

namespace linvex {

enum class Order { by_rows, by_columns };

// Our own products spare BLAS's two packed copies, as long as a strip stays near the processor.
inline constexpr Index kMostOwnColumns = 512;

// `fill(first, count, strip)` writes those rows in this order. Each strip's product is taken in the
// precision of Number, and the products are added in double precision.
template <class Number, class Fill>
void strip_gram(Index rows, Index cols, Order order, Fill fill, Matrix& out) {
  static const Routine syrk(std::is_same_v<Number, float> ? "ssyrk" : "dsyrk");
  constexpr Index kStrip = 1280;  // four of BLAS's own blocks; it stays in the last cache
  using Numbers = Eigen::Matrix<Number, Eigen::Dynamic, Eigen::Dynamic>;
  const bool by_rows = order == Order::by_rows;
  const bool own = !by_rows && cols <= kMostOwnColumns && suits_inner_products(rows);
  const auto add_strips = [&](Index top, Index end, double* sums) {
    Numbers strip(std::min(kStrip, rows), cols), product(own ? 0 : cols, cols);
    for (Index first = top; first < end; first += kStrip) {
      Interrupt::poll();
      const Index count = std::min(kStrip, end - first);
      fill(first, count, strip.data());
      if (own) {
        each_inner_product(strip.data(), count, 0, cols,
                           [=](Index i, Index j, Number entry) { sums[j * cols + i] += entry; });
        continue;
      }
      syrk('L', by_rows ? 'N' : 'T', cols, count, Number(1), strip.data(), by_rows ? cols : count,
           Number(0), product.data(), cols);
      for (Index j = 0; j < cols; ++j) {
        for (Index i = j; i < cols; ++i) sums[j * cols + i] += product(i, j);
      }
    }
  };
  out.resize(cols, cols);
  const Index strips = (rows + kStrip - 1) / kStrip;
  Team::sum(strips, own ? Team::parts(double(rows * cols)) : 1, VectorView(out.data(), out.size()),
            [&](Index first, Index end, double* sums) {
              add_strips(first * kStrip, std::min(end * kStrip, rows), sums);
            });
  blas::mirror_lower(out.data(), cols);
}

}  // namespace linvex
