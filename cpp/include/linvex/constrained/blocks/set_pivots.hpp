// Solves a subproblem of single real entries exactly, by the pivots of the active-set method. Its
// factor lasts from one round, or one problem of a path, to the next.
#pragma once

#include <unordered_map>

#include "linvex/constrained/blocks/curvature.hpp"
#include "linvex/constrained/second_order/pivoting.hpp"
#include "linvex/runtime/selection.hpp"

namespace linvex {

class SetPivots {
 public:
  SetPivots(Index most_columns, bool nonneg) : pivoting_(most_columns, nonneg), nonneg_(nonneg) {}

  // For when something else has moved x.
  void forget() { support_.clear(); }

  // Of the factor of a support, unless that is at hand; and of then solving.
  double entry_cost(Index active) const {
    return support_.empty() ? Cost::kStreamed * std::pow(double(active), 3) / 6 : 0;
  }
  static double cost(Index slots, Index active, Index violators) {
    constexpr double kFixedPivots = 4, kPivotsPerViolator = 0.5;  // several enter at once
    constexpr double kCached = 0.2;  // measured: a pivot reads a factor that is in the cache
    const double k = double(active) + double(violators) / 2;
    const double pivots = kFixedPivots + kPivotsPerViolator * double(violators);
    return kCached * Cost::kStreamed * pivots * k * (double(slots) + 2 * k);
  }

  void solve(Subproblem& problem, const Matrix& gram, Goal goal) {
    constexpr Index kFewestPivots = 50, kPivotsPerSlot = 20;  // more would mean cycling
    constexpr double kPivotFlops = 2e8;                       // between two polls
    const Index n = problem.slots();
    if (!find_support(problem)) seat(problem, gram);
    const Index stretch = kFewestPivots + Index(kPivotFlops / square(double(n)));
    for (Index left = kFewestPivots + kPivotsPerSlot * n; left > 0; left -= stretch) {
      Interrupt::poll_before(Cost::kStreamed * double(stretch * n * pivoting_.size()));
      Vector g = problem.g.reshaped();
      const PivotSet set{gram.data(), 0, n, problem.x.data(), g.data()};
      pivoting_.descend(set, problem.squared, {goal.radius, goal.floor, std::min(stretch, left)});
      account_for(ConstVectorView(pivoting_.change().data(), n), problem, gram);
      if (pivoting_.pivots() < stretch) break;
    }
    if (nonneg_) problem.x = problem.x.cwiseMax(0.0);
    problem.level = pivoting_.level();
    support_.clear();
    for (Index slot : pivoting_.slots()) support_.push_back(problem.columns[slot]);
  }

 private:
  // Brings g and |r|^2 up to date with a change of x.
  static void account_for(In change, Subproblem& problem, const Matrix& gram) {
    VectorView g(problem.g.data(), change.size());
    const double before = g.dot(change);
    for (Index slot = 0; slot < change.size(); ++slot) {
      if (change[slot] != 0) simd::add_scaled(-change[slot], &gram(0, slot), g.data(), g.size());
    }
    problem.squared = std::max(problem.squared - before - g.dot(change), 0.0);
  }

  // Tells the factor where its columns are now; false if it has none, or one has left the set.
  bool find_support(const Subproblem& problem) {
    std::unordered_map<Index, Index> slot_of;
    for (Index position = 0; position < std::ssize(support_); ++position) {
      Index slot = pivoting_.slots()[position];
      if (slot >= problem.slots() || problem.columns[slot] != support_[position]) {
        for (Index k = std::ssize(slot_of); k < problem.slots(); ++k)
          slot_of[problem.columns[k]] = k;
        const auto found = slot_of.find(support_[position]);
        if (found == slot_of.end()) return false;
        slot = found->second;
      }
      pivoting_.move_slot(position, slot);
    }
    return !support_.empty();
  }

  // Factorises the support, largest entries first, and drops those that depend on the others.
  void seat(Subproblem& problem, const Matrix& gram) {
    const Index n = problem.slots();
    VectorView x(problem.x.data(), n);
    Indices order = nonzero_positions(x);
    std::ranges::stable_sort(order, {}, [&](Index j) { return -square(x[j]) * gram(j, j); });
    const PivotSet set{gram.data(), 0, n, x.data(), problem.g.data()};
    Vector change = Vector::Zero(n);
    pivoting_.clear();
    for (Index slot : order) {
      Interrupt::poll_before(square(double(pivoting_.size())));
      if (!pivoting_.adopt(set, slot)) change[slot] = -std::exchange(x[slot], 0);
    }
    account_for(change, problem, gram);
  }

  Pivoting pivoting_;
  bool nonneg_;
  Indices support_;  // the column of A at each position of the factor
};

}  // namespace linvex
