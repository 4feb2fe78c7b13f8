// min |b - A x|^2 / 2 + penalty c(x).
#pragma once

#include "linvex/constrained/problem/problem.hpp"

namespace linvex {

class LassoProblem final : public RecoveryProblem {
 public:
  LassoProblem(OperatorPtr a, ProductAccuracy accuracy, NormPtr norm, In b, double penalty,
               double tol)
      : RecoveryProblem(std::move(a), accuracy, std::move(norm), Fit(b.size(), 1, 2), b, tol),
        penalty_(penalty) {
    ledger_.enter_point(Vector::Zero(a_->cols()), {square(b_length_) / 2, b_length_});
  }

  void open() override {
    // Any penalty above the largest gives x = 0, and the cost of one below the least underflows.
    constexpr double kLeastPenalty = 1e-250, kLargestPenalty = 1e300;
    correlate();
    penalty_ = std::ldexp(penalty_, units_.b_exponent + units_.a_exponent);
    if (penalty_ < kLeastPenalty && !correlation_.isZero(0)) {
      throw std::range_error(
          "penalty is too small beside A and b for double precision; rescale it");
    }
    penalty_ = std::clamp(penalty_, kLeastPenalty, kLargestPenalty);
    offer_priced(b_, correlation_);
    settle();
  }

  double penalty() const override { return penalty_; }

  void offer_primal(In x, In ax) override { offer_known(x, (b_ - ax).norm(), norm_->value(x)); }

  void offer_known(In x, double residual, double cost) override {
    ledger_.offer_point(x, {square(residual) / 2 + penalty_ * cost, residual});
  }

  void prox_dual(In v, double step, Out out) override { out = v / (1 + step); }

 private:
  // The best of t <r, b> - t^2 |r|^2 / 2 over 0 <= t <= penalty / c°(A^H r).
  double lower_bound(In r, double along, double dual_norm) const override {
    if (!(along > 0 && dual_norm >= 0)) return 0;
    const double squared = r.squaredNorm(), t = std::min(along / squared, penalty_ / dual_norm);
    return t * (along - t * squared / 2);
  }

  Worth audit_point(Vector& x) override {
    Scratch ax(b_.size());
    if (!apply_afresh(x, ax)) return kWorthless;
    const double residual = (b_ - ax).norm();
    const double paid = penalty_ * norm_->value(x);
    // Rounding in the residual counts as part of it, unless the cost can hardly tell.
    constexpr double kShareOfTol = 1e-3, kLeastShare = 1e-13;
    const double unseen =
        std::max(kShareOfTol * tol(), kLeastShare) * (square(residual) / 2 + paid);
    const double noise = residual_noise(x, unseen / (residual + std::sqrt(unseen) + kNearZero));
    return {square(residual + noise) / 2 + paid, residual};
  }

  double leeway(const Vector&, Worth worth, const Vector&) override {
    return forgiven_noise() * (worth.violation + forgiven_noise());
  }

  int objective_exponent() const override { return -2 * units_.b_exponent; }

  double penalty_;
};

}  // namespace linvex
