// The state and the step that every FLIPS-like method shares: a point with its residual, a proximal
// direction with conjugate momentum, and a move along it. A step costs two products and needs no
// estimate of |A|.
//
//   r = b - A x,  g = A^H r - ridge x,  z = prox(x + t g + beta (the last move)),  d = z - x,
//   x <- (1 - delta) (x + gamma d).
#pragma once

#include "linvex/constrained/flips/line_search.hpp"
#include "linvex/constrained/flips/single_copy.hpp"

namespace linvex {

class Descent {
 public:
  Vector point, residual, correlation;  // x, r and g
  Vector goal, direction, image;        // z, d and A d
  double cost = 0;                      // c(x), or an upper bound on it where the norm is costly
  double gradient_step = 1;             // t

  explicit Descent(RecoveryProblem& problem) : problem_(problem) {
    start_from(problem.best_point());
  }

  void start_from(In start) {
    point = start;
    residual = problem_.target();
    correlation = problem_.correlation();
    for (Vector* buffer : {&goal, &direction, &trial_, &plain_goal_, &plain_direction_}) {
      buffer->resize(point.size());
    }
    last_move_.setZero(point.size());
    last_correlation_.setZero(point.size());
    image.resize(residual.size());
    cost = 0;
    if (!point.isZero(0)) {
      problem_.apply(point, image);
      residual -= image;
      correlate();
      cost = problem_.norm().value(point);
    }
    problem_.apply(correlation, image);
    const double cauchy =
        correlation.squaredNorm() / (image.squaredNorm() + ridge_term(correlation));
    gradient_step = std::isfinite(cauchy) ? cauchy : 1;
    forget_momentum();
    forget_path();
  }

  void forget_momentum() { last_curvature_ = 0; }
  void forget_path() { waypoint_.reset(); }

  // For an x that about solves the penalised problem, whose penalty is to fall to `next`. While the
  // support holds, solutions lie on a line: this follows the one from the last such x, if that
  // lowers the next objective. It costs no product.
  void follow_path(double penalty, double next) {
    constexpr double kFarthest =
        2;  // times the last stretch; it multiplies the errors of both ends
    if (!waypoint_) {
      waypoint_ = {penalty, point, residual, correlation};
      return;
    }
    Waypoint& ahead = *waypoint_;
    const double reach = std::min((penalty - next) / (ahead.penalty - penalty), kFarthest);
    ahead.penalty = penalty;
    ahead.point = point + reach * (point - ahead.point);
    ahead.residual = residual + reach * (residual - ahead.residual);
    const double ahead_cost = problem_.norm().value(ahead.point);
    const double rise = ahead.residual.squaredNorm() - residual.squaredNorm() +
                        ridge_term(ahead.point) - ridge_term(point);
    if (!(reach > 0 && rise / 2 + next * (ahead_cost - cost) < 0)) {
      ahead.point = point;
      ahead.residual = residual;
      ahead.correlation = correlation;
      return;
    }
    ahead.correlation = correlation + reach * (correlation - ahead.correlation);
    point.swap(ahead.point);
    residual.swap(ahead.residual);
    correlation.swap(ahead.correlation);
    cost = ahead_cost;
    forget_momentum();
  }

  // Sets z to the prox of w for this penalty or, for 0, to its projection on {c <= cost}. Returns
  // the slope <g, d>, less the growth of the penalty.
  double aim_at(In w, double penalty, bool for_momentum = false) {
    constexpr double kRounding = 1e-14;
    const Norm& norm = problem_.norm();
    const double t = gradient_step, inverse_t = 1 / t;
    if (penalty > 0) {
      goal_cost_ = norm.prox(w, t * penalty, goal);
    } else {
      projection_penalty_ = norm.project(w, cost, goal, projection_penalty_ * t) / t;
      goal_cost_ = cost;
    }
    // <g, d> cancels near the optimum, so the part of g along the normal n is summed apart.
    const double *ws = w.data(), *z = goal.data(), *x = point.data(), *g = correlation.data();
    const double* last_g = for_momentum ? last_correlation_.data() : g;  // else one array fewer
    double* d = direction.data();
    const auto [tangent, nd, nz, turn] = simd::sums<4>(point.size(), [=](auto at, auto& total) {
      const auto di = at(z) - at(x), normal = (at(ws) - at(z)) * inverse_t;
      at.store(d, di);
      total[0] += (at(g) - normal) * di;
      total[1] += normal * di;
      total[2] += normal * at(z);
      total[3] += (at(last_g) - at(g)) * di;
    });
    cross_curvature_ = turn;
    const double normal_part = penalty > 0 ? penalty * cost - (nz - nd) : nd;
    return tangent + (normal_part > kRounding * nz ? normal_part : 0);
  }

  // Scales z from the unit ball to {c <= cost}; returns the slope.
  double aim_at_vertex() {
    goal *= cost;
    goal_cost_ = cost;
    direction = goal - point;
    return correlation.dot(direction);
  }

