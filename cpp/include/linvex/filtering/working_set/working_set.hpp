// The default method: solve exactly on a few bins, find by one product each way the bins that the
// answer violates, and add them. It stalls when the filter needs more than `most_bins`.
#pragma once

#include <numeric>

#include "linvex/filtering/problem/problem.hpp"
#include "linvex/filtering/working_set/small_solvers.hpp"
#include "linvex/runtime/selection.hpp"

namespace linvex {

// Appends to `bins` at most `count` others: those where |values| / weight most exceeds both `level`
// and its largest value on `bins`. Returns the new ones.
inline Indices add_violators(const Spectrum& spectrum, In values, double level, Index count,
                             Indices& bins) {
  Scratch scores(spectrum.bins());
  Blocks(spectrum.bins(), 2).lengths(values, scores);
  scores.array() /= spectrum.weights().array();
  for (Index k : bins) level = std::max(level, scores[k]);
  scores.array() -= level;
  Indices added = largest_positive(scores, count);
  bins.insert(bins.end(), added.begin(), added.end());
  return added;
}

// For a penalty so large, or a radius so small, that only the zero filter can be the answer.
class ZeroFilter final : public Stepper {
 public:
  explicit ZeroFilter(FilterProblem& problem) : Stepper(problem.progress), problem_(problem) {}

  void step() override {
    Scratch g(problem_.matrix().cols());
    problem_.test_zero_filter(g);
    if (progress_.state == State::running) progress_.state = State::stalled;
  }

 private:
  FilterProblem& problem_;
};

class FilterWorkingSet : public Stepper {
 protected:
  FilterWorkingSet(FilterProblem& problem, Index most_bins)
      : Stepper(problem.progress),
        problem_(problem),
        spectrum_(problem.spectrum()),
        most_bins_(most_bins),
        u_(Vector::Zero(spectrum_.rows())),
        g_(u_.size()),
        r_(-problem.target()) {}

  static Index batch(const Indices& bins) { return std::max<Index>(16, std::ssize(bins) / 2); }
  Vector weights(const Indices& bins) const { return pick(spectrum_.weights(), bins); }

  // While bins are still coming in, a rough answer finds them as well as an exact one.
  Accuracy accuracy(bool grew) const {
    const double rough = grew ? 0.002 * std::min(progress_.gap(), 1.0) : 0;
    return {std::max(0.2 * problem_.tol(), rough), 0.2 * problem_.tol() * problem_.negligible()};
  }

  // False, and stalled, if the set is too large or neither it nor the gap has moved.
  bool worth_solving(bool grew) {
    const double gap = progress_.objective - progress_.lower_bound;
    const bool stuck = !grew && !(gap < 0.5 * last_gap_);
    last_gap_ = grew ? kInfinity : gap;
    if (stuck || bins_.empty() || std::ssize(bins_) > most_bins_) progress_.state = State::stalled;
    return progress_.state == State::running;
  }

  void offer_primal(In x) {
    scatter_bins(x, bins_, u_);
    problem_.apply(u_, r_);
    problem_.offer_primal(u_, r_);
    r_ -= problem_.target();
  }

  double plain_penalty() const {
    const Regulariser& psi = problem_.objective().psi;
    return psi.kind == Regulariser::penalty ? psi.size : 0;
  }

  FilterProblem& problem_;
  const Spectrum& spectrum_;
  Index most_bins_;
  Indices bins_;
  Vector u_, g_, r_;
  double last_gap_ = kInfinity;
};

class LeastSquaresWorkingSet final : public FilterWorkingSet {
 public:
  LeastSquaresWorkingSet(FilterProblem& problem, Index most_bins)
      : FilterWorkingSet(problem, most_bins) {
    problem.test_zero_filter(g_);
  }

  void step() override {
    const bool grew = !add_violators(spectrum_, g_, plain_penalty(), batch(bins_), bins_).empty();
    if (!worth_solving(grew)) return;
    if (!close_) close_ = !grew && fits_within(kCloseFit);
    if (!close_) {
      solve_by_gram(accuracy(grew));
      close_ = fits_within(kPerfectFit);
    }
    if (close_) {
      solve_by_columns(accuracy(grew));
    } else {
      problem_.test_dual(r_, g_);
    }
  }

 private:
  // Shares of the zero filter's cost. Below the first the Gram matrix may lack the digits for a
  // proof, and below the second it does.
  static constexpr double kCloseFit = 1e-8, kPerfectFit = 1e-12;
  static constexpr Index kMostEntries =
      1 << 16;  // of whole columns: a step is then a few milliseconds

  static constexpr Index kMostBinsAtOnce = 64;  // more would slow a fit that is truly perfect

  bool fits_within(double share) const {
    const bool affordable = spectrum_.bins() * std::ssize(bins_) <= kMostEntries;
    return affordable && progress_.objective <= share * problem_.target().squaredNorm() / 2;
  }

  void solve_by_gram(Accuracy wanted) {
    problem_.gram_entries().extend_gram(bins_, gram_);
    offer_primal(solve_small_least_squares(gram_, gather_bins(u_, bins_), gather_bins(g_, bins_),
                                           r_.squaredNorm(), problem_.target().squaredNorm(),
                                           weights(bins_), problem_.objective().psi, wanted));
  }

  void solve_by_columns(Accuracy wanted) {
    Indices all(spectrum_.bins());
    std::iota(all.begin(), all.end(), 0);
    Vector b(spectrum_.rows()), v(spectrum_.cols());
    spectrum_.apply(problem_.target(), b);
    // A bound of 0 would end the run as a perfect fit, so no bin may be left for a later round.
    if (fits_within(kPerfectFit) && spectrum_.bins() <= std::min(most_bins_, kMostBinsAtOnce))
      bins_ = all;
    wanted.absolute *= kCloseFit;
    const auto [x, residual] =
        solve_close_least_squares(problem_.entries().block(all, bins_), std::move(b),
                                  weights(bins_), problem_.objective().psi, wanted);
    offer_primal(x);
    spectrum_.adjoint(residual, v);
    problem_.test_dual(std::move(v), g_);
  }

  Matrix gram_;
  bool close_ = false;
};

class UniformFitWorkingSet final : public FilterWorkingSet {
 public:
  UniformFitWorkingSet(FilterProblem& problem, Index most_bins)
      : FilterWorkingSet(problem, most_bins), v_(Vector::Zero(r_.size())) {
    if (plain_penalty() > 0) problem.test_zero_filter(g_);
    g_.setZero();
  }

  void step() override {
    const double level = plain_penalty() * problem_.norm().value(v_);
    bool grew = !add_violators(spectrum_, g_, level, batch(bins_), bins_).empty();
    for (Index row : add_violators(spectrum_, r_, 0, batch(rows_), rows_)) {
      if (std::ranges::find(bins_, row) == bins_.end()) bins_.push_back(row);  // A leans diagonal
      grew = true;
    }
    if (!worth_solving(grew)) return;
    const auto [x, v] = solve_small_uniform_fit(
        problem_.entries().block(rows_, bins_), gather_bins(problem_.target(), rows_),
        weights(bins_), weights(rows_), problem_.objective().psi, accuracy(grew));
    offer_primal(x);
    scatter_bins(v, rows_, v_);
    problem_.test_dual(v_, g_);
  }

 private:
  Indices rows_;
  Vector v_;
};

}  // namespace linvex
