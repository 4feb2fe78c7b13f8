// The predictor-corrector loop of the small interior-point solvers: Mehrotra, "On the
// Implementation of a Primal-Dual Interior Point Method".
#pragma once

#include "linvex/runtime/simd.hpp"

namespace linvex {

struct InteriorPointOptions {
  double to_boundary = 0.99;  // the share of the way to the boundary that a step may go
  double least_centring = 0;
};

// One iteration; false if the system has become too ill-conditioned to go on. A System provides
//   bool factorize();             the Newton system at the current point
//   double complementarity();     the mean product of a slack and its multiplier
//   double predict();             finds the affine direction; returns the complementarity there
//   void correct(double target);  finds the direction to that one, with the second-order term
//   bool move(double share);      a full step, or that share of the way to the boundary
template <class System>
bool predictor_corrector_step(System& system, InteriorPointOptions options = {}) {
  if (!system.factorize()) return false;
  const double now = system.complementarity();
  const double ratio = system.predict() / now;
  if (!std::isfinite(ratio)) return false;
  system.correct(std::max(ratio * ratio * ratio, options.least_centring) * now);
  return system.move(options.to_boundary);
}

// The largest step with point + step * direction >= 0, for a positive point.
inline double step_to_boundary(In point, In direction) {
  const double *p = point.data(), *d = direction.data();
  return 1 / simd::largest(point.size(), [=](auto at) { return -at(d) / at(p); });
}

}  // namespace linvex
