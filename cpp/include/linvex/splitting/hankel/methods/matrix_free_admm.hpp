// The ADMM of hankel_dense.hpp with its state kept as M = H(h) + L R^H, in memory n times the rank.
// The projection comes from warm-started subspace iteration.
#pragma once

#include "linvex/prox/threshold.hpp"
#include "linvex/splitting/hankel/matrices/norm_bounds.hpp"
#include "linvex/splitting/hankel/problem/problem.hpp"

namespace linvex {

template <class Scalar>
class MatrixFreeAdmm final : public Stepper {
 public:
  // It stalls if the rank outgrows `most_rank`.
  MatrixFreeAdmm(HankelProblem& problem, Index most_rank)
      : Stepper(problem.progress),
        problem_(problem),
        w_(problem.copies),
        transforms_(problem.shape, &progress_.products),
        most_rank_(most_rank),
        h_(problem.y),
        x_(problem.y),
        left_(problem.shape.rows(), 0),
        right_(problem.shape.columns(), 0),
        v_(right_) {
    // Zeros in the gaps flatten the spectrum, and would send the rank up: start large and gently.
    if (!problem.complete) h_ *= 1.5 / (problem.a.array() > 0).template cast<double>().mean();
    folded_ = w_.cwiseProduct(h_);
    widen(2 * tall::kSpare);
  }

  void step() override {
    if (theta_ >= 0) update_state();
    project();
    if (steps_ == 0 && !begin()) return;
    ++steps_;
    problem_.prox(mean_ - z_.cwiseQuotient(w_), rho_ * w_, x_);
    shift_ = x_ - mean_;
    if (rank() > most_rank_) {
      progress_.state = State::stalled;
    } else if (steps_ >= next_look_) {
      look(false);
    }
  }

  void publish() override {
    if (steps_ > proven_at_) look(true);
  }

 private:
  using Dense = MatrixOf<Scalar>;

  // The first penalty over the natural one, as was quickest on impulse responses.
  static constexpr double kStiffnessL2 = 50, kStiffnessL1 = 10, kStiffnessWithGaps = 2;

  Index rank() const { return kept_left_.cols(); }
  void widen(Index count) {
    tall::resize_randomly(v_, std::min(count, problem_.shape.short_side()), random_);
  }

  // Y = kept_left kept_right^H, with mean = H^*(Y) / w and z = H^*(M - Y).
  void project() {
    const HankelPlusLowRank<Scalar> m(transforms_, h_, &left_, &right_);
    for (int pass = steps_ == 0 ? 2 : 1; pass > 0; --pass) {
      v_ = m.adjoint_times(m.times(v_));
      tall::orthonormalise(v_);
    }
    const auto [u, values] = m.refine(v_);
    theta_ = ThresholdSearch::solve(values.data(), nullptr, values.size(), problem_.radius());
    const Index rank = (values.array() > theta_).count();
    room_ = theta_ > 0 ? std::max(1 - square(values[values.size() - 1] / theta_), 1e-6) / 3 : 1;
    kept_left_ = tall::columns(u, 0, rank);
    kept_right_ = tall::columns(v_, 0, rank);
    for (Index k = 0; k < rank; ++k) tall::column(kept_left_, k) *= values[k] - theta_;
    const Vector folded = transforms_.fold(kept_left_, kept_right_);
    mean_ = folded.cwiseQuotient(w_);
    z_ = folded_ - folded;
  }

  // False while the block is too narrow to show that H(y) lies outside the ball.
  bool begin() {
    if (theta_ > 0) {
      const double stiffness = problem_.p == 2 ? kStiffnessL2 : kStiffnessL1;
      rho_ = problem_.first_penalty(mean_, problem_.complete ? stiffness : kStiffnessWithGaps);
      return true;
    }
    NuclearBound<Scalar> bound(transforms_, problem_.y, v_);
    if (bound.values.sum() <= problem_.radius()) problem_.test_point(bound, 0);
    const bool widest = v_.cols() == problem_.shape.short_side() || v_.cols() > most_rank_;
    if (progress_.state == State::running && widest) progress_.state = State::stalled;
    widen(2 * v_.cols());
    theta_ = -1;
    return false;
  }

