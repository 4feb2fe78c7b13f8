// proxCG on the caller's own terms. Its iterates are infeasible, and there is no cheap feasible
// point, so it reports a lower bound and the residual rather than a gap.
#pragma once

#include "linvex/methods/proxcg.hpp"
#include "linvex/operators/spectral_norm.hpp"
#include "linvex/splitting/terms.hpp"

namespace linvex {

// One block of variables: smooth (which may be null) + bounded, and its operator.
struct Side {
  std::shared_ptr<const SmoothTerm> smooth;
  std::shared_ptr<const BoundedTerm> bounded;
  OperatorPtr matrix;

  double value(In x) const { return bounded->value(x) + (smooth ? smooth->value(x) : 0); }

  void add_gradient(In x, Out sum) const {
    if (!smooth) return;
    Scratch gradient(x.size());
    smooth->gradient(x, gradient);
    sum += gradient;
  }

  // A lower bound on the minimum of value(u) + <A^H omega, u>, from the tangent at x. Without an
  // oracle it needs a subgradient of the bounded term at x.
  double least(In x, In omega, In subgradient) const {
    Scratch slope(x.size()), vertex(x.size());
    matrix->adjoint(omega, slope);
    const double here = slope.dot(x) + (smooth ? smooth->value(x) : 0);
    add_gradient(x, slope);
    if (bounded->diameter() > 0)
      return here + bounded->value(x) - bounded->diameter() * (slope + subgradient).norm();
    bounded->oracle(slope, vertex);
    return here + slope.dot(vertex - x) + bounded->value(vertex);
  }
};

struct ProgressOwner {
  Progress progress;
};

class GeneralProxCg final : public ProgressOwner, public ProxCg {
 public:
  // `beta` multiplies a penalty that follows the scale of the problem.
  GeneralProxCg(Side f, Side g, In c, In x0, double beta, bool multiplier, double tol)
      : ProxCg(progress, c),
        f_(std::move(f)),
        g_(std::move(g)),
        tol_(tol),
        dual_(Vector::Zero(c.size())) {
    // Two opposite points of each domain show how much the cost and the constraint vary.
    Vector x(x0.size()), far_x(x.size()), probe_x(x.size()), y(g_.matrix->cols()), far_y(y.size()),
        probe_y(y.size());
    Random random;
    random.fill(probe_x), random.fill(probe_y);
    f_.bounded->prox(x0, 0, x);
    if (f_.bounded->diameter() > 0) {
      f_.bounded->prox(x + f_.bounded->diameter() * probe_x.normalized(), 0, far_x);
    } else {
      f_.bounded->oracle(1e150 * probe_x, far_x);
    }
    g_.bounded->oracle(Vector::Zero(y.size()), y), g_.bounded->oracle(1e150 * probe_y, far_y);
    Vector moved(c.size());
    f_.matrix->apply(far_x - x, moved);
    const double f_reach = moved.norm(), f_span = std::abs(f_.value(far_x) - f_.value(x));
    g_.matrix->apply(far_y - y, moved);
    const double g_reach = moved.norm(), g_span = std::abs(g_.value(far_y) - g_.value(y));
    span_ = f_span + g_span;
    // The errors of the penalty and of the oracle balance at beta = |omega| / (the range of B y).
    const double slope =
        std::max(f_reach > 0 ? f_span / f_reach : 0, g_reach > 0 ? g_span / g_reach : 0);
    const double range = g_reach > 0 ? g_reach : f_reach > 0 ? f_reach : 1;
    const double natural = (slope > 0 ? slope : 1 / range) / range;
    const double norm = 1.03 * estimate_spectral_norm(*f_.matrix, 24);
    ProxCgOptions options{beta * natural, norm > 0 ? square(norm) : 1, multiplier};
    if (f_.smooth) options.f_exponent = f_.smooth->exponent, options.f_modulus = f_.smooth->modulus;
    if (g_.smooth) options.g_exponent = g_.smooth->exponent;
    progress.lower_bound = -kInfinity;
    begin(options, x, y);
  }

  const Vector& x() const { return x_; }
  const Vector& y() const { return y_; }
  const Vector& dual() const { return dual_; }
  double residual() const { return (ax_ + by_ - c_).norm(); }

  // As for eps = 0, a residual of 1e-9 of the constraint's terms counts as none.
  bool feasible() const { return residual() <= 1e-9 * size(); }

  // Updates the objective, the bound and the state for the current point.
  void publish() override {
    const Vector subgradient = (trial_ - x_) / step_;
    for (const Vector* omega : {&omega_, &mean_omega_}) {
      if (steps_ == 0) break;
      const double bound =
          f_.least(x_, *omega, subgradient) + g_.least(y_, *omega, y_) - omega->dot(c_);
      progress.products += 2;
      if (bound > progress.lower_bound) progress.lower_bound = bound, dual_ = *omega;
    }
    progress.objective = f_.value(x_) + g_.value(y_);
    const double excess = progress.objective - progress.lower_bound;
    if (feasible() && excess <= tol_ * std::abs(progress.objective)) {
      progress.state = State::converged;
    } else if (residual() <= tol_ * size() &&
               std::abs(excess) <= tol_ * std::max(std::abs(progress.objective), tol_ * span_)) {
      progress.state = State::stopped;
    }
  }

 private:
  double size() const { return std::max({ax_.norm(), by_.norm(), c_.norm()}); }

  void multiply(const Side& side, bool adjoint, In in, Out out) {
    ++progress.products;
    adjoint ? side.matrix->adjoint(in, out) : side.matrix->apply(in, out);
  }
  void multiply_a(bool adjoint, In in, Out out) override { multiply(f_, adjoint, in, out); }
  void multiply_b(bool adjoint, In in, Out out) override { multiply(g_, adjoint, in, out); }
  void prox_f(In v, double step, Out out) override { f_.bounded->prox(v, step, out); }
  void oracle_g(In v, Out out) override { g_.bounded->oracle(v, out); }
  void add_f_gradient(In x, Out sum) override { f_.add_gradient(x, sum); }
  void add_g_gradient(In y, Out sum) override { g_.add_gradient(y, sum); }

  Side f_, g_;
  double tol_, span_;
  Vector dual_;
};

}  // namespace linvex
