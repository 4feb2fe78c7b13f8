// Whether pivots are worth their cost on an operator, whose every column takes a product. Costs are
// counted in products, never read from the clock.
#pragma once

#include "linvex/constrained/problem/problem.hpp"

namespace linvex {

class PivotOutlook {
 public:
  struct Options {
    double product_time;  // in nanoseconds, with a first-order method's other work
    double least_worth;   // what first-order steps have already been seen to cost
  };

  // Two products compare the column that pulls hardest with all the others.
  PivotOutlook(RecoveryProblem& problem, Options options)
      : height_(double(problem.matrix().rows())), product_time_(options.product_time) {
    constexpr double kProductsPerDigit = 25;  // of FLIPS, on unrelated columns
    constexpr double kLeastSquaredSine = 1e-4;
    constexpr double kAlike = 0.2;  // the first floor of the pivots, over the strongest pull
    const Index n = problem.matrix().cols();
    Scratch overlaps(n), column(problem.matrix().rows());
    Index strongest = 0;
    problem.correlation().cwiseAbs().maxCoeff(&strongest);
    overlaps.setZero();
    overlaps[strongest] = 1;
    problem.apply(overlaps, column);
    problem.adjoint(column, overlaps);
    const double own = std::exchange(overlaps[strongest], 0);
    if (!(own > 0)) return;
    overlaps *= 1 / own;
    alike_ += double((overlaps.array().abs() > kAlike).count());
    const double cosine = simd::max_abs(overlaps.data(), n);
    const double slowdown = 1 / std::max(1 - square(cosine), kLeastSquaredSine);
    worth_ =
        std::max(options.least_worth, -kProductsPerDigit * std::log10(problem.tol()) * slowdown);
  }

  // For a round from a support of this size, when the penalty has `fall` times still to fall.
  bool allows(Index support, Index violators, double fall, Index products_so_far) {
    // The support grows about as the root of the fall, until only noise is left to fit.
    constexpr double kMostGrowth = 5;
    const double growth =
        std::exchange(first_, false) ? std::clamp(std::sqrt(fall), 1.0, kMostGrowth) : 1;
    const double size = (double(support) + double(violators) / alike_) * growth;
    return cost_of(size) <= worth_ && double(products_so_far) <= 2 * worth_;
  }

 private:
  double cost_of(double support) const {
    constexpr double kFewestColumns = 20, kColumnsPerEntry = 3;  // most candidates never enter
    constexpr double kGramTime = 0.1, kPivotTime = 1;            // nanoseconds for m k^2, and k^3
    const double columns = kFewestColumns + kColumnsPerEntry * support;
    const double time = kGramTime * height_ * columns * support + kPivotTime * std::pow(support, 3);
    return columns + time / product_time_;
  }

  double height_, product_time_;
  double alike_ = 1;  // about how many columns violate along with any one
  double worth_ = 0;  // what first-order steps would cost
  bool first_ = true;
};

}  // namespace linvex
