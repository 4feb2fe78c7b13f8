// The smoothed hinge of barrier Newton, and a step length that needs no eigendecomposition.
#pragma once

#include "linvex/minimax/support_function.hpp"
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

// Minimises psi + sum h(theta - t fall) - e sum log + t tilt + t^2 bend / 2 along y + t dy, for
// t <= 1.
inline double frozen_step(const SupportFunction& psi, In y, In dy, In theta, In fall, double tilt,
                          double bend, double e) {
  constexpr double kToBoundary = 0.99;  // the share of the way to y = 0 that a step may go
  constexpr double kLeastRate = 1e-9;   // stands in where no entry of y falls
  constexpr double kFlat = 1e-4;  // of the first slope; the model is too rough to deserve more
  Derivatives at(y.size());
  Vector point;
  const auto slope = [&](double t) {
    point = y + t * dy;
    psi.differentiate(point, at);
    double total = at.gradient.dot(dy) - e * dy.cwiseQuotient(point).sum() + tilt + t * bend;
    for (Index i = 0; i < theta.size(); ++i)
      total -= fall[i] * e / SmoothHinge(theta[i] - t * fall[i], e).excess;
    return total;
  };
  const double longest =
      std::min(1.0, kToBoundary / std::max((-dy.cwiseQuotient(y)).maxCoeff(), kLeastRate));
  const double first = slope(0), last = slope(longest);
  return last <= 0 ? longest : increasing_root(slope, 0, first, longest, last, -kFlat * first);
}

}  // namespace linvex
