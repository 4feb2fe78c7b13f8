// All eigenpairs of a symmetric tridiagonal matrix: Gu and Eisenstat, "A Divide-and-Conquer
// Algorithm for the Symmetric Tridiagonal Eigenproblem". Each lane finds one root of a secular
// equation, and the smallest blocks take QL steps with Wilkinson's shift.
#pragma once

#include <numeric>

#include "linvex/runtime/linalg/blas.hpp"
#include "linvex/runtime/scratch.hpp"
#include "linvex/runtime/simd.hpp"

namespace linvex {

// The eigenpairs of diag(poles) + rho z z', for rho > 0 and poles that ascend, of order 1, with no
// gap and no rho z_i at the level of rounding.
class SecularEquation {
 public:
  SecularEquation(Index count, const double* poles, const double* z, double rho)
      : count_(count), padded_(count + simd::kLanes), z_(z), storage_(7 * padded_) {
    for (Index i = 0; i < count; ++i) weights_[i] = rho * square(z[i]);
    // The last root lies within the sum of the weights of its pole; that is half of its interval.
    const double last_gap = 2 * std::accumulate(weights_, weights_ + count, 0.0);
    for (Index i = 0; i < padded_; ++i) {  // the padding repeats the last root
      const bool is_last = i + 1 >= count;
      poles_[i] = poles[std::min(i, count - 1)];
      next_[i] = is_last ? kInfinity : poles[i + 1];
      gaps_[i] = is_last ? last_gap : poles[i + 1] - poles[i];
    }
  }

  // False if the iteration fails.
  bool solve() {
    for (Index first = 0; first < count_; first += simd::kLanes) {
      if (!find_roots({first})) return false;
    }
    for (Index first = 0; first < count_; first += simd::kLanes) fit_z(first);
    return true;
  }

  double root(Index j) const { return origins_[j] + offsets_[j]; }

  // Writes them in columns. Row r is that of the pole order[r].
  void vectors(const Index* order, double* out) const {
    Scratch arranged(2 * count_);
    double *const poles = arranged.data(), *const z = poles + count_;
    for (Index r = 0; r < count_; ++r) {
      poles[r] = poles_[order[r]];
      z[r] = std::copysign(fitted_[order[r]], z_[order[r]]);
    }
    for (Index j = 0; j < count_; ++j, out += count_) {
      const double origin = origins_[j], offset = offsets_[j];
      const double squares = simd::sum(count_, [=](auto at) {
        const auto entry = at(z) / ((at(poles) - origin) - offset);
        at.store(out, entry);
        return entry * entry;
      });
      const double scale = 1 / std::sqrt(squares);
      simd::each(count_, [=](auto at) { at.store(out, at(out) * scale); });
    }
  }

 private:
  using Pack = simd::Pack;
  using Mask = simd::Mask;

  // f = 1 + sum weights / (poles - x); the sum of its terms' moduli; and the parts of f' that come
  // from the poles below x and above it.
  struct Values {
    Pack f = 1 - Pack{}, size = f, below{}, above{};
  };

  Values values_at(Pack origin, Pack offset) const {
    Values at;
    for (Index i = 0; i < count_; ++i) {
      const Pack inverse = 1 / ((poles_[i] - origin) - offset), term = weights_[i] * inverse;
      const Pack signed_slope = term * simd::abs(inverse);
      at.f += term;
      at.size += simd::abs(term);
      at.below -= simd::min(signed_slope, Pack{});
      at.above += simd::max(signed_slope, Pack{});
    }
    return at;
  }

  // A root is kept as its distance from the nearer pole, which keeps all differences accurate. Each
  // step solves a model with two poles that matches f and both parts of f'.
  bool find_roots(simd::Cursor<Pack> lanes) {
    constexpr int kMostSteps = 100;  // it takes about four
    const Pack gap = lanes(gaps_), zero{};
    Pack distance = gap / 2, low = zero, high = gap;
    Values at = values_at(lanes(poles_), distance);
    const Mask from_above = (at.f < 0.0) & (lanes(next_) < kInfinity);
    const Pack origin = from_above ? lanes(next_) : lanes(poles_);
    const Pack side = from_above ? zero - 1 : zero + 1;
    Mask done{};
    for (int step = 0; step < kMostSteps; ++step) {
      const Pack f = side * at.f, rest = gap - distance;  // this f rises with the distance
      const Pack near = (from_above ? at.above : at.below) * distance;
      const Pack far = (from_above ? at.below : at.above) * rest;
      low = f < 0.0 ? distance : low;
      high = f < 0.0 ? high : distance;
      // The model is c - s / t + u / (gap - t).
      const Pack c = f + near - far, s = near * distance, u = far * rest;
      const Pack sum = c * gap + s + u, difference = c * gap - s + u;
      const Pack radical = simd::sqrt(difference * difference + 4 * s * u);
      const Pack next =
          (sum > 0.0 ? 2 * s * gap : sum - radical) / (sum > 0.0 ? sum + radical : 2 * c);
      const Mask is_inside = (next > low) & (next < high);
      const Pack rounding = kEpsilon * at.size;
      done |= (simd::abs(f) <= 4 * rounding) | (high - low <= 2 * kEpsilon * high);
      // The model errs by about 2 f^2 / (f' distance) at its root.
      const Mask is_last_step =
          is_inside & (4 * f * f <= rounding * (at.below + at.above) * distance);
      distance = done ? distance : is_inside ? next : (low + high) / 2;
      done |= is_last_step;
      if (simd::greater(done ? zero : zero + 1, 0) == 0) {
        lanes.store(origins_, origin);
        lanes.store(offsets_, side * distance);
        return true;
      }
      at = values_at(origin, side * distance);
    }
    return false;
  }

