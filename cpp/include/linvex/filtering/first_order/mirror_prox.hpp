// Composite Mirror Prox with adaptive steps: Ostrovskii and Harchaoui, "Efficient First-Order
// Algorithms for Adaptive Signal Denoising", Algorithm 2. It solves min over u, max over v, of
// <v, A u - b> + Psi(u). The v lie in the l1 ball for uniform fit, and in the l2 ball for the
// unsquared least-squares residual. With w = (u, v) and the field Phi(w) = (A^H v, b - A u):
//   half = prox_w(step Phi(w)),  w = prox_w(step Phi(half)).
// The step halves until <Phi(half) - Phi(w), half - next w> is within the two Bregman distances.
#pragma once

#include "linvex/filtering/first_order/setup.hpp"

namespace linvex {

class MirrorProx final : public Stepper {
 public:
  MirrorProx(FilterProblem& problem, bool l1_setup)
      : Stepper(problem.progress),
        problem_(problem),
        setup_(make_setup(problem, l1_setup)),
        uniform_(problem.objective().uniform),
        least_step_(1 / problem.filter().norm_bound()),
        step_(least_step_) {
    const Regulariser& psi = problem.objective().psi;
    const double paid = problem.fit(problem.target()) / psi.size;
    const double guess = psi.kind == Regulariser::squared ? std::sqrt(paid) : paid;
    ratio_ = psi.kind == Regulariser::ball
                 ? psi.size
                 : std::min(std::sqrt(double(problem.spectrum().taps())), guess);
    const Vector u = Vector::Zero(problem.matrix().cols()),
                 v = Vector::Zero(problem.matrix().rows());
    const Point zero{.u = u, .v = v, .au = v, .atv = u, .u_slope = u, .v_slope = v};
    for (Point* point : {&now_, &half_, &next_, &mean_}) *point = zero;
  }

  void step() override {
    multiply(now_);
    while (true) {
      move(now_, half_);
      multiply(half_);
      move(half_, next_);
      const double error = (half_.atv - now_.atv).dot(half_.u - next_.u) -
                           (half_.au - now_.au).dot(half_.v - next_.v);
      if (!(error > distance(now_, half_) + distance(half_, next_)) || step_ <= least_step_) break;
      step_ = std::max(step_ / 2, least_step_);
    }
    // The guarantee is for the mean of the half-points, weighted by their steps.
    sum_of_steps_ += step_;
    for (Vector Point::* part : {&Point::u, &Point::v, &Point::au, &Point::atv}) {
      mean_.*part += (step_ / sum_of_steps_) * (half_.*part - mean_.*part);
    }
    std::swap(now_, next_);
    step_ = std::min(kGrowth * step_, kLongestStep * least_step_);
    for (const Point* point : {&half_, &mean_}) {
      problem_.offer(point->u, point->au, point->v, point->atv);
    }
  }

 private:
  static constexpr double kGrowth = 1.2;  // after a step; faster growth repeats more of them
  // As a multiple of the least. At a solution every step passes, and would grow until it overflows.
  static constexpr double kLongestStep = 1e12;

  struct Point {
    Vector u, v, au, atv;
    Vector u_slope, v_slope;  // the gradients of omega
  };

  void multiply(Point& point) {
    problem_.apply(point.u, point.au);
    problem_.adjoint(point.v, point.atv);
  }

  // A mirror step from `now` along the field at `field`.
  void move(const Point& field, Point& to) const {
    const double primal = step_ * ratio_;
    setup_->minimise(now_.u_slope - primal * field.atv, problem_.objective().psi, primal, to.u);
    setup_->gradient(to.u, to.u_slope);
    to.v_slope = now_.v_slope + (step_ / ratio_) * (field.au - problem_.target());
    if (uniform_) {
      setup_->minimise(to.v_slope, {Regulariser::ball, 1}, 1, to.v);
      setup_->gradient(to.v, to.v_slope);
    } else {
      to.v_slope /= std::max(1.0, to.v_slope.norm());
      to.v = to.v_slope;
    }
  }

  double distance(const Point& from, const Point& to) const {
    return setup_->distance(from.u, from.u_slope, to.u, to.u_slope) / (step_ * ratio_) +
           setup_->distance(from.v, from.v_slope, to.v, to.v_slope) * (ratio_ / step_);
  }

  FilterProblem& problem_;
  std::unique_ptr<Setup> setup_;
  bool uniform_;
  double least_step_, step_, sum_of_steps_ = 0;
  double ratio_;  // a guess at |u*|_1; u moves by step * ratio, and v by step / ratio
  Point now_, half_, next_, mean_;
};

}  // namespace linvex
