// Decides whether any point of the box is feasible. It stalls as soon as it has one, or ends with a
// proof that there is none and the point of least residual. Least squares comes first, which
// settles p = 2 without a box; then primal-dual steps on the true norm of the residual.
#pragma once

#include "linvex/constrained/analysis/problem/problem.hpp"
#include "linvex/constrained/feasibility/least_squares.hpp"
#include "linvex/methods/pdhg.hpp"
#include "linvex/operators/algebra.hpp"

namespace linvex::analysis {

// min |b - A x|_p over the box. It keeps only the last dual point. Its infeasible points take no
// heed of the prior, so the ledger must not return them in place of a method's.
class LeastResidual final : public CompositeProblem {
 public:
  Vector point, witness, correlation;  // x, r and A^H r
  Vector nearest;                      // the x of the least residual so far
  double least = kInfinity;            // the norm of that
  OperatorPtr columns;                 // stands in for A while it is set

  explicit LeastResidual(Problem& outer) : outer_(outer), b_(outer.b) {}

  const Operator& matrix() const override { return columns ? *columns : outer_.a; }
  const Vector& target() const override { return b_; }
  void prox_primal(In v, double, Out out) override {
    out = v;
    outer_.box.clip(out);
  }
  void prox_dual(In v, double, Out out) override { outer_.fit.polar->project(v, 1, out); }
  void offer(In x, In ax, In y, In aty) override {
    consider(x, outer_.fit(b_ - ax));
    point = x;
    witness = -y;
    correlation = -aty;
  }

  void consider(In x, double residual_norm) {
    if (!(residual_norm < least)) return;
    nearest = x;
    least = residual_norm;
    if (least <= outer_.radius.accept) outer_.offer_point(x, least, outer_.cost(x, least));
  }

 private:
  Problem& outer_;
  Vector b_;
};

class Search final : public Stepper {
 public:
  explicit Search(Problem& problem)
      : Stepper(problem.progress), problem_(problem), inner_(problem) {
    least_squares_.emplace(inner_, problem.b);
  }

  void step() override {
    if (!pdhg_) {
      fit_least_squares();
    } else if (least_squares_) {
      clean_witness();
    } else {
      lower_residual();
    }
    progress_.products += std::exchange(inner_.progress.products, 0);
    if (problem_.has_feasible_point()) problem_.certify();
    if (problem_.running() && problem_.has_feasible_point()) progress_.state = State::stalled;
  }

 private:
  static constexpr Index kFirstCleaning = 64;  // later ones come at twice the steps each

  void fit_least_squares() {
    constexpr double kInside = 0.9;
    constexpr Index kMostWithBox = 30;  // the fit is then only a start
    ++fit_steps_;
    const bool going = least_squares_->step() && !(problem_.box && fit_steps_ >= kMostWithBox);
    if (going && problem_.fit(least_squares_->residual()) > kInside * problem_.radius.aim) return;
    Vector x = least_squares_->point();
    problem_.box.clip(x);
    inner_.consider(x, problem_.residual_norm(x));
    judge(least_squares_->residual());
    least_squares_.reset();
    const double weight = problem_.gain() / problem_.b.norm();
    pdhg_.emplace(inner_, x, Vector::Zero(problem_.b.size()),
                  PdhgOptions{.weight = weight > 0 && weight < kInfinity ? weight : 1});
  }

  void lower_residual() {
    pdhg_->step();
    ++pdhg_steps_;
    if (pdhg_steps_ < next_cleaning_) return;
    next_cleaning_ *= 2;
    judge(problem_.box ? tilted(inner_.witness) : inner_.witness);
    constexpr double kFirm = 1e-4;  // of the largest push; a weaker one may change its sign
    const Vector& push = inner_.correlation;
    const double firm = kFirm * simd::max_abs(push.data(), push.size());
    Vector free(push.size());
    for (Index j = 0; j < free.size(); ++j) {
      free[j] = std::abs(push[j]) < firm || !problem_.box.blocks(j, inner_.point[j], push[j]);
    }
    const OperatorPtr borrowed(OperatorPtr(), &problem_.a);
    inner_.columns = std::make_shared<ScaledColumns>(borrowed, std::move(free));
    least_squares_.emplace(inner_, inner_.witness);
    cleaning_steps_ = 0;
  }

  // Removes from the dual point its part in the range of the columns that no bound holds.
  void clean_witness() {
    ++cleaning_steps_;
    if (least_squares_->step() && cleaning_steps_ < pdhg_steps_) return;
    judge(least_squares_->residual());
    least_squares_.reset();
    inner_.columns.reset();
  }

  // Moves r along -A u, where u points away from the one-sided bounds, until they hold all of
  // A^H r. That succeeds for x >= 0 under an A without negative entries.
  Vector tilted(In r) {
    constexpr double kMargin = 1.01;
    const Index n = problem_.a.cols();
    Vector u(n), s(n), rise(n), image(r.size());
    for (Index j = 0; j < n; ++j) u[j] = problem_.box.holds(j, -1) - problem_.box.holds(j, 1);
    problem_.apply(u, image);
    problem_.adjoint(image, rise);
    problem_.adjoint(r, s);
    double length = 0;
    for (Index j = 0; j < n; ++j) {
      if (rise[j] * u[j] > 0) length = std::max(length, s[j] / rise[j]);
    }
    return r - kMargin * length * image;
  }

  // The warning names the least residual, so a proof waits for that; ever less exactly.
  void judge(In r) {
    constexpr double kAtFirst = 1e-5, kLater = 1e-2;
    constexpr Index kLaterFrom = 256, kAnyFrom = 1024;  // steps
    if (problem_.has_feasible_point()) return;
    const double error = pdhg_steps_ < kLaterFrom ? std::min(problem_.tol, kAtFirst) : kLater;
    const double tight = (1 - error) * std::min(problem_.violation(), inner_.least);
    if (pdhg_steps_ >= kAnyFrom || problem_.residual_bound(r) >= tight) {
      problem_.enter_infeasibility(r, inner_.nearest);
    }
  }

  Problem& problem_;
  LeastResidual inner_;
  std::optional<LeastSquares> least_squares_;
  std::optional<Pdhg> pdhg_;
  Index fit_steps_ = 0, pdhg_steps_ = 0, cleaning_steps_ = 0, next_cleaning_ = kFirstCleaning;
};

}  // namespace linvex::analysis
