// The real l1 norm under an l1 or l-infinity bound: an interior-point method on a growing set of
// columns. An iteration is one interior-point step.
#pragma once

#include "linvex/constrained/active_set.hpp"
#include "linvex/constrained/min_norm_problem.hpp"
#include "linvex/constrained/polyhedral_system.hpp"

namespace linvex {

class ColumnGeneration final : public Stepper {
 public:
  // It stalls rather than take more than `most_columns`.
  ColumnGeneration(MinNormProblem& problem, Index most_columns)
      : Stepper(problem.progress),
        problem_(problem),
        norm_(dynamic_cast<const L1Norm&>(problem.norm())),
        m_(problem.matrix().rows()),
        n_(problem.matrix().cols()),
        most_columns_(most_columns),
        x_(n_),
        g_(n_),
        ax_(m_) {
    Vector r = problem.first_dual();
    if (progress_.lower_bound > 0) r = problem.best_dual();
    price_columns(r);
    const double top = scores_.maxCoeff();
    if (!(top > 0)) {
      progress_.state = State::stalled;
      return;
    }
    price_ = 4 * problem.fit().dual(r) / top;
    const Vector& start = problem.best_point();
    const Index used = (start.array() != 0).count();
    for (Index j = 0; j < n_; ++j) scores_[j] += start[j] != 0 ? top : 0;
    add_columns(std::clamp<Index>(used + used / 2, 20, std::max<Index>(20, 2 * m_)));
  }

  void step() override {
    const bool moved = predictor_corrector_step(*system_) && ++steps_ < 100;
    const Vector x = system_->x();
    const double gap = system_->duality_gap() / x.lpNorm<1>();
    if (moved && gap > 1) return;

    const Vector r = system_->dual() / unit_a_;
    price_columns(r);
    offer(x, gap);
    if (progress_.state != State::running) return;
    double outside = 0;
    for (Index j : indices_) scores_[j] = 0;
    for (double& score : scores_) {
      outside = std::max(outside, score);
      if (score < 0.9) score = 0;
    }
    const bool solved = !moved || gap < 1e-4 * problem_.tol();
    if (outside > (solved || gap < 1e-3 ? 1 : 0.9)) {
      // A column can join the run unless it upsets a point that is already near the boundary.
      const bool warm = moved && outside - 1 < 100 * gap;
      add_columns(std::max<Index>(10, std::ssize(indices_) / 7), warm);
    } else if (gap < 1e-3 && problem_.fit().dual(r) > 0.99 * price_ && ++raises_ < 6) {
      price_ *= 30;
      restart();
    } else if (solved) {
      progress_.state = State::stalled;
    }
  }

 private:
  void price_columns(In r) {
    problem_.adjoint(r, g_);
    scores_ = g_.cwiseAbs();
    for (Index j = 0; norm_.weighted() && j < n_; ++j) scores_[j] /= norm_.weight(j);
    problem_.offer_dual(r, scores_.maxCoeff());
  }

  // Offers the point without the entries that the interior keeps from being exactly zero.
  void offer(const Vector& x, double gap) {
    x_.setZero(), ax_.setZero();
    const double cut = gap * x.lpNorm<1>();
    for (Index c = 0; c < x.size(); ++c) {
      const Index j = indices_[c];
      if (std::abs(x[c]) < cut && std::abs(x[c]) < 1 - scores_[j]) continue;
      x_[j] = x[c] * unit_b_ / (unit_a_ * norm_.weight(j));
      simd::add_scaled(x[c] * unit_b_, columns_.data() + c * m_, ax_.data(), m_);
    }
    problem_.offer_primal(x_, ax_);
    problem_.settle();
  }

  void add_columns(Index count, bool warm = false) {
    const Indices chosen = largest_positive(scores_, count);
    const Index old = std::ssize(indices_), added = std::ssize(chosen);
    if (old + added > most_columns_) return void(progress_.state = State::stalled);
    indices_.insert(indices_.end(), chosen.begin(), chosen.end());
    columns_.conservativeResize((old + added) * m_);
    auto fresh = columns_.tail(added * m_);
    weighted_columns(problem_.matrix(), norm_, chosen, fresh.data());
    if (!problem_.matrix().stored()) progress_.products += added;
    if (old == 0) unit_a_ = fresh.norm() / std::sqrt(double(added));
    fresh /= unit_a_;
    if (!warm) return restart();
    Vector gradients(added);
    for (Index c = 0; c < added; ++c) gradients[c] = g_[chosen[c]] / norm_.weight(chosen[c]);
    system_->append(columns_.data(), gradients);
  }

  void restart() {
    const Vector& b = problem_.target();
    unit_b_ = 0.3 * b.norm();
    system_.emplace(columns_.data(), std::ssize(indices_), b / unit_b_,
                    problem_.inner_radius() / unit_b_, problem_.fit().p == 1, price_ * unit_a_);
    steps_ = 0;
  }

  MinNormProblem& problem_;
  const L1Norm& norm_;
  Index m_, n_, most_columns_;
  Vector x_, g_, ax_, scores_, columns_;
  Indices indices_;
  std::optional<PolyhedralSystem> system_;
  double price_ = 0, unit_a_ = 1, unit_b_ = 1;
  int steps_ = 0, raises_ = 0;
};

}  // namespace linvex
