// min |b - A x|^2 / 2 + penalty c(x) + ridge |x|^2 / 2.
#pragma once

#include "linvex/constrained/problem/problem.hpp"

namespace linvex {

class LassoProblem final : public RecoveryProblem {
 public:
  LassoProblem(OperatorPtr a, ProductAccuracy accuracy, NormPtr norm, In b, Setting setting,
               double tol)
      : RecoveryProblem(std::move(a), accuracy, std::move(norm), Fit(b.size(), 1, 2), b, tol) {
    pose(setting);
  }

  void open() override {
    correlate();
    const Aim aim = aim_for(setting_);
    penalty_ = aim.penalty;
    ridge_ = aim.ridge;
    if (penalty_ == kLeastPenalty && ridge_ == 0 && !correlation_.isZero(0)) {
      throw std::range_error(
          "penalty is too small beside A and b for double precision; rescale it");
    }
    if (!take_over_last_answer() && !zero_is_ruled_out()) {
      const Vector& g = ridge_ > 0 ? correlation() : correlation_;
      offer_priced(b_, g, norm_->dual(g));
    }
    settle();
  }

  double penalty() const override { return penalty_; }
  double ridge() const override { return ridge_; }

  void offer_primal(In x, In ax) override { offer_known(x, (b_ - ax).norm(), norm_->value(x)); }

  void offer_known(In x, double residual, double cost) override {
    ledger_.offer_point(x, {square(residual) / 2 + paid_for(x, cost), residual});
  }

  void prox_primal(In v, double step, Out out) override {
    norm_->prox(v, step * penalty_, out);
    if (ridge_ > 0) out /= 1 + step * ridge_;
  }

  void prox_dual(In v, double step, Out out) override { out = v / (1 + step); }

 private:
  // Any penalty above the largest gives x = 0, and the cost of one below the least underflows.
  static constexpr double kLeastPenalty = 1e-250, kLargestPenalty = 1e300;

  void pose(Setting setting) override {
    setting_ = setting;
    ledger_.enter_point(Vector::Zero(a_->cols()), {square(b_length_) / 2, b_length_});
  }

  Aim aim_for(Setting setting) const override {
    constexpr double kLargestRidge = 1e200;  // x = 0 is then optimal to every digit
    const double scaled = std::ldexp(setting.value, units_.b_exponent + units_.a_exponent);
    return {.penalty = std::clamp(scaled, kLeastPenalty, kLargestPenalty),
            .ridge = std::min(std::ldexp(setting.ridge, 2 * units_.a_exponent), kLargestRidge)};
  }

  // It spares a large matrix its spectral norm, which is at least |g| over the root of its order.
  bool zero_is_ruled_out() const {
    constexpr double kLargeOrder = 200;
    const NormForm form = norm_->form();
    const double order = double(std::min(form.rows, form.cols));
    return order > kLargeOrder && correlation_.norm() > std::sqrt(order) * penalty_;
  }

  double paid_for(In x, double cost) const {
    return penalty_ * cost + (ridge_ > 0 ? ridge_ * x.squaredNorm() / 2 : 0);
  }

  double best_multiple(double squared, double along, double dual_norm) const {
    return std::min(along / squared, penalty_ / dual_norm);
  }

  // The best of t <r, b> - t^2 |r|^2 / 2 over 0 <= t <= penalty / c°(A^H r).
  double lower_bound(In r, double along, double dual_norm) const override {
    if (!(along > 0 && dual_norm >= 0)) return 0;
    const double squared = r.squaredNorm(), t = best_multiple(squared, along, dual_norm);
    return t * (along - t * squared / 2);
  }

  // With a ridge every r proves <r, b> - |r|^2 / 2 - |prox(A^H r)|^2 / (2 ridge). The multiple
  // above makes the last term vanish, which is better while the ridge is negligible.
  Proof prove(In r, double along, const Correlation& g) const override {
    const double plain = lower_bound(r, along, g.dual_norm);
    if (ridge_ == 0) return {plain};
    const double squared = r.squaredNorm();
    const double bound = along - squared / 2 - square(excess(g.entries) + g.error) / (2 * ridge_);
    if (bound > plain || plain == 0) return {bound};
    return {plain, best_multiple(squared, along, g.dual_norm)};
  }

  // At least the distance from g to {c° <= penalty}, which is the length of its prox.
  double excess(In g) const {
    Scratch outside(g.size());
    norm_->prox(g, penalty_, outside);
    if (norm_->form().kind == NormForm::sum) return outside.norm();
    // Another prox may be inexact, so only the dual norm is trusted.
    Scratch inside(g.size());
    inside = g - outside;
    return (g - std::min(1.0, penalty_ / norm_->dual(inside)) * inside).norm();
  }

  Worth audit_point(Vector& x) override {
    Scratch ax(b_.size());
    if (!apply_afresh(x, ax)) return kWorthless;
    const double residual = (b_ - ax).norm();
    const double paid = paid_for(x, norm_->value(x));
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

  Setting setting_{};
  double penalty_ = 0, ridge_ = 0;
};

}  // namespace linvex
