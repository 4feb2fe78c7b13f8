// The active-set method for the real l1 norm, after Osborne, Presnell and Turlach, "On the LASSO
// and Its Dual". An iteration chooses candidate columns, pivots among them and the support down to
// a floor on the penalty, and prices all columns by one full product.
#pragma once

#include "linvex/constrained/problem/peaks.hpp"
#include "linvex/constrained/problem/registry.hpp"
#include "linvex/constrained/second_order/candidate_gram.hpp"
#include "linvex/constrained/second_order/pivot_outlook.hpp"
#include "linvex/constrained/second_order/pivoting.hpp"
#include "linvex/methods/working_set.hpp"
#include "linvex/runtime/selection.hpp"

namespace linvex {

class ActiveSet final : public WorkingSetMethod {
 public:
  // It stalls where pivots would be too dear.
  struct Limits {
    Index largest_support;
    double crowded_from = kInfinity;  // a support from which as many violators are too many
    std::optional<PivotOutlook> outlook = std::nullopt;
  };

  ActiveSet(RecoveryProblem& problem, Limits limits)
      : WorkingSetMethod(problem.progress),
        problem_(problem),
        weights_(problem.norm()),
        m_(problem.matrix().rows()),
        n_(problem.matrix().cols()),
        limits_(limits),
        products_before_(progress_.products),
        pivoting_(problem.ridge() > 0 ? n_ : std::min(m_, n_), weights_.nonneg()),
        columns_(problem, weights_),
        gram_(m_, n_, is_fine(problem)),
        residual_(problem.target()),
        correlation_(problem.known_correlation()),
        point_(Vector::Zero(n_)),
        detail_(problem.correlation_detail()) {
    adopt(problem.best_point());
    begin();
    problem.test_infeasible(residual_, correlation_, 0);
  }

  bool resume() override {
    if (problem_.ridge() != ridge_) return false;  // it is part of the factor
    products_before_ = 0;
    begin();
    return true;
  }

 private:
  using Detail = ScaledData::Detail;

  // The floor falls with the residual, so that every round starts near its own answer. It falls
  // faster once a round has changed little of the support.
  static constexpr double kFloorCut = 0.2, kQuietFloorCut = 0.002;
  static constexpr Index kQuietShare = 8;
  // A round is kept to a fraction of a second: flops for its pivots, and for its Gram block.
  static constexpr double kPivotFlops = 2e8, kGramFlops = 4e9;
  static constexpr Index kLargestAdopted = 1500;
  // Enough candidates that a round repays its full product; they overlap more if coherent.
  static constexpr Index kCandidates = 32, kCoherentCandidates = 52;
  // Under an operator one candidate costs as much as that product, so rounds are many and small.
  static constexpr Index kFetchedCandidates = 8, kSupportPerFetch = 5;

  // Whether errors of single precision would show in the gap, or as stray entries of a tight fit.
  static bool is_fine(const RecoveryProblem& problem) {
    constexpr double kLeastTol = 1e-7, kLeastShare = 1e-4;  // the latter of where the answer is 0
    const double share = problem.penalty() > 0
                             ? problem.penalty() / problem.norm().dual(problem.known_correlation())
                             : problem.aim() / problem.target().norm();
    return problem.tol() < kLeastTol || share < kLeastShare;
  }

  void begin() {
    constexpr double kBelowRounding = 1e-18;
    problem_.offer_correlated(residual_, correlation_);
    dual_norm_ = strongest_pull();
    lowest_floor_ = std::max(problem_.penalty(), kBelowRounding * dual_norm_);
    rounds_ = 0;
    floor_ = kInfinity;
  }

  bool grow() override {
    const bool quiet = rounds_ > 0 && kQuietShare * pivoting_.pivots() <= pivoting_.size();
    ++rounds_;
    floor_ = std::min(floor_, (quiet ? kQuietFloorCut : kFloorCut) * dual_norm_);
    floor_ = std::max(floor_, lowest_floor_);
    const Index violators = score_candidates();
    const Index spent = progress_.products - products_before_, k = pivoting_.size();
    if (double(k) >= limits_.crowded_from && violators > k) return false;
    if (limits_.outlook && !limits_.outlook->allows(k, violators, fall(), spent)) return false;
    const Indices candidates = choose_candidates(violators);
    extend(candidates);
    if (gram_.precision() == Precision::single && rounds_ > 1 && went_astray()) {
      columns_.truncate(k);
      refactorise_exactly();
      extend(candidates);
    }
    return true;
  }