  double aim_plainly(double penalty) {
    trial_ = point + gradient_step * correlation;
    return aim_at(trial_, penalty, true);
  }

  // Bends the plain direction, of this slope, to be conjugate to the last move.
  double add_momentum(double penalty, double slope) {
    const double beta = last_curvature_ > 0 ? -cross_curvature_ / last_curvature_ : 0;
    if (!(beta > 0)) return slope;
    const double plain_cost = goal_cost_;
    swap_with_plain();
    trial_ += beta * last_move_;
    const double bent_slope = aim_at(trial_, penalty);
    if (bent_slope > 0) return bent_slope;
    swap_with_plain();
    goal_cost_ = plain_cost;
    return slope;
  }

  // From now on, the changes of r and g come from this precision; single excludes a ridge. Its
  // errors add up until refresh().
  void use_precision(Precision precision) {
    if (precision == Precision::full) {
      refresh();
      singles_.reset();
    } else if (!singles_) {
      singles_.emplace(problem_);
    }
  }

  void refresh() {
    if (!singles_) return;
    problem_.apply(point, image);
    residual = problem_.target() - image;
    correlate();
  }

  void find_image() {
    if (!singles_) return problem_.apply(direction, image);
    bend_.resize(point.size());
    singles_->multiply(direction, image, bend_);
  }

  // Computes A d, and the step that minimises the penalised quadratic's upper bound along d.
  double quadratic_step(double slope) {
    find_image();
    const double squared = image.squaredNorm() + ridge_term(direction);
    return squared > 0 ? std::clamp(slope / squared, 0.0, 1.0) : 1;
  }

  // Leaves A times the move in `image`.
  void move(Move step) {
    const double gamma = step.gamma, delta = step.delta;
    const double *z = goal.data(), *b = problem_.target().data();
    double *x = point.data(), *moved_x = last_move_.data(), *r = residual.data(), *v = image.data();
    simd::each(point.size(), [=](auto at) {
      const auto mixed = (1 - gamma) * at(x) + gamma * at(z);  // keeps signs and zeros exactly
      at.store(moved_x, gamma * (at(z) - at(x)) - delta * mixed);
      at.store(x, (1 - delta) * mixed);
    });
    last_curvature_ = simd::sum(residual.size(), [=](auto at) {
      const auto moved = gamma * at(v) - delta * (at(b) - at(r) + gamma * at(v));
      at.store(r, at(r) - moved);
      at.store(v, moved);
      return moved * moved;
    });
    last_curvature_ += ridge_term(last_move_);
    if (gamma == 0) forget_momentum();
    correlation.swap(last_correlation_);
    if (singles_) {
      correlation =
          (1 - delta) * (last_correlation_ - gamma * bend_) + delta * problem_.correlation();
    } else {
      correlate();
    }
    cost = (1 - delta) * ((1 - gamma) * cost + gamma * goal_cost_);
    if (!problem_.norm().costly()) {
      const double exact = problem_.norm().value(point);
      if (exact < kInfinity) cost = exact;
    }
  }

  // Steers t so that most of each direction is taken: a step that is taken whole was too timid.
  void adapt_step(double gamma) {
    constexpr double kBestShare = 0.7, kLargestChange = 2;
    constexpr int kMostIdleSteps = 30;  // t has then fallen by 1e9
    gradient_step *= std::clamp(gamma / kBestShare, 1 / kLargestChange, kLargestChange);
    idle_steps_ = gamma > 0 && last_curvature_ > 0 ? 0 : idle_steps_ + 1;
    if (idle_steps_ > kMostIdleSteps && problem_.progress.state == State::running) {
      problem_.progress.state = State::stalled;
    }
  }

  // Once the bounds meet: x has tiny spurious entries, so the proximal point is tried first.
  void settle(double penalty) {
    if (problem_.progress.state != State::running || !problem_.within_tol()) return;
    aim_plainly(penalty);
    if (!problem_.finish_with(goal)) problem_.settle();
  }

 private:
  struct Waypoint {
    double penalty;
    Vector point, residual, correlation;
  };

  void correlate() {
    problem_.adjoint(residual, correlation);
    if (problem_.ridge() > 0) correlation -= problem_.ridge() * point;
  }

  // What the ridge adds to the curvature along a vector.
  double ridge_term(In along) const {
    return problem_.ridge() > 0 ? problem_.ridge() * along.squaredNorm() : 0;
  }

  void swap_with_plain() {
    goal.swap(plain_goal_);
    direction.swap(plain_direction_);
  }

  RecoveryProblem& problem_;
  Vector trial_, plain_goal_, plain_direction_;
  Vector last_move_, last_correlation_;              // p, and g before it
  Vector bend_;                                      // A^T A d, from the single copy
  double last_curvature_ = 0, cross_curvature_ = 0;  // |A p|^2 and <A p, A d>
  double goal_cost_ = 0, projection_penalty_ = 0;    // c(z), and a guess for the next projection
  std::optional<Waypoint> waypoint_;
  std::optional<SingleCopy> singles_;
  int idle_steps_ = 0;
};

}  // namespace linvex
