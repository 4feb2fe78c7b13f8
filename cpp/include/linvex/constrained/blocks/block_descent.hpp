// A working set of entries, groups or rows, for a sum of lengths with p = 2. After Massias,
// Gramfort and Salmon, "Celer: a Fast Solver for the Lasso with Dual Extrapolation". A round
// chooses blocks, solves the problem on them, and prices all blocks by a product with A and one
// with A^H.
//
// Under a radius it follows a falling floor on the penalty until the residual is small enough.
// Along a path it solves several problems on one set, so that they share their passes over A.
#pragma once

#include "linvex/constrained/blocks/block_selection.hpp"
#include "linvex/constrained/blocks/set_solver.hpp"
#include "linvex/constrained/problem/registry.hpp"
#include "linvex/methods/working_set.hpp"

namespace linvex {

class BlockDescent : public WorkingSetMethod {
 public:
  // It stalls beyond these.
  struct Limits {
    double crowded_from;  // the blocks in use, if the set is heading for most of the blocks
    double largest;       // the columns of a set
  };

  explicit BlockDescent(RecoveryProblem& problem, Limits limits = {kInfinity, kInfinity})
      : WorkingSetMethod(problem.progress),
        problem_(problem),
        matrix_(problem.matrix(), problem.norm()),
        selection_(matrix_, problem.norm().form().nonneg),
        solver_(matrix_, problem.norm().form().nonneg, problem.ridge()),
        limits_(limits) {
    constexpr double kBelowRounding = 1e-16;
    set_.channels = matrix_.channels();
    set_.nonneg = problem.norm().form().nonneg;
    set_.target_squared = problem.target().squaredNorm();
    if (matrix_.stored().sparse) selection_.rank_by_reach(problem.column_norms());
    top_ = problem.norm().dual(problem.correlation());
    lowest_floor_ = std::max(kBelowRounding * top_, kNearZero);
    // What many first-order steps have left far from optimal is dense, and worse than no start.
    constexpr Index kManySteps = 100;
    constexpr double kFarGap = 0.1;
    const bool stuck = progress_.iterations > kManySteps && progress_.gap() > kFarGap;
    const bool too_large = double((problem.best_point().array() != 0).count()) > limits.largest / 2;
    start_from(stuck || too_large ? Vector::Zero(problem.matrix().cols()) : problem.best_point());
  }

  bool resume() override {
    moved_ = true;
    return true;
  }

 protected:
  // A point, with what the problem has computed at it, and the penalty that it nearly solves.
  struct Base {
    Vector x, g;
    double squared = 0, level = 0;
  };

  // The points of the last round, from this problem's on.
  Index waiting() const { return std::ssize(levels_) - (problem_.position() - first_position_); }

  // Whether the last round has solved this very problem, and not been enough.
  bool fell_short() const { return rounds_here_ > 0; }

  void start_from(Vector x) {
    levels_.clear();
    earlier_ = {};
    solver_.forget_point();
    if (x.isZero(0)) {
      base_ = {x, problem_.correlation(), set_.target_squared, top_};
      floor_ = kInfinity;
      return;
    }
    evaluated_ = &problem_.evaluate(x);
    base_ = evaluated(0, 0);
    const double top = problem_.offer_evaluated(0);
    const double along = base_.g.dot(base_.x) / problem_.norm().value(base_.x);
    base_.level = std::max(along > 0 ? along : top, lowest_floor_);
    floor_ = 0;
  }

  // Sets the floor, and the level at which the round starts.
  void aim() {
    if (problem_.penalty() > 0) {
      floor_ = std::max(problem_.penalty(), lowest_floor_);
      set_.level = floor_;
    } else if (base_.level <= floor_) {
      floor_ = std::max(floor_cut_ * base_.level, lowest_floor_);
      set_.level = std::max(floor_, kFloorCut * base_.level);
    } else {
      if (floor_ == 0) floor_ = std::max(floor_cut_ * base_.level, lowest_floor_);
      set_.level = std::max(floor_, level_ahead(0));
    }
  }

  // Lays out the set, and gives it the base point.
  void load(Indices blocks) {
    set_.blocks = std::move(blocks);
    set_.starts.assign(1, 0);
    set_.columns.clear();
    for (Index block : set_.blocks) {
      for (Index k = 0; k < matrix_.size_of(block); ++k) {
        set_.columns.push_back(matrix_.member(block, k));
      }
      set_.starts.push_back(set_.slots());
    }
    set_.x.resize(set_.channels, set_.slots());
    set_.g.resizeLike(set_.x);
    each_entry([&](Index i, Index position, double weight) {
      set_.x(i) = base_.x[position] * weight;
      set_.g(i) = base_.g[position] / weight;
    });
    set_.squared = base_.squared;
    set_.ridges.assign(set_.slots(), 0);
  }

