// Decides whether any point is feasible: it ends with one, or with a proof that there is none and
// the point of least residual.
#pragma once

#include "linvex/constrained/barrier/barrier.hpp"
#include "linvex/constrained/min_norm_problem.hpp"
#include "linvex/methods/pdhg.hpp"

namespace linvex {

// Conjugate gradients on min |b - A x|_2, from x = 0.
class LeastSquares {
 public:
  Vector x, r, g;

  LeastSquares(CompositeProblem& problem, In b)
      : x(Vector::Zero(problem.matrix().cols())),
        r(b),
        g(x.size()),
        problem_(problem),
        v_(r.size()) {
    problem.adjoint(r, g);
    direction_ = g, floor_ = 1e-15 * r.norm();
  }

  // False once r, or its part in the range of A, is down to rounding.
  bool step() {
    const double squared = g.squaredNorm();
    problem_.apply(direction_, v_);
    const double curvature = v_.squaredNorm();
    if (!(curvature > 0)) return false;
    gain_ = std::max(gain_, std::sqrt(curvature) / direction_.norm());
    const double length = g.dot(direction_) / curvature;
    x += length * direction_, r -= length * v_;
    problem_.adjoint(r, g);
    direction_ = g + (g.squaredNorm() / squared) * direction_;
    return r.norm() > floor_ && g.norm() > 1e-15 * gain_ * r.norm() &&
           ++steps_ < 50 + 10 * std::min(x.size(), r.size());
  }

 private:
  CompositeProblem& problem_;
  Vector v_, direction_;
  double floor_, gain_ = 0;
  Index steps_ = 0;
};

// min |b - A x|_p over the domain of the norm. It keeps only the last dual point.
class LeastResidualProblem final : public CompositeProblem {
 public:
  Vector r, g;

  explicit LeastResidualProblem(MinNormProblem& outer) : outer_(outer) {}

  const Operator& matrix() const override { return outer_.matrix(); }
  const Vector& target() const override { return outer_.target(); }
  void prox_primal(In v, double, Out out) override { outer_.norm().prox(v, 0, out); }
  void prox_dual(In v, double, Out out) override { outer_.fit().polar->project(v, 1, out); }
  void offer(In x, In ax, In y, In aty) override {
    outer_.offer_primal(x, ax);
    r = -y, g = -aty;
  }

 private:
  MinNormProblem& outer_;
};

// Least squares first, which settles p = 2; then primal-dual steps on the true residual norm. If
// those are slow, as when A is ill-conditioned, the barrier method has a turn. The search stalls,
// so that another method may go on, as soon as it has a feasible point.
class FeasibilitySearch final : public Stepper {
 public:
  explicit FeasibilitySearch(MinNormProblem& problem)
      : Stepper(problem.progress), problem_(problem), inner_(problem) {
    if (!problem.has_feasible_point()) least_squares_.emplace(problem, problem.target());
  }

  void step() override {
    ++steps_;
    if (least_squares_ && !pdhg_) {
      fit_least_squares();
    } else if (problem_.has_feasible_point()) {
      progress_.state = State::stalled;
    } else if (barrier_ || (steps_ >= barrier_due_ && Barrier::affordable(problem_))) {
      follow_barrier();
    } else if (least_squares_) {
      clean_dual();
    } else {
      pdhg_->step();
      progress_.products += std::exchange(inner_.progress.products, 0);
      if (++pdhg_steps_ == next_check_) least_squares_.emplace(problem_, inner_.r);
    }
  }

 private:
  void fit_least_squares() {
    LeastSquares& fit = *least_squares_;
    const bool going = fit.step();
    // The paper's methods start well inside the ball, unless A is too ill-conditioned for that.
    const double wanted = (steps_ < 50 ? 1e-3 : 0.5) * problem_.aim();
    if (going && problem_.fit()(fit.r) > wanted) return;
    problem_.offer_primal(fit.x, problem_.target() - fit.r);
    if (problem_.has_feasible_point()) return void(progress_.state = State::stalled);
    judge(fit.r, fit.g);
    const Vector r = Vector::Zero(fit.r.size());
    const double gain = problem_.column_norms().maxCoeff();
    const PdhgOptions options{.weight = gain > 0 ? gain / problem_.target().norm() : 1};
    pdhg_.emplace(inner_, problem_.best_point(), r, options);
    least_squares_.reset();
  }

  void follow_barrier() {
    barrier_due_ = std::numeric_limits<Index>::max();
    if (!barrier_) barrier_.emplace(problem_);
    barrier_->step();
    if (progress_.state != State::stalled) return;
    barrier_.reset();
    progress_.state = State::running;
  }

  // Removes from the dual point its part in the range of A, which leaves a witness.
  void clean_dual() {
    judge(inner_.r, inner_.g);
    if (progress_.state != State::running || least_squares_->step()) return;
    judge(least_squares_->r, least_squares_->g);
    least_squares_.reset();
    next_check_ *= 2;
  }

  void judge(In r, In g) {
    const double bound = problem_.residual_bound(r, g);
    const bool tight = bound >= (1 - problem_.tol()) * problem_.violation();
    if (bound > problem_.radius().accept && (tight || pdhg_steps_ >= 8192)) {
      problem_.audit_infeasibility(r);
    }
  }

  MinNormProblem& problem_;
  LeastResidualProblem inner_;
  std::optional<LeastSquares> least_squares_;
  std::optional<Pdhg> pdhg_;
  std::optional<Barrier> barrier_;
  // By then the search has cost about as much as the barrier method will.
  Index barrier_due_ = 200 + 10 * std::min(problem_.matrix().rows(), problem_.matrix().cols());
  Index steps_ = 0, pdhg_steps_ = 0, next_check_ = 64;
};

// For a method that cannot tell an infeasible problem from a slow one: pauses it for a search if it
// has no feasible point after `grace` iterations, or when it stalls without one.
class WithFeasibilitySearch final : public Stepper {
 public:
  WithFeasibilitySearch(MinNormProblem& problem, std::unique_ptr<Stepper> method, Index grace)
      : Stepper(problem.progress), problem_(problem), method_(std::move(method)), grace_(grace) {}

  void step() override {
    if (search_) {
      search_->step();
      if (progress_.state != State::stalled) return;
      search_.reset();
      if (method_) progress_.state = State::running;
      return;
    }
    method_->step();
    if (progress_.state == State::stalled) method_.reset();
    const bool due = (--grace_ == 0 && progress_.state == State::running) || !method_;
    if (due && !problem_.has_feasible_point()) {
      progress_.state = State::running;
      search_.emplace(problem_);
    }
  }

 private:
  MinNormProblem& problem_;
  std::unique_ptr<Stepper> method_;
  std::optional<FeasibilitySearch> search_;
  Index grace_;
};

}  // namespace linvex
