// Inner products of a few vectors with all the columns of a matrix.
#pragma once

#include "linvex/runtime/lanes.hpp"
#include "linvex/runtime/linalg/blas.hpp"

namespace linvex {

// The 3 x 4 inner products of two groups of columns; their sums fill the vector registers.
template <class Number>
std::array<Number, 12> inner_products(std::array<const Number*, 3> u,
                                      std::array<const Number*, 4> v, Index m) {
  using Pack = typename simd::Lanes<Number, sizeof(simd::Pack)>::Type;
  constexpr Index kLanes = sizeof(Pack) / sizeof(Number);
  const auto add = [&]<class Part>(Index k, std::array<Part, 12>& sums) {
    const auto at = [k](const Number* column) {
      Part part;
      std::memcpy(&part, column + k, sizeof(Part));
      return part;
    };
    const std::array left{at(u[0]), at(u[1]), at(u[2])};
#pragma GCC unroll 4
    for (int j = 0; j < 4; ++j) {
      const Part right = at(v[j]);
#pragma GCC unroll 3
      for (int i = 0; i < 3; ++i) sums[3 * j + i] += left[i] * right;
    }
  };
  std::array<Pack, 12> packs{};
  const Index whole = m & -kLanes;
  for (Index k = 0; k < whole; k += kLanes) add(k, packs);
  std::array<Number, 12> sums;
#pragma GCC unroll 12
  for (int k = 0; k < 12; ++k) sums[k] = simd::total(packs[k]);
  for (Index k = whole; k < m; ++k) add(k, sums);
  return sums;
}

// BLAS may have wider vectors than a portable build, and short columns do not repay the sums across
// the lanes.
inline bool suits_inner_products(Index m) {
  constexpr Index kFewestLanes = 4, kFewestRows = 128;
  return simd::kLanes >= kFewestLanes && m >= kFewestRows;
}

// out = A^T V for a column-major A of m x n, without BLAS's packed copy of A. False, with nothing
// done, if the `count` columns of V are too many or too long for that to pay.
inline bool skinny_products(const double* a, Index m, Index n, const double* v, Index count,
                            double* out) {
  constexpr Index kMostVectors = 16, kMostCachedEntries = 50000;
  if (!suits_inner_products(m) || count > kMostVectors || count * m > kMostCachedEntries) {
    return false;
  }
  Interrupt::poll_before(blas::flops<double>(m, n, count));
  const auto column = [=](Index i) { return a + std::min(i, n - 1) * m; };
  const auto vector = [=](Index j) { return v + std::min(j, count - 1) * m; };
  for (Index i = 0; i < n; i += 3) {
    for (Index j = 0; j < count; j += 4) {
      const auto tile =
          inner_products<double>({column(i), column(i + 1), column(i + 2)},
                                 {vector(j), vector(j + 1), vector(j + 2), vector(j + 3)}, m);
      for (Index c = j; c < std::min(j + 4, count); ++c) {
        for (Index r = i; r < std::min(i + 3, n); ++r) out[c * n + r] = tile[3 * (c - j) + r - i];
      }
    }
  }
  return true;
}

// Calls use(i, j, <a_i, a_j>) for first <= i < end and j <= i, and for a few larger j.
template <class Number, class Use>
void each_inner_product(const Number* a, Index m, Index first, Index end, Use use) {
  // A stretch of columns stays in the second-level cache while all earlier ones pass by.
  constexpr Index kCachedBytes = 240'000;
  const Index stretch = 3 * std::max<Index>(kCachedBytes / (3 * m * Index{sizeof(Number)}), 1);
  for (Index start = first; start < end; start += stretch) {
    const Index stop = std::min(start + stretch, end);
    const auto column = [=](Index j) { return a + std::min(j, stop - 1) * m; };
    Interrupt::poll_before(blas::flops<double>(m, stop - start, stop));
    for (Index j = 0; j < stop; j += 4) {
      for (Index i = std::max(start, j); i < stop; i += 3) {
        const auto tile =
            inner_products<Number>({column(i), column(i + 1), column(i + 2)},
                                   {column(j), column(j + 1), column(j + 2), column(j + 3)}, m);
        for (Index c = j; c < std::min(j + 4, stop); ++c) {
          for (Index r = i; r < std::min(i + 3, stop); ++r) use(r, c, tile[3 * (c - j) + r - i]);
        }
      }
    }
  }
}

// out = A[:, first:end]^T A[:, :end], for a column-major A with m rows.
inline void trailing_gram(const double* a, Index m, Index first, Index end, double* out) {
  const Index count = end - first;
  // While those columns fit in cache, using the symmetry and not packing them beats BLAS.
  constexpr Index kMostCachedEntries = 100000;
  if (!suits_inner_products(m) || count * m > kMostCachedEntries) {
    return blas::gemm('T', 'N', count, end, m, 1, a + first * m, m, a, m, 0, out, count);
  }
  each_inner_product(a, m, first, end, [=](Index i, Index j, double product) {
    out[j * count + i - first] = product;
    if (j >= first) out[i * count + j - first] = product;
  });
}

}  // namespace linvex
