// The default method for uniform fit, which is not in the paper. With rows J and bins I:
//   I += the bins where |g| most exceeds both penalty * |v|_1 and its largest value on I,
//   J and I += the rows where |r| most exceeds its largest value on J,
//   (u, v) = the solution on A[J, I], by the interior-point method,
//   r = A u - b,  g = A^H v.
#pragma once

#include "linvex/filtering/working_set/bin_set.hpp"

namespace linvex {

class UniformFitWorkingSet final : public FilterWorkingSet {
 public:
  UniformFitWorkingSet(FilterProblem& problem, Index most_bins)
      : FilterWorkingSet(problem, most_bins), dual_(Vector::Zero(residual_.size())) {
    if (plain_penalty() > 0) problem.test_zero_filter(correlation_);
    correlation_.setZero();
  }

 private:
  bool grow() override {
    const double level = plain_penalty() * problem_.norm().value(dual_);
    const Indices new_bins = add_violators(spectrum_, correlation_, level, batch(bins_), bins_);
    const Indices new_rows = add_violators(spectrum_, residual_, 0, batch(rows_), rows_);
    for (Index row : new_rows) {
      if (std::ranges::find(bins_, row) == bins_.end()) bins_.push_back(row);  // A leans diagonal
    }
    grew_ = !new_bins.empty() || !new_rows.empty();
    return worth_solving();
  }

  bool solve() override {
    small_answer_ = solve_small_uniform_fit(problem_.entries().block(rows_, bins_),
                                            gather_bins(problem_.target(), rows_), weights(bins_),
                                            weights(rows_), problem_.objective().psi, accuracy());
    return true;
  }

  void price() override {
    const auto& [x, v] = small_answer_;
    offer_primal(x);
    scatter_bins(v, rows_, dual_);
    problem_.test_dual(dual_, correlation_);
  }

  Indices rows_;
  Vector dual_;                             // v
  std::pair<Vector, Vector> small_answer_;  // u on the bins, and v on the rows
};

}  // namespace linvex