  // Chooses the set, and how many problems of the path to solve on it; false if there is no use.
  virtual bool choose_set() {
    constexpr Index kDeepest = 8;         // more would need too many spare columns
    constexpr double kLargeMatrix = 2e5;  // entries; a smaller one is read in no time
    const Operator& a = problem_.matrix();
    const bool shares =
        matrix_.stored().is_plain_dense() && double(a.rows()) * double(a.cols()) > kLargeMatrix;
    reach_ = std::clamp<Index>(fell_short() ? reach_ / 2 : 2 * reach_, 1, kDeepest);
    depth_ = shares && earlier_.level > 0 ? std::min(reach_, problem_.problems_left() + 1) : 1;
    consider_violators();
    BlockSelection::Choice choice = selection_.choose(set_.blocks, base_.x);
    const bool crowded = 2 * (choice.active + choice.violators) > matrix_.blocks();
    if (choice.blocks.empty() || (crowded && double(choice.active) >= limits_.crowded_from))
      return false;
    load(std::move(choice.blocks));
    if (double(set_.slots()) > limits_.largest) return false;
    if (!solver_.uses_gram(set_)) depth_ = 1;
    if (!a.stored()) progress_.products += set_.slots() - choice.active;
    share_ = share_of_gap(choice);
    return true;
  }

  RecoveryProblem& problem_;
  BlockMatrix matrix_;
  BlockSelection selection_;
  SetSolver solver_;
  Subproblem set_;
  Index depth_ = 1;   // the problems that a round solves
  double share_ = 0;  // of its gap, to which it solves the set
  double floor_cut_ = kFloorCut;

 private:
  static constexpr double kFloorCut = 0.3;  // a deeper cut fills the set with the wrong blocks

  bool grow() final {
    if (std::exchange(moved_, false)) {
      rounds_here_ = 0;
      floor_ = 0;
      if (waiting() > 0) return true;
    }
    if (top_ == 0) {
      problem_.test_infeasible(problem_.target(), problem_.correlation(), 0);
      return false;
    }
    aim();
    const bool chosen = choose_set();
    levels_.clear();
    return chosen;
  }

  // The residual is about proportional to the penalty.
  double level_ahead(Index places) const {
    const Aim aim = problem_.aim_ahead(places);
    if (aim.penalty > 0) return std::max(aim.penalty, lowest_floor_);
    return base_.level *
           std::clamp(aim.radius / std::sqrt(base_.squared), kFloorCut, 1 / kFloorCut);
  }

  // While the support stays, x and g move along straight lines as the penalty falls. This is how
  // many times their last move it takes to the level; 0 if that is no guide.
  double steps_to(double level) const {
    const double steps = (base_.level - level) / (earlier_.level - base_.level);
    return earlier_.level > base_.level && steps > 0 && steps < 2 * double(depth_ + 1) ? steps : 0;
  }

  void consider_violators() {
    const double last = depth_ > 1 ? level_ahead(depth_ - 1) : set_.level, steps = steps_to(last);
    if (steps > 0) {
      selection_.consider(base_.g + steps * (base_.g - earlier_.g), last);
      selection_.consider(base_.g, base_.level);
    } else {
      selection_.consider(base_.g, waiting() > 1 ? std::min(last, base_.level) : last);
    }
    const Index made = std::ssize(levels_);
    for (Index k = made - waiting(); k < made - 1; ++k) {
      selection_.consider(evaluated_->correlations().col(k), levels_[k]);
    }
  }

  // Accuracy is wasted while the set is far from right, and a pricing while it is right.
  double share_of_gap(const BlockSelection::Choice& choice) const {
    constexpr double kUnsettled = 0.02, kRough = 0.3, kFair = 0.03, kFine = 1e-3;
    if (depth_ > 1) return 0;
    if (earlier_.level > 0 && choice.violators < choice.active) return 0;
    if (double(choice.violators) > kUnsettled * double(choice.active)) return kRough;
    return choice.violators > 0 ? kFair : kFine;
  }

  // A hair inside the ball, the audit need not scale x and multiply again.
  double inside(double radius) const {
    constexpr double kOfRange = 0.005, kOfMargin = 0.1;  // shares of the tolerance
    const double range = std::sqrt(set_.target_squared) - radius;
    const double margin = set_.level * set_.cost(set_.x.data()) / radius;
    return radius -
           std::min(problem_.tol() * std::min(kOfRange * range, kOfMargin * margin), radius / 2);
  }

