// The threshold search behind every l1-type ball: entries, groups and singular values.
#pragma once

#include "linvex/runtime/random.hpp"
#include "linvex/runtime/scratch.hpp"
#include "linvex/runtime/simd.hpp"

namespace linvex {

// Solves sum_i mass_i (|level_i| - t)_+ = radius + slope * t in expected linear time.
class ThresholdSearch {
 public:
  // The least t >= 0 where the left side is at most the right. `masses` may be null for all ones.
  // Any `hint` is safe; a good one saves sweeps.
  static double solve(const double* levels, const double* masses, Index n, double radius,
                      double slope = 0, double hint = 0) {
    if (radius <= 0 && slope <= 0) return simd::max_abs(levels, n);
    ThresholdSearch search(levels, masses, n, radius, slope);
    return hint <= 0 && !masses && n >= kLeastSampled ? search.from_sample() : search.newton(hint);
  }

 private:
  // Fewer levels stay in cache, where sweeps are cheap, and would give too small a sample.
  static constexpr Index kLeastSampled = 32768;
  static constexpr int kNewtonSweeps = 12;  // after these, Newton is taken to crawl

  ThresholdSearch(const double* levels, const double* masses, Index n, double radius, double slope)
      : levels_(levels), masses_(masses), n_levels_(n), radius_(radius), slope_(slope) {}

  static constexpr Index kBlock = 1024;  // of levels that are sifted in the first-level cache

  struct Bracket {
    double low, high;
    double sum = 0, count = 0;  // of the levels above it
    Index kept = 0;

    // Appends the levels in the bracket to `inside`. No branch could predict which they are, so
    // this first keeps the packs that hold one, and then picks from those.
    void sift(const double* levels, Index n, double* inside) {
      std::array<double, kBlock> packs;
      Index filled = 0;
      const auto above = simd::sums<2>(n, [&, low = low, high = high](auto at, auto& total) {
        const auto level = simd::abs(at(levels));
        total[0] += level > high ? level : at.all(0);
        total[1] += level > high ? at.all(1) : at.all(0);
        const auto rest = level > high ? at.all(0) : level;
        decltype(at){filled}.store(packs.data(), rest);
        filled += at.kSize * (simd::greater(rest, low) != 0);
      });
      sum += above[0];
      count += above[1];
      const double least = low;
      Index end = kept;
      for (Index i = 0; i < filled; ++i) {
        inside[end] = packs[i];
        end += packs[i] > least;
      }
      kept = end;
    }
  };

  // A sample brackets the root, so one sweep can sum the levels above the bracket and collect the
  // few inside it. If the root turns out to lie elsewhere, that has still given a hint.
  double from_sample() {
    constexpr Index kRun = 8, kShare = 64;  // the sample is one cache line in every kShare
    // Standard deviations of the sampled count: a wider bracket fails less often, but holds more.
    constexpr double kDeviations = 5;
    constexpr Index kInsideShare = 8;  // a bracket that holds more saves little over whole sweeps
    const Index most_inside = n_levels_ / kInsideShare;
    const Index runs = n_levels_ / (kRun * kShare), size = runs * kRun;
    Scratch sample(size), inside(most_inside + kBlock);
    for (Index i = 0; i < runs; ++i)
      std::copy_n(levels_ + i * kRun * kShare, kRun, &sample[i * kRun]);
    const double share = double(size) / n_levels_;
    const auto sampled = [&](double factor, double hint) {
      const double part = factor * share;
      return solve(sample.data(), nullptr, size, part * radius_, part * slope_, hint);
    };
    const double middle = sampled(1, 0);
    const double above = ThresholdSearch(sample.data(), nullptr, size, 0, 0).tail(middle)[2];
    const double doubt = 1 + kDeviations / std::sqrt(above + 1);
    Bracket bracket{.low = sampled(doubt, middle), .high = sampled(1 / doubt, middle)};
    for (Index first = 0; first < n_levels_; first += kBlock) {
      bracket.sift(levels_ + first, std::min(kBlock, n_levels_ - first), inside.data());
      if (bracket.kept > most_inside) return newton(middle);
    }
    ThresholdSearch within(inside.data(), nullptr, bracket.kept, radius_ - bracket.sum,
                           slope_ + bracket.count);
    const double t = within.newton(middle);
    return t >= bracket.low && t <= bracket.high ? t : newton(t);
  }

