// min c(x) subject to |b - A x|_p <= eps.
#pragma once

#include <optional>

#include "linvex/constrained/problem/null_space.hpp"

namespace linvex {

class MinNormProblem final : public RecoveryProblem {
 public:
  MinNormProblem(OperatorPtr a, ProductAccuracy accuracy, NormPtr norm, Fit fit, In b, double eps,
                 double tol)
      : RecoveryProblem(std::move(a), accuracy, std::move(norm), std::move(fit), b, tol),
        b_norm_(fit_(b_)),
        radius_(radius_for(eps)) {
    pose({eps});
  }

  void open() override {
    if (progress.state != State::running) return;
    correlate();
    take_over_last_answer();
  }

  MinNormProblem& min_norm() override { return *this; }
  const Radius& radius() const { return radius_; }
  double aim() const override { return radius_.aim; }
  bool exact() const { return radius_.eps == 0; }

  // Any x: it is first scaled to the boundary of the ball, if its ray meets that.
  void offer_primal(In x, In ax) override {
    if (const std::optional<double> scale = ray(ax, radius_.aim)) {
      ledger_.offer_point(*scale * x, {*scale * norm_->value(x), radius_.aim});
      return;
    }
    Scratch residual(ax.size());
    residual = b_ - ax;
    const double size = fit_(residual);
    if (size > radius_.accept && (has_feasible_point() || size >= violation())) return;
    if (const double cost = norm_->value(x); cost < kInfinity) offer_known(x, size, cost);
  }

  void offer_known(In x, double residual, double cost) override {
    ledger_.offer_point(x, {residual <= radius_.accept ? cost : kInfinity, residual});
  }

  // The least t >= 0 with |b - t u| <= radius, if there is one. With eps = 0 nothing is scaled.
  std::optional<double> ray(In u, double radius) const {
    if (exact() || !(radius > 0)) return std::nullopt;
    if (fit_.p != 2) return newton_ray(u, radius);
    const double squared = u.squaredNorm(), nearest = u.dot(b_) / squared;
    if (!(nearest > 0)) return std::nullopt;
    const double miss = (b_ - nearest * u).norm();
    if (!(miss <= radius)) return std::nullopt;
    // The product of the two roots gives the smaller one without cancellation.
    const double far = nearest + std::sqrt((radius - miss) * (radius + miss) / squared);
    return (b_norm_ - radius) * (b_norm_ + radius) / (squared * far);
  }

  // The radius for methods whose iterates approach the ball from outside. Their rays can miss it,
  // at a corner above all, so they aim as far inside as a fraction of the tolerance pays for.
  double inner_radius() {
    if (exact() || progress.lower_bound <= 0) return radius_.aim;
    constexpr double kShareOfTol = 0.3, kShareOfRadius = 0.01;
    constexpr double kFall = 1.5, kRise = 2;  // every change disturbs the method, so few are made
    const double wanted =
        std::min(kShareOfTol * tol() * margin(best_dual()), kShareOfRadius * radius_.aim);
    if (wanted < inset_ / kFall || wanted > kRise * inset_) inset_ = wanted;
    return radius_.aim - inset_;
  }

  void offer(In x, In ax, In y, In aty) override {
    RecoveryProblem::offer(x, ax, y, aty);
    inner_radius();
  }

  void prox_primal(In v, double step, Out out) override { norm_->prox(v, step, out); }

  // Moreau: the conjugate of the ball's indicator.
  void prox_dual(In v, double step, Out out) override {
    Scratch inside(v.size());
    const double radius = step * (radius_.aim - inset_);
    threshold_hint_ = fit_.norm->project(v, radius, inside, threshold_hint_ * step) / step;
    out = v - inside;
  }

  // The gradient of the fit at b, scaled to be dual feasible: the natural size of a multiplier.
  Vector first_dual() {
    Vector r(b_.size()), g(a_->cols());
    fit_.gradient(b_, r);
    const double dual_norm = price(r, g);
    return dual_norm > 0 ? Vector(r / dual_norm) : r;
  }

  // A lower bound on the smallest residual, if r seems orthogonal to every column.
  double residual_bound(In r, In g) {
    return NullSpaceTest(*this).seems_orthogonal(r, g) ? r.dot(b_) / fit_.dual(r) : 0;
  }

  void test_infeasible(In r, In g, double cost) override {
    constexpr double kSuspectRatio = 100;  // the bound of an infeasible problem grows without end
    if (has_feasible_point() || progress.state != State::running) return;
    const bool suspect =
        (cost > 0 && progress.lower_bound > kSuspectRatio * cost) || norm_->dual(g) == 0;
    if (suspect) offer_infeasibility(r, g);
  }

