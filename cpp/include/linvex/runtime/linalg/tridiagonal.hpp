// The leading eigenpairs of a symmetric tridiagonal matrix T with entries of order 1, one in each
// lane. off[i] joins rows i and i + 1, and has the length of the diagonal.
#pragma once

#include "linvex/runtime/simd.hpp"

namespace linvex {

// Four packs, so that the divisions of one overlap those of the others.
inline constexpr int kPacksAtOnce = 4;
inline constexpr Index kEigenvaluesAtOnce = kPacksAtOnce * simd::kLanes;

// A number for each eigenvalue in hand.
struct EigenLanes {
  simd::Pack packs[kPacksAtOnce]{};

  double get(Index lane) const { return packs[lane / simd::kLanes][lane % simd::kLanes]; }
  void set(Index lane, double value) { packs[lane / simd::kLanes][lane % simd::kLanes] = value; }
};

// Keeps each eigenvalue between two bounds. The negative pivots of T - x count the eigenvalues
// below x, and only such counts move a bound. The points x divide an interval evenly while it holds
// several eigenvalues. Then x moves by (sum over j of (x - value j)^-2)^-1/2, which passes no
// eigenvalue and converges cubically.
class TridiagonalValues {
 public:
  TridiagonalValues() = default;

  TridiagonalValues(In diagonal, In off) : rows_(diagonal.size()), values_(diagonal.size()) {
    const double reach = 2 * simd::max_abs(off.data(), off.size());
    const double top = diagonal.maxCoeff() + reach, bottom = diagonal.minCoeff() - reach;
    resolution_ = kEpsilon * std::max(std::abs(top), std::abs(bottom)) + kNearZero;
    for (Index i = 0; i < diagonal.size(); ++i) {
      rows_[i] = {diagonal[i], i > 0 ? square(off[i - 1]) + kNearZero : 0};
      values_[i] = {bottom, top};
    }
  }

  // An upper bound, tight to rounding, on the eigenvalue with `rank` others above it.
  double at(Index rank) {
    while (is_open(rank)) narrow(rank);
    return values_[rank].high;
  }

 private:
  static constexpr int kMostGuesses = 10;  // for one eigenvalue; bisection then finishes it

  struct Row {
    double diagonal, coupling;
  };
  struct Bounds {
    double low, high;
    double guess = kInfinity;
    int guesses = 0;
  };

  bool is_open(Index k) const { return values_[k].high - values_[k].low > resolution_; }
  bool shares_bounds(Index k) const {
    return k + 1 < std::ssize(values_) && values_[k + 1].high > values_[k].low;
  }

  // One pass for the first open eigenvalues from this rank on.
  void narrow(Index first) {
    std::array<Index, kEigenvaluesAtOnce> ranks;
    EigenLanes points;
    Index used = 0;
    for (Index k = first; k < std::ssize(values_) && used < kEigenvaluesAtOnce;) {
      Index count = 1;
      while (used + count < kEigenvaluesAtOnce && shares_bounds(k + count - 1)) ++count;
      const auto [low, high, guess, guesses] = values_[k];
      const bool guessed = !shares_bounds(k) && low < guess && guess < high;
      for (Index j = 0; j < count && is_open(k); ++j) {
        ranks[used] = k + j;
        points.set(used++,
                   guessed ? guess : high - (high - low) * double(j + 1) / double(count + 1));
      }
      k += count;
    }
    const auto [below, curvatures] = factorise(points);
    for (Index lane = 0; lane < used; ++lane) {
      const double x = points.get(lane);
      const Index above = std::ssize(values_) - Index(below.get(lane));
      for (Index k = above - 1; k >= 0 && values_[k].low < x; --k) values_[k].low = x;
      for (Index k = above; k < std::ssize(values_) && values_[k].high > x; ++k)
        values_[k].high = x;
      Bounds& own = values_[ranks[lane]];
      if (shares_bounds(ranks[lane]) || ++own.guesses > kMostGuesses) continue;
      // A little too far, so that the other bound closes in too.
      const double step = 1 / std::sqrt(curvatures.get(lane)) + resolution_ / 3;
      own.guess = above > ranks[lane] ? x + step : x - step;
    }
  }

