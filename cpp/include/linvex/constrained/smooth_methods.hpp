// The methods of Sheriff, Redel and Mohajerin Esfahani, "Fast Algorithm for Constrained Linear
// Inverse Problems", on its two reformulations. All need eps > 0 and start from a feasible point.
#pragma once

#include "linvex/constrained/descent.hpp"
#include "linvex/constrained/min_norm_problem.hpp"
#include "linvex/operators/spectral_norm.hpp"

namespace linvex {

// Algorithm 1, in terms of x = eta(h) h.
class Flips final : public Stepper {
 public:
  // `step` counts Cauchy steps, and 0 selects the linear oracle; `momentum` is -rho / beta.
  Flips(MinNormProblem& problem, double step, double momentum)
      : Stepper(problem.progress),
        problem_(problem),
        descent_(problem),
        linear_(step == 0),
        momentum_(momentum) {
    descent_.t *= step;
    descent_.d.setZero();
  }

  void step() override {
    Descent& s = descent_;
    double slope;
    if (linear_) {
      problem_.norm().atom(s.g, s.z);
      slope = s.aim_at_vertex();
    } else {
      slope = s.aim_at(trial_ = s.x + s.t * s.g + momentum_ * s.d, 0);
    }
    problem_.apply(s.d, s.v);
    s.move(exact_line_search(problem_.target(), s.r, s.v, problem_.aim(), slope));
    problem_.offer_known(s.x, problem_.aim(), s.cost);
    problem_.offer_dual(s.r, problem_.norm().dual(s.g));
    if (linear_) {
      problem_.settle();
    } else {
      s.settle(0);
    }
  }

 private:
  MinNormProblem& problem_;
  Descent descent_;
  bool linear_;
  double momentum_;
  Vector trial_;
};

// Projected accelerated gradient on eta over the unit ball, equation (19). The extrapolated point
// can leave the cone where eta is defined, so the method backtracks and restarts.
class ProjectedAcceleratedGradient final : public Stepper {
 public:
  explicit ProjectedAcceleratedGradient(MinNormProblem& problem)
      : Stepper(problem.progress),
        problem_(problem),
        z_(problem.best_point() / progress_.objective),
        az_(problem.target().size()),
        next_(z_.size()),
        a_next_(az_.size()),
        gradient_(z_.size()) {
    problem.apply(z_, az_);
    h_ = z_, ah_ = az_;
  }

  void step() override {
    std::optional<double> eta = problem_.ray(ah_, problem_.aim());
    if (!eta) {
      h_ = z_, ah_ = az_, streak_ = 0;
      eta = problem_.ray(ah_, problem_.aim());
    }
    if (!eta || !descend(*eta)) {
      progress_.state = State::stalled;
      return;
    }
    problem_.offer_primal(next_, a_next_);
    problem_.settle();
    streak_ = (next_ - h_).dot(next_ - z_) < 0 ? 0 : streak_ + 1;
    const double momentum = streak_ / (streak_ + 3.0);
    h_ = next_ + momentum * (next_ - z_), ah_ = a_next_ + momentum * (a_next_ - az_);
    z_.swap(next_), az_.swap(a_next_);
  }

 private:
  // A projected step from h along the gradient -eta A^H r / <r, A h>, with r = b - eta A h.
  bool descend(double eta) {
    const Vector r = problem_.target() - eta * ah_;
    problem_.adjoint(r, gradient_);
    problem_.offer_dual(r, problem_.norm().dual(gradient_));
    gradient_ *= -eta / r.dot(ah_);
    step_ = step_ > 0 ? 1.1 * step_ : h_.norm() / gradient_.norm();
    for (int halvings = 0; halvings < 80 && std::isfinite(step_); ++halvings, step_ /= 2) {
      problem_.norm().project(h_ - step_ * gradient_, 1, next_);
      problem_.apply(next_, a_next_);
      const double model =
          eta + gradient_.dot(next_ - h_) + (next_ - h_).squaredNorm() / (2 * step_);
      if (problem_.ray(a_next_, problem_.aim()).value_or(kInfinity) <= model + 1e-14 * eta) {
        return true;
      }
    }
    return false;
  }

  MinNormProblem& problem_;
  Vector z_, az_, h_, ah_, next_, a_next_, gradient_;
  double step_ = 0;
  Index streak_ = 0;
};

// Accelerated Chambolle-Pock, (22) to (24), on the strongly concave saddle problem
// min over c(h) <= 1, max over y, of 2 sqrt(<y, b> - eps |y|) - <y, A h>.
class AcceleratedChambollePock final : public Stepper {
 public:
  explicit AcceleratedChambollePock(MinNormProblem& problem)
      : Stepper(problem.progress),
        problem_(problem),
        h_(problem.best_point() / progress_.objective),
        ah_(problem.target().size()) {
    const Vector& b = problem.target();
    const double size = b.norm(), eps = problem.aim(), room = (size - eps) * (size + eps);
    const double low = size * (size - eps) / problem.norm().dual(problem.correlation());
    // The bound on |y*|, for a margin of 0.999 eps. The paper's (20) can exclude y*.
    y_bound_ = square(progress_.objective) / ((size - eps) * std::sqrt(1 - square(0.999)));
    concavity_ = eps / room * std::pow(low / y_bound_, 3);
    const double smoothness = room / (2 * std::pow(low, 3));
    dual_step_ = 1 / (2 * smoothness);
    primal_step_ = smoothness / square(1.03 * estimate_spectral_norm(problem.matrix()));
    const double scale = square(low) / (size * (size - eps));
    y_ = scale * b, g_ = g_old_ = scale * problem.correlation();
  }

  void step() override {
    const Vector& b = problem_.target();
    const double eps = problem_.aim(), squared = y_.dot(b) - eps * y_.norm();
    if (!(squared > 0 && std::isfinite(primal_step_))) {
      progress_.state = State::stalled;
      return;
    }
    trial_ = h_ + primal_step_ * (g_ + theta_ * (g_ - g_old_));
    problem_.norm().project(trial_, 1, h_);
    problem_.apply(h_, ah_);
    y_ += dual_step_ * ((b - (eps / y_.norm()) * y_) / std::sqrt(squared) - ah_);
    y_ *= std::min(1.0, y_bound_ / y_.norm());
    g_.swap(g_old_);
    problem_.adjoint(y_, g_);
    theta_ = 1 / std::sqrt(1 + concavity_ * dual_step_);
    dual_step_ *= theta_, primal_step_ /= theta_;
    problem_.offer_primal(h_, ah_);
    problem_.offer_dual(y_, problem_.norm().dual(g_));
    problem_.settle();
  }

 private:
  MinNormProblem& problem_;
  Vector h_, ah_, y_, g_, g_old_, trial_;
  double y_bound_, concavity_, dual_step_, primal_step_, theta_ = 1;
};

}  // namespace linvex
