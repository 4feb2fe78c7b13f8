// Projected accelerated gradient on eta over the unit ball: equation (19) of Sheriff, Redel and
// Mohajerin Esfahani, "Fast Algorithm for Constrained Linear Inverse Problems".
//   z' = the projection of h - step grad eta(h) on {c <= 1},  h = z' + k / (k + 3) (z' - z).
// h can leave the cone where eta is defined, so the method backtracks and restarts.
#pragma once

#include "linvex/constrained/problem/registry.hpp"

namespace linvex {

class ProjectedAcceleratedGradient final : public Stepper {
 public:
  explicit ProjectedAcceleratedGradient(MinNormProblem& problem)
      : Stepper(problem.progress),
        problem_(problem),
        now_{problem.best_point() / progress_.objective, Vector(problem.target().size())},
        gradient_(now_.point.size()) {
    problem.apply(now_.point, now_.image);
    ahead_ = now_;
    next_ = now_;
  }

  void step() override {
    std::optional<double> eta = eta_at(ahead_);
    if (!eta) {
      ahead_ = now_;
      streak_ = 0;
      eta = eta_at(ahead_);
    }
    if (!eta || !descend(*eta)) {
      progress_.state = State::stalled;
      return;
    }
    problem_.offer_primal(next_.point, next_.image);
    problem_.settle();
    const bool uphill = (next_.point - ahead_.point).dot(next_.point - now_.point) < 0;
    streak_ = uphill ? 0 : streak_ + 1;
    const double momentum = streak_ / (streak_ + 3.0);
    ahead_.point = next_.point + momentum * (next_.point - now_.point);
    ahead_.image = next_.image + momentum * (next_.image - now_.image);
    std::swap(now_, next_);
  }

 private:
  struct Iterate {
    Vector point, image;  // under A
  };

  std::optional<double> eta_at(const Iterate& at) const {
    return problem_.ray(at.image, problem_.aim());
  }

  // A projected step from h along the gradient -eta A^H r / <r, A h>, with r = b - eta A h.
  bool descend(double eta) {
    constexpr double kGrowth = 1.1;  // lets the step recover, at a failed trial every seventh time
    constexpr double kRounding = 1e-14;
    constexpr int kMostHalvings = 80;  // more than a double has digits
    const Vector r = problem_.target() - eta * ahead_.image;
    problem_.adjoint(r, gradient_);
    problem_.offer_correlated(r, gradient_);
    gradient_ *= -eta / r.dot(ahead_.image);
    step_ = step_ > 0 ? kGrowth * step_ : ahead_.point.norm() / gradient_.norm();
    for (int halvings = 0; halvings < kMostHalvings && std::isfinite(step_); ++halvings) {
      problem_.norm().project(ahead_.point - step_ * gradient_, 1, next_.point);
      problem_.apply(next_.point, next_.image);
      const auto move = next_.point - ahead_.point;
      const double model = eta + gradient_.dot(move) + move.squaredNorm() / (2 * step_);
      if (eta_at(next_).value_or(kInfinity) <= model + kRounding * eta) return true;
      step_ /= 2;
    }
    return false;
  }

  MinNormProblem& problem_;
  Iterate now_, ahead_, next_;  // z, h and z'
  Vector gradient_;
  double step_ = 0;
  Index streak_ = 0;  // k
};

inline const RecoveryMethod kPagd("pagd", Patience::kDescent,
                                  [](RecoveryProblem& problem, const MethodOptions&) {
                                    return from_feasible<ProjectedAcceleratedGradient>(problem);
                                  });

}  // namespace linvex
