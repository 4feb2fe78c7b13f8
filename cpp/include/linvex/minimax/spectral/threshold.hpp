// The recovery problem of a diagonal polyhedral estimator. The contrasts are c = D u + noise, with
// D diagonal and u the signal's coordinates. Among the u with |c - D u|_inf <= t, the soft
// threshold of c at t has the least energy in every band. So it is in the set if any of them is,
// and the least residual is found by bisection on t.
#pragma once

#include "linvex/minimax/spectral/classes.hpp"

namespace linvex::spectral {

struct Outcome {
  double residual, lower_bound;
  Index iterations;
};

// It works on kept coefficients. One of the DCT is a coordinate. One of the DFT has the coordinate
// re - im, and re + im too if it also stands for its conjugate; if not, the conjugate is kept as
// well, and the caller takes the real part of the signal. The caller keeps the arrays alive.
template <bool kIsFourier>
class Threshold {
 public:
  // `inverses` are those of D, or 0. The design trusts a coefficient where `kept` is positive.
  // `rounding` is that of a transform.
  Threshold(const Classes& classes, const double* inverses, const double* kept, double rounding)
      : classes_(classes), inverses_(inverses), kept_(kept), rounding_(rounding) {}

  // Turns the contrasts, of which `top` is the largest, into the coefficients of the signal.
  Outcome operator()(double* row, double top, double tol, Index max_iter) const {
    constexpr double kWithinOne = 1 - 1e-9;  // a residual that rounding leaves at most 1
    constexpr Index kMostHalvings = 64;      // of log t, after which the two ends are neighbours
    const Matrix first = band_sums(row, kWithinOne);
    if (fits(first)) return {write(row, kWithinOne, restorable(first)), 0, 1};
    double low = kWithinOne, high = top;
    Index iterations = 1;
    for (; iterations < std::min(max_iter, kMostHalvings) && low < high * (1 - tol / 2);
         ++iterations) {
      const double middle = std::sqrt(low * high);
      (fits(band_sums(row, middle)) ? high : low) = middle;
    }
    return {write(row, high, Vector::Zero(classes_.count())), low * (1 - design::kRounding),
            iterations};
  }

 private:
  static constexpr Index kWidth = kIsFourier ? 2 : 1;

  // A coordinate that the run lacks is 0.
  template <class At>
  static auto coordinates(At at, const double* data, double has_both) {
    if constexpr (kIsFourier) {
      const auto [re, im] = at.parts(data);
      return std::array{re - im, has_both * (re + im)};
    } else {
      return std::array{at(data)};
    }
  }

  static bool fits(const Matrix& sums) { return design::largest(sums.col(0)) <= 1; }

  // With u the thresholded coordinates, and s the steps that undo the threshold where the design
  // trusts them: u' T u, u' T s and s' T s for the form T of each band.
  Matrix band_sums(const double* row, double level) const {
    Interrupt::poll();
    Matrix by_class = Matrix::Zero(classes_.count(), 3), sums(classes_.weights.count, 3);
    for (const Run& run : classes_.runs) {
      const double *data = row + kWidth * run.first, has_both = run.count - 1;
      const double *inverses = inverses_ + run.first, *kept = kept_ + run.first;
      const auto found = simd::sums<3>(run.size, [=](auto at, auto& totals) {
        const auto trusted = at(kept) > 0.0 ? at(inverses) : at.all(0);
#pragma GCC unroll 2
        for (const auto c : coordinates(at, data, has_both)) {
          const auto clipped = simd::clip(c, at.all(level));
          const auto u = (c - clipped) * at(inverses), step = clipped * trusted;
          totals[0] += u * u;
          totals[1] += u * step;
          totals[2] += step * step;
        }
      });
      for (int k = 0; k < 3; ++k) by_class(run.owner, k) += found[k];
    }
    for (int k = 0; k < 3; ++k) sums.col(k) = classes_.weights.on_forms(by_class.col(k));
    return sums;
  }

  // The share of its steps that each class can take: the least root t, among its bands, of
  // 2 t u' T s + t^2 s' T s = the band's spare room.
  Vector restorable(const Matrix& sums) const {
    Vector shares = Vector::Ones(classes_.count());
    classes_.weights.each([&](Index band, Index owner, double) {
      const double spare = 1 - rounding_ - sums(band, 0), slope = sums(band, 1);
      const double root = spare / (slope + std::sqrt(square(slope) + sums(band, 2) * spare));
      shares[owner] = spare > 0 && root > 0 ? std::min(shares[owner], root) : 0;
    });
    return shares;
  }

  // Returns the residual.
  double write(double* row, double level, In shares) const {
    double residual = 0;
    for (const Run& run : classes_.runs) {
      double* const data = row + kWidth * run.first;
      const double *inverses = inverses_ + run.first, *kept = kept_ + run.first;
      const double has_both = run.count - 1, half = 1 / run.count, share = shares[run.owner];
      const double own = simd::largest(run.size, [=](auto at) {
        auto u = coordinates(at, data, has_both);
        auto most = at.all(0);
        const auto left = at(kept) > 0.0 ? at.all(1 - share) : at.all(1);
#pragma GCC unroll 2
        for (auto& c : u) {
          const auto misfit = at(inverses) > 0.0 ? left * simd::clip(c, at.all(level)) : c;
          most = simd::max(most, simd::abs(misfit));
          c = (c - misfit) * at(inverses);
        }
        if constexpr (kIsFourier) {
          at.store_parts(data, half * (u[0] + u[1]), half * (u[1] - u[0]));
        } else {
          at.store(data, u[0]);
        }
        return most;
      });
      residual = std::max(residual, own);
    }
    return residual;
  }

  const Classes& classes_;
  const double *inverses_, *kept_;
  double rounding_;
};

}  // namespace linvex::spectral
