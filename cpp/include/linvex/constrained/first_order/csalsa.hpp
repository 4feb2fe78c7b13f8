// C-SALSA: Afonso, Bioucas-Dias and Figueiredo, "An Augmented Lagrangian Approach to the
// Constrained Optimization Formulation of Imaging Inverse Problems". ADMM on x = u and w = A u - b,
// with the first constraint weighted by |A|^2 so that the scale of A does not matter:
//   u = (|A|^2 + A^H A)^-1 (A^H (b + w - y / mu) + |A|^2 (x - s)),
//   x = prox(u + s),  s += u - x,  w = project(A u - b + y / mu),  y += mu (A u - b - w).
#pragma once

#include "linvex/constrained/feasibility/guard.hpp"
#include "linvex/operators/spectral_norm.hpp"

namespace linvex {

class CSalsa final : public Stepper {
 public:
  static constexpr Index kGrace = 500;  // most runs are feasible within half of that

  // `penalty` multiplies the natural mu, |first dual| / |b|.
  CSalsa(MinNormProblem& problem, double penalty)
      : Stepper(problem.progress),
        problem_(problem),
        penalty_(penalty * problem.first_dual().norm() / problem.target().norm()),
        weight_(std::max(square(estimate_spectral_norm(problem.matrix())), kTiny)),
        point_(problem.best_point()),
        fitted_(point_),
        shift_(Vector::Zero(point_.size())),
        correlation_(point_.size()),
        misfit_(Vector::Zero(problem.target().size())),
        multiplier_(misfit_),
        image_(misfit_.size()) {}

  void step() override {
    const Vector& b = problem_.target();
    problem_.adjoint(b + misfit_ - multiplier_ / penalty_, correlation_);
    solve_normal_equations(correlation_ + weight_ * (point_ - shift_));
    problem_.prox_primal(fitted_ + shift_, 1 / (penalty_ * weight_), point_);
    shift_ += fitted_ - point_;
    problem_.apply(fitted_, image_);
    const Vector trial = multiplier_ + penalty_ * (image_ - b);
    problem_.prox_dual(trial, penalty_, multiplier_);
    misfit_ = (trial - multiplier_) / penalty_;

    problem_.apply(point_, image_);
    problem_.adjoint(multiplier_, correlation_);
    problem_.offer(point_, image_, multiplier_, correlation_);
  }

 private:
  void normal_product(In in, Out out) {
    problem_.apply(in, image_);
    problem_.adjoint(image_, out);
  }

  void solve_normal_equations(const Vector& rhs) {
    if (problem_.matrix().orthonormal_columns()) {
      fitted_ = rhs / 2;
    } else if (problem_.matrix().orthonormal_rows()) {
      normal_product(rhs, correlation_);
      fitted_ = rhs - correlation_ / 2;
    } else {
      conjugate_gradients(rhs);
    }
  }

  // The condition number is about 2, so four steps from the last u gain three digits.
  void conjugate_gradients(const Vector& rhs) {
    constexpr double kSquaredReduction = 1e-6;
    constexpr int kMostSteps = 20;
    Vector& product = correlation_;
    normal_product(fitted_, product);
    Vector residual = rhs - product - weight_ * fitted_, direction = residual;
    double squared = residual.squaredNorm();
    const double enough = kSquaredReduction * squared;
    for (int i = 0; i < kMostSteps && squared > enough; ++i) {
      normal_product(direction, product);
      product += weight_ * direction;
      const double length = squared / direction.dot(product), old = squared;
      fitted_ += length * direction;
      residual -= length * product;
      squared = residual.squaredNorm();
      direction = residual + (squared / old) * direction;
    }
  }

  MinNormProblem& problem_;
  double penalty_, weight_;                      // mu and |A|^2
  Vector point_, fitted_, shift_, correlation_;  // x, u and s
  Vector misfit_, multiplier_, image_;           // w and y
};

inline const RecoveryMethod kCSalsa(
    "csalsa", Patience::kSlow, [](RecoveryProblem& problem, const MethodOptions& given) {
      auto method = std::make_unique<CSalsa>(problem.min_norm(), given.number("penalty"));
      return FeasibilityGuard::around(std::move(method), problem.min_norm(), CSalsa::kGrace);
    });

}  // namespace linvex
