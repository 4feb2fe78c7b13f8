// Moves a point that is nearly feasible into the ball and the box, by Polyak's steps on the
// distance of the residual from the ball. Far outside, as always when eps = 0, the steps are made
// conjugate, which is Craig's method.
#pragma once

#include "linvex/constrained/analysis/metrics/metric.hpp"
#include "linvex/constrained/analysis/problem/problem.hpp"

namespace linvex::analysis {

struct Restoration {
  double aim;                      // a radius inside that of the problem
  Index most_steps;                // two products each
  const Metric* metric = nullptr;  // in which the steps are short; null for the Euclidean one
  bool keeps_zeros = false;

  // Returns the norm of the residual, which is too large if the steps ran out.
  double operator()(Problem& problem, Out x) const {
    constexpr double kOvershoot = 1.3;  // plain steps only near the ball
    constexpr double kFarOutside = 4;   // radii
    const Index m = problem.a.rows(), n = x.size();
    const bool projects = problem.a.orthonormal_rows() && !problem.box && !metric && !keeps_zeros;
    Scratch r(m), inside(m), g(n), step(n), direction(n);
    double previous = kInfinity;  // the squared distance before the last conjugate step
    for (Index steps = 0;; ++steps) {
      problem.box.clip(x);
      const double size = problem.residual(x, r);
      const double allowed = problem.radius.eps > 0 ? problem.radius.aim : problem.radius.accept;
      if (problem.penalty > 0 || !(size > allowed) || steps == most_steps) return size;
      problem.fit.norm->project(r, aim, inside);
      r -= inside;
      problem.adjoint(r, g);
      const bool is_far = size > kFarOutside * aim;
      const double distance = r.squaredNorm();
      if (is_far && previous < kInfinity) g += (distance / previous) * direction;
      previous = is_far ? distance : kInfinity;
      freeze(problem.box, x, g);
      direction = g;
      if (metric) {
        metric->solve(g, step);
        freeze(problem.box, x, step);
      }
      const Scratch& move = metric ? step : g;
      const double length = (is_far || projects ? 1 : kOvershoot) * distance / g.dot(move);
      if (!(length > 0 && length < kInfinity)) return size;
      x += length * move;
    }
  }

 private:
  void freeze(const Box& box, In x, Out g) const {
    if (!box && !keeps_zeros) return;
    for (Index j = 0; j < x.size(); ++j) {
      if (box.blocks(j, x[j], g[j]) || (keeps_zeros && x[j] == 0)) g[j] = 0;
    }
  }
};

}  // namespace linvex::analysis
