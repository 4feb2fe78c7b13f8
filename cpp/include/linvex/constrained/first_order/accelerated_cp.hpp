// Accelerated Chambolle-Pock: (22) to (24) of Sheriff, Redel and Mohajerin Esfahani, "Fast
// Algorithm for Constrained Linear Inverse Problems", on the strongly concave saddle problem
//   min over c(h) <= 1, max over y, of 2 sqrt(<y, b> - eps |y|) - <y, A h>.
// h takes a projected step along the extrapolated A^H y, and y a gradient step.
#pragma once

#include "linvex/constrained/problem/registry.hpp"
#include "linvex/operators/spectral_norm.hpp"

namespace linvex {

class AcceleratedChambollePock final : public Stepper {
 public:
  explicit AcceleratedChambollePock(MinNormProblem& problem)
      : Stepper(problem.progress),
        problem_(problem),
        primal_(problem.best_point() / progress_.objective),
        image_(problem.target().size()) {
    constexpr double kInterior = 0.999;  // the bound on |y*| assumes a point within this of eps
    const Vector& b = problem.target();
    const double size = b.norm(), eps = problem.aim(), room = (size - eps) * (size + eps);
    const double low = size * (size - eps) / problem.norm().dual(problem.correlation());
    // The paper's (20) can exclude y*.
    dual_bound_ = square(progress_.objective) / ((size - eps) * std::sqrt(1 - square(kInterior)));
    concavity_ = eps / room * std::pow(low / dual_bound_, 3);
    const double smoothness = room / (2 * std::pow(low, 3));
    dual_step_ = 1 / (2 * smoothness);
    primal_step_ = smoothness / square(kSpectralMargin * estimate_spectral_norm(problem.matrix()));
    const double scale = square(low) / (size * (size - eps));
    dual_ = scale * b;
    correlation_ = scale * problem.correlation();
    last_correlation_ = correlation_;
  }

  void step() override {
    const Vector& b = problem_.target();
    const double eps = problem_.aim(), squared = dual_.dot(b) - eps * dual_.norm();
    if (!(squared > 0 && std::isfinite(primal_step_))) {
      progress_.state = State::stalled;
      return;
    }
    trial_ = primal_ + primal_step_ * (correlation_ + theta_ * (correlation_ - last_correlation_));
    problem_.norm().project(trial_, 1, primal_);
    problem_.apply(primal_, image_);
    dual_ += dual_step_ * ((b - (eps / dual_.norm()) * dual_) / std::sqrt(squared) - image_);
    dual_ *= std::min(1.0, dual_bound_ / dual_.norm());
    correlation_.swap(last_correlation_);
    problem_.adjoint(dual_, correlation_);
    theta_ = 1 / std::sqrt(1 + concavity_ * dual_step_);
    dual_step_ *= theta_;
    primal_step_ /= theta_;
    problem_.offer_primal(primal_, image_);
    problem_.offer_correlated(dual_, correlation_);
    problem_.settle();
  }

 private:
  MinNormProblem& problem_;
  Vector primal_, image_;                         // h and A h
  Vector dual_, correlation_, last_correlation_;  // y and A^H y
  Vector trial_;
  double dual_bound_, concavity_, dual_step_, primal_step_, theta_ = 1;
};

inline const RecoveryMethod kAcceleratedCp("accelerated-cp", Patience::kDescent,
                                           [](RecoveryProblem& problem, const MethodOptions&) {
                                             return from_feasible<AcceleratedChambollePock>(
                                                 problem);
                                           });

}  // namespace linvex
