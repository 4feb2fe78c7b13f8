// The closed form on every overlapping square patch of an image, in the DCT basis. The patches of a
// strip share their vertical transform, and the sum of their estimates shares its inverse.
#pragma once

#include "linvex/constrained/problem/certificate.hpp"
#include "linvex/operators/dct.hpp"
#include "linvex/prox/threshold.hpp"
#include "linvex/runtime/threads/tasks.hpp"

namespace linvex {

class PatchDenoiser {
 public:
  static constexpr Index kLargestSide = 16;  // a patch's coefficients live on the stack

  // Row-major planes; `sums` starts as zeros and collects the estimates of all patches.
  struct Image {
    const double* pixels;
    double* sums;
    Index planes, height, width;
  };

  struct Summary {
    Index patches = 0, unproven = 0;
    double objective = 0, lower_bound = 0, worst_gap = 0;
  };

  // Patches have their corners at `tops` x `lefts`, both increasing.
  PatchDenoiser(Image image, Index side, Indices tops, Indices lefts, double eps, double tol)
      : image_(image),
        side_(side),
        tops_(std::move(tops)),
        lefts_(std::move(lefts)),
        eps_(eps),
        tol_(tol),
        dct_(dct_matrix(side)),
        bands_((std::ssize(tops_) + side - 1) / side),
        summaries_(bands_ * image.planes) {}

  Summary advance(Index workers, const Deadline& deadline) {
    next_ = run_in_parallel(next_, std::ssize(summaries_), workers, deadline, [&](Index task) {
      if (side_ == 8) {  // the usual sides are compiled with their loops unrolled
        denoise_band<8>(task);
      } else if (side_ == 16) {
        denoise_band<16>(task);
      } else {
        denoise_band<kAnySide>(task);
      }
    });
    Summary total;
    for (const Summary& band : summaries_) {
      total.patches += band.patches;
      total.unproven += band.unproven;
      total.objective += band.objective;
      total.lower_bound += band.lower_bound;
      total.worst_gap = std::max(total.worst_gap, band.worst_gap);
    }
    return total;
  }

 private:
  static constexpr int kAnySide = 0;

  // A band holds `side` strips, so a pixel lies in at most two bands, and their sum does not depend
  // on which thread comes first.
  template <int kSide>
  void denoise_band(Index task) {
    const Index side = kSide ? kSide : side_, width = image_.width, first = task % bands_ * side;
    const Index last = std::min(first + side, std::ssize(tops_));
    const Index height = tops_[last - 1] + side - tops_[first];
    const Index offset = (task / bands_ * image_.height + tops_[first]) * width;
    Scratch strip(side * width), estimates(side * width), band(height * width);
    band.setZero();
    Summary summary;
    for (Index i = first; i < last; ++i) {
      const Index row = (tops_[i] - tops_[first]) * width;
      blas::gemm('N', 'T', side, width, side, 1, dct_.data(), side, image_.pixels + offset + row,
                 width, 0, strip.data(), side);
      estimates.setZero();
      for (Index left : lefts_) {
        denoise_patch<kSide>(&strip[left * side], &estimates[left * side], summary);
      }
      blas::gemm('T', 'N', width, side, side, 1, estimates.data(), side, dct_.data(), side, 1,
                 &band[row], width);
    }
    const std::lock_guard lock(mutex_);
    VectorView(image_.sums + offset, band.size()) += band;
    summaries_[task] = summary;
  }

  // out += in * F for column-major squares, with F(j, k) = factors[j * j_step + k * k_step].
  template <int kSide>
  void add_product(const double* in, Index j_step, Index k_step, double* out) const {
    const Index side = kSide ? kSide : side_;
    const double* factors = dct_.data();
    simd::each(side, [&](auto at) {
      std::array<decltype(at(in)), kSide ? kSide : kLargestSide> totals;
#pragma GCC unroll 16
      for (Index k = 0; k < side; ++k) totals[k] = at(out + k * side);
      for (Index j = 0; j < side; ++j) {
        const auto column = at(in + j * side);
#pragma GCC unroll 16
        for (Index k = 0; k < side; ++k) totals[k] += factors[j * j_step + k * k_step] * column;
      }
#pragma GCC unroll 16
      for (Index k = 0; k < side; ++k) at.store(out + k * side, totals[k]);
    });
  }

  template <int kSide>
  void denoise_patch(const double* columns, double* estimate, Summary& summary) const {
    const Index side = kSide ? kSide : side_, n = side * side;
    alignas(64) std::array<double, kLargestSide * kLargestSide> storage;
    double* c = storage.data();
    std::fill_n(c, n, 0.0);
    add_product<kSide>(columns, side, 1, c);
    const double mean = c[0];  // kept as it is, outside the problem
    c[0] = 0;
    ++summary.patches;
    const double size = std::sqrt(simd::dot(c, c, n));
    if (size <= eps_) {
      for (Index k = 0; k < side; ++k) estimate[k * side] += mean * dct_(0, 0);
      return;
    }
    const Radius radius(eps_, size, tol_);
    const double t = std::min(clipping_level(c, nullptr, n, radius.aim), size);
    const auto [cost, along, squared] = simd::sums<3>(n, [=](auto at, auto& total) {
      const auto r = simd::clip(at(c), at.all(t)), x = at(c) - r;
      total[0] += simd::abs(x);
      total[1] += r * at(c);
      total[2] += r * r;
      at.store(c, x);
    });
    const double bound = radius.lower_bound(along, std::sqrt(squared), t);
    const double lower = std::min(bound, cost), gap = relative_gap(cost, lower);
    summary.objective += cost;
    summary.lower_bound += lower;
    summary.worst_gap = std::max(summary.worst_gap, gap);
    const double leeway = double(n) * kForgivenNoise * size;
    const bool feasible = squared <= square(radius.accept);
    summary.unproven += !feasible || verdict(cost, bound, tol_, leeway) != State::converged;
    c[0] = mean;
    add_product<kSide>(c, 1, side, estimate);
  }

  Image image_;
  Index side_;
  Indices tops_, lefts_;
  double eps_, tol_;
  Matrix dct_;
  Index bands_, next_ = 0;
  std::vector<Summary> summaries_;
  std::mutex mutex_;
};

}  // namespace linvex
