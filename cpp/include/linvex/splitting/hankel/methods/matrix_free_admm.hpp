// The ADMM of admm.hpp with its state kept as M = H(h) + L R^H, in memory n times the rank.
// The projection comes from warm-started subspace iteration.
#pragma once

#include "linvex/splitting/hankel/matrices/ball_projection.hpp"
#include "linvex/splitting/hankel/matrices/norm_bounds.hpp"
#include "linvex/splitting/hankel/methods/admm.hpp"
#include "linvex/splitting/hankel/methods/gap_fill.hpp"
#include "linvex/splitting/hankel/problem/problem.hpp"

namespace linvex {

template <class Scalar>
class MatrixFreeAdmm final : public Stepper {
 public:
  // It stalls if the rank outgrows `most_rank`.
  MatrixFreeAdmm(HankelProblem& problem, Index most_rank)
      : Stepper(problem.progress),
        problem_(problem),
        copies_(problem.copies),
        transforms_(problem.shape, &progress_.products),
        most_rank_(most_rank),
        sequence_(problem.y),
        point_(problem.y),
        left_(problem.shape.rows(), 0),
        right_(problem.shape.columns(), 0),
        subspace_(right_),
        cycle_(problem) {
    if (!problem.complete) {
      const Vector fill = fill_gaps<Scalar>(problem);
      if (problem.p == 2) penalty_ = hankel_admm::penalty_for_gaps(problem, fill);
      sequence_ = problem.completed(fill);
    }
    folded_ = copies_.cwiseProduct(sequence_);
    widen(2 * tall::kSpare);
  }

  void step() override {
    if (steps_ > 0) update_state();
    project();
    if (steps_ == 0 && !begin()) return;
    ++steps_;
    change_penalty(next_penalty());
    move_point();
    if (rank() > most_rank_) {
      progress_.state = State::stalled;
    } else if (problem_.p == 1 && cycle_.at_turn()) {
      look(Proof::of_point);
    } else if (steps_ >= next_look_) {
      look(Proof::if_promising);
    }
  }

  void publish() override {
    if (steps_ > proven_at_) look(Proof::now);
  }

 private:
  using Dense = MatrixOf<Scalar>;
  enum class Proof { if_promising, of_point, now };

  // The first penalty over the natural one, as was quickest on impulse responses.
  static constexpr double kStiffnessL2 = 50;
  static constexpr Index kFirstLook = 5;  // earlier gaps are too wide to be worth an estimate

  Index rank() const { return kept_.rank(); }

  // The singular values of M above theta or just below it. A solution of high rank has many that
  // tend to theta itself, and no bound on the norm of M - Y is tight unless the block holds them
  // all.
  static constexpr double kCloseInSteps = 0.98, kCloseInProofs = 0.9;
  Index crowd(double close) const {
    return std::min(kept_.count_above(close * kept_.threshold), most_rank_);
  }

  void widen(Index count) {
    tall::resize_randomly(subspace_, std::min(count, problem_.shape.short_side()), random_);
  }

  // Y, with mean = H^*(Y) / w and z = H^*(M - Y).
  void project() {
    const HankelPlusLowRank<Scalar> m(transforms_, sequence_, &left_, &right_);
    // A few vectors stand apart, and the projection's own pass keeps up with them.
    constexpr Index kStepsToFind = 3;
    if (steps_ == 0) refine_span(m, subspace_);
    if (steps_ < kStepsToFind || rank() > tall::kSpare) refine_span(m, subspace_);
    kept_ = BallProjection<Scalar>(m, subspace_, problem_.radius());
    const Vector folded = transforms_.fold(kept_.left, kept_.right);
    mean_ = folded.cwiseQuotient(copies_);
    multiplier_sums_ = folded_ - folded;
  }

  void move_point() {
    problem_.prox(mean_ - multiplier_sums_.cwiseQuotient(copies_), penalty_ * copies_, point_);
    shift_ = point_ - mean_;
  }

  // False while the block is too narrow to show that the start lies outside the ball.
  bool begin() {
    if (kept_.threshold > 0) {
      if (problem_.complete && problem_.p == 2)
        penalty_ = hankel_admm::first_penalty(problem_, mean_, kStiffnessL2);
      return true;
    }
    NuclearBound<Scalar> bound(transforms_, sequence_, subspace_);
    if (bound.values.sum() <= problem_.radius()) problem_.test_point(bound, 0);
    const bool widest =
        subspace_.cols() == problem_.shape.short_side() || subspace_.cols() > most_rank_;
    if (progress_.state == State::running && widest) progress_.state = State::stalled;
    widen(2 * subspace_.cols());
    return false;
  }