  // {sum of mass * level, sum of mass, count} over the levels above t.
  std::array<double, 3> tail(double t) const {
    const double *levels = levels_, *masses = masses_;
    if (!masses) {
      const auto [sum, count] = simd::sums<2>(n_levels_, [=](auto at, auto& total) {
        const auto level = simd::abs(at(levels));
        total[0] += level > t ? level : at.all(0);
        total[1] += level > t ? at.all(1) : at.all(0);
      });
      return {sum, count, count};
    }
    return simd::sums<3>(n_levels_, [=](auto at, auto& total) {
      const auto level = simd::abs(at(levels));
      const auto mass = level > t ? at(masses) : at.all(0);
      total[0] += mass * level;
      total[1] += mass;
      total[2] += level > t ? at.all(1) : at.all(0);
    });
  }

  // The left side is convex, so Newton's first step lands below the root and the others climb.
  double newton(double t) {
    // Copying the survivors pays if the levels are many, and only one in kSurvivorShare is left.
    constexpr Index kWorthCopying = 256, kSurvivorShare = 16;
    for (int sweep = 0; sweep < kNewtonSweeps; ++sweep) {
      const auto [sum, mass, count] = tail(t);
      const double next = mass + slope_ > 0 ? std::max((sum - radius_) / (mass + slope_), 0.0) : 0;
      if (next == t || (sweep > 0 && next < t)) return t;
      const bool few_left =
          next > t && n_levels_ > kWorthCopying && kSurvivorShare * count < n_levels_;
      t = next;
      if (few_left) return among_survivors(t, Index(count), &ThresholdSearch::newton);
    }
    return among_survivors(t, n_levels_, &ThresholdSearch::select);
  }

  // Goes on with a copy of the at most `bound` levels above t, which is below the root.
  double among_survivors(double t, Index bound, double (ThresholdSearch::*search)(double)) {
    constexpr Index kStretch = 16;  // one vectorised test skips a stretch without survivors
    Scratch levels(bound + 1), masses(bound + 1);
    Index kept = 0;
    for (Index first = 0; first < n_levels_; first += kStretch) {
      const Index last = std::min(first + kStretch, n_levels_);
      if (last - first == kStretch && simd::max_abs(levels_ + first, kStretch) <= t) continue;
      for (Index i = first; i < last; ++i) {
        levels[kept] = std::abs(levels_[i]);
        masses[kept] = masses_ ? masses_[i] : 1;
        kept += levels[kept] > t;
      }
    }
    ThresholdSearch smaller(levels.data(), masses.data(), kept, radius_, slope_);
    return std::max(t, (smaller.*search)(t));
  }

  // Random pivots, for the rare inputs on which Newton crawls.
  double select(double t) {
    std::vector<std::pair<double, double>> open(n_levels_);
    for (Index i = 0; i < n_levels_; ++i) open[i] = {levels_[i], masses_[i]};
    Random random;
    double sum = 0, mass = slope_;  // over the levels known to be above the root
    while (!open.empty()) {
      const double pivot = open[std::size_t(random.uniform() * open.size())].first;
      double new_sum = sum, new_mass = mass;
      for (const auto& [level, weight] : open) {
        if (level >= pivot) {
          new_sum += weight * level;
          new_mass += weight;
        }
      }
      const bool above_root = new_sum - pivot * new_mass <= radius_;
      if (above_root) {
        sum = new_sum;
        mass = new_mass;
      }
      std::erase_if(open, [&](const auto& entry) {
        return above_root ? entry.first >= pivot : entry.first <= pivot;
      });
    }
    return mass > 0 ? (sum - radius_) / mass : t;
  }

  const double *levels_, *masses_;
  Index n_levels_;
  double radius_, slope_;
};

// The t with sum_i mass_i min(|level_i|, t)^2 = distance^2, or infinity if the sum stays smaller.
// Soft thresholding at t moves a vector by exactly `distance`. `masses` may be null for all ones.
[[gnu::always_inline]] inline double clipping_level(const double* levels, const double* masses,
                                                    Index n, double distance) {
  double t_squared = 0;
  while (true) {
    const auto [below, mass_above] = simd::sums<2>(n, [=](auto at, auto& total) {
      const auto squared = at(levels) * at(levels);
      const auto mass = masses ? at(masses) : at.all(1);
      total[0] += squared > t_squared ? at.all(0) : mass * squared;
      total[1] += squared > t_squared ? mass : at.all(0);
    });
    if (mass_above == 0) return kInfinity;
    const double next = (square(distance) - below) / mass_above;
    if (!(next > t_squared)) return std::sqrt(t_squared);
    t_squared = next;
  }
}

}  // namespace linvex
