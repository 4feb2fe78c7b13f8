// min |b - A x|^2 / 2 + penalty c(x).
#pragma once

#include "linvex/constrained/problem.hpp"

namespace linvex {

class LassoProblem final : public RecoveryProblem {
 public:
  LassoProblem(OperatorPtr a, NormPtr norm, In b, double penalty, double tol)
      : RecoveryProblem(std::move(a), std::move(norm), b, tol) {
    correlate();
    penalty_ = std::clamp(penalty * b_scale_ * a_scale_, 1e-300, 1e300);
    residual_ = b_.norm();
    progress.objective = square(residual_) / 2;
    offer_dual(b_, norm_->dual(correlation_), true);
    settle();
  }

  double penalty() const override { return penalty_; }

  void offer_primal(In x, In ax) override { offer_known(x, (b_ - ax).norm(), norm_->value(x)); }

  void offer_known(In x, double residual, double cost) {
    const double objective = square(residual) / 2 + penalty_ * cost;
    // Ties go to the newer point: near the optimum the objective no longer tells them apart.
    if (objective <= progress.objective * (1 + 4 * kEpsilon)) keep(x, objective, residual);
  }

  void prox_dual(In v, double step, Out out) override { out = v / (1 + step); }

 private:
  // The best of t <r, b> - t^2 |r|^2 / 2 over 0 <= t <= penalty / c°(A^H r).
  double lower_bound(In r, double dual_norm) const override {
    const double along = r.dot(b_), squared = r.squaredNorm();
    if (!(along > 0)) return 0;
    const double t = std::min(along / squared, penalty_ / dual_norm);
    return t * (along - t * squared / 2);
  }

  void verify_primal() override {
    Scratch ax(b_.size());
    apply(x_, ax);
    residual_ = (b_ - ax).norm();
    progress.objective = square(residual_) / 2 + penalty_ * norm_->value(x_);
  }

  double to_objective(double scaled) const override { return scaled / b_scale_ / b_scale_; }

  double penalty_;
};

}  // namespace linvex
