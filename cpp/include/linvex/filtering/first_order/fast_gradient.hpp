// The Fast Gradient Method with dual averaging, for least squares: Ostrovskii and Harchaoui,
// "Efficient First-Order Algorithms for Adaptive Signal Denoising". From x = z = G = 0 and W = 0:
//   a = (1 + sqrt(1 + 4 L W)) / (2 L),  tau = a / (W + a),
//   g = A^H (A ((1 - tau) x + tau z) - b),  G += a g,  W += a,
//   z = argmin <G, .> + W Psi + omega,  x += tau (z - x).
// L doubles until it bounds the curvature along the move of z.
#pragma once

#include "linvex/filtering/first_order/setup.hpp"

namespace linvex {

class FastGradient final : public Stepper {
 public:
  FastGradient(FilterProblem& problem, bool l1_setup)
      : Stepper(problem.progress),
        problem_(problem),
        setup_(make_setup(problem, l1_setup)),
        lipschitz_(l1_setup ? problem.entries().squared_norms().maxCoeff()
                            : square(problem.filter().norm_bound())),
        point_(Vector::Zero(problem.matrix().cols())),
        leader_(point_),
        next_(point_),
        gradient_(point_),
        descent_(point_),
        image_(Vector::Zero(problem.matrix().rows())),
        leader_image_(image_),
        next_image_(image_) {}

  void step() override {
    double a, share;
    while (true) {
      a = (1 + std::sqrt(1 + 4 * lipschitz_ * weight_)) / (2 * lipschitz_);
      share = a / (weight_ + a);
      residual_ = (1 - share) * image_ + share * leader_image_ - problem_.target();
      problem_.adjoint(residual_, gradient_);
      setup_->minimise(descent_ - a * gradient_, problem_.objective().psi, weight_ + a, next_);
      problem_.apply(next_, next_image_);
      if (!too_curved()) break;
      lipschitz_ *= 2;
    }
    if (next_ != leader_) lipschitz_ *= kRelaxation;
    point_ += share * (next_ - point_);
    image_ += share * (next_image_ - image_);
    leader_.swap(next_);
    leader_image_.swap(next_image_);
    descent_ -= a * gradient_;
    weight_ += a;
    problem_.offer(point_, image_, residual_, gradient_);
  }

 private:
  // L falls after a step, to follow the local curvature. A faster fall repeats more steps.
  static constexpr double kRelaxation = 0.9;

  bool too_curved() const {
    // Rounding in the two sums, and in the products behind them, must not raise L.
    constexpr double kSumError = 1e-12, kSquaredProductError = 1e-28;
    const double bent = (next_image_ - leader_image_).squaredNorm();
    const double moved = square(setup_->length(next_ - leader_));
    return bent > lipschitz_ * moved * (1 + kSumError) +
                      kSquaredProductError * leader_image_.squaredNorm();
  }

  FilterProblem& problem_;
  std::unique_ptr<Setup> setup_;
  double lipschitz_, weight_ = 0;                      // L and W
  Vector point_, leader_, next_, gradient_, descent_;  // x, z, the next z, g and -G
  Vector image_, leader_image_, next_image_,
      residual_;  // A times the first three; g = A^H residual
};

}  // namespace linvex