  // Whether the last round has left the gradient on the support far from where it aimed.
  bool went_astray() const {
    constexpr double kLargestMiss = 3e-3;  // of the level; rounds then still converge quickly
    const double level = pivoting_.level();
    const auto misses = [&](Index slot) {
      return !(std::abs(std::abs(gradient_[slot]) - level) <= kLargestMiss * level);
    };
    return pivoting_.blurred() || std::ranges::any_of(pivoting_.slots(), misses);
  }

  // The support starts a new factor. Its columns that depend on the others leave.
  void refactorise_exactly() {
    gram_.use_full_precision();
    pivoting_.clear();
    lay_out(0);
    for (Index slot = 0; slot < set_.end; ++slot) {
      if (values_[slot] != 0 && pivoting_.adopt(set_, slot)) continue;
      subtract(-values_[slot], slot);
      detail_ = Detail::rough_below_top;
    }
    keep_support();
  }

  // About how many times the floor has still to fall.
  double fall() const {
    if (problem_.penalty() > 0) return floor_ / problem_.penalty();
    return kFloorCut * residual_.norm() / problem_.aim();
  }

  bool solve() override {
    constexpr Index kFewestPivots = 50, kPivotsPerColumn = 20;  // more would mean cycling
    const Index affordable = Index(std::min(kPivotFlops / square(double(set_.end)), 1e18));
    const Index most_pivots = kFewestPivots + std::min(kPivotsPerColumn * set_.end, affordable);
    constexpr double kSingleBlur = 1e-4;  // a thousand roundings
    const double blur = gram_.precision() == Precision::single ? kSingleBlur : 0;
    pivoting_.descend(set_, residual_.squaredNorm(), {problem_.aim(), floor_, most_pivots, blur});
    // Updating r, rather than forming b - A x, keeps its relative accuracy when it is tiny.
    for (Index slot = 0; slot < set_.end; ++slot) subtract(pivoting_.change()[slot], slot);
    keep_support();
    return true;
  }

  void price() override {
    image_ = problem_.target() - residual_;
    problem_.offer_primal(point_, image_);
    detail_ = problem_.price_top(residual_, correlation_);
    dual_norm_ = strongest_pull();
    if (problem_.within_tol() && problem_.finish_with(point_)) return;
    problem_.settle();
    problem_.test_infeasible(residual_, correlation_, problem_.norm().value(point_));
    if (progress_.state == State::running && pivoting_.size() > limits_.largest_support) {
      progress_.state = State::stalled;
    }
  }

  // The floor follows what pulls on the l1 norm alone.
  double strongest_pull() const {
    const Norm& norm = problem_.norm();
    return ridge_ > 0 ? norm.dual(correlation_ - ridge_ * point_) : norm.dual(correlation_);
  }

  void subtract(double amount, Index slot) {
    if (amount != 0) simd::add_scaled(-amount, columns_.column(slot), residual_.data(), m_);
  }

  // Returns how many violate.
  Index score_candidates() {
    weights_.score(correlation_, scores_);
    for (Index j : columns_.indices()) scores_[j] = 0;
    level_ = pivoting_.level() > last_floor_ ? pivoting_.level() : floor_;
    last_floor_ = floor_;
    return (scores_.array() > level_).count();
  }

  Indices choose_candidates(Index violators) {
    constexpr Index kFewest = 16, kNearViolators = 8;  // those just below the level soon violate
    const Index k = pivoting_.size();
    const Index affordable = Index(kGramFlops / (double(m_) * (k + kCoherentCandidates)));
    const bool coherent = neighbours_are_alike(correlation_, 1);
    if (coherent) demote_slopes(scores_, level_);
    const Index wanted = problem_.matrix().stored()
                             ? std::max(coherent ? kCoherentCandidates : kCandidates, k / 2)
                             : std::max(kFetchedCandidates, k / kSupportPerFetch);
    return largest_positive(
        scores_, std::min({wanted, 2 * violators + kNearViolators, std::max(kFewest, affordable)}));
  }

