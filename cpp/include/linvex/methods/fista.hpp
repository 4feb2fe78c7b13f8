// FISTA for min |A x - b|^2 / 2 + G(x), with backtracking and gradient restarts: Beck and Teboulle,
// "A Fast Iterative Shrinkage-Thresholding Algorithm for Linear Inverse Problems"; O'Donoghue and
// Candes, "Adaptive Restart for Accelerated Gradient Schemes". A x is carried along, so an
// iteration costs two products.
#pragma once

#include "linvex/methods/composite.hpp"

namespace linvex {

struct FistaOptions {
  double lipschitz = 0;  // a first guess at |A|^2; 0 takes the curvature along the first gradient
  bool restart = true;
  bool gram = false;  // the problem gives A^H A and A^H b in place of A and b: one product a step
};

class Fista final : public Stepper {
 public:
  Fista(CompositeProblem& problem, In start, FistaOptions options = {})
      : Stepper(problem.progress),
        problem_(problem),
        restart_(options.restart),
        gram_(options.gram),
        lipschitz_(options.lipschitz),
        x_(start),
        ax_(Vector::Zero(problem.target().size())),
        gradient_(x_.size()),
        next_(x_.size()),
        a_next_(ax_.size()) {
    if (!x_.isZero(0)) problem_.apply(x_, ax_);
    w_ = x_, aw_ = ax_;
  }

  const Vector& point() const { return x_; }
  const Vector& image() const { return ax_; }
  double lipschitz() const { return lipschitz_; }

  void step() override {
    residual_ = aw_ - problem_.target();
    if (gram_) {
      gradient_ = residual_;
    } else {
      problem_.adjoint(residual_, gradient_);
    }
    if (lipschitz_ <= 0) guess_lipschitz();
    while (!try_step()) lipschitz_ *= 2;
    lipschitz_ *= 0.95;
    problem_.offer(next_, a_next_, residual_, gradient_);

    if (restart_ && (next_ - w_).dot(next_ - x_) < 0) t_ = 1;
    const double t_next = (1 + std::sqrt(1 + 4 * t_ * t_)) / 2, momentum = (t_ - 1) / t_next;
    w_ = next_ + momentum * (next_ - x_);
    aw_ = a_next_ + momentum * (a_next_ - ax_);
    x_.swap(next_), ax_.swap(a_next_), t_ = t_next;
  }

 private:
  void guess_lipschitz() {
    problem_.apply(gradient_, a_next_);
    const double curvature = a_next_.dot(gram_ ? gradient_ : a_next_) / gradient_.squaredNorm();
    lipschitz_ = curvature > 0 ? curvature : 1;
  }

  // A proximal gradient step from w; false if the curvature along it exceeds the estimate.
  bool try_step() {
    trial_ = w_ - gradient_ * (1 / lipschitz_);
    problem_.prox_primal(trial_, 1 / lipschitz_, next_);
    problem_.apply(next_, a_next_);
    const double moved = (next_ - w_).squaredNorm();
    const double bent = gram_ ? (a_next_ - aw_).dot(next_ - w_) : (a_next_ - aw_).squaredNorm();
    if (moved == 0) lipschitz_ /= 0.95;  // a point at rest says nothing about the curvature
    return !(bent > lipschitz_ * moved) || moved == 0 || moved <= 1e-28 * next_.squaredNorm();
  }

  CompositeProblem& problem_;
  bool restart_, gram_;
  double lipschitz_, t_ = 1;
  Vector x_, ax_, w_, aw_;  // the iterate and the extrapolated point, with their images
  Vector residual_, gradient_, trial_, next_, a_next_;
};

}  // namespace linvex