  double next_penalty() {
    constexpr Index kStepsPerChange = 6;  // for the iterates to answer the last one
    if (problem_.p == 1) return cycle_.next(problem_, mean_);
    if (steps_ % kStepsPerChange != 0) return std::min(penalty_, ceiling_);
    move_point();
    const double rest = tall::doubles(kept_.left).squaredNorm() - copies_.dot(mean_.cwiseAbs2());
    const double change = hankel_admm::rebalance(problem_, copies_.dot(shift_.cwiseAbs2()), rest);
    return std::min(change * penalty_, ceiling_);
  }

  // M = Y + factor (M - Y), which has the same projection.
  void change_penalty(double penalty) {
    const double factor = penalty_ > 0 ? penalty_ / penalty : 1;
    penalty_ = penalty;
    if (factor == 1) return;
    sequence_ *= factor;
    tall::doubles(left_) *= factor;
    own_share_ = 1 - factor;
    multiplier_sums_ *= factor;
    folded_ = copies_.cwiseProduct(mean_) + multiplier_sums_;
    kept_.scale_removed(factor);
  }

  // M += alpha (H(x) - Y).
  void update_state() {
    // Over-relaxation saves steps, once the subspace has had a few to settle.
    constexpr Index kFirstRelaxed = 4;
    constexpr double kRelaxationL2 = 1.5;
    const double relaxed = problem_.p == 1 ? hankel_admm::PenaltyCycle::kRelaxation : kRelaxationL2;
    const double alpha = steps_ < kFirstRelaxed ? 1 : relaxed;
    folded_ += alpha * copies_.cwiseProduct(shift_);
    add_projection(-alpha);
    compress();
    widen(std::max(tall::block_for(rank()), crowd(kCloseInSteps) + tall::kSpare));
  }

  // L R^H += multiple Y, and whatever multiple it is owed.
  void add_projection(double multiple) {
    tall::append(left_, kept_.left, multiple + std::exchange(own_share_, 0));
    tall::append(right_, kept_.right);
  }

  // Drops the small singular values of L R^H, and moves their Hankel part into h.
  void compress() {
    constexpr double kNegligible = 1e-4;  // of tol theta^2: a smaller square hardly moves the gap
    left_ = tall::product('N', left_, tall::adjoint(tall::orthonormalise(right_)));
    Dense gram(left_.cols(), left_.cols());
    blas::gram('C', gram.rows(), left_.rows(), 1, left_.data(), left_.rows(), 0, gram.data(),
               gram.rows());
    const Vector squares = lapack::hermitian_eigen(gram.rows(), gram.data(), true);
    const Index large =
        (squares.array() > kNegligible * problem_.tol() * square(kept_.threshold)).count();
    const Index count = std::min(large, 2 * rank() + 2 * tall::kSpare);
    const Dense kept = tall::columns(gram, gram.cols() - count, count);
    left_ = tall::product('N', left_, kept);
    right_ = tall::product('N', right_, kept);
    sequence_ = (folded_ - transforms_.fold(left_, right_)).cwiseQuotient(copies_);
  }

  // Estimates the gap twice, roughly and then with the norm of H(x), before it pays for a proof.
  void look(Proof when) {
    constexpr double kPromising = 2;  // goals: the rough estimate is no more exact than that
    // However poor the estimates, the ledger must not fall far behind the iterates.
    constexpr Index kStepsPerForcedLook = 50, kForcedProofLag = 100;
    // The second estimate costs about a step and a proof several, so a wait follows each.
    constexpr Index kWaitAfterLook = 3, kWaitShare = 20, kWaitAfterProof = 5;
    if (steps_ >= 2 * proven_at_ + kForcedProofLag) when = Proof::now;
    const double hope = hoped_bound();
    const double hoped_cost = std::min(problem_.cost(point_), progress_.objective);
    const bool promising = hope <= 0 || std::abs(1 - hope / hoped_cost) <= kPromising * goal();
    next_look_ = steps_ + 1;
    if (when == Proof::if_promising && !promising && steps_ % kStepsPerForcedLook != 0) return;

    next_look_ = steps_ + kWaitAfterLook + steps_ / kWaitShare;
    if (when == Proof::now || relative_gap(progress_.objective, hope) > goal() / 2) {
      test_mean(when, hope);
    }
    if (when != Proof::now && relative_gap(progress_.objective, hope) > goal()) return;
    proven_at_ = steps_;
    next_look_ += kWaitAfterProof;
    if (hope <= 0 || progress_.state == State::converged) return;
    sharpen_projection();
    test_multiplier();
    // With gaps, a lower penalty hastens the bound once the point is good enough.
    constexpr double kFall = 2;
    const bool only_bound_lags =
        !problem_.complete && relative_gap(progress_.objective, hope) <= goal();
    ceiling_ = only_bound_lags ? penalty_ / kFall : kInfinity;
  }