  // Appends columns to the working set as its candidates.
  void extend(const Indices& candidates) {
    const Index first = columns_.size();
    columns_.append(candidates);
    lay_out(first);
  }

  // Makes the slots from `first` on the candidates.
  void lay_out(Index first) {
    const Index end = columns_.size(), count = end - first;
    double* products = gram_.make(columns_, first);
    values_.resize(end, 0);
    gradient_.resize(end);
    for (Index slot = 0; slot < end; ++slot) {
      const Index j = columns_.indices()[slot];
      const double pull = detail_ == Detail::exact
                              ? correlation_[j] / weights_[j]
                              : simd::dot(columns_.column(slot), residual_.data(), m_);
      gradient_[slot] = pull - ridge_ * point_[j] / weights_[j];
      if (slot < first) continue;
      products[slot * count + slot - first] += ridge_ / square(weights_[j]);
    }
    set_ = {products, first, end, values_.data(), gradient_.data()};
  }

  // Writes x, and packs the support into the first slots.
  void keep_support() {
    const Index k = pivoting_.size();
    const Indices& indices = columns_.indices();
    std::vector<bool> used(indices.size());
    for (Index j : indices) point_[j] = 0;
    for (Index slot : pivoting_.slots()) {
      used[slot] = true;
      if (weights_.nonneg()) values_[slot] = std::max(values_[slot], 0.0);
      point_[indices[slot]] = values_[slot] / weights_[indices[slot]];
    }
    for (Index position = 0, hole = 0; position < k; ++position) {
      const Index slot = pivoting_.slots()[position];
      if (slot < k) continue;
      while (used[hole]) ++hole;
      used[hole] = true;
      columns_.move(slot, hole);
      gram_.move(slot, hole);
      values_[hole] = values_[slot];
      pivoting_.move_slot(position, hole);
    }
    columns_.truncate(k);
    values_.resize(k);
  }

  // Starts from a point if its support is small enough to factorise.
  void adopt(In start) {
    const Indices support = nonzero_positions(start);
    const Index largest = std::min({m_, limits_.largest_support, kLargestAdopted});
    if (support.empty() || std::ssize(support) > largest) return;
    gram_.use_full_precision();
    extend(support);
    for (Index slot = 0; slot < set_.end; ++slot) {
      values_[slot] = start[support[slot]] * weights_[support[slot]];
      if (pivoting_.adopt(set_, slot)) subtract(values_[slot], slot);
    }
    keep_support();
    detail_ = problem_.adjoint_for_proof(residual_, correlation_);
  }

  RecoveryProblem& problem_;
  EntryWeights weights_;
  Index m_, n_, rounds_ = 0;
  Limits limits_;
  Index products_before_;
  double ridge_ = problem_.ridge();
  Pivoting pivoting_;
  ColumnCache columns_;
  CandidateGram gram_;
  Vector residual_, correlation_, point_, scores_, image_;
  std::vector<double> values_, gradient_;  // of each slot
  PivotSet set_{};                         // a view of those three
  double dual_norm_ = 0, lowest_floor_ = 0, floor_ = kInfinity, last_floor_ = kInfinity;
  Detail detail_;     // of the correlation
  double level_ = 0;  // above which a column violates
};

inline const RecoveryMethod kActiveSet(
    "active-set", Patience::kExact,
    [](RecoveryProblem& problem, const MethodOptions& given) -> StepperPtr {
      return std::make_unique<ActiveSet>(
          problem, ActiveSet::Limits{given.count("largest_support"), given.number("crowded_from")});
    });

inline const RecoveryMethod kWaryActiveSet(
    "wary-active-set", Patience::kExact,
    [](RecoveryProblem& problem, const MethodOptions& given) -> StepperPtr {
      const PivotOutlook outlook(problem, {.product_time = given.number("product_time"),
                                           .least_worth = given.number("least_worth")});
      return std::make_unique<ActiveSet>(
          problem,
          ActiveSet::Limits{.largest_support = given.count("largest_support"), .outlook = outlook});
    });

}  // namespace linvex