  // M += alpha (H(x) - Y), or M = Y + (M - Y) / change when the penalty changes.
  void update_state() {
    double alpha = steps_ < 4 ? 1 : 1.5, change = 1;
    if (!problem_.complete && steps_ <= 30) {
      change = steps_ % 10 == 0 ? 2 : 1;
    } else if (problem_.p == 2 && steps_ % 10 == 0) {
      change = rebalance(w_.dot(shift_.cwiseAbs2()),
                         tall::doubles(kept_left_).squaredNorm() - w_.dot(mean_.cwiseAbs2()));
    }
    if (change == 1) {
      folded_ += alpha * w_.cwiseProduct(shift_);
    } else {
      rho_ *= change;
      alpha = 1 / change - 1;
      folded_ = w_.cwiseProduct(mean_) + z_ / change;
      tall::doubles(left_) /= change;
    }
    tall::append(left_, kept_left_, -alpha);
    tall::append(right_, kept_right_);
    compress();
    widen(tall::block_for(rank()));
  }

  // Drops the small singular values of L R^H, and moves their Hankel part into h.
  void compress() {
    left_ = tall::product('N', left_, tall::adjoint(tall::orthonormalise(right_)));
    Dense gram(left_.cols(), left_.cols());
    blas::gram('C', gram.rows(), left_.rows(), 1, left_.data(), left_.rows(), 0, gram.data(),
               gram.rows());
    const Vector squares = lapack::hermitian_eigen(gram.rows(), gram.data(), true);
    const Index large = (squares.array() > 1e-4 * problem_.tol() * square(theta_)).count();
    const Index count = std::min(large, 2 * rank() + 2 * tall::kSpare);
    const Dense kept = tall::columns(gram, gram.cols() - count, count);
    left_ = tall::product('N', left_, kept);
    right_ = tall::product('N', right_, kept);
    h_ = (folded_ - transforms_.fold(left_, right_)).cwiseQuotient(w_);
  }

  // Estimates the gap, and proves it if it is small enough or if `insist`.
  void look(bool insist) {
    Vector z = problem_.subgradient(z_, shift_);
    const Vector missing = problem_.where_missing(z);
    z -= missing;
    const double hope = problem_.ideal_bound(z, theta_), goal = 0.8 * problem_.tol();
    next_look_ = steps_ + 1;
    if (!insist && hope > 0 && std::abs(1 - hope / problem_.cost(x_)) > 2 * goal &&
        steps_ % 50 != 0)
      return;

    Dense block = v_;
    tall::resize_randomly(block, std::min(2 * v_.cols(), problem_.shape.short_side()), random_);
    const Vector x = hope > 0 || problem_.complete ? x_ : problem_.completed(x_);
    NuclearBound<Scalar> bound(transforms_, x, block);
    const double cost = problem_.cost(problem_.feasible_scale(bound.estimate(random_)) * x);
    next_look_ = steps_ + 3 + steps_ / 20;
    if (!insist && cost - hope > goal * cost && steps_ < 2 * proven_at_ + 100) return;
    proven_at_ = steps_;
    next_look_ += 5;
    problem_.test_point(bound, 0.1 * goal * problem_.radius() * cost / problem_.cost(0 * x));
    if (hope > 0) test_multiplier(missing);
  }

  // Has M - Y audited, shifted as its sums were, and without their part at the `missing` samples.
  void test_multiplier(In missing) {
    Dense left = left_, right = right_;
    tall::append(left, kept_left_, -1);
    tall::append(right, kept_right_);
    const Vector sequence = problem_.smooth ? h_ : h_ + shift_ - missing.cwiseQuotient(w_);
    problem_.test_witness(transforms_, sequence, std::move(left), std::move(right), v_, room_,
                          random_);
  }

  HankelProblem& problem_;
  const Vector& w_;
  HankelTransforms<Scalar> transforms_;
  Index most_rank_;
  Random random_;
  Vector h_, folded_;  // folded = H^*(M)
  Vector x_, mean_, z_, shift_;
  Dense left_, right_, v_, kept_left_, kept_right_;
  double rho_ = 0, theta_ = -1, room_ = 1;  // theta < 0: there is no projection yet
  Index steps_ = 0, next_look_ = 5, proven_at_ = 0;
};

}  // namespace linvex
