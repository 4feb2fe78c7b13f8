// What the working-set methods of both fits share: the bins, which are never dropped, how exactly
// a round is solved, and when to give up.
#pragma once

#include "linvex/filtering/problem/problem.hpp"
#include "linvex/filtering/working_set/small_solvers.hpp"
#include "linvex/filtering/working_set/violators.hpp"
#include "linvex/methods/working_set.hpp"

namespace linvex {

class FilterWorkingSet : public WorkingSetMethod {
 protected:
  // It stalls when the filter needs more than `most_bins`.
  FilterWorkingSet(FilterProblem& problem, Index most_bins)
      : WorkingSetMethod(problem.progress),
        problem_(problem),
        spectrum_(problem.spectrum()),
        most_bins_(most_bins),
        point_(Vector::Zero(spectrum_.rows())),
        correlation_(point_.size()),
        residual_(-problem.target()) {}

  static Index batch(const Indices& bins) {
    constexpr Index kFewest = 16;  // so that a round repays its products
    return std::max(kFewest, std::ssize(bins) / 2);
  }

  Vector weights(const Indices& bins) const { return pick(spectrum_.weights(), bins); }

  Accuracy accuracy() const {
    // While bins are still coming in, a rough answer finds them as well as an exact one.
    constexpr double kShareOfGap = 0.002;
    constexpr double kShareOfTol = 0.2;  // leaves the rest to rounding and to the bins outside
    const double rough = grew_ ? kShareOfGap * std::min(progress_.gap(), 1.0) : 0;
    return {.relative = std::max(kShareOfTol * problem_.tol(), rough),
            .absolute = kShareOfTol * problem_.tol() * problem_.negligible()};
  }

  // False if the set is too large, or if neither it nor the gap has moved.
  bool worth_solving() {
    constexpr double kLeastCut = 0.5;  // the same set is solved again only while that pays
    const double gap = progress_.objective - progress_.lower_bound;
    const bool stuck = !grew_ && !(gap < kLeastCut * last_gap_);
    last_gap_ = grew_ ? kInfinity : gap;
    return !stuck && !bins_.empty() && std::ssize(bins_) <= most_bins_;
  }

  // Takes the filter that has the entries x on the bins, and finds its residual by one product.
  void offer_primal(In x) {
    scatter_bins(x, bins_, point_);
    problem_.apply(point_, residual_);
    problem_.offer_primal(point_, residual_);
    residual_ -= problem_.target();
  }

  double plain_penalty() const {
    const Regulariser& psi = problem_.objective().psi;
    return psi.kind == Regulariser::penalty ? psi.size : 0;
  }

  FilterProblem& problem_;
  const Spectrum& spectrum_;
  Index most_bins_;
  Indices bins_;
  Vector point_, correlation_, residual_;  // u, g = A^H v and r = A u - b
  bool grew_ = false;                      // in this round

 private:
  double last_gap_ = kInfinity;
};

}  // namespace linvex
