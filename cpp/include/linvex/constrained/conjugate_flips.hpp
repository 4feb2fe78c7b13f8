// FLIPS with conjugate momentum and a self-adjusting step: the default first-order method.
#pragma once

#include "linvex/constrained/descent.hpp"
#include "linvex/constrained/lasso_problem.hpp"
#include "linvex/constrained/min_norm_problem.hpp"

namespace linvex {

class ConjugateMethod : public Stepper {
 public:
  void step() final {
    // Column norms cost an operator many products, so only a slow run asks for them.
    if (++steps_ == 150 && base_.equilibrate()) {
      descent_.start_from(Vector::Zero(descent_.x.size()));
      begin();
    }
    iterate();
  }

 protected:
  explicit ConjugateMethod(RecoveryProblem& problem)
      : Stepper(problem.progress), base_(balanced(problem)), descent_(problem) {}

  virtual void begin() = 0;
  virtual void iterate() = 0;

  // Offers r as a dual point; returns c°(g).
  double offer_dual() {
    const double top = base_.norm().dual(descent_.g);
    base_.offer_dual(descent_.r, top);
    return top;
  }

  // Whether the penalised problem is solved well enough to lower its penalty.
  bool centred(double top, double penalty, double residual) const {
    return top <= (1 + 0.5 * std::sqrt(residual / base_.target().norm())) * penalty;
  }

  void penalised_move(double slope) {
    const double gamma = descent_.quadratic_step(slope);
    descent_.move({gamma, 0});
    descent_.adapt_step(gamma);
  }

  RecoveryProblem& base_;
  Descent descent_;
  Index steps_ = 0;

 private:
  static RecoveryProblem& balanced(RecoveryProblem& problem) {
    if (problem.matrix().stored()) problem.equilibrate();
    return problem;
  }
};

// For eps > 0. Phase I follows the penalised solutions from 0 until a ray meets the ball, which
// keeps the iterates sparse; the paper's least-squares start stalls when eps is small.
class ConjugateFlips final : public ConjugateMethod {
 public:
  explicit ConjugateFlips(MinNormProblem& problem) : ConjugateMethod(problem), problem_(problem) {
    begin();
  }

 private:
  void begin() override {
    feasible_ = problem_.has_feasible_point() && descent_.cost > 0;
    penalty_ = kInfinity;
    top_ = offer_dual();
  }

  void iterate() override {
    Descent& s = descent_;
    const double eps = problem_.aim();
    if (feasible_) {
      const double slope = s.add_momentum(0, s.aim_plainly(0));
      problem_.apply(s.d, s.v);
      take(exact_line_search(problem_.target(), s.r, s.v, eps, slope));
      s.settle(0);
      return;
    }
    problem_.test_infeasible(s.r, s.g, s.cost);
    if (progress_.state != State::running) return;
    const double residual = s.r.norm();
    if (centred(top_, penalty_, residual)) {
      penalty_ = std::min(penalty_, top_) * std::clamp(0.9 * eps / residual, 0.3, 0.9);
      penalty_ = std::max(penalty_, 1e-300);
    }
    const double gamma = s.quadratic_step(s.add_momentum(penalty_, s.aim_plainly(penalty_)));
    const std::optional<double> delta = ray_shrinkage(problem_.target(), s.r, s.v, gamma, eps);
    feasible_ = delta.has_value();
    take({gamma, delta.value_or(0)});
    problem_.settle();
  }

  void take(Move move) {
    descent_.move(move);
    problem_.offer_known(descent_.x, feasible_ ? problem_.aim() : descent_.r.norm(), descent_.cost);
    if (!feasible_ || !problem_.norm().costly() || steps_ % 3 == 0) top_ = offer_dual();
    descent_.adapt_step(move.gamma);
  }

  MinNormProblem& problem_;
  bool feasible_;
  double penalty_, top_;
};

// For eps = 0, where the feasible cone has no interior: the same steps on the augmented Lagrangian.
// The descent's residual is then b + shift - A x.
class BasisPursuit final : public ConjugateMethod {
 public:
  explicit BasisPursuit(MinNormProblem& problem) : ConjugateMethod(problem), problem_(problem) {
    if (descent_.cost > 0) descent_.start_from(Vector::Zero(descent_.x.size()));
    begin();
  }

 private:
  void begin() override {
    shift_.setZero(descent_.r.size()), g_shift_.setZero(descent_.g.size());
    top_ = offer_dual();
    penalty_ = std::max(0.3 * top_, 1e-300);
  }

  void iterate() override {
    Descent& s = descent_;
    residual_ = s.r - shift_, g_residual_ = s.g - g_shift_;
    problem_.test_infeasible(residual_, g_residual_, s.cost);
    if (progress_.state != State::running) return;
    const bool far = s.r.norm() > 0.03 * problem_.target().norm();
    if (far && centred(top_, penalty_, residual_.norm())) {
      penalty_ = std::max(0.3 * std::min(penalty_, top_), 1e-300);
    }
    double slope = s.aim_plainly(penalty_);
    if (!far && s.d.norm() <= 0.02 * s.t * g_residual_.norm()) {
      constexpr double kCut = 0.8;
      shift_ = kCut * s.r, g_shift_ = kCut * s.g, penalty_ *= kCut;
      s.r = shift_ + residual_, s.g = g_shift_ + g_residual_;
      s.forget();
      slope = s.aim_plainly(penalty_);
    }
    penalised_move(s.add_momentum(penalty_, slope));
    top_ = offer_dual();
    problem_.offer_known(s.x, (s.r - shift_).norm(), s.cost);
    s.settle(penalty_);
  }

  MinNormProblem& problem_;
  Vector shift_, g_shift_, residual_, g_residual_;
  double penalty_, top_;
};

// Phase I alone, down to the Lasso's own penalty.
class ConjugateLasso final : public ConjugateMethod {
 public:
  explicit ConjugateLasso(LassoProblem& problem) : ConjugateMethod(problem), problem_(problem) {
    begin();
  }

 private:
  void begin() override { penalty_ = kInfinity, top_ = offer_dual(); }

  void iterate() override {
    Descent& s = descent_;
    if (centred(top_, penalty_, s.r.norm())) {
      penalty_ = std::max(0.3 * std::min(penalty_, top_), problem_.penalty());
    }
    penalised_move(s.add_momentum(penalty_, s.aim_plainly(penalty_)));
    top_ = offer_dual();
    problem_.offer_known(s.x, s.r.norm(), s.cost);
    s.settle(problem_.penalty());
  }

  LassoProblem& problem_;
  double penalty_, top_;
};

}  // namespace linvex
