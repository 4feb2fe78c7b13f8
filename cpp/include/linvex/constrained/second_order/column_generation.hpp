// The real l1 norm under an l1 or l-infinity bound: an interior-point method on a growing set of
// columns, after Gondzio, Gonzalez-Brevis and Munari, "New Developments in the Primal-Dual Column
// Generation Technique". An iteration is one interior-point step. Once the gap of the restricted
// problem is under 1, its multiplier prices all columns, and those with a score near 1 come in.
#pragma once

#include "linvex/constrained/feasibility/guard.hpp"
#include "linvex/constrained/second_order/column_cache.hpp"
#include "linvex/constrained/second_order/polyhedral_system.hpp"
#include "linvex/methods/working_set.hpp"
#include "linvex/runtime/selection.hpp"

namespace linvex {

class ColumnGeneration final : public WorkingSetMethod {
 public:
  static constexpr Index kGrace = 200;  // a few restarts of the interior-point method

  // It stalls rather than take more than `most_columns`.
  ColumnGeneration(MinNormProblem& problem, Index most_columns)
      : WorkingSetMethod(problem.progress),
        problem_(problem),
        weights_(problem.norm()),
        m_(problem.matrix().rows()),
        n_(problem.matrix().cols()),
        most_columns_(most_columns),
        columns_(problem, weights_),
        point_(n_),
        correlation_(n_),
        image_(m_) {
    constexpr double kPriceMargin = 4;  // over the first multiplier, which is too small
    constexpr Index kFirstColumns = 20;
    Vector r = problem.first_dual();
    if (progress_.lower_bound > 0) r = problem.best_dual();
    score_columns(r);
    const double top = scores_.maxCoeff();
    const Indices used = nonzero_positions(problem.best_point());
    for (Index j : used) scores_[j] += top;
    price_ = kPriceMargin * problem.fit().dual(r) / top;
    const Index wanted = std::min(std::ssize(used) + std::ssize(used) / 2, 2 * m_);
    if (!(top > 0) || !add_columns(std::max(wanted, kFirstColumns), false)) {
      progress_.state = State::stalled;
    }
  }

 private:
  static constexpr double kNearlyViolated = 0.9;  // a score that is likely to pass 1
  static constexpr double kNearlySolved = 1e-3;   // a gap from which scores can be trusted
  static constexpr int kMostSteps = 100;          // of one interior-point run; it needs about 20
  // The price of leaving the ball is raised while the multiplier is at it.
  static constexpr double kAtPrice = 0.99, kPriceGrowth = 30;
  static constexpr int kMostRaises = 5;

  bool grow() override {
    constexpr double kShareOfTol = 1e-4;  // the certificate lags the gap of the system
    constexpr double kWarmReach = 100;    // gaps by which a column that joins a run may violate
    constexpr Index kFewestNew = 10, kGrowthDivisor = 7;
    if (!std::exchange(priced_, false)) return true;
    for (Index j : columns_.indices()) scores_[j] = 0;
    const double outside = scores_.maxCoeff();
    for (double& score : scores_) score = score < kNearlyViolated ? 0 : score;
    const bool solved = !moved_ || gap_ < kShareOfTol * problem_.tol();
    if (outside > (solved || gap_ < kNearlySolved ? 1 : kNearlyViolated)) {
      const bool warm = moved_ && outside - 1 < kWarmReach * gap_;
      return add_columns(std::max(kFewestNew, columns_.size() / kGrowthDivisor), warm);
    }
    const bool pressed = problem_.fit().dual(multiplier_) > kAtPrice * price_;
    if (!(gap_ < kNearlySolved && pressed && raises_ < kMostRaises)) return !solved;
    ++raises_;
    price_ *= kPriceGrowth;
    restart();
    return true;
  }

  bool solve() override {
    ++steps_;
    moved_ = predictor_corrector_step(*system_) && steps_ < kMostSteps;
    values_ = system_->x();
    gap_ = system_->duality_gap() / values_.lpNorm<1>();
    return !(moved_ && gap_ > 1);
  }

  void price() override {
    multiplier_ = system_->dual() / column_unit_;
    score_columns(multiplier_);
    priced_ = true;
    offer_point();
  }

  void score_columns(In r) {
    problem_.price(r, correlation_);
    weights_.score(correlation_, scores_);
  }

  // Without the entries that the interior keeps from being exactly zero.
  void offer_point() {
    point_.setZero();
    image_.setZero();
    const double cut = gap_ * values_.lpNorm<1>();
    for (Index slot = 0; slot < values_.size(); ++slot) {
      const Index j = columns_.indices()[slot];
      const double value = values_[slot];
      if (std::abs(value) < cut && std::abs(value) < 1 - scores_[j]) continue;
      point_[j] = value * target_unit_ / (column_unit_ * weights_[j]);
      simd::add_scaled(value * target_unit_, columns_.column(slot), image_.data(), m_);
    }
    problem_.offer_primal(point_, image_);
    problem_.settle();
  }

  // With `warm` they join the run under way, and else it starts again.
  bool add_columns(Index count, bool warm) {
    const Indices chosen = largest_positive(scores_, count);
    const Index old = columns_.size(), added = std::ssize(chosen);
    if (old + added > most_columns_) return false;
    columns_.append(chosen);
    VectorView fresh(columns_.column(old), added * m_);
    if (old == 0) column_unit_ = fresh.norm() / std::sqrt(double(added));
    fresh /= column_unit_;
    if (warm) {
      Vector gradients(added);
      for (Index c = 0; c < added; ++c)
        gradients[c] = correlation_[chosen[c]] / weights_[chosen[c]];
      system_->append(columns_.column(0), gradients);
    } else {
      restart();
    }
    return true;
  }

  void restart() {
    constexpr double kEntryOverTarget = 0.3;  // brings the largest entries of x to about 1
    const Vector& b = problem_.target();
    target_unit_ = kEntryOverTarget * b.norm();
    system_.emplace(columns_.column(0), columns_.size(), b / target_unit_,
                    problem_.inner_radius() / target_unit_, problem_.fit().p == 1,
                    price_ * column_unit_);
    steps_ = 0;
  }

  MinNormProblem& problem_;
  EntryWeights weights_;
  Index m_, n_, most_columns_;
  ColumnCache columns_;
  Vector point_, correlation_, image_, scores_;
  Vector values_, multiplier_;  // the system's x, and r
  std::optional<PolyhedralSystem> system_;
  double price_ = 0, column_unit_ = 1, target_unit_ = 1, gap_ = kInfinity;
  int steps_ = 0, raises_ = 0;
  bool moved_ = true, priced_ = false;
};

inline const RecoveryMethod kColumnGeneration(
    "working-set", Patience::kSlow, [](RecoveryProblem& recovery, const MethodOptions& given) {
      MinNormProblem& problem = recovery.min_norm();
      auto method = std::make_unique<ColumnGeneration>(problem, given.count("most_columns"));
      return FeasibilityGuard::around(std::move(method), problem, ColumnGeneration::kGrace);
    });

}  // namespace linvex
