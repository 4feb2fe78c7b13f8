// The smoothed hinge of barrier Newton.
#pragma once

#include "linvex/prox/norm.hpp"

namespace linvex {

// h(theta) = min over a of a - e log a - e log(a - theta), which tends to max(theta, 0) with e.
struct SmoothHinge {
  double a, excess;  // the minimiser, and a - theta; both are formed without cancellation

  SmoothHinge(double theta, double e) {
    const double spread = std::sqrt(square(theta) + 4 * e * e) + std::abs(theta);
    const double large = e + spread / 2, small = e + 2 * e * (e / spread);
    a = theta > 0 ? large : small;
    excess = theta > 0 ? small : large;
  }
};

// Returns sum h(theta_i), with w = h' and v = 1 - w.
inline double smooth_hinges(In theta, double e, Out w, Out v) {
  double total = 0;
  for (Index i = 0; i < theta.size(); ++i) {
    const SmoothHinge h(theta[i], e);
    total += h.a - e * std::log(h.a * h.excess);
    w[i] = e / h.excess;
    v[i] = e / h.a;
  }
  return total;
}

}  // namespace linvex
