// The coordinates in which a design is solved, and the way from them back to the task's.
#pragma once

#include "linvex/minimax/design/task.hpp"

namespace linvex::design {

// The defaults are for the task's own. The others make A diagonal, and depart a little from the
// true problem; Python finds them.
struct Coordinates {
  // Each departure (three for the caps on the gains, two cushions) costs this share of delta.
  static constexpr double kShareOfDelta = 1.0 / 8;

  std::shared_ptr<const Design> design;
  std::optional<Matrix> left{};
  // What the departures cost an upper bound, and a lower one.
  double defect = 0, excess = 0, stretch = 0, shortfall = 0;

  // Linear forms of the observation of `design`, as forms of the task's.
  Matrix lift(Matrix columns) const {
    return left ? product('N', *left, 'N', columns) : std::move(columns);
  }

  // Gives the multipliers enough room for rounding in the constraint.
  void cushion(Vector& mu, Matrix& factor, double delta) const {
    if (!left) return;
    const double room = kShareOfDelta * delta * (design->signals.support(mu) + energy(factor));
    Matrix theta = gram('N', factor);
    theta.diagonal().array() += room / double(factor.rows());
    if (std::optional<Matrix> root = cholesky(std::move(theta))) factor = std::move(*root);
    mu += room * design->signals.balanced();
  }

  // What a certificate of this cost, or a lower bound, proves for the task.
  double upper(double risk) const { return risk * (1 + defect) + excess; }
  double lower(double bound) const { return (bound - shortfall) / (1 + stretch + defect); }
};

}  // namespace linvex::design
