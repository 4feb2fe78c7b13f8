// The closed form on every overlapping square patch of an image, in the DCT basis. The patches of a
// strip share their vertical transform, and the sum of their estimates shares its inverse. Each
// lane of a pack works on a strip of its own.
#pragma once

#include "linvex/constrained/problem/certificate.hpp"
#include "linvex/operators/dct.hpp"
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
        band_strips_((side + kLanes - 1) / kLanes * kLanes),
        bands_((std::ssize(tops_) + band_strips_ - 1) / band_strips_),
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
  using Pack = simd::Pack;
  using Mask = simd::Mask;
  static constexpr Index kLanes = simd::kLanes;
  static constexpr int kAnySide = 0;
  static constexpr Index kChains = 4;  // independent sums, which hide the latency of an addition
  enum Direction { forward, inverse };

  static Pack all(double value) { return simd::Cursor<Pack>::all(value); }
  static Pack total(const std::array<Pack, kChains>& sums) {
    return sums[0] + sums[1] + sums[2] + sums[3];
  }
  static bool any(Mask mask) { return simd::greater(mask ? all(1) : all(0), 0) != 0; }

  // A band holds at least `side` strips, so a pixel lies in at most two bands, and their sum does
  // not depend on which thread comes first.
  template <int kSide>
  void denoise_band(Index task) {
    const Index side = kSide ? kSide : side_, width = image_.width;
    const Index first = task % bands_ * band_strips_;
    const Index last = std::min(first + band_strips_, std::ssize(tops_));
    const Index height = tops_[last - 1] + side - tops_[first];
    const Index offset = (task / bands_ * image_.height + tops_[first]) * width;
    Scratch band(height * width);
    std::vector<Pack> strips(side * width), estimates(side * width);
    band.setZero();
    Summary summary;
    for (Index i = first; i < last; i += kLanes) {
      const Index lanes = std::min(kLanes, last - i);  // the others repeat the last strip
      std::array<Index, kLanes> rows;
      for (Index lane = 0; lane < kLanes; ++lane) {
        rows[lane] = (tops_[i + std::min(lane, lanes - 1)] - tops_[first]) * width;
      }
      std::array<Pack, kLargestSide> column;
      for (Index x = 0; x < width; ++x) {
        for (Index y = 0; y < side; ++y)
          column[y] = gather(image_.pixels + offset + y * width + x, rows);
        transform<kSide, forward>(column.data(), 1,
                                  [&](Index k, Pack value) { strips[x * side + k] = value; });
      }
      Pack level = all(square(eps_));
      for (Index left : lefts_) {
        denoise_patches<kSide>(&strips[left * side], &estimates[left * side], lanes, level,
                               summary);
      }
      for (Index x = 0; x < width; ++x) {
        transform<kSide, inverse>(&estimates[x * side], 1,
                                  [&](Index y, Pack value) { column[y] = value; });
        for (Index lane = 0; lane < lanes; ++lane) {
          for (Index y = 0; y < side; ++y) band[rows[lane] + y * width + x] += column[y][lane];
        }
      }
      std::ranges::fill(estimates, Pack{});
    }
    const std::lock_guard lock(mutex_);
    VectorView(image_.sums + offset, band.size()) += band;
    summaries_[task] = summary;
  }

  static Pack gather(const double* pixels, const std::array<Index, kLanes>& places) {
    Pack pack{};
#pragma GCC unroll 8
    for (Index lane = 0; lane < kLanes; ++lane) pack[lane] = pixels[places[lane]];
    return pack;
  }

  // The DCT of in[0], in[step], ..., or its inverse; calls put(k, entry k). Even cosines are
  // symmetric about the middle and odd ones antisymmetric, which halves the products.
  template <int kSide, Direction kDirection, class Put>
  [[gnu::always_inline]] void transform(const Pack* in, Index step, Put put) const {
    const Index side = kSide ? kSide : side_, pairs = side / 2, half = side - pairs;
    const double* cosines = dct_.data();
    if constexpr (kDirection == forward) {
      Pack folded[2][kLargestSide / 2];
#pragma GCC unroll 8
      for (Index j = 0; j < half; ++j) {
        const Pack near = in[j * step], far = in[(side - 1 - j) * step];
        folded[0][j] = j < pairs ? near + far : near;
        folded[1][j] = near - far;
      }
#pragma GCC unroll 16
      for (Index k = 0; k < side; ++k) {
        Pack sum = cosines[k] * folded[k % 2][0];
#pragma GCC unroll 8
        for (Index j = 1; j < half; ++j) sum += cosines[j * side + k] * folded[k % 2][j];
        put(k, sum);
      }
    } else {
#pragma GCC unroll 8
      for (Index j = 0; j < half; ++j) {
        Pack even{}, odd{};
#pragma GCC unroll 8
        for (Index k = 0; k < side; k += 2) {
          even += cosines[j * side + k] * in[k * step];
          if (k + 1 < side) odd += cosines[j * side + k + 1] * in[(k + 1) * step];
        }
        put(j, even + odd);
        if (j < pairs) put(side - 1 - j, even - odd);
      }
    }
  }

  // The T with sum_i min(squares_i, T) = goal. That sum is concave, so from any T up to the largest
  // square Newton's first step lands below the root, and the others climb.
  static Pack squared_level(const Pack* squares, Index n, Pack goal, Pack top, Pack level) {
    Mask last_count{};
    for (int sweep = 0;; ++sweep) {
      level = simd::min(level, top);
      std::array<Pack, kChains> sums{};
      Mask count{};
      for (Index i = 0; i < n; i += kChains) {
#pragma GCC unroll 4
        for (Index k = 0; k < kChains; ++k) {
          sums[k] += simd::min(squares[i + k], level);
          count -= squares[i + k] >= level;
        }
      }
      // A step that passes no square is exact.
      if (!any(sweep < 2 ? count != last_count : count < last_count)) return level;
      last_count = count;
      level += (goal - total(sums)) / __builtin_convertvector(count, Pack);
      level = simd::max(level, goal / double(n));  // the root if every square exceeded it
    }
  }

  // `level` is the squared threshold of the last patches, which is near that of these.
  template <int kSide>
  void denoise_patches(const Pack* columns, Pack* estimate, Index lanes, Pack& level,
                       Summary& summary) const {
    const Index side = kSide ? kSide : side_, n = side * side,
                padded = (n + kChains - 1) / kChains * kChains;
    std::array<Pack, kLargestSide * kLargestSide> c, squares;
    for (Index k = 0; k < side; ++k) {
      transform<kSide, forward>(columns + k, side,
                                [&](Index l, Pack value) { c[l * side + k] = value; });
    }
    const Pack mean = std::exchange(c[0], Pack{});  // kept as it is, outside the problem
    for (Index i = n; i < padded; ++i) c[i] = Pack{};
    std::array<Pack, kChains> energies{}, tops{};
    for (Index i = 0; i < padded; i += kChains) {
#pragma GCC unroll 4
      for (Index k = 0; k < kChains; ++k) {
        squares[i + k] = c[i + k] * c[i + k];
        energies[k] += squares[i + k];
        tops[k] = simd::max(tops[k], squares[i + k]);
      }
    }
    const Pack energy = total(energies), size = simd::sqrt(energy);
    const Pack top = simd::max(simd::max(tops[0], tops[1]), simd::max(tops[2], tops[3]));
    const Mask coded = size > eps_;
    summary.patches += lanes;
    if (!any(coded)) {
      for (Index x = 0; x < side; ++x) estimate[x * side] += mean * dct_(0, 0);
      return;
    }
    Pack aim;
    for (Index lane = 0; lane < kLanes; ++lane) aim[lane] = Radius(eps_, size[lane], tol_).aim;
    level = squared_level(squares.data(), padded, coded ? aim * aim : energy, top, level);
    const Pack t = coded ? simd::sqrt(level) : all(kInfinity);
    Pack cost{}, along{}, squared{};
    for (Index i = 1; i < n; ++i) {
      const Pack r = simd::clip(c[i], t);
      along += r * c[i];
      squared += r * r;
      c[i] -= r;
      cost += simd::abs(c[i]);
    }
    c[0] = mean;
    for (Index k = 0; k < side; ++k) {
      transform<kSide, inverse>(&c[k], side,
                                [&](Index x, Pack value) { estimate[x * side + k] += value; });
    }
    const Pack residual = simd::sqrt(squared);
    for (Index lane = 0; lane < lanes; ++lane) {
      if (coded[lane])
        certify({size[lane], cost[lane], along[lane], residual[lane], t[lane]}, summary);
    }
  }

  struct Code {
    double size, cost, along, residual, level;  // |b|, |x|_1, <r, b>, |r| and |r|_inf
  };

  void certify(const Code& code, Summary& summary) const {
    const Radius radius(eps_, code.size, tol_);
    const double bound = radius.lower_bound(code.along, code.residual, code.level);
    const double lower = std::min(bound, code.cost);
    summary.objective += code.cost;
    summary.lower_bound += lower;
    summary.worst_gap = std::max(summary.worst_gap, relative_gap(code.cost, lower));
    const double leeway = double(side_ * side_) * kForgivenNoise * code.size;
    const bool feasible = code.residual <= radius.accept;
    summary.unproven += !feasible || verdict(code.cost, bound, tol_, leeway) != State::converged;
  }

  Image image_;
  Index side_;
  Indices tops_, lefts_;
  double eps_, tol_;
  Matrix dct_;
  Index band_strips_, bands_, next_ = 0;
  std::vector<Summary> summaries_;
  std::mutex mutex_;
};

}  // namespace linvex
