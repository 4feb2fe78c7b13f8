// The ADMM of admm.hpp with the whole matrix M in memory. It has Anderson mixing of the last few M,
// and returns to the plain step when a mixed one has raised the residual H(x) - Y. For p = 2 a few
// steps at a low penalty come first, and for p = 1 a few cycles of it: a low penalty settles the
// multiplier, and a high one the point.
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
        cycle_(problem),
        tracker_(problem.shape),
        mixing_(problem.map.rows(), problem.map.rows(), kMixedSteps) {
    if (!problem.complete) {
      const Vector fill = fill_gaps<Scalar>(problem);
      if (problem.p == 2) penalty_ = hankel_admm::penalty_for_gaps(problem, fill);
      point_ = problem.completed(fill);
    }
    state_ = problem.matrix_of(point_);
    projection_.resize(state_.size());
    residual_.resize(state_.size());
  }

  void step() override {
    project(state_);
    ++steps_;
    if (cycling()) {
      change_penalty(cycle_.next(problem_, mean_));
    } else if (problem_.p == 1 && steps_ == kCyclingSteps + 1) {
      change_penalty(kSteadyStiffnessL1 * hankel_admm::PenaltyCycle::natural(problem_, mean_));
    } else if (penalty_ == 0) {
      open();
    }
    if (steps_ == 1 && threshold_ == 0) problem_.test_point(problem_.completed(point_));
    find_residual();
    cycling() ? relax() : mix();
  }

  void publish() override { prove(/*insist=*/true); }

 private:
  static constexpr Index kMixedSteps = 9;  // each costs two matrices of memory; more gain little

  // Penalties over the natural ones, as was quickest on impulse responses.
  static constexpr double kOpeningStiffness = 30, kStiffnessL2 = 150, kSteadyStiffnessL1 = 2;
  static constexpr Index kOpeningSteps = 5;
  static constexpr Index kCyclingSteps = 475;  // three cycles, if there are no gaps

  static constexpr double kRelaxation = 1.7;  // alpha of mixed steps, for p = 2 without gaps
  static constexpr double kSetback = 2;  // mixing is not monotone, so a smaller rise is let pass

  // Gaps fall about geometrically, so the wait for the next proof is a share of the steps so far
  // for each factor e between the gap and the tolerance. A proof costs several steps.
  static constexpr double kWaitPerDistance = 0.05;
  static constexpr Index kShortestWait = 3;
  // These limit the steps lost to a late proof, if it looks promising and if it does not. Both grow
  // by one step in kWaitShare.
  static constexpr Index kLongestWait = 10, kLongestHopelessWait = 30, kWaitShare = 4;

  // Y and M - Y, with their sums.
  void project(const Vector& state) {
    const double radius = problem_.radius();
    const std::optional<double> tracked = tracker_.project(state, radius, projection_);
    threshold_ = tracked ? *tracked : problem_.nuclear->project(state, radius, projection_);
    ++progress_.products;
    multiplier_ = state - projection_;
    multiplier_sums_ = problem_.antidiagonal_sums(multiplier_);
    mean_ = problem_.antidiagonal_sums(projection_).cwiseQuotient(problem_.copies);
  }

  void move_point() {
    const Vector& w = problem_.copies;
    problem_.prox(mean_ - multiplier_sums_.cwiseQuotient(w), penalty_ * w, point_);
  }

  void find_residual() {
    move_point();
    problem_.map.apply(point_, residual_);
    residual_ -= projection_;
  }

  // The first M - Y is the noise, which is a multiplier for the penalty that matches their sums.
  void open() {
    const double removed = problem_.frobenius(multiplier_sums_.cwiseQuotient(problem_.copies));
    const double natural = hankel_admm::first_penalty(problem_, mean_, 1);
    if (threshold_ > 0 && removed > 0)
      penalty_ = natural * problem_.frobenius(problem_.y) / removed;
    change_penalty(kOpeningStiffness * natural);
  }

  void change_penalty(double penalty) {
    const double factor = penalty_ > 0 ? penalty_ / penalty : 1;
    multiplier_ *= factor;
    multiplier_sums_ *= factor;
    threshold_ *= factor;
    penalty_ = penalty;
  }

  bool cycling() const { return problem_.p == 1 && steps_ <= kCyclingSteps; }

  void relax() {
    state_ = projection_ + multiplier_ + hankel_admm::PenaltyCycle::kRelaxation * residual_;
    if (cycle_.at_turn()) problem_.test_point(mean_);
    if (proof_due()) prove(overdue());
  }

  void mix() {
    const double size = residual_.norm();
    if (mixing_.mixed() && size > kSetback * last_residual_) {
      state_ = mixing_.plain();
      mixing_.clear();
      return;
    }
    last_residual_ = size;
    if (proof_due()) prove(overdue());
    if (const double change = penalty_change(size); change != 1) {
      change_penalty(change * penalty_);
      find_residual();
      changed_at_ = steps_;
      mixing_.clear();
    }
    const double alpha = problem_.p == 2 && problem_.complete ? kRelaxation : 1;
    state_ = projection_ + multiplier_ + alpha * residual_;
    mixing_.mix(state_, residual_);
  }

  // The point offered is the mean, whose matrix is nearer to Y than that of x. Its audit is the
  // dearer one, and is made only if it may close the gap.
  void prove(bool insist) {
    if (steps_ == published_at_ || progress_.state == State::converged) return;
    if (tracker_.useful()) {
      // Whatever the block has missed would raise the norm of the witness.
      tracker_.sharpen(multiplier_, threshold_);
      project(projection_ + multiplier_);
      move_point();
    }
    const Vector excess = problem_.excess(multiplier_sums_, penalty_);
    problem_.test_witness(multiplier_ - problem_.matrix_of(excess.cwiseQuotient(problem_.copies)));
    const double hoped_gap = relative_gap(problem_.cost(point_), progress_.lower_bound);
    const bool audit = insist || progress_.lower_bound <= 0 || hoped_gap <= problem_.tol();
    if (audit && progress_.state != State::converged) {
      problem_.test_candidates(mean_);
      gap_per_residual_ = progress_.gap() / last_residual_;
      published_at_ = steps_;
    }
    proven_at_ = steps_;
    const double gap = audit ? progress_.gap() : std::min(progress_.gap(), hoped_gap);
    const double distance = std::log(std::max(gap / problem_.tol(), 1.0));
    wait_ = std::clamp(Index(double(steps_) * kWaitPerDistance * distance), kShortestWait,
                       kLongestWait + steps_ / kWaitShare);
  }

  // A change clears the mixing, so changes grow rarer. For p = 1 they would stall the method.
  double penalty_change(double residual_norm) const {
    constexpr Index kRestWithGaps = 10, kRestShare = 5;
    const Index rest =
        std::max(problem_.complete ? kOpeningSteps : kRestWithGaps, steps_ / kRestShare);
    if (problem_.p != 2 || steps_ - changed_at_ < rest) return 1;
    if (problem_.complete && changed_at_ == 0) return kStiffnessL2 / kOpeningStiffness;
    const double hankel_part = problem_.copies.dot((point_ - mean_).cwiseAbs2());
    return hankel_admm::rebalance(problem_, hankel_part, square(residual_norm) - hankel_part);
  }

  // The cost of x before it is scaled into the ball, and theta for the witness's norm, flatter the
  // gap.
  bool proof_due() const {
    constexpr double kPromising = 2;  // tolerances: the estimate is no more exact than that
    const Vector z = multiplier_sums_ - problem_.excess(multiplier_sums_, penalty_);
    const double hope = 1 - problem_.ideal_bound(z, threshold_) / problem_.cost(point_);
    const bool promising = !(std::abs(hope) > kPromising * problem_.tol());
    // At a steady penalty the gap falls with the residual.
    const bool ripe = cycling() || !(gap_per_residual_ * last_residual_ > problem_.tol());
    return (promising && ripe && steps_ - proven_at_ >= wait_) || overdue();
  }

  bool overdue() const {
    return steps_ - published_at_ >= std::max(wait_, kLongestHopelessWait + steps_ / kWaitShare);
  }

  HankelProblem& problem_;
  Vector state_, projection_, multiplier_, residual_;  // M, Y, M - Y and H(x) - Y
  Vector point_, mean_;
  Vector multiplier_sums_;  // z
  hankel_admm::PenaltyCycle cycle_;
  TrackedProjection<Scalar> tracker_;
  AndersonMixing mixing_;
  double penalty_ = 0, threshold_ = 0, last_residual_ = kInfinity, gap_per_residual_ = 0;
  Index steps_ = 0, changed_at_ = 0, proven_at_ = 0, published_at_ = 0, wait_ = 1;
};

}  // namespace linvex
