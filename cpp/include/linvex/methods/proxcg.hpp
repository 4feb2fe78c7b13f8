// Zhang, Zeng and Pong, "A Single-Loop Proximal-Conditional-Gradient Penalty Method", for
//   min f1(x) + f2(x) + g1(y) + g2(y)  subject to  A x + B y = c,
// with Hoelder gradients of f1 and g1, a prox of f2, a linear oracle of g2, and bounded domains.
// With omega = beta (A x + B y - c) at the newest points, and a growing penalty beta, step t is
//   x+ = prox_f2(x - (grad f1(x) + A^H omega) / (H + beta |A|^2)),
//   y+ = y + 2 / (t + 2) (oracle_g2(grad g1(y) + B^H omega) - y).
#pragma once

#include "linvex/runtime/stepper.hpp"

namespace linvex {

struct ProxCgOptions {
  double beta;              // the first penalty
  double squared_norm;      // at least |A|^2
  bool multiplier = false;  // adds an augmented-Lagrangian step, which the theory does not cover
  double f_exponent = 1, f_modulus = 0, g_exponent = 1;
};

// The iteration; a subclass supplies the pieces and draws its bounds from the state in publish().
class ProxCg : public Stepper {
 public:
  void step() final {
    // H must be positive; a small share of beta |A|^2 follows the scale and hardly cuts the step.
    constexpr double kLeastCurvature = 1e-6;
    constexpr Index kPublishEvery = 10;  // bounds cost more than a step, and move slowly
    const double t = double(steps_), mu = options_.f_exponent, share = 2 / (t + 2);
    ++steps_;
    const double beta =
        options_.beta * std::pow(t + 1, 1 - std::min({0.5, mu, options_.g_exponent}));
    const double least = kLeastCurvature * options_.beta * options_.squared_norm;
    const double curvature =
        std::max(least, 2 * options_.f_modulus / (mu + 1)) * std::pow(std::max(t, 1.0), 1 - mu);
    step_ = 1 / (curvature + beta * options_.squared_norm);

    omega_ = shift_ + beta * (ax_ + by_ - c_);
    multiply_a(/*adjoint=*/true, omega_, trial_);
    add_f_gradient(x_, trial_);
    trial_ = x_ - step_ * trial_;
    prox_f(trial_, step_, x_);
    multiply_a(/*adjoint=*/false, x_, ax_);

    omega_ = shift_ + beta * (ax_ + by_ - c_);
    multiply_b(/*adjoint=*/true, omega_, pull_);
    add_g_gradient(y_, pull_);
    oracle_g(pull_, vertex_);
    mean_omega_ += share * (omega_ - mean_omega_);
    y_ += share * (vertex_ - y_);
    multiply_b(/*adjoint=*/false, y_, by_);
    if (options_.multiplier) shift_ += options_.beta * (ax_ + by_ - c_);
    if (steps_ % kPublishEvery == 0 || steps_ < kPublishEvery) publish();
  }

 protected:
  ProxCg(Progress& progress, Vector c) : Stepper(progress), c_(std::move(c)) {}

  // Called by the subclass's constructor, with points of the two domains.
  void begin(ProxCgOptions options, In x, In y) {
    options_ = options;
    for (Vector* like_x : {&trial_, &x_}) *like_x = x;
    for (Vector* like_y : {&vertex_, &pull_, &y_}) *like_y = y;
    for (Vector* like_c : {&shift_, &mean_omega_, &omega_, &by_, &ax_}) like_c->setZero(c_.size());
    multiply_a(/*adjoint=*/false, x_, ax_);
    multiply_b(/*adjoint=*/false, y_, by_);
  }

  virtual void multiply_a(bool adjoint, In in, Out out) = 0;
  virtual void multiply_b(bool /*adjoint*/, In in, Out out) { out = -in; }
  virtual void prox_f(In v, double step, Out out) = 0;
  virtual void oracle_g(In v, Out out) = 0;  // argmin <v, y> + g2(y)
  virtual void add_f_gradient(In /*x*/, Out /*sum*/) {}
  virtual void add_g_gradient(In /*y*/, Out /*sum*/) {}

  Vector c_, x_, y_, ax_, by_;
  Vector omega_, mean_omega_;  // the multiplier of the constraint, and its running mean
  Vector trial_;               // x = prox(trial), so (trial - x) / step is a subgradient of f2
  double step_ = 1;
  Index steps_ = 0;

 private:
  ProxCgOptions options_{};
  Vector pull_, vertex_;  // what the oracle is asked, and its answer
  Vector shift_;          // of omega, by the augmented-Lagrangian steps
};

}  // namespace linvex
