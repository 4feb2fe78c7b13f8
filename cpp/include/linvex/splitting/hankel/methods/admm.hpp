// What the two forms of ADMM share. Both split H(x) = Y with Y in the nuclear ball, and iterate in
// Douglas-Rachford form on one matrix M. With w the number of copies of each sample in H(x):
//   Y = the projection of M on the ball, which lowers its singular values by theta
//   mean = H^*(Y) / w,  z = H^*(M - Y), the antidiagonal sums of the multiplier M - Y
//   x = the prox of the cost at mean - z / w, with stiffness rho w
//   M += alpha (H(x) - Y)
// When the penalty rho is multiplied by c, M = Y + (M - Y) / c takes the place of the last line.
#pragma once

#include "linvex/splitting/hankel/problem/fit.hpp"

namespace linvex::hankel_admm {

// `stiffness` times the size of a multiplier that balances the cost's slope at `point`, per unit of
// H(y).
inline double first_penalty(const HankelFit& fit, In point, double stiffness) {
  constexpr double kLeast = 1e-12;  // for a point that fits the data exactly
  const Vector slope = fit.p == 2 ? Vector(fit.a.cwiseAbs2().cwiseProduct(fit.y - point)) : fit.a;
  const double squares =
      slope.cwiseAbs2().cwiseQuotient(fit.copies).sum() / (fit.p == 2 ? 1 : fit.shape.width);
  return std::max(stiffness * std::sqrt(squares / fit.copies.dot(fit.y.cwiseAbs2())), kLeast);
}

// The same for a start at the `fill` of fill_gaps(). For p = 2 it follows the curvature of the cost
// along the misfit, so it does not fall with the noise.
inline double penalty_for_gaps(const HankelFit& fit, In fill) {
  constexpr double kStiffnessL2 = 4, kStiffnessL1 = 15;  // as was quickest on impulse responses
  const Vector misfit = fit.completed(fill) - fill;
  const double slope =
      fit.frobenius(fit.a.cwiseAbs2().cwiseProduct(misfit).cwiseQuotient(fit.copies));
  if (fit.p == 1 || slope == 0) return first_penalty(fit, fill, kStiffnessL1);
  return kStiffnessL2 * fit.share_observed() * slope / fit.frobenius(misfit);
}

// A subgradient of the cost at x. Unless the cost is smooth, z needs the shift x - mean to be one.
inline Vector subgradient(const HankelFit& fit, const Vector& z, In shift) {
  return fit.smooth ? z : z + fit.copies.cwiseProduct(shift);
}

// The factor c, from the squared norms of the Hankel part of H(x) - Y and of the rest.
inline double rebalance(const HankelFit& fit, double hankel_part, double rest) {
  constexpr double kLeastSquare = 1e-150;  // so that 0 / 0 counts as balanced
  // A change disturbs the iteration, so a fair balance is left alone and a poor one mended in part.
  constexpr double kLeastFair = 0.2, kMostFair = 5, kDamping = 0.35, kLargestChange = 3;
  // With gaps the lower bound is the slow half, and a higher penalty slows it further.
  constexpr double kMostFairWithGaps = 100;
  const double ratio = std::max(rest, kLeastSquare) / std::max(hankel_part, kLeastSquare);
  if (ratio > kLeastFair && ratio < (fit.complete ? kMostFair : kMostFairWithGaps)) return 1;
  return std::clamp(std::pow(ratio, kDamping), 1 / kLargestChange, kLargestChange);
}

}  // namespace linvex::hankel_admm
