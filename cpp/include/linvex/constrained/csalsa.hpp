// C-SALSA: Afonso, Bioucas-Dias and Figueiredo, "An Augmented Lagrangian Approach to the
// Constrained Optimization Formulation of Imaging Inverse Problems". ADMM on x = u and w = A u - b,
// with the first constraint weighted by |A|^2 so that the scale of A does not matter.
#pragma once

#include "linvex/constrained/min_norm_problem.hpp"
#include "linvex/operators/spectral_norm.hpp"

namespace linvex {

class CSalsa final : public Stepper {
 public:
  // `penalty` multiplies the natural one, |first dual| / |b|.
  CSalsa(MinNormProblem& problem, double penalty)
      : Stepper(problem.progress),
        problem_(problem),
        mu_(penalty * problem.first_dual().norm() / problem.target().norm()),
        weight_(std::max(square(estimate_spectral_norm(problem.matrix())), 1e-100)),
        x_(problem.best_point()),
        u_(x_),
        x_shift_(Vector::Zero(x_.size())),
        g_(x_.size()),
        w_(Vector::Zero(problem.target().size())),
        y_(w_),
        image_(w_.size()) {}

  void step() override {
    const Vector& b = problem_.target();
    problem_.adjoint(b + w_ - y_ / mu_, g_);
    solve_normal_equations(g_ + weight_ * (x_ - x_shift_));
    problem_.prox_primal(u_ + x_shift_, 1 / (mu_ * weight_), x_);
    x_shift_ += u_ - x_;
    problem_.apply(u_, image_);
    const Vector trial = y_ + mu_ * (image_ - b);
    problem_.prox_dual(trial, mu_, y_);
    w_ = (trial - y_) / mu_;

    problem_.apply(x_, image_);
    problem_.adjoint(y_, g_);
    problem_.offer(x_, image_, y_, g_);
  }

 private:
  void normal_product(In in, Out out) {
    problem_.apply(in, image_);
    problem_.adjoint(image_, out);
  }

  // u = (weight I + A^H A)^-1 rhs. The condition number is about 2, so conjugate gradients are
  // quick.
  void solve_normal_equations(const Vector& rhs) {
    if (problem_.matrix().orthonormal_columns()) return void(u_ = rhs / 2);
    if (problem_.matrix().orthonormal_rows()) {
      normal_product(rhs, g_);
      return void(u_ = rhs - g_ / 2);
    }
    normal_product(u_, g_);
    Vector residual = rhs - g_ - weight_ * u_, direction = residual;
    double squared = residual.squaredNorm();
    const double enough = 1e-6 * squared;
    for (int i = 0; i < 20 && squared > enough; ++i) {
      normal_product(direction, g_);
      g_ += weight_ * direction;
      const double length = squared / direction.dot(g_), old = squared;
      u_ += length * direction, residual -= length * g_;
      squared = residual.squaredNorm();
      direction = residual + (squared / old) * direction;
    }
  }

  MinNormProblem& problem_;
  double mu_, weight_;
  Vector x_, u_, x_shift_, g_, w_, y_, image_;
};

}  // namespace linvex