  void offer_infeasibility(In r, In g) override {
    if (!has_feasible_point() && residual_bound(r, g) > radius_.accept) audit_infeasibility(r);
  }

  // Ends the run if the witness stands a test on fresh products.
  void audit_infeasibility(Vector witness) {
    Vector g(a_->cols());
    if (!correlate_afresh(witness, g, Detail::exact)) return;
    const std::optional<Vector> part = NullSpaceTest(*this).orthogonal_part(witness, g);
    if (!part) return;
    const double along = safe_product(part->dot(b_), part->norm(), b_length_);
    if (along > radius_.accept * fit_.dual(*part)) ledger_.enter_infeasibility(std::move(witness));
  }

 private:
  Radius radius_for(double eps) const {
    return {eps > 0 ? std::max(std::ldexp(eps, units_.b_exponent), kNearZero) : 0, b_norm_, tol()};
  }

  Aim aim_for(Setting setting) const override { return {.radius = radius_for(setting.value).aim}; }

  void pose(Setting setting) override {
    radius_ = radius_for(setting.value);
    inset_ = 0;
    const bool feasible = b_norm_ <= radius_.eps * (1 + 4 * kEpsilon);
    ledger_.enter_point(Vector::Zero(a_->cols()), {feasible ? 0 : kInfinity, b_norm_});
    settle();
  }

  // How far eps could grow before r proves nothing.
  double margin(In r) const {
    const double size = fit_.dual(r);
    return radius_.dual_value(r.dot(b_), size) / size;
  }

  // The residual norm is convex in t, so Newton's steps from the left never pass the root.
  std::optional<double> newton_ray(In u, double radius) const {
    Scratch r(u.size()), gradient(u.size());
    constexpr int kMostSteps = 100;  // a tangent ray halves the distance in each
    double t = 1;
    for (int i = 0; i < kMostSteps; ++i) {
      r = b_ - t * u;
      fit_.gradient(r, gradient);
      const double excess = gradient.dot(r) - radius, slope = gradient.dot(u);
      if (!(slope > 0)) {
        if (i > 0) return excess <= 0 ? std::optional(t) : std::nullopt;
        t = 0;
      } else if (i > 0 && excess <= 2 * kEpsilon * b_norm_) {
        return t;
      } else {
        t = std::max(t + excess / slope, 0.0);
      }
    }
    return std::nullopt;
  }

  double lower_bound(In r, double along, double dual_norm) const override {
    return radius_.lower_bound(along, fit_.dual(r), dual_norm);
  }

  // Scales x to just inside the ball, with a product after every change.
  Worth audit_point(Vector& x) override {
    constexpr int kMostScalings = 3;
    constexpr double kShareOfTol = 0.02;  // that a point may lose by lying inside the ball
    constexpr double kCaution = 4;        // times the last miss, by which the next aim moves in
    Scratch ax(b_.size()), r(b_.size());
    double radius = radius_.aim;
    for (int attempt = 0;; ++attempt) {
      if (!apply_afresh(x, ax)) return kWorthless;
      r = b_ - ax;
      const double residual = fit_(r), noise = residual_noise(x), worst = residual + noise;
      const double slack = radius_.eps - worst;
      if (attempt > 0 && slack < 0) radius -= kCaution * (worst - radius);
      const bool on_boundary = slack <= kShareOfTol * tol() * (b_norm_ - radius_.eps);
      const bool settled = slack >= 0 && (on_boundary || attempt > 0);
      const std::optional<double> scale =
          settled || attempt == kMostScalings ? std::nullopt : ray(ax, radius - 2 * noise);
      if (scale) {
        x *= *scale;
      } else if (const double cost = norm_->value(x); cost < kInfinity) {
        return {worst <= radius_.accept ? cost : kInfinity, residual};
      } else {
        return kWorthless;
      }
    }
  }

  // The bound is linear in eps, and x is feasible for a slightly larger one.
  double leeway(const Vector&, Worth worth, const Vector& r) override {
    const double excess = std::max(worth.violation - radius_.eps, 0.0) + forgiven_noise();
    return progress.lower_bound * excess / margin(r);
  }

  int objective_exponent() const override { return units_.x_exponent(); }

  double b_norm_;
  Radius radius_;
  double inset_ = 0, threshold_hint_ = 0;
};

}  // namespace linvex