  double goal() const {
    constexpr double kShareOfTol = 0.8;  // the rest is for the slack of the bounds
    return kShareOfTol * problem_.tol();
  }

  // The matrix of the mean is nearer to Y than that of x. With no bound in sight, x with the data
  // put back may well be feasible.
  void test_mean(Proof when, double hope) {
    constexpr double kScalingShare = 0.1;  // of the goal, which a cheap bound on |H(x)|_* may cost
    Dense block = subspace_;
    tall::resize_randomly(block, std::min(2 * subspace_.cols(), problem_.shape.short_side()),
                          random_);
    const Vector x = hope > 0 ? mean_ : problem_.complete ? point_ : problem_.completed(point_);
    NuclearBound<Scalar> bound(transforms_, x, block);
    const double cost = problem_.cost(problem_.feasible_scale(bound.estimate(random_)) * x);
    const bool closes = relative_gap(cost, std::max(hope, progress_.lower_bound)) <= goal();
    const bool gains = cost < progress_.objective && (closes || when == Proof::of_point);
    if (!gains && when != Proof::now) return;
    problem_.test_point(bound,
                        kScalingShare * goal() * problem_.radius() * cost / problem_.cost(0 * x));
  }

  Vector excess() const { return problem_.excess(multiplier_sums_, penalty_); }

  // The lower bound, if theta were the norm of the witness.
  double hoped_bound() const {
    return problem_.ideal_bound(multiplier_sums_ - excess(), kept_.threshold);
  }

  // The factors of M - Y - H(h).
  std::pair<Dense, Dense> multiplier_factors() const {
    std::pair factors(left_, right_);
    tall::append(factors.first, kept_.left, own_share_ - 1);
    tall::append(factors.second, kept_.right);
    return factors;
  }

  // Whatever the block has missed raises the norm of the witness, so projects M again.
  void sharpen_projection() {
    constexpr double kWellApart = 0.4;  // of theta: if the block ends lower, steps keep it exact
    constexpr int kMostRounds = 3;      // each may show that the crowd is larger
    for (int round = 0; round < kMostRounds; ++round) {
      if (kept_.least() < kWellApart * kept_.threshold) return;
      const auto [left, right] = multiplier_factors();
      widen(std::max(subspace_.cols(), tall::block_for(crowd(kCloseInProofs))));
      sharpen(HankelPlusLowRank<Scalar>(transforms_, sequence_, &left, &right), subspace_,
              kept_.threshold, kept_.least());
      if (own_share_ != 0) add_projection(0);
      project();
      move_point();
      if (crowd(kCloseInProofs) + tall::kSpare <= subspace_.cols()) return;
    }
  }

  // Has M - Y audited, less the excess of its sums.
  void test_multiplier() {
    // The block's last vectors are inexact, and would loosen the bound more than Lanczos steps do.
    constexpr double kLeastDeflated = 0.95;  // of theta
    const double level =
        std::max(kLeastDeflated * kept_.threshold, (kept_.least() + kept_.threshold) / 2);
    const Dense exact = tall::columns(subspace_, 0, std::max<Index>(kept_.count_above(level), 1));
    const Vector sequence = sequence_ - excess().cwiseQuotient(copies_);
    auto [left, right] = multiplier_factors();
    problem_.test_witness(transforms_, sequence, std::move(left), std::move(right), exact, random_);
  }

  HankelProblem& problem_;
  const Vector& copies_;
  HankelTransforms<Scalar> transforms_;
  Index most_rank_;
  Random random_;
  Vector sequence_, folded_;     // h, and H^*(M)
  Vector point_, mean_, shift_;  // shift = x - mean
  Vector multiplier_sums_;       // z
  Dense left_, right_;           // L and R
  BallProjection<Scalar> kept_;  // Y and theta
  Dense subspace_;               // the leading right singular vectors of M
  hankel_admm::PenaltyCycle cycle_;
  double penalty_ = 0, ceiling_ = kInfinity;  // the ceiling is for p = 2
  double own_share_ = 0;  // of Y, which M has besides h, L and R after a change of the penalty
  Index steps_ = 0, next_look_ = kFirstLook, proven_at_ = 0;
};

}  // namespace linvex
