// What the two forms of ADMM share. Both split H(x) = Y with Y in the nuclear ball, and iterate in
// Douglas-Rachford form on one matrix M. With w the number of copies of each sample in H(x):
//   Y = the projection of M on the ball, which lowers its singular values by theta
//   mean = H^*(Y) / w,  z = H^*(M - Y), the antidiagonal sums of the multiplier M - Y
//   x = the prox of the cost at mean - z / w, with stiffness rho w
//   M += alpha (H(x) - Y)
// When the penalty rho is multiplied by c, M - Y is divided by it.
#pragma once

#include "linvex/splitting/hankel/problem/fit.hpp"

namespace linvex::hankel_admm {

// For p = 2: `stiffness` times the size of a multiplier that balances the cost's slope at `point`,
// per unit of H(y).
inline double first_penalty(const HankelFit& fit, In point, double stiffness) {
  constexpr double kLeast = 1e-12;  // for a point that fits the data exactly
  const Vector slope = fit.a.cwiseAbs2().cwiseProduct(fit.y - point);
  const double squares = slope.cwiseAbs2().cwiseQuotient(fit.copies).sum();
  return std::max(stiffness * std::sqrt(squares / fit.copies.dot(fit.y.cwiseAbs2())), kLeast);
}

// The same for a start at the `fill` of fill_gaps(). It follows the curvature of the cost along the
// misfit, so it does not fall with the noise.
inline double penalty_for_gaps(const HankelFit& fit, In fill) {
  constexpr double kStiffness = 4;  // as was quickest on impulse responses
  const Vector misfit = fit.completed(fill) - fill;
  const double slope =
      fit.frobenius(fit.a.cwiseAbs2().cwiseProduct(misfit).cwiseQuotient(fit.copies));
  if (slope == 0) return first_penalty(fit, fill, kStiffness);
  return kStiffness * fit.share_observed() * slope / fit.frobenius(misfit);
}

// The penalty for p = 1. A high one settles the point and a low one the multiplier, and the ledger
// keeps the best of each. So it rises, stays and falls, in cycles that grow longer. The numbers are
// those that were quickest on impulse responses of 120 to 4000 samples.
class PenaltyCycle {
 public:
  static constexpr double kRelaxation = 1.8;  // alpha

  explicit PenaltyCycle(const HankelFit& fit)
      : length_(std::min(kFirstLength / fit.share_observed(), kLongestFirst)) {}

  // For the next step, whose projection has this `mean`.
  double next(const HankelFit& fit, In mean) {
    if (++step_ > length_) {
      step_ = 1;
      length_ *= kGrowth;
    }
    const double phase = step_ / length_;
    const double height = std::min({phase / kRisen, 1.0, (1 - phase) / (1 - kHeld)});
    return kLowest * std::pow(kHighest / kLowest, height) * natural(fit, mean);
  }

  // Whether the last step was the last at the top, whose point is the best of its cycle.
  bool at_turn() const { return step_ == std::floor(kHeld * length_); }

  // At this penalty a step moves a typical sample by about the mean misfit.
  static double natural(const HankelFit& fit, In mean) {
    constexpr double kLeastMisfit = 1e-9;  // of the data, for a mean that fits them
    const double misfit = std::max(fit.cost(mean), kLeastMisfit * fit.cost(0 * mean));
    const double squares = fit.a.cwiseAbs2().cwiseQuotient(fit.copies).sum() / fit.shape.width;
    return fit.share_observed() * squares / misfit;
  }

 private:
  static constexpr double kLowest = 0.22, kHighest = 6.5;           // times the natural penalty
  static constexpr double kRisen = 0.1, kHeld = 0.38;               // shares of a cycle
  static constexpr double kFirstLength = 100, kLongestFirst = 180;  // gaps need a longer one
  static constexpr double kGrowth = 1.5;

  double step_ = 0, length_;
};

// The factor c, from the squared norms of the Hankel part of H(x) - Y and of the rest.
inline double rebalance(const HankelFit& fit, double hankel_part, double rest) {
  constexpr double kLeastSquare = 1e-150;  // so that 0 / 0 counts as balanced
  // A change disturbs the iteration, so a fair balance is left alone and a poor one mended in part.
  constexpr double kLeastFair = 0.2, kMostFair = 3, kDamping = 0.35, kLargestChange = 3;
  // With gaps the lower bound is the slow half, and a higher penalty slows it further.
  constexpr double kMostFairWithGaps = 100;
  const double ratio = std::max(rest, kLeastSquare) / std::max(hankel_part, kLeastSquare);
  if (ratio > kLeastFair && ratio < (fit.complete ? kMostFair : kMostFairWithGaps)) return 1;
  return std::clamp(std::pow(ratio, kDamping), 1 / kLargestChange, kLargestChange);
}

}  // namespace linvex::hankel_admm
