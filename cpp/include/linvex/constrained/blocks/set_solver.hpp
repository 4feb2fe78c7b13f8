// Solves subproblems by sweeps, or by factorisations once the sweeps have cost as much as those
// would. It counts work and never reads the clock, so its choices repeat.
#pragma once

#include "linvex/constrained/blocks/dense_curvature.hpp"
#include "linvex/constrained/blocks/gram_curvature.hpp"
#include "linvex/constrained/blocks/length_newton.hpp"
#include "linvex/constrained/blocks/sweeps.hpp"

namespace linvex {

class SetSolver {
 public:
  SetSolver(const BlockMatrix& matrix, bool nonneg, double ridge)
      : matrix_(matrix),
        sparse_(matrix),
        dense_(matrix),
        gram_(matrix),
        pivots_(ridge > 0 ? matrix.columns() : std::min(matrix.height(), matrix.columns()),
                nonneg) {}

  // From now on the set is all of a dense matrix.
  void take_all(const Subproblem& problem, Precision precision) {
    gram_.assign_all(problem, precision);
    whole_ = true;
    forget_factors();
  }

  void forget_factors() {
    steps_.clear();
    forget_point();
  }

  void forget_point() { pivots_.forget(); }

  // Whether the set is held as a Gram matrix. A solve then leaves g up to date.
  bool uses_gram(const Subproblem& problem) const {
    // A Gram matrix repays its making over some tens of sweeps in each channel.
    constexpr Index kLargestForSweeps = 600;
    const Index n = problem.slots(), channels = problem.channels;
    if (matrix_.stored().sparse) return false;
    return whole_ ||
           (fits(problem) && n <= std::min(kLargestForSweeps * channels, 2 * matrix_.height()));
  }

  // `guess`, unless empty, may be nearer to the answer than x is.
  void solve(Subproblem& problem, Goal goal, const Matrix& guess = Matrix()) {
    const GapMeter start = GapMeter::of(problem);
    const Index active = start.active_entries() / problem.channels;
    Curvature& curvature = curvature_for(problem);
    curvature.assign(problem);
    const double each = Sweeps::cost(problem, curvature, active + start.violators());
    const Price exact = exact_price(problem, active, start.violators());
    const double affordable = (exact.solve + std::max(exact.entry - regret_, 0.0)) / each;
    if (affordable >= double(expected_sweeps_)) {
      const Index longest = std::clamp(Index(kRoundCost / each), kFewestInRound, kMostInRound);
      const Index most = Index(std::min(affordable, double(longest)));
      Sweeps sweeps(problem, curvature, steps_, goal);
      if (guess.size() > 0) sweeps.try_start(guess);
      const Index count = sweeps.run(most);
      const bool enough = count < most || most == longest;
      forget_point();
      regret_ = std::max(regret_ + double(count) * each - exact.solve, 0.0);
      expected_sweeps_ = std::max(enough ? count : kUnfinished * count, kFewestExpected);
      if (enough && !uses_gram(problem)) return sweeps.write_point();
      sweeps.write_point_and_gradient();
      if (enough) return;
    }
    solve_exactly(problem, goal);
  }

 private:
  static constexpr double kRoundCost = 2e8;  // a fraction of a second
  static constexpr Index kFewestInRound = 20, kMostInRound = 2000;
  static constexpr Index kFewestExpected = 5;
  static constexpr Index kUnfinished = 4;  // sweeps that ran out need about this many times more

  // Of a first factorisation, and of a solve from there.
  struct Price {
    double entry, solve;
  };

  bool fits(const Subproblem& problem) const {
    constexpr Index kLargestFactor = 3000, kMostCachedEntries = Index{1} << 26;
    if (whole_) return true;
    const bool cached =
        matrix_.stored().sparse || problem.slots() * matrix_.height() <= kMostCachedEntries;
    return cached && problem.slots() <= kLargestFactor;
  }

  Curvature& curvature_for(const Subproblem& problem) {
    if (matrix_.stored().sparse) return sparse_;
    if (uses_gram(problem)) return gram_;
    return dense_;
  }

  Price exact_price(const Subproblem& problem, Index active, Index violators) const {
    if (!fits(problem) || (problem.nonneg && !problem.scalar())) return {kInfinity, kInfinity};
    const double gram = gram_.assign_cost(problem, sparse_.count());
    const double solve = problem.scalar() ? SetPivots::cost(problem.slots(), active, violators)
                                          : LengthNewton::cost(problem);
    // Every round brings new columns, so some of the Gram matrix is always to be made.
    const double upkeep =
        std::min(gram, gram * 2 * double(violators + 1) / double(problem.slots()));
    const double factor = problem.scalar() ? pivots_.entry_cost(active) : 0;
    return {gram - upkeep + factor, solve + upkeep};
  }

  void solve_exactly(Subproblem& problem, Goal goal) {
    gram_.assign(problem);
    regret_ = 0;
    gram_.with_ridges(problem, [&](const Matrix& gram) {
      if (problem.scalar()) {
        pivots_.solve(problem, gram, goal);
      } else {
        LengthNewton(problem, gram).solve(goal);
      }
    });
  }

  const BlockMatrix& matrix_;
  SparseCurvature sparse_;
  DenseCurvature dense_;
  GramCurvature gram_;
  BlockSteps steps_;
  SetPivots pivots_;
  bool whole_ = false;
  double regret_ = 0;  // what sweeps have cost beyond the exact solves that they stood in for
  Index expected_sweeps_ = kFewestExpected;
};

}  // namespace linvex
