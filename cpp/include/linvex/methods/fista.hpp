// FISTA for min |A x - b|^2 / 2 + G(x), with backtracking and gradient restarts: Beck and Teboulle,
// "A Fast Iterative Shrinkage-Thresholding Algorithm for Linear Inverse Problems"; O'Donoghue and
// Candes, "Adaptive Restart for Accelerated Gradient Schemes".
//   x+ = prox(w - A^H (A w - b) / L, 1 / L),  t+ = (1 + sqrt(1 + 4 t^2)) / 2,
//   w+ = x+ + (t - 1) / t+ (x+ - x).
// A x is carried along, so an iteration costs two products.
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
        point_(start),
        image_(Vector::Zero(problem.target().size())),
        gradient_(point_.size()),
        next_(point_.size()),
        next_image_(image_.size()) {
    if (!point_.isZero(0)) problem_.apply(point_, image_);
    ahead_ = point_;
    ahead_image_ = image_;
  }

  const Vector& point() const { return point_; }
  const Vector& image() const { return image_; }
  double lipschitz() const { return lipschitz_; }

  void step() override {
    residual_ = ahead_image_ - problem_.target();
    if (gram_) {
      gradient_ = residual_;
    } else {
      problem_.adjoint(residual_, gradient_);
    }
    if (lipschitz_ <= 0) guess_lipschitz();
    while (!try_step()) lipschitz_ *= kBacktrack;
    lipschitz_ *= kRelax;
    problem_.offer(next_, next_image_, residual_, gradient_);

    if (restart_ && (next_ - ahead_).dot(next_ - point_) < 0) t_ = 1;
    const double t_next = (1 + std::sqrt(1 + 4 * t_ * t_)) / 2, momentum = (t_ - 1) / t_next;
    ahead_ = next_ + momentum * (next_ - point_);
    ahead_image_ = next_image_ + momentum * (next_image_ - image_);
    point_.swap(next_);
    image_.swap(next_image_);
    t_ = t_next;
  }

 private:
  // L rises fast, since a failed trial wastes a product, and sinks slowly to follow the curvature.
  static constexpr double kBacktrack = 2, kRelax = 0.95;
  // A squared move below this share of |x|^2 is rounding, and so is the curvature along it.
  static constexpr double kRoundingMove = 1e-28;

  void guess_lipschitz() {
    problem_.apply(gradient_, next_image_);
    const double curvature =
        next_image_.dot(gram_ ? gradient_ : next_image_) / gradient_.squaredNorm();
    lipschitz_ = curvature > 0 ? curvature : 1;
  }

  // A proximal gradient step from w; false if the curvature along it exceeds the estimate.
  bool try_step() {
    trial_ = ahead_ - gradient_ * (1 / lipschitz_);
    problem_.prox_primal(trial_, 1 / lipschitz_, next_);
    problem_.apply(next_, next_image_);
    const double moved = (next_ - ahead_).squaredNorm();
    const double bent = gram_ ? (next_image_ - ahead_image_).dot(next_ - ahead_)
                              : (next_image_ - ahead_image_).squaredNorm();
    if (moved == 0) lipschitz_ /= kRelax;  // a point at rest says nothing about the curvature
    return !(bent > lipschitz_ * moved) || moved == 0 ||
           moved <= kRoundingMove * next_.squaredNorm();
  }

  CompositeProblem& problem_;
  bool restart_, gram_;
  double lipschitz_, t_ = 1;    // L, and the t that sets the momentum
  Vector point_, image_;        // x and A x
  Vector ahead_, ahead_image_;  // the extrapolated point w, and A w
  Vector residual_, gradient_, trial_, next_, next_image_;
};

}  // namespace linvex
