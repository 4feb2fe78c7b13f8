// Denoises a stretch together with those that resemble it, such as other heartbeats. Each group is
// mixed by the T that minimises |X T - X|^2 + E |noise T|^2, for the pilot's deviations X from
// their mean: Herbreteau and Kervrann's NL-Ridge, in one dimension.
#pragma once

#include "linvex/filtering/noise/windows.hpp"
#include "linvex/runtime/linalg/blas.hpp"
#include "linvex/runtime/simd.hpp"

namespace linvex::series {

inline constexpr Index kStretch = 64;  // samples
inline constexpr Index kGroup = 16;    // stretches

// Finds the stretches of a signal that are nearest to each of a row of references.
class StretchSearch {
 public:
  static constexpr Index kStep = 16;  // between references, which then share blocks of this length

  StretchSearch(In pilot, Index entry_width)
      : length_(pilot.size() / entry_width),
        parts_(entry_width, std::vector<float>(length_)),
        distances_(2 * kReach) {
    for (Index i = 0; i < pilot.size(); ++i)
      parts_[i % entry_width][i / entry_width] = float(pilot[i]);
    for (auto& block : blocks_) block.resize(2 * kReach);
  }

  // The starts of the group, which includes the reference.
  std::array<Index, kGroup> nearest(Index reference) {
    for (Index k = reference == last_ + kStep ? kBlocks - 1 : 0; k < kBlocks; ++k) {
      compare_block(reference + k * kStep);
    }
    last_ = reference;
    const Index first = std::max<Index>(reference - kReach, 0);
    const Index count = std::min(reference + kReach, length_ - kStretch + 1) - first;
    for (Index j = 0, lag = first - reference + kReach; j < count; ++j, ++lag) {
      distances_[j] = blocks_[0][lag] + blocks_[1][lag] + blocks_[2][lag] + blocks_[3][lag];
    }
    distances_[reference - first] = -1;
    const double bound = bound_on_group(count), *distances = distances_.data();
    near_.clear();
    for (Index j = 0;; ++j) {
      j += simd::find(count - j, -bound, [=](auto at) { return -at(distances + j); });
      if (j == count) break;
      near_.emplace_back(distances[j], first + j);
    }
    std::nth_element(near_.begin(), near_.begin() + kGroup - 1, near_.end());
    std::array<Index, kGroup> starts;
    for (Index k = 0; k < kGroup; ++k) starts[k] = near_[k].second;
    return starts;
  }

 private:
  static constexpr Index kReach = 2048;  // samples to either side; the time grows with it
  static constexpr Index kBlocks = kStretch / kStep;

  // The squared distances from the block at `start` to those at every lag.
  void compare_block(Index start) {
    std::vector<float>& block = blocks_[start / kStep % kBlocks];
    const Index first = std::max<Index>(start - kReach, 0);
    const Index count = std::min(start + kReach, length_ - kStep + 1) - first;
    float* __restrict sums = &block[first - start + kReach];
    std::fill_n(sums, count, 0.0F);
    for (const std::vector<float>& part : parts_) {
      std::array<float, kStep> own;
      std::copy_n(&part[start], kStep, own.begin());
      const float* __restrict others = &part[first];
      for (Index j = 0; j < count; ++j) {
        float sum = sums[j];
#pragma GCC unroll 16
        for (Index i = 0; i < kStep; ++i)
          sum += (others[j + i] - own[i]) * (others[j + i] - own[i]);
        sums[j] = sum;
      }
    }
  }

  // A distance that a whole group is within, from the minima of interleaved sets of the distances.
  double bound_on_group(Index count) const {
    constexpr Index kSets = 2 * kGroup;
    using Row = Eigen::Array<double, kSets, 1>;
    Row least = Row::Constant(kInfinity);
    for (Index j = 0; j + kSets <= count; j += kSets) least = least.min(Row::Map(&distances_[j]));
    std::nth_element(least.data(), least.data() + kGroup - 1, least.data() + kSets);
    return least[kGroup - 1];
  }

  Index length_, last_ = -kStretch;
  std::vector<std::vector<float>> parts_;  // real and imaginary; a ranking needs few digits
  std::array<std::vector<float>, kBlocks> blocks_;
  std::vector<double> distances_;
  std::vector<std::pair<double, Index>> near_;
};

using GroupMatrix = Eigen::Matrix<double, kGroup, kGroup>;

// In place, for a positive definite matrix, by Gauss and Jordan. LAPACK is slower at this size.
inline void invert(GroupMatrix& a) {
  for (Index k = 0; k < kGroup; ++k) {
    using Column = Eigen::Matrix<double, kGroup, 1>;
    const Column pivot = Column::Unit(k) / a(k, k);
    Column multiples = a.col(k) * pivot[k];
    multiples[k] = 1;
    a.col(k) = Column::Unit(k);
    for (Index j = 0; j < kGroup; ++j) {
      const double entry = a(k, j);
      a.col(j) = (a.col(j) - entry * multiples) + entry * pivot;
    }
  }
}

inline void share_repeats(In y, In pilot, Index entry_width, double variance, Out change) {
  constexpr double kLeastRidge = 1e-10;  // of the trace, which keeps the inverse accurate
  const Index n = y.size() / entry_width, doubles = kStretch * entry_width;
  const Vector sine = sine_taper(kStretch, 1);
  Vector taper(doubles), mean(doubles), share = Vector::Zero(y.size());
  for (Index i = 0; i < doubles; ++i) taper[i] = sine[i / entry_width];
  Matrix members(doubles, kGroup), removed(doubles, kGroup);
  StretchSearch search(pilot, entry_width);
  change.setZero();
  for (Index next = 0; next < n - kStretch + StretchSearch::kStep; next += StretchSearch::kStep) {
    const auto starts = search.nearest(std::min(next, n - kStretch));
    const auto gather_deviations = [&](In from) {
      mean.setZero();
      for (Index start : starts)
        simd::add_scaled(1.0 / kGroup, from.data() + start * entry_width, mean.data(), doubles);
      for (Index k = 0; k < kGroup; ++k)
        members.col(k) = from.segment(starts[k] * entry_width, doubles) - mean;
    };
    gather_deviations(pilot);
    GroupMatrix rest;  // I - T
    blas::gemm('T', 'N', kGroup, kGroup, doubles, 1, members.data(), doubles, members.data(),
               doubles, 0, rest.data(), kGroup);
    rest *= 1 / std::max(variance * kStretch, kLeastRidge * rest.trace());
    rest.diagonal().array() += 1;
    invert(rest);
    gather_deviations(y);
    blas::gemm('N', 'N', doubles, kGroup, kGroup, 1, members.data(), doubles, rest.data(), kGroup,
               0, removed.data(), doubles);
    for (Index k = 0; k < kGroup; ++k) {
      const double noise_gain = rest.col(k).squaredNorm() - 2 * rest(k, k) + 1 + 1.0 / kGroup;
      const double *own = &removed(0, k), *window = taper.data();
      double *sum = &change[starts[k] * entry_width], *total = &share[starts[k] * entry_width];
      simd::each(doubles, [=, weight = 1 / noise_gain](auto at) {
        at.store(sum, at(sum) - weight * at(window) * at(own));
        at.store(total, at(total) + weight * at(window));
      });
    }
  }
  change.array() /= share.array();
}

}  // namespace linvex::series
