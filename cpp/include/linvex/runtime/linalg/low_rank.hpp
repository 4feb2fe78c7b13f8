// Quick answers about the singular values of a large matrix, where its rank is low or a good guess
// is at hand.
#pragma once

#include <optional>

#include "linvex/runtime/linalg/lapack.hpp"
#include "linvex/runtime/random.hpp"
#include "linvex/runtime/simd.hpp"

namespace linvex {

// The sum of the singular values of a column-major X, if its rank is a small part of its size. With
// Q spanning X times random vectors, it is at most that of Q^T X plus sqrt(order) |X - Q Q^T X|.
inline std::optional<double> low_rank_nuclear_norm(const double* x, Index m, Index n) {
  constexpr Index kFirstWidth = 16, kOrderPerWidth = 8;  // wider tries would rival a whole SVD
  constexpr double kNull = 1e-14, kAccuracy = 1e-13;
  const Index order = std::min(m, n);
  Random random;
  for (Index width = kFirstWidth; width * kOrderPerWidth <= order; width *= 2) {
    Matrix probes(n, width), range(m, width), coordinates(width, n);
    random.fill(VectorView(probes.data(), probes.size()));
    blas::gemm('N', 'N', m, width, n, 1, x, m, probes.data(), n, 0, range.data(), m);
    const double size = range.cwiseAbs().maxCoeff();
    if (!(size > kTiny && size < 1 / kTiny) || !range.allFinite()) return std::nullopt;
    const lapack::Svd<double> svd(std::move(range), /*vectors=*/true);
    if (svd.values[width - 2] > kNull * svd.values[0]) continue;
    const double* q = svd.u.data();
    blas::gemm('T', 'N', width, n, m, 1, q, m, x, m, 0, coordinates.data(), width);
    constexpr Index kPanel = 64;  // columns of the remainder, which stay in cache
    Matrix rest(m, kPanel);
    double squared = 0;
    for (Index first = 0; first < n; first += kPanel) {
      const Index count = std::min(kPanel, n - first);
      std::copy_n(x + first * m, count * m, rest.data());
      blas::gemm('N', 'N', m, count, width, -1, q, m, &coordinates(0, first), width, 1, rest.data(), m);
      squared += rest.leftCols(count).squaredNorm();
    }
    const double sum = lapack::Svd<double>(coordinates.transpose(), /*vectors=*/false).values.sum();
    const double allowance = std::sqrt(double(order) * squared);
    if (allowance <= kAccuracy * sum) return sum + allowance;
  }
  return std::nullopt;
}

// Whether no singular value of a column-major G exceeds the ceiling: whether ceiling^2 I - G G^T has
// a Cholesky factor, with room for the rounding of both steps.
inline bool spectral_norm_is_below(const double* g, Index m, Index n, double ceiling) {
  if (!(ceiling > kTiny && ceiling < 1 / kTiny)) return false;
  const Index order = std::min(m, n);
  Matrix rest(order, order);
  blas::gram(m <= n ? 'N' : 'C', order, std::max(m, n), -1, g, m, 0, rest.data(), order);
  if (!rest.diagonal().allFinite()) return false;
  rest.diagonal().array() += square(ceiling) * (1 - 4 * kEpsilon * double(m + n));
  return lapack::cholesky(order, rest.data(), order);
}

}  // namespace linvex
