// A dense real matrix in single precision and by rows, so that one pass over half the bytes gives
// both A d and A^T A d. Their errors are some 1e-7 of the vector, so they suit the changes of a
// residual and its gradient, not their values.
#pragma once

#include <numeric>

#include "linvex/constrained/problem/problem.hpp"
#include "linvex/runtime/lanes.hpp"
#include "linvex/runtime/singles.hpp"

namespace linvex {

class SingleCopy {
 public:
  // A smaller matrix is in the second-level cache as it is, and a larger one is never copied.
  static bool suits(const Operator& a) {
    constexpr Index kFewestEntries = 1 << 17, kMostEntries = 1 << 22;
    const Index entries = a.rows() * a.cols();
    if (!a.stored() || entries < kFewestEntries || entries > kMostEntries) return false;
    const OperatorForm form = OperatorForm::of(a);
    return form.dense && form.width == 1 && form.channels == 1;
  }

  explicit SingleCopy(RecoveryProblem& problem)
      : problem_(problem),
        scale_(unit_scale(problem.column_norms().maxCoeff())),
        rows_(Eigen::MatrixXf::Zero(rounded_up(problem.matrix().cols(), kLanes),
                                    rounded_up(problem.matrix().rows(), kTogether))) {
    constexpr Index kWidth = 16;  // columns that fill a cache line of every row
    const Index m = problem.matrix().rows(), n = problem.matrix().cols();
    Scratch strip(m * kWidth);
    Eigen::MatrixXf narrowed(m, kWidth);
    for (Index first = 0; first < n; first += kWidth) {
      const Index count = std::min(kWidth, n - first);
      Indices chosen(count);
      std::iota(chosen.begin(), chosen.end(), first);
      problem.matrix().columns(chosen, strip.data());
      simd::narrow(strip.data(), scale_, narrowed.data(), m * count);
      rows_.block(first, 0, count, m) = narrowed.leftCols(count).transpose();
    }
  }

  // image = A d, and back = A^T image.
  void multiply(In d, Out image, Out back) {
    const double scale = unit_scale(simd::max_abs(d.data(), d.size()));
    Eigen::VectorXf from = Eigen::VectorXf::Zero(rows_.rows()), sums = from, products(rows_.cols());
    simd::narrow(d.data(), scale, from.data(), d.size());
    Group known{};
    for (Index i = 0; i <= rows_.cols(); i += kTogether) {
      known = pass(std::max<Index>(i - kTogether, 0), known, std::min(i, rows_.cols() - kTogether),
                   from.data(), sums.data());
      if (i < rows_.cols()) std::ranges::copy(known, &products[i]);
    }
    const double unit = 1 / scale / scale_;
    image = products.head(image.size()).cast<double>() * unit;
    back = sums.head(back.size()).cast<double>() * (unit / scale_);
    problem_.progress.products += 2;
  }

 private:
  using Floats = simd::PackOf<float>;
  static constexpr Index kLanes = sizeof(Floats) / sizeof(float), kTogether = 4;
  using Group = std::array<float, kTogether>;

  static Index rounded_up(Index size, Index step) { return (size + step - 1) / step * step; }

  // Adds these multiples of the rows from `last` on, which are still in the cache, to `sums`.
  // Meanwhile the rows from `next` on arrive; returns their products with d.
  Group pass(Index last, Group multiples, Index next, const float* d, float* sums) const {
    const Index n = rows_.rows();
    const float *old_rows = &rows_(0, last), *new_rows = &rows_(0, next);
    std::array<Floats, kTogether> totals{};
    for (Index j = 0; j < n; j += kLanes) {
      Floats sum = simd::load(sums + j);
#pragma GCC unroll 4
      for (Index k = 0; k < kTogether; ++k) {
        totals[k] += simd::load(new_rows + k * n + j) * simd::load(d + j);
        sum += multiples[k] * simd::load(old_rows + k * n + j);
      }
      simd::store(sums + j, sum);
    }
    Group products;
    for (Index k = 0; k < kTogether; ++k) products[k] = simd::total(totals[k]);
    return products;
  }

  RecoveryProblem& problem_;
  double scale_;
  Eigen::MatrixXf rows_;  // one in each column, padded with zeros
};

}  // namespace linvex