  // The negative pivots of T - x, and minus the second derivative of log |det(T - x)|.
  std::array<EigenLanes, 2> factorise(const EigenLanes& points) const {
    using simd::Pack;
    EigenLanes below, curvatures;
    // Of the last pivot: its inverse, and the first and minus the second derivative of its log.
    Pack inverse[kPacksAtOnce]{}, slope[kPacksAtOnce]{}, bend[kPacksAtOnce]{};
    for (const auto [diagonal, coupling] : rows_) {
#pragma GCC unroll 4
      for (int k = 0; k < kPacksAtOnce; ++k) {
        const Pack carried = coupling * inverse[k], pivot = (diagonal - points.packs[k]) - carried;
        below.packs[k] += pivot < 0.0 ? 1 - Pack{} : Pack{};
        inverse[k] = 1 / pivot;
        const Pack second = carried * (bend[k] + slope[k] * slope[k]);
        slope[k] = (carried * slope[k] - 1) * inverse[k];
        bend[k] = slope[k] * slope[k] + second * inverse[k];
        curvatures.packs[k] += bend[k];
      }
    }
    return {below, curvatures};
  }

  std::vector<Row> rows_;
  std::vector<Bounds> values_;  // descending
  double resolution_ = 0;
};

inline double largest_tridiagonal_eigenvalue(In diagonal, In off) {
  return std::max(TridiagonalValues(diagonal, off).at(0), 0.0) * (1 + 4 * kEpsilon);
}

// The rows of the eigenvectors of isolated eigenvalues, not normalised, from the factorisations of
// T - value that start at its two ends, joined where they agree best: Fernando, "On Computing an
// Eigenvector of a Tridiagonal Matrix".
inline std::vector<EigenLanes> twisted_eigenvectors(In diagonal, In off, const EigenLanes& values) {
  using simd::Pack;
  const Index n = diagonal.size();
  // Minus the ratio of each entry to the next one down, and to the next one up.
  std::vector<EigenLanes> down(n), up(n);
  const auto eliminate = [](Pack pivot, double coupling) {
    return coupling / (simd::abs(pivot) > kTiny ? pivot : kTiny - Pack{});
  };
  for (Index i = 0, j = n - 1; j > 0; ++i, --j) {
    for (int k = 0; k < kPacksAtOnce; ++k) {
      const Pack above = i > 0 ? off[i - 1] * down[i - 1].packs[k] : Pack{};
      const Pack below = i > 0 ? off[j] * up[j + 1].packs[k] : Pack{};
      down[i].packs[k] = eliminate(diagonal[i] - values.packs[k] - above, off[i]);
      up[j].packs[k] = eliminate(diagonal[j] - values.packs[k] - below, off[j - 1]);
    }
  }
  for (int k = 0; k < kPacksAtOnce; ++k) {
    Pack twist{}, least = kInfinity - Pack{}, entry{};
    for (Index i = 0; i < n; ++i) {
      const Pack above = i > 0 ? off[i - 1] * down[i - 1].packs[k] : Pack{};
      const Pack below = i + 1 < n ? off[i] * up[i + 1].packs[k] : Pack{};
      const Pack mismatch = simd::abs(diagonal[i] - values.packs[k] - above - below);
      twist = mismatch < least ? double(i) - Pack{} : twist;
      least = simd::min(mismatch, least);
    }
    // The answer overwrites `down`.
    for (Index i = n - 1; i >= 0; --i)
      down[i].packs[k] = entry = twist == double(i) ? 1 - Pack{} : -down[i].packs[k] * entry;
    for (Index i = 0; i < n; ++i)
      down[i].packs[k] = entry = twist < double(i) ? -up[i].packs[k] * entry : down[i].packs[k];
  }
  return down;
}

}  // namespace linvex
