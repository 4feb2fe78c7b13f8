// The two algorithms of Ostrovskii and Harchaoui, "Efficient First-Order Algorithms for Adaptive
// Signal Denoising", in either proximal set-up. The l1 set-up needs the whole, complex spectrum.
#pragma once

#include "linvex/filtering/problem/problem.hpp"

namespace linvex {

inline std::unique_ptr<Setup> make_setup(const FilterProblem& problem, bool l1) {
  if (l1) return std::make_unique<L1Setup>(problem.spectrum().bins(), 2);
  return std::make_unique<EuclideanSetup>(problem.norm());
}

// The Fast Gradient Method with dual averaging, for least squares. It adapts the constant L.
class FastGradient final : public Stepper {
 public:
  FastGradient(FilterProblem& problem, bool l1)
      : Stepper(problem.progress),
        problem_(problem),
        setup_(make_setup(problem, l1)),
        lipschitz_(l1 ? problem.entries().squared_norms().maxCoeff()
                      : square(problem.filter().norm_bound())),
        x_(Vector::Zero(problem.matrix().cols())),
        z_(x_),
        next_(x_),
        g_(x_),
        descent_(x_),
        ax_(Vector::Zero(problem.matrix().rows())),
        az_(ax_),
        a_next_(ax_) {}

  void step() override {
    double a, share;
    for (;; lipschitz_ *= 2) {
      a = (1 + std::sqrt(1 + 4 * lipschitz_ * weight_)) / (2 * lipschitz_),
      share = a / (weight_ + a);
      r_ = (1 - share) * ax_ + share * az_ - problem_.target();
      problem_.adjoint(r_, g_);
      setup_->minimise(descent_ - a * g_, problem_.objective().psi, weight_ + a, next_);
      problem_.apply(next_, a_next_);
      const double bent = (a_next_ - az_).squaredNorm(), moved = square(setup_->length(next_ - z_));
      if (!(bent > lipschitz_ * moved * (1 + 1e-12) + 1e-28 * az_.squaredNorm())) break;
    }
    if (next_ != z_) lipschitz_ *= 0.9;
    x_ += share * (next_ - x_), ax_ += share * (a_next_ - ax_);
    z_.swap(next_), az_.swap(a_next_);
    descent_ -= a * g_, weight_ += a;
    problem_.offer(x_, ax_, r_, g_);
  }

 private:
  FilterProblem& problem_;
  std::unique_ptr<Setup> setup_;
  double lipschitz_, weight_ = 0;
  Vector x_, z_, next_, g_, descent_;  // descent: minus the weighted sum of the gradients
  Vector ax_, az_, a_next_, r_;
};

// Composite Mirror Prox with adaptive steps on min over u, max over v, of <v, A u - b> + Psi(u).
// The v lie in the l1 ball for uniform fit, and in the l2 ball for the unsquared least-squares
// residual.
class MirrorProx final : public Stepper {
 public:
  MirrorProx(FilterProblem& problem, bool l1)
      : Stepper(problem.progress),
        problem_(problem),
        setup_(make_setup(problem, l1)),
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
    now_ = half_ = next_ = mean_ = {u, v, v, u, u, v};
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
    total_ += step_;
    for (Vector Point::* part : {&Point::u, &Point::v, &Point::au, &Point::atv}) {
      mean_.*part += (step_ / total_) * (half_.*part - mean_.*part);
    }
    std::swap(now_, next_);
    step_ = std::min(1.2 * step_, 1e12 * least_step_);
    for (const Point* point : {&half_, &mean_})
      problem_.offer(point->u, point->au, point->v, point->atv);
  }

 private:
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
      to.v = to.v_slope /= std::max(1.0, to.v_slope.norm());
    }
  }

  double distance(const Point& from, const Point& to) const {
    return setup_->distance(from.u, from.u_slope, to.u, to.u_slope) / (step_ * ratio_) +
           setup_->distance(from.v, from.v_slope, to.v, to.v_slope) * (ratio_ / step_);
  }

  FilterProblem& problem_;
  std::unique_ptr<Setup> setup_;
  bool uniform_;
  double least_step_, step_, ratio_, total_ = 0;
  Point now_, half_, next_, mean_;
};

}  // namespace linvex
