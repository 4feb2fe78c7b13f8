// For a tall dense matrix: block descent whose set is every column, held as the Gram matrix. That
// is first formed in single precision, at twice the speed. Its error only adds rounds, as every
// answer is priced on A itself; where it adds too many, the matrix is formed again in double
// precision.
#pragma once

#include <numeric>

#include "linvex/constrained/blocks/block_descent.hpp"

namespace linvex {

class GramRoute final : public BlockDescent {
 public:
  explicit GramRoute(RecoveryProblem& problem) : BlockDescent(problem) {
    floor_cut_ = 0;  // there is no set to get wrong
  }

 private:
  bool choose_set() override {
    constexpr Index kDeepest = 50;  // BLAS is then at full speed
    if (!matrix_.stored().dense) return false;
    const std::optional<Precision> wanted = precision_wanted();
    if (precision_ && wanted != precision_) {
      start_from(problem_.best_point());
      aim();
    }
    Indices all(matrix_.blocks());
    std::iota(all.begin(), all.end(), 0);
    load(std::move(all));
    if (std::exchange(precision_, wanted) != wanted) solver_.take_all(set_, *wanted);
    const bool shares = matrix_.stored().is_plain_dense();
    depth_ = shares && !fell_short() ? std::min(kDeepest, problem_.problems_left() + 1) : 1;
    last_gap_ = progress_.gap();
    return true;
  }

  Precision precision_wanted() const {
    constexpr double kLeastGain = 100;  // of a round in single precision
    constexpr double kTightest = 1e-8;  // the gap that it gives without one more
    const bool on_path = problem_.problems_left() > 0;
    if (!precision_) {
      const bool demanding = problem_.aim() > 0 || problem_.tol() < kTightest;
      return on_path && demanding ? Precision::full : Precision::single;
    }
    const bool slow = on_path || !(progress_.gap() < last_gap_ / kLeastGain);
    return fell_short() && slow ? Precision::full : *precision_;
  }

  std::optional<Precision> precision_;
  double last_gap_ = kInfinity;
};

inline const RecoveryMethod kGramRoute("gram", Patience::kExact,
                                       [](RecoveryProblem& problem,
                                          const MethodOptions&) -> StepperPtr {
                                         return std::make_unique<GramRoute>(problem);
                                       });

}  // namespace linvex
