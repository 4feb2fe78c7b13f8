// min c(x) subject to |b - A x|_p <= eps.
#pragma once

#include <optional>

#include "linvex/constrained/certificate.hpp"
#include "linvex/constrained/problem.hpp"
#include "linvex/prox/lp.hpp"

namespace linvex {

// The norm of the residual, with its dual.
struct Fit {
  double p;
  NormPtr norm, polar;

  Fit(Index count, Index width, double exponent)
      : p(exponent),
        norm(make_lp_norm(count, width, p)),
        polar(p == 2 ? norm : make_lp_norm(count, width, conjugate_exponent(p))) {}

  double operator()(In r) const { return p == 2 ? r.norm() : norm->value(r); }
  double dual(In r) const { return p == 2 ? r.norm() : norm->dual(r); }
  void gradient(In r, Out out) const { polar->atom(r, out); }
};

class MinNormProblem final : public RecoveryProblem {
 public:
  MinNormProblem(OperatorPtr a, NormPtr norm, Fit fit, In b, double eps, double tol)
      : RecoveryProblem(std::move(a), std::move(norm), b, tol),
        fit_(std::move(fit)),
        b_norm_(fit_(b_)),
        radius_(eps > 0 ? std::max(eps * b_scale_, 1e-300) : 0, b_norm_, tol) {
    residual_ = b_norm_;
    if (b_norm_ <= radius_.eps * (1 + 4 * kEpsilon)) {
      progress.objective = 0, progress.state = State::converged;
    } else {
      correlate();
    }
  }

  const Fit& fit() const { return fit_; }
  const Radius& radius() const { return radius_; }
  double aim() const override { return radius_.aim; }
  bool exact() const { return radius_.eps == 0; }

  // Any x: it is first scaled to the boundary of the ball, if its ray meets that.
  void offer_primal(In x, In ax) override {
    const std::optional<double> scale = ray(ax, radius_.aim);
    Scratch residual(ax.size());
    const double size = scale ? radius_.aim : fit_(residual = b_ - ax);
    if (size > radius_.accept) {
      if (!has_feasible_point() && size < residual_ && norm_->value(x) < kInfinity) {
        keep(x, kInfinity, size);
      }
      return;
    }
    const double cost = scale.value_or(1) * norm_->value(x);
    if (!(cost < progress.objective)) return;
    keep(x, cost, size);
    x_ *= scale.value_or(1);
  }

  // For a method that tracks its own residual norm, and the cost or an upper bound on it.
  void offer_known(In x, double residual, double cost) {
    if (residual <= radius_.accept) {
      if (cost < progress.objective) keep(x, cost, residual);
    } else if (!has_feasible_point() && residual < residual_) {
      keep(x, kInfinity, residual);
    }
  }

  // The least t >= 0 with |b - t u| <= radius, if there is one. With eps = 0 nothing is scaled.
  std::optional<double> ray(In u, double radius) const {
    if (exact()) return std::nullopt;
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
    const double slack = radius_.dual_value(dual_.dot(b_), fit_.dual(dual_)) / fit_.dual(dual_);
    const double wanted = std::min(0.3 * tol_ * slack, 0.01 * radius_.aim);
    if (wanted < inset_ / 1.5 || wanted > 2 * inset_) inset_ = wanted;
    return radius_.aim - inset_;
  }

  void offer(In x, In ax, In y, In aty) override {
    RecoveryProblem::offer(x, ax, y, aty);
    inner_radius();
  }

  // Moreau: the conjugate of the ball's indicator.
  void prox_dual(In v, double step, Out out) override {
    Scratch inside(v.size());
    const double radius = step * (radius_.aim - inset_);
    hint_ = fit_.norm->project(v, radius, inside, hint_ * step) / step;
    out = v - inside;
  }

  // The gradient of the fit at b, scaled to be dual feasible: the natural size of a multiplier.
  Vector first_dual() {
    Vector r(b_.size()), g(x_.size());
    fit_.gradient(b_, r);
    adjoint(r, g);
    const double dual_norm = norm_->dual(g);
    offer_dual(r, dual_norm, true);
    return dual_norm > 0 ? Vector(r / dual_norm) : r;
  }

  // A lower bound on the smallest residual, if r is orthogonal to every column up to rounding.
  double residual_bound(In r, In g) {
    Scratch inward(g.size());
    norm_->prox(g, 0, inward);  // a cone in the domain of c leaves only part of g to vanish
    const Vector& sizes = column_norms();
    const double allowed = 1e-12 * r.norm();
    for (Index j = 0; j < g.size(); ++j) {
      if (sizes[j] > 0 && std::abs(inward[j]) > allowed * sizes[j]) return 0;
    }
    return r.dot(b_) / fit_.dual(r);
  }

  void test_infeasible(In r, In g, double cost) override {
    if (has_feasible_point() || progress.state != State::running) return;
    const bool suspect = (cost > 0 && progress.lower_bound > 100 * cost) || norm_->dual(g) == 0;
    if (suspect && residual_bound(r, g) > radius_.accept) declare_infeasible(r);
  }

  void declare_infeasible(In witness) {
    dual_ = witness;
    progress.lower_bound = kInfinity, dual_fresh_ = true, progress.state = State::infeasible;
  }

 private:
  // The residual norm is convex in t, so Newton's steps from the left never pass the root.
  std::optional<double> newton_ray(In u, double radius) const {
    Scratch r(u.size()), gradient(u.size());
    double t = 1;
    for (int i = 0; i < 100; ++i) {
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

  double lower_bound(In r, double dual_norm) const override {
    return radius_.lower_bound(r.dot(b_), fit_.dual(r), dual_norm);
  }

  void verify_primal() override {
    Scratch ax(b_.size()), r(b_.size());
    double radius = radius_.aim;
    for (int attempt = 0;; ++attempt) {
      apply(x_, ax);
      residual_ = fit_(r = b_ - ax);
      if (attempt > 0 && residual_ > radius_.eps) radius -= 4 * (residual_ - radius);
      const double slack = radius_.eps - residual_;
      const bool on_boundary = slack >= 0 && slack <= 0.02 * tol_ * (b_norm_ - radius_.eps);
      if (on_boundary || attempt == 3 || (attempt > 0 && slack >= 0)) break;
      const std::optional<double> scale = ray(ax, radius);
      if (!scale) break;
      x_ *= *scale;
    }
    progress.objective = residual_ <= radius_.accept ? norm_->value(x_) : kInfinity;
  }

  double to_objective(double scaled) const override { return scaled * (a_scale_ / b_scale_); }

  Fit fit_;
  double b_norm_;
  Radius radius_;
  double inset_ = 0, hint_ = 0;
};

}  // namespace linvex
