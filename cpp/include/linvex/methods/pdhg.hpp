// The primal-dual hybrid gradient method for min F(A x - b) + G(x): Chambolle and Pock, "A
// First-Order Primal-Dual Algorithm for Convex Problems with Applications to Imaging". With
// restarts it takes reflected Halpern steps and rebalances the two step sizes, after Lu and Yang,
// "Restarted Halpern PDHG for Linear Programming". The plain step T (x, y) is
//   x+ = prox_G(x - tau A^H y),  y+ = prox_F*(y + sigma (A (2 x+ - x) - b)).
// An iteration costs two products.
#pragma once

#include "linvex/methods/composite.hpp"
#include "linvex/operators/spectral_norm.hpp"

namespace linvex {

struct PdhgOptions {
  double weight = 1;         // a guess at |y*| / |x*|; the steps are 1 / (weight |A|), weight / |A|
  double operator_norm = 0;  // |A|; 0 estimates it
  bool restart = true;       // false gives the plain method of Chambolle and Pock
  Index offer_every = 1;
};

class Pdhg final : public Stepper {
 public:
  Pdhg(CompositeProblem& problem, In x, In y, PdhgOptions options = {})
      : Stepper(problem.progress), problem_(problem), options_(options) {
    if (options_.operator_norm <= 0) options_.operator_norm = bound_norm(problem);
    now_ = {x, y, Vector(y.size()), Vector(x.size())};
    problem_.apply(now_.x, now_.ax);
    problem_.adjoint(now_.y, now_.aty);
    anchor_ = now_;
    next_ = now_;
  }

  // An estimate of |A| with a margin; the method corrects it if it proves too low.
  static double bound_norm(CompositeProblem& problem) {
    constexpr Index kSteps = 10;  // two products each, against the risk of a correction later
    constexpr double kExactMargin = 1.001;  // convergence needs tau sigma |A|^2 strictly below 1
    const Operator& a = problem.matrix();
    if (a.orthonormal_columns() || a.orthonormal_rows()) return kExactMargin;
    problem.progress.products += 2 * kSteps;
    const double estimate = estimate_spectral_norm(a, kSteps);
    return estimate > 0 ? kSpectralMargin * estimate : 1;
  }

  void step() override {
    const double tau = 1 / (options_.weight * options_.operator_norm);
    const double sigma = options_.weight / options_.operator_norm;
    x_trial_ = now_.x - tau * now_.aty;
    problem_.prox_primal(x_trial_, tau, next_.x);
    problem_.apply(next_.x, next_.ax);
    y_trial_ = now_.y + sigma * (2 * next_.ax - now_.ax - problem_.target());
    problem_.prox_dual(y_trial_, sigma, next_.y);
    problem_.adjoint(next_.y, next_.aty);
    ++steps_;
    if (steps_ % options_.offer_every == 0) problem_.offer(next_.x, next_.ax, next_.y, next_.aty);

    // The squared fixed-point residual in the metric of the method. It can be negative, beyond
    // rounding, only if |A| was underestimated.
    const double plain =
        (next_.x - now_.x).squaredNorm() / tau + (next_.y - now_.y).squaredNorm() / sigma;
    const double move = plain - 2 * (next_.y - now_.y).dot(next_.ax - now_.ax);
    const bool too_long =
        move < -kClearlyNegative * plain && plain > kRoundingMove * next_.x.squaredNorm() / tau;
    if (too_long) options_.operator_norm *= kNormRaise;
    if (!options_.restart) {
      now_ = next_;
    } else if (too_long || restart_due(std::sqrt(std::max(move, 0.0)))) {
      restart();
    } else {
      halpern_step();
    }
  }

 private:
  // The residual counts as negative only beyond this share of its positive terms, and only for a
  // squared move above the second share of |x|^2.
  static constexpr double kClearlyNegative = 1e-3, kRoundingMove = 1e-24;
  // More would shorten every later step for nothing; less would take several corrections.
  static constexpr double kNormRaise = 1.2;

  struct Point {
    Vector x, y, ax, aty;
  };

  // When the residual has fallen far, or somewhat and rises again, or the cycle has taken a fixed
  // share of the run. Shorter cycles rebalance sooner, but give up the anchor's acceleration.
  bool restart_due(double move) {
    constexpr double kSufficientFall = 0.2, kNecessaryFall = 0.8;
    constexpr double kLongestShare = 0.36, kFewestSteps = 5;
    const bool rising = move > last_move_;
    last_move_ = move;
    if (since_restart_ == 0) {
      first_move_ = move;
      return false;
    }
    return move <= kSufficientFall * first_move_ ||
           (rising && move <= kNecessaryFall * first_move_) ||
           since_restart_ >= std::max(kLongestShare * steps_, kFewestSteps);
  }

  // Moves the weight half-way, in its logarithm, to the ratio of the distances travelled.
  void restart() {
    constexpr double kRoundingDistance = 1e-13;  // relative; a ratio of such distances is noise
    constexpr double kLeastRatio = 0.01, kMostRatio = 100;  // one odd cycle cannot wreck the weight
    const double dx = (next_.x - anchor_.x).norm(), dy = (next_.y - anchor_.y).norm();
    double& weight = options_.weight;
    if (dx > kRoundingDistance * next_.x.norm() && dy > kRoundingDistance * next_.y.norm()) {
      weight *= std::sqrt(std::clamp(dy / dx / weight, kLeastRatio, kMostRatio));
    }
    anchor_ = next_;
    now_ = next_;
    since_restart_ = 0;
  }

  // z <- (k (2 T z - z) + anchor) / (k + 1).
  void halpern_step() {
    ++since_restart_;
    const double pull = 1.0 / double(since_restart_ + 1);
    for (Vector Point::* part : {&Point::x, &Point::y, &Point::ax, &Point::aty}) {
      now_.*part = (1 - pull) * (2 * next_.*part - now_.*part) + pull * anchor_.*part;
    }
  }

  CompositeProblem& problem_;
  PdhgOptions options_;
  Point now_, next_, anchor_;
  Vector x_trial_, y_trial_;
  Index steps_ = 0, since_restart_ = 0;
  double first_move_ = 0, last_move_ = 0;
};

}  // namespace linvex
