// Conjugate gradients on min |b - A x|_2, from x = 0: Hestenes and Stiefel, "Methods of Conjugate
// Gradients for Solving Linear Systems".
#pragma once

#include "linvex/methods/composite.hpp"

namespace linvex {

class LeastSquares {
 public:
  LeastSquares(CompositeProblem& problem, In b)
      : problem_(problem),
        point_(Vector::Zero(problem.matrix().cols())),
        residual_(b),
        correlation_(point_.size()),
        image_(b.size()),
        least_residual_(kRounding * b.norm()),
        steps_left_(kFewestSteps + kStepsPerDimension * std::min(point_.size(), b.size())) {
    problem.adjoint(residual_, correlation_);
    direction_ = correlation_;
  }

  const Vector& point() const { return point_; }
  const Vector& residual() const { return residual_; }
  const Vector& correlation() const { return correlation_; }  // A^H of the residual

  // False once the residual, or its part in the range of A, is down to rounding.
  bool step() {
    const double squared = correlation_.squaredNorm();
    problem_.apply(direction_, image_);
    const double curvature = image_.squaredNorm();
    if (!(curvature > 0)) return false;
    gain_ = std::max(gain_, std::sqrt(curvature) / direction_.norm());
    const double length = correlation_.dot(direction_) / curvature;
    point_ += length * direction_;
    residual_ -= length * image_;
    problem_.adjoint(residual_, correlation_);
    direction_ = correlation_ + (correlation_.squaredNorm() / squared) * direction_;
    --steps_left_;
    const double size = residual_.norm();
    return size > least_residual_ && correlation_.norm() > kRounding * gain_ * size &&
           steps_left_ > 0;
  }

 private:
  static constexpr double kRounding = 1e-15;
  // Rounding delays the end, which in theory comes after one step for each dimension.
  static constexpr Index kFewestSteps = 50, kStepsPerDimension = 10;

  CompositeProblem& problem_;
  Vector point_, residual_, correlation_, image_, direction_;
  double least_residual_, gain_ = 0;  // the gain estimates |A|
  Index steps_left_;
};

}  // namespace linvex
