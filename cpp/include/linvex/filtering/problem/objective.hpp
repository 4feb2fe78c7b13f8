// The objective of the four estimators, and the lower bound that any dual vector v gives.
#pragma once

#include "linvex/prox/setups.hpp"

namespace linvex {

// What rounding may add to -<v, b>, or take from |A^H v|_inf, for a v of this l2 norm. It matters
// when the optimum is near zero. A transform spreads its error over all bins, so that of one bin of
// A^H v follows |y|_2 and not the larger |A|.
struct FilterRounding {
  static constexpr double kError = 8 * kEpsilon;  // of the four transforms of a product
  double data_norm = 0, target_norm = 0;

  double in_correlation(double length) const { return kError * target_norm * length; }
  double in_adjoint(double length) const { return kError * data_norm * length; }
};

struct FilterObjective {
  bool uniform;  // the fit is |r|_inf, or else |r|_2^2 / 2
  Regulariser psi;

  // `fit` is that norm of r = A u - b, and `size` is |u|_1.
  double value(double fit, double size) const {
    return (uniform ? fit : fit * fit / 2) + psi.value(size);
  }

  // The dual value at the best multiple t v, from c = -<v, b>, the dual fit norm of v (l1 or l2)
  // and g = |A^H v|_inf. It is t c - t^2 curvature / 2 for t up to a cap.
  double lower_bound(double c, double v_norm, double g) const {
    double curvature = uniform ? 0 : square(v_norm), cap = uniform ? 1 / v_norm : kInfinity;
    if (psi.kind == Regulariser::ball) {
      c -= psi.size * g;
    } else if (psi.kind == Regulariser::squared) {
      curvature += square(g) / (2 * psi.size);
    } else if (g > 0) {
      cap = std::min(cap, psi.size / g);
    }
    if (!(c > 0)) return 0;
    const double t = curvature > 0 ? std::min(cap, c / curvature) : cap;
    return std::isfinite(t) ? t * (c - t * curvature / 2) : 0;
  }

  // The factor that brings a point of this l1 norm into the ball, if there is one.
  double feasible_scale(double size) const {
    return psi.kind == Regulariser::ball && size > psi.size ? psi.size / size : 1;
  }
};

}  // namespace linvex
