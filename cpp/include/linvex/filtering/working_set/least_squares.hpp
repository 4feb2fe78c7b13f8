// The default method for least squares, which is not in the paper. With I the bins of the set:
//   I += the bins where |g| most exceeds both the penalty and its largest value on I,
//   u = the best filter on I, by the interior-point method on (A^H A)[I, I],
//   r = A u - b,  g = A^H r.
#pragma once

#include <numeric>

#include "linvex/filtering/working_set/bin_set.hpp"

namespace linvex {

class LeastSquaresWorkingSet final : public FilterWorkingSet {
 public:
  LeastSquaresWorkingSet(FilterProblem& problem, Index most_bins)
      : FilterWorkingSet(problem, most_bins) {
    problem.test_zero_filter(correlation_);
  }

 private:
  // Shares of the zero filter's cost. Below the first the Gram matrix may lack the digits for a
  // proof, and below the second it does.
  static constexpr double kCloseFit = 1e-8, kPerfectFit = 1e-12;
  // Of whole columns: a step is then a few milliseconds.
  static constexpr Index kMostEntries = 1 << 16;
  static constexpr Index kMostBinsAtOnce = 64;  // more would slow a fit that is truly perfect

  bool grow() override {
    const Indices added =
        add_violators(spectrum_, correlation_, plain_penalty(), batch(bins_), bins_);
    grew_ = !added.empty();
    return worth_solving();
  }

  // It offers the filter at once, since the true cost tells whether the Gram matrix will do.
  bool solve() override {
    if (!close_) close_ = !grew_ && fits_within(kCloseFit);
    if (!close_) {
      solve_by_gram();
      close_ = fits_within(kPerfectFit);
    }
    if (close_) solve_by_columns();
    return true;
  }

  void price() override {
    if (close_) {
      problem_.test_dual(std::move(close_residual_), correlation_);
    } else {
      problem_.test_dual(residual_, correlation_);
    }
  }

  bool fits_within(double share) const {
    const bool affordable = spectrum_.bins() * std::ssize(bins_) <= kMostEntries;
    return affordable && progress_.objective <= share * problem_.target().squaredNorm() / 2;
  }

  void solve_by_gram() {
    problem_.gram_entries().extend_gram(bins_, gram_);
    const Vector x = solve_small_least_squares(
        gram_, gather_bins(point_, bins_), gather_bins(correlation_, bins_),
        residual_.squaredNorm(), problem_.target().squaredNorm(), weights(bins_),
        problem_.objective().psi, accuracy());
    offer_primal(x);
  }

  void solve_by_columns() {
    Indices all(spectrum_.bins());
    std::iota(all.begin(), all.end(), 0);
    Vector b(spectrum_.rows());
    spectrum_.apply(problem_.target(), b);
    // A bound of 0 would end the run as a perfect fit, so no bin may be left for a later round.
    if (fits_within(kPerfectFit) && spectrum_.bins() <= std::min(most_bins_, kMostBinsAtOnce)) {
      bins_ = all;
    }
    Accuracy wanted = accuracy();
    wanted.absolute *= kCloseFit;
    const auto [x, residual] =
        solve_close_least_squares(problem_.entries().block(all, bins_), std::move(b),
                                  weights(bins_), problem_.objective().psi, wanted);
    offer_primal(x);
    close_residual_.resize(spectrum_.cols());
    spectrum_.adjoint(residual, close_residual_);
  }

  Matrix gram_;
  bool close_ = false;     // whether whole columns have replaced the Gram matrix
  Vector close_residual_;  // their residual, which has more digits than A u - b
};

}  // namespace linvex