  // The |z| for which the roots are exact, by Loewner's formula. It makes the vectors orthogonal.
  void fit_z(Index first) {
    const simd::Cursor<Pack> lanes{first};
    const Pack own = lanes(poles_);
    Pack product = 1 - Pack{};
    for (Index j = 0; j < count_; ++j) {
      const Pack between = poles_[j] - own;
      product *= ((origins_[j] - own) + offsets_[j]) / (between == 0.0 ? 1 - Pack{} : between);
    }
    lanes.store(fitted_, simd::sqrt(simd::abs(product)));
  }

  const Index count_, padded_;
  const double* const z_;
  Scratch storage_;
  double *const poles_ = storage_.data(), *const next_ = poles_ + padded_;
  double *const gaps_ = next_ + padded_, *const weights_ = gaps_ + padded_;
  double *const origins_ = weights_ + padded_, *const offsets_ = origins_ + padded_;
  double* const fitted_ = offsets_ + padded_;
};

class DivideAndConquer {
 public:
  static constexpr double kNegligible = 1e-70;  // beside 1; its fourth power is still normal

  // Entries are of order 1, and off[i] joins rows i and i + 1. `solve` overwrites both.
  DivideAndConquer(Index n, double* diagonal, double* off)
      : n_(n), d_(diagonal), e_(off), storage_(3 * n * n + 3 * n), indices_(4 * n) {
    std::fill_n(vectors_, n * n, 0.0);
    for (Index j = 0; j < n; ++j) column(j)[j] = 1;
  }

  // The diagonal then holds the eigenvalues, in no order. False if an iteration fails.
  bool solve() { return solve(0, n_); }

  double* column(Index j) const { return vectors_ + j * n_; }

 private:
  static constexpr Index kLeaf = 8;

  bool solve(Index first, Index end) {
    if (end - first <= kLeaf) return diagonalise(first, end);
    const Index middle = (first + end) / 2;
    const double link = e_[middle - 1];
    d_[middle - 1] -= std::abs(link);
    d_[middle] -= std::abs(link);
    return solve(first, middle) && solve(middle, end) && merge(first, middle, end, link);
  }

  bool splits_after(Index i) const {
    const double beside = std::abs(d_[i]) + std::abs(d_[i + 1]);
    return std::abs(e_[i]) <= kEpsilon / 2 * beside + kNegligible;
  }

  bool diagonalise(Index first, Index end) {
    constexpr int kMostSweeps = 40;  // for one eigenvalue; it takes about two
    for (Index top = first; top < end; ++top) {
      for (int sweeps = 0;; ++sweeps) {
        Index bottom = top;
        while (bottom + 1 < end && !splits_after(bottom)) ++bottom;
        if (bottom == top) break;
        if (sweeps == kMostSweeps || !sweep(top, bottom, first, end)) return false;
      }
    }
    return true;
  }

  // Chases the bulge from the bottom of an unreduced block to its top. False if it underflows.
  bool sweep(Index top, Index bottom, Index first, Index end) {
    double *const d = d_, *const e = e_;
    const double half = (d[top + 1] - d[top]) / (2 * e[top]);
    const double shift =
        d[top] - e[top] / (half + std::copysign(std::sqrt(square(half) + 1), half));
    double pivot = d[bottom] - shift, sine = 1, cosine = 1, moved = 0;
    for (Index i = bottom - 1; i >= top; --i) {
      const double bulge = sine * e[i], coupling = cosine * e[i];
      const double squared = square(bulge) + square(pivot), length = std::sqrt(squared);
      if (!std::isnormal(squared)) return false;
      const double inverse = length * (1 / squared);  // the root and the quotient overlap
      if (i + 1 < bottom) e[i + 1] = length;
      sine = bulge * inverse;
      cosine = pivot * inverse;
      const double lower = d[i + 1] - moved;
      const double turn = (d[i] - lower) * sine + 2 * cosine * coupling;
      moved = sine * turn;
      d[i + 1] = lower + moved;
      pivot = cosine * turn - coupling;
      rotate(i, i + 1, cosine, sine, first, end);
    }
    d[top] -= moved;
    e[top] = pivot;
    if (bottom + 1 < end) e[bottom] = 0;
    return true;
  }

