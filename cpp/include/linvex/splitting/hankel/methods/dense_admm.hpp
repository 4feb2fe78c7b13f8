// The ADMM of admm.hpp with the whole matrix M in memory. It has alpha = 1 and Anderson mixing of
// the last few M, and returns to the plain step when a mixed one has raised the residual H(x) - Y.
#pragma once

#include "linvex/methods/anderson.hpp"
#include "linvex/splitting/hankel/matrices/tracked_projection.hpp"
#include "linvex/splitting/hankel/methods/admm.hpp"
#include "linvex/splitting/hankel/methods/gap_fill.hpp"
#include "linvex/splitting/hankel/problem/problem.hpp"

namespace linvex {

template <class Scalar>
class DenseAdmm final : public Stepper {
 public:
  explicit DenseAdmm(HankelProblem& problem)
      : Stepper(problem.progress),
        problem_(problem),
        point_(problem.y),
        tracker_(problem.shape),
        mixing_(problem.map.rows(), problem.map.rows(), kMixedSteps) {
    if (!problem.complete) {
      const Vector fill = fill_gaps<Scalar>(problem);
      penalty_ = hankel_admm::penalty_for_gaps(problem, fill);
      point_ = problem.completed(fill);
    }
    state_ = problem.matrix_of(point_);
    projection_.resize(state_.size());
  }

  void step() override {
    split(state_);
    ++steps_;
    if (steps_ == 1 && threshold_ == 0) problem_.test_point(problem_.completed(point_));
    const Vector residual = problem_.matrix_of(point_) - projection_;
    const double size = residual.norm();
    if (mixing_.mixed() && size > kSetback * last_residual_) {
      state_ = mixing_.plain();
      mixing_.clear();
      return;
    }
    last_residual_ = size;
    if (proof_due()) publish();
    if (const double change = penalty_change(size); change != 1) {
      penalty_ *= change;
      state_ = projection_ + multiplier_ / change;
      changed_at_ = steps_;
      mixing_.clear();
      return;
    }
    state_ += residual;
    mixing_.mix(state_, residual);
  }

  void publish() override {
    if (steps_ == proven_at_) return;
    if (tracker_.useful()) {
      // Whatever the block has missed would raise the norm of the witness.
      tracker_.sharpen(multiplier_);
      split(projection_ + multiplier_);
    }
    problem_.test_pair(point_,
                       problem_.smooth ? multiplier_ : multiplier_ + problem_.matrix_of(shift_));

    proven_at_ = steps_;
    const double distance = std::log(std::max(progress_.gap() / problem_.tol(), 1.0));
    wait_ = std::clamp(Index(double(steps_) * kWaitPerDistance * distance), kShortestWait,
                       kLongestWait + steps_ / kWaitShare);
  }

 private:
  static constexpr Index kMixedSteps = 9;  // each costs two matrices of memory; more gain little

  // The first penalty over the natural one, as was quickest on impulse responses.
  static constexpr double kStiffnessL2 = 100, kStiffnessL1 = 30;

  static constexpr double kSetback = 2;  // mixing is not monotone, so a smaller rise is let pass

  // Gaps fall about geometrically, so the wait for the next proof is a share of the steps so far
  // for each factor e between the gap and the tolerance. A proof costs several steps.
  static constexpr double kWaitPerDistance = 0.1;
  static constexpr Index kShortestWait = 2;
  // These limit the steps lost to a late proof, if it looks promising and if it does not. Both grow
  // by one step in kWaitShare.
  static constexpr Index kLongestWait = 10, kLongestHopelessWait = 20, kWaitShare = 4;

  // Everything that follows from M: Y, M - Y and x.
  void split(const Vector& state) {
    const Vector& w = problem_.copies;
    const double radius = problem_.radius();
    const std::optional<double> tracked = tracker_.project(state, radius, projection_);
    threshold_ = tracked ? *tracked : problem_.nuclear->project(state, radius, projection_);
    ++progress_.products;
    multiplier_ = state - projection_;
    multiplier_sums_ = problem_.antidiagonal_sums(multiplier_);
    const Vector mean = problem_.antidiagonal_sums(projection_).cwiseQuotient(w);
    if (penalty_ == 0) {
      penalty_ =
          hankel_admm::first_penalty(problem_, mean, problem_.p == 2 ? kStiffnessL2 : kStiffnessL1);
    }
    problem_.prox(mean - multiplier_sums_.cwiseQuotient(w), penalty_ * w, point_);
    shift_ = point_ - mean;
  }

  // A change clears the mixing, so changes grow rarer. For p = 1 they would stall the method.
  double penalty_change(double residual_norm) const {
    constexpr Index kStepsPerLook = 5, kShortestRest = 10, kRestShare = 5;
    const Index rest = std::max(kShortestRest, steps_ / kRestShare);
    const bool due = steps_ % kStepsPerLook == 0 && steps_ - changed_at_ >= rest;
    if (problem_.p != 2 || !due) return 1;
    const double hankel_part = problem_.copies.dot(shift_.cwiseAbs2());
    return hankel_admm::rebalance(problem_, hankel_part, square(residual_norm) - hankel_part);
  }

  // The cost of x before it is scaled into the ball, and theta for the witness's norm, flatter the
  // gap.
  bool proof_due() const {
    constexpr double kPromising = 2;  // tolerances: the estimate is no more exact than that
    const Vector z = hankel_admm::subgradient(problem_, multiplier_sums_, shift_);
    const double bound = problem_.ideal_bound(z, threshold_);
    const double hope = 1 - bound / problem_.cost(point_);
    const Index waited = steps_ - proven_at_;
    return (waited >= wait_ && !(std::abs(hope) > kPromising * problem_.tol())) ||
           waited >= std::max(wait_, kLongestHopelessWait + steps_ / kWaitShare);
  }

  HankelProblem& problem_;
  Vector state_, projection_, multiplier_;  // M, Y and M - Y
  Vector point_, shift_;                    // shift = x - mean
  Vector multiplier_sums_;                  // z
  TrackedProjection<Scalar> tracker_;
  AndersonMixing mixing_;
  double penalty_ = 0, threshold_ = 0, last_residual_ = kInfinity;
  Index steps_ = 0, changed_at_ = 0, proven_at_ = 0, wait_ = 1;
};

}  // namespace linvex