  void set_ridge(double ridge) {
    if (std::exchange(ridge_, ridge) != ridge) solver_.forget_factors();
    for (Index slot = 0; slot < set_.slots(); ++slot) {
      const double own = ridge / square(matrix_.weight(matrix_.block_of(set_.columns[slot])));
      const double change = own - std::exchange(set_.ridges[slot], own);
      if (change == 0) continue;
      set_.g.col(slot) -= change * set_.x.col(slot);
      set_.squared += change * set_.x.col(slot).squaredNorm();
    }
  }

  Goal goal_ahead(Index places) {
    constexpr double kOfTol = 0.7;       // a single-precision copy of the columns blurs the gap
    constexpr double kWorthARound = 30;  // a goal nearer than this to the final one saves nothing
    const Aim aim = problem_.aim_ahead(places);
    Goal goal{0, floor_, kOfTol * problem_.tol(), /*is_final=*/true};
    if (aim.radius > 0) {
      if (places > 0) goal.floor = std::max(floor_cut_ * set_.level, lowest_floor_);
      goal.radius = inside(aim.radius);
    } else {
      set_ridge(aim.ridge);
      goal.floor = level_ahead(places);
      set_.level = goal.floor;
    }
    if (share_ == 0) return goal;
    const double rough = share_ * GapMeter::of(set_).gap(set_.squared, goal);
    return rough > kWorthARound * goal.gap ? Goal{goal.radius, goal.floor, rough} : goal;
  }

  bool solve() final {
    if (waiting() > 0) return true;
    Matrix points = Matrix::Zero(base_.x.size(), depth_);
    for (Index k = 0; k < depth_; ++k) {
      const Goal goal = goal_ahead(k);
      solver_.solve(set_, goal, k == 0 ? extrapolated() : Matrix());
      each_entry([&](Index i, Index position, double weight) {
        points(position, k) = set_.x(i) / weight;
      });
      levels_.push_back(set_.level);
    }
    if (!points.allFinite()) {
      levels_.clear();
      progress_.state = State::stalled;
      return false;
    }
    first_position_ = problem_.position();
    evaluated_ = &problem_.evaluate(std::move(points));
    if (depth_ > 1) {
      earlier_ = evaluated(depth_ - 2, levels_[depth_ - 2]);
    } else if (!fell_short() && first_position_ > 0) {
      earlier_ = std::move(base_);
    }
    base_ = evaluated(depth_ - 1, levels_.back());
    return true;
  }

  void price() final {
    const Index k = problem_.position() - first_position_;
    problem_.offer_evaluated(k);
    ++rounds_here_;
    if (problem_.has_feasible_point()) return;
    problem_.test_infeasible(evaluated_->residuals().col(k), evaluated_->correlations().col(k),
                             problem_.norm().value(evaluated_->points().col(k)));
  }

  Matrix extrapolated() const {
    const double steps = fell_short() ? 0 : steps_to(set_.level);
    if (steps == 0) return {};
    Matrix guess(set_.channels, set_.slots());
    each_entry([&](Index i, Index position, double weight) {
      guess(i) = weight * (base_.x[position] + steps * (base_.x[position] - earlier_.x[position]));
    });
    return guess;
  }

  Base evaluated(Index k, double level) const {
    return {evaluated_->points().col(k), evaluated_->correlations().col(k),
            evaluated_->residuals().col(k).squaredNorm(), level};
  }

  // Calls visit(the entry of the set, its position in x, its weight).
  template <class Visit>
  void each_entry(Visit visit) const {
    for (Index b = 0; b < set_.size(); ++b) {
      const double weight = matrix_.weight(set_.blocks[b]);
      for (Index slot = set_.starts[b]; slot < set_.starts[b + 1]; ++slot) {
        for (Index t = 0; t < set_.channels; ++t) {
          visit(slot * set_.channels + t, matrix_.position(set_.columns[slot], t), weight);
        }
      }
    }
  }

  Limits limits_;
  Base base_, earlier_;  // the last point made, and the answer before it on the path
  const Evaluations* evaluated_ = nullptr;
  std::vector<double> levels_;  // of the points of the last round
  Index first_position_ = 0;    // on the path, of the first of them
  Index rounds_here_ = 0, reach_ = 1;
  double top_ = 0, floor_ = 0, lowest_floor_ = 0;  // the top is c°(A^H b)
  double ridge_ = 0;                               // that of the solver's factors
  bool moved_ = false;
};

inline const RecoveryMethod kBlockDescent(
    "coordinate-descent", Patience::kExact,
    [](RecoveryProblem& problem, const MethodOptions& given) -> StepperPtr {
      const BlockDescent::Limits limits{given.number("crowded_from"), given.number("largest")};
      return std::make_unique<BlockDescent>(problem, limits);
    });

}  // namespace linvex