  // These rows of two columns.
  void rotate(Index i, Index j, double cosine, double sine, Index first, Index end) const {
    double *const left = column(i) + first, *const right = column(j) + first;
    simd::each(end - first, [=](auto at) {
      const auto x = at(left), y = at(right);
      at.store(left, cosine * x - sine * y);
      at.store(right, sine * x + cosine * y);
    });
  }

  // In which half of a block a column has its entries.
  enum Half : Index { kUpper, kBoth, kLower };

  // From the eigenpairs of two blocks, those of both with their link: D + rho z z'.
  bool merge(Index first, Index middle, Index end, double link) {
    const Index size = end - first;
    for (Index j = first; j < end; ++j) {
      z_[j] = j < middle ? column(j)[middle - 1] : std::copysign(1.0, link) * column(j)[middle];
      halves_[j] = j < middle ? kUpper : kLower;
    }
    const double rho = std::abs(link), top = std::max(simd::max_abs(d_ + first, size), rho);
    const Index count = deflate(first, end, rho, kEpsilon * top + kNegligible);
    if (count == 0) return true;
    const double scale = unit_scale(top);
    for (Index k = 0; k < count; ++k) {
      poles_[k] = scale * d_[live_[k]];
      weights_[k] = z_[live_[k]];
    }
    SecularEquation equation(count, poles_, weights_, scale * rho);
    if (!equation.solve()) return false;

    // Columns are grouped by their halves, so that the products leave out the zeros.
    std::array<Index, 4> starts{};
    for (const Half half : {kUpper, kBoth, kLower}) {
      Index place = starts[half];
      for (Index k = 0; k < count; ++k) {
        if (halves_[live_[k]] != half) continue;
        std::copy_n(column(live_[k]) + first, size, grouped_ + place * size);
        order_[place] = k;
        ++place;
      }
      starts[half + 1] = place;
    }
    equation.vectors(order_, inner_);
    gather_deflated(first, end, count);
    for (Index k = 0; k < count; ++k) d_[first + k] = equation.root(k) / scale;
    const auto multiply = [&](Index row, Index rows, Index from, Index to) {
      blas::gemm('N', 'N', rows, count, to - from, 1, grouped_ + from * size + row - first, size,
                 inner_ + from, count, 0, column(first) + row, n_);
    };
    multiply(first, middle - first, 0, starts[kLower]);
    multiply(middle, end - middle, starts[kBoth], count);
    return true;
  }

  // Lists in `live_` the columns that the link moves, by their eigenvalues, and returns how many.
  // Of two whose eigenvalues are too close, a rotation frees one.
  Index deflate(Index first, Index end, double rho, double negligible) {
    std::iota(order_, order_ + (end - first), first);
    std::sort(order_, order_ + (end - first), [&](Index i, Index j) { return d_[i] < d_[j]; });
    Index count = 0;
    for (Index k = 0; k < end - first; ++k) {
      const Index j = order_[k];
      if (rho * std::abs(z_[j]) <= negligible) continue;
      if (count > 0) {
        const Index i = live_[count - 1];
        const double squared = square(z_[i]) + square(z_[j]), gap = d_[j] - d_[i];
        if (std::abs(gap * z_[i] * z_[j]) <= negligible * squared) {
          const double length = std::sqrt(squared), sine = z_[i] / length;
          rotate(i, j, z_[j] / length, sine, first, end);
          d_[i] += gap * square(sine);
          d_[j] -= gap * square(sine);
          z_[j] = length;
          if (halves_[i] != halves_[j]) halves_[j] = kBoth;
          --count;
        }
      }
      live_[count] = j;
      ++count;
    }
    return count;
  }

  // Moves the pairs that are not live out of the first `count` places, to those of live ones.
  void gather_deflated(Index first, Index end, Index count) {
    std::fill(is_live_ + first, is_live_ + end, 0);
    for (Index k = 0; k < count; ++k) is_live_[live_[k]] = 1;
    for (Index j = first, free = first + count; j < first + count; ++j) {
      if (is_live_[j]) continue;
      while (!is_live_[free]) ++free;
      std::copy(column(j) + first, column(j) + end, column(free) + first);
      d_[free] = d_[j];
      ++free;
    }
  }

  const Index n_;
  double *const d_, *const e_;
  Scratch storage_;
  double *const vectors_ = storage_.data(), *const grouped_ = vectors_ + n_ * n_;
  double *const inner_ = grouped_ + n_ * n_, *const z_ = inner_ + n_ * n_;
  double *const poles_ = z_ + n_, *const weights_ = poles_ + n_;
  Indices indices_;
  Index *const order_ = indices_.data(), *const live_ = order_ + n_;
  Index *const halves_ = live_ + n_, *const is_live_ = halves_ + n_;
};

}  // namespace linvex
