// What "feasible" and "lower bound" mean for min c(x) subject to |b - A x| <= eps.
#pragma once

#include "linvex/runtime/ledger.hpp"

namespace linvex {

inline constexpr Worth kWorthless{kInfinity, kInfinity};

// The rounding error in b - A x, over |b|, that a feasible point is forgiven. It is that of a
// condition number of some 1e4.
inline constexpr double kForgivenNoise = 1e-11;

// Whether products of a few such numbers neither overflow nor underflow.
inline bool is_moderate(double size) { return size > 1e-100 && size < 1e100; }

// Entry j of A^H r errs by up to precision |column j| |r|. For sums in double precision that is
// some ten standard deviations of the rounding.
struct ProductAccuracy {
  double precision = 2 * kEpsilon;
  double gain = kInfinity;  // at least the length of every column
};

// <r, b> less what rounding may have added to it.
inline double safe_product(double product, double r_length, double b_length) {
  return product - 2 * kEpsilon * r_length * b_length;
}

// A residual is known only to about 1e-16 |b|, so methods aim just inside the ball, and a point is
// accepted just outside it.
struct Radius {
  double eps, aim, accept;

  Radius(double wanted, double b_norm, double tol) : eps(wanted) {
    constexpr double kExact = 1e-9, kExactAim = 1e-10;   // of |b|, for eps = 0
    constexpr double kInside = 1e-14, kOutside = 1e-15;  // of |b|
    constexpr double kOutsideEps = 1e-12, kShareOfTol = 0.01;
    if (eps == 0) {
      aim = kExactAim * b_norm;
      accept = kExact * b_norm;
    } else {
      const double harmless = kShareOfTol * tol * std::max(b_norm - eps, 0.0);
      aim = eps - std::min({kInside * b_norm, eps / 2, harmless});
      accept = eps * (1 + kOutsideEps) + kOutside * b_norm;
    }
  }

  // <r, b> - eps |r|_*, less what rounding may have added to the difference.
  double dual_value(double r_dot_b, double r_norm) const {
    return r_dot_b - eps * r_norm * (1 + 4 * kEpsilon);
  }

  // L(r) = (<r, b> - eps |r|_*) / c°(A^H r) is at most the optimum for every r.
  double lower_bound(double r_dot_b, double r_norm, double dual_norm) const {
    const double value = dual_value(r_dot_b, r_norm);
    return value > 0 && dual_norm > 0 ? value / dual_norm : 0;
  }
};

}  // namespace linvex
