// The state and the step that every FLIPS-like method shares: a point with its residual, a proximal
// direction with conjugate momentum, and a move along it. A step costs two products and needs no
// estimate of |A|.
#pragma once

#include "linvex/constrained/line_search.hpp"
#include "linvex/constrained/problem.hpp"

namespace linvex {

class Descent {
 public:
  Vector x, r, g;   // r = b - A x and g = A^H r
  Vector z, d, v;   // the end of the direction, d = z - x and v = A d
  double cost = 0;  // c(x), or an upper bound on it where the norm is costly
  double t = 1;     // the gradient step

  explicit Descent(RecoveryProblem& problem) : problem_(problem) {
    start_from(problem.best_point());
  }

  void start_from(In start) {
    x = start, r = problem_.target(), g = problem_.correlation();
    for (Vector* buffer : {&z, &d, &w_, &other_z_, &other_d_}) buffer->resize(x.size());
    p_.setZero(x.size()), last_g_.setZero(x.size());
    v.resize(r.size());
    cost = 0;
    if (!x.isZero(0)) {
      problem_.apply(x, v);
      r -= v;
      problem_.adjoint(r, g);
      cost = problem_.norm().value(x);
    }
    problem_.apply(g, v);
    const double cauchy = g.squaredNorm() / v.squaredNorm();
    t = std::isfinite(cauchy) ? cauchy : 1;
    forget();
  }

  void forget() { curvature_ = 0; }

  // Sets z to the prox of w for this penalty or, for 0, to its projection on {c <= cost}. Returns
  // the slope <g, d>, less the growth of the penalty.
  double aim_at(In w, double penalty, bool for_momentum = false) {
    const Norm& norm = problem_.norm();
    if (penalty > 0) {
      z_cost_ = norm.prox(w, t * penalty, z);
    } else {
      level_ = norm.project(w, cost, z, level_ * t) / t, z_cost_ = cost;
    }
    // <g, d> cancels near the optimum, so the part of g along the normal n is summed apart.
    const double inverse_t = 1 / t;
    const double *ws = w.data(), *zs = z.data(), *xs = x.data(), *gs = g.data();
    const double* last_gs = for_momentum ? last_g_.data() : gs;  // else one array fewer to read
    double* ds = d.data();
    const auto [tangent, nd, nz, turn] = simd::sums<4>(x.size(), [=](auto at, auto& total) {
      const auto di = at(zs) - at(xs), normal = (at(ws) - at(zs)) * inverse_t;
      at.store(ds, di);
      total[0] += (at(gs) - normal) * di, total[1] += normal * di, total[2] += normal * at(zs);
      total[3] += (at(last_gs) - at(gs)) * di;
    });
    turn_ = turn;
    const double normal_part = penalty > 0 ? penalty * cost - (nz - nd) : nd;
    return tangent + (normal_part > 1e-14 * nz ? normal_part : 0);
  }

  // Scales z from the unit ball to {c <= cost}; returns the slope.
  double aim_at_vertex() {
    z *= cost, z_cost_ = cost;
    return g.dot(d = z - x);
  }

  double aim_plainly(double penalty) { return aim_at(w_ = x + t * g, penalty, true); }

  // Bends the plain direction, of this slope, to be conjugate to the last move.
  double add_momentum(double penalty, double slope) {
    const double beta = curvature_ > 0 ? -turn_ / curvature_ : 0, plain_cost = z_cost_;
    if (!(beta > 0)) return slope;
    z.swap(other_z_), d.swap(other_d_);
    const double bent_slope = aim_at(w_ += beta * p_, penalty);
    if (bent_slope > 0) return bent_slope;
    z.swap(other_z_), d.swap(other_d_), z_cost_ = plain_cost;
    return slope;
  }

  // Computes v, and the step that minimises the penalised quadratic's upper bound along d.
  double quadratic_step(double slope) {
    problem_.apply(d, v);
    const double squared = v.squaredNorm();
    return squared > 0 ? std::clamp(slope / squared, 0.0, 1.0) : 1;
  }

  void move(Move step) {
    const double gamma = step.gamma, delta = step.delta;
    const double *zs = z.data(), *vs = v.data(), *bs = problem_.target().data();
    double *xs = x.data(), *ps = p_.data(), *rs = r.data();
    simd::each(x.size(), [=](auto at) {
      const auto mixed = (1 - gamma) * at(xs) + gamma * at(zs);  // keeps signs and zeros exactly
      at.store(ps, gamma * (at(zs) - at(xs)) - delta * mixed);
      at.store(xs, (1 - delta) * mixed);
    });
    curvature_ = simd::sum(r.size(), [=](auto at) {
      const auto moved = gamma * at(vs) - delta * (at(bs) - at(rs) + gamma * at(vs));
      at.store(rs, at(rs) - moved);
      return moved * moved;
    });
    if (gamma == 0) forget();
    g.swap(last_g_);
    problem_.adjoint(r, g);
    cost = (1 - delta) * ((1 - gamma) * cost + gamma * z_cost_);
    if (!problem_.norm().costly()) {
      const double exact = problem_.norm().value(x);
      if (exact < kInfinity) cost = exact;
    }
  }

  // Steers t so that about 0.7 of each direction is taken.
  void adapt_step(double gamma) {
    t *= std::clamp(gamma / 0.7, 0.5, 2.0);
    idle_steps_ = gamma > 0 && curvature_ > 0 ? 0 : idle_steps_ + 1;
    if (idle_steps_ > 30 && problem_.progress.state == State::running) {
      problem_.progress.state = State::stalled;
    }
  }

  // Once the bounds meet: x has tiny spurious entries, so the proximal point is tried first.
  void settle(double penalty) {
    if (problem_.progress.state != State::running || !problem_.within_tol()) return;
    aim_plainly(penalty);
    if (!problem_.finish_with(z)) problem_.settle();
  }

 private:
  RecoveryProblem& problem_;
  Vector w_, other_z_, other_d_;
  Vector p_, last_g_;     // the last move, and g before it
  double curvature_ = 0;  // |A p|^2
  double turn_ = 0, z_cost_ = 0, level_ = 0;
  int idle_steps_ = 0;
};

}  // namespace linvex
