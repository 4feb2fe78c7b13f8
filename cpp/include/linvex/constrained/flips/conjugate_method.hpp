// What the three forms of FLIPS with conjugate momentum share. Each starts by following the
// solutions of |b - A x|^2 / 2 + penalty c(x) from x = 0, as the penalty falls.
#pragma once

#include "linvex/constrained/flips/descent.hpp"

namespace linvex {

class ConjugateMethod : public Stepper {
 public:
  void step() final {
    // Column norms cost an operator many products, so only a slow run asks for them, or one in
    // which they seem to matter.
    constexpr Index kFirstLook = 4, kSlowRun = 150;
    ++steps_;
    ++steps_at_penalty_;
    const bool due = steps_ == kSlowRun || (steps_ == kFirstLook && columns_seem_uneven());
    if (due && base_.equilibrate()) {
      descent_.start_from(Vector::Zero(descent_.point.size()));
      begin();
    }
    iterate();
  }

  bool resume() override {
    descent_.forget_momentum();
    if (std::exchange(ridge_, base_.ridge()) != base_.ridge())
      descent_.start_from(base_.best_point());
    begin();
    return true;
  }

 protected:
  static constexpr double kPenaltyCut = 0.3;       // a deeper cut makes the next iterates dense
  static constexpr double kLeastPenalty = 1e-300;  // 0 would select the projection

  explicit ConjugateMethod(RecoveryProblem& problem)
      : Stepper(problem.progress), base_(balanced(problem)), descent_(problem) {}

  virtual void begin() = 0;
  virtual void iterate() = 0;

  void offer_dual() {
    if (base_.ridge() == 0) {
      dual_norm_ = base_.offer_correlated(descent_.residual, descent_.correlation);
      return;
    }
    base_.offer_correlated(descent_.residual,
                           descent_.correlation + base_.ridge() * descent_.point);
    dual_norm_ = base_.norm().dual(descent_.correlation);
  }

  // Whether the penalised problem is solved well enough to lower its penalty.
  bool centred(double residual) const {
    constexpr double kFirstSlack = 0.5;  // it shrinks with the residual, as later errors cost more
    constexpr Index kPatience = 10;  // after so many steps at one penalty, each doubles the slack
    constexpr double kLoosest = 10;  // times; more leaves a dense iterate, which a small eps traps
    const double slack = kFirstSlack * std::sqrt(residual / base_.target().norm());
    const double loosening =
        std::clamp(std::exp2(double(steps_at_penalty_ - kPatience)), 1.0, kLoosest);
    return dual_norm_ <= (1 + slack * loosening) * penalty_;
  }

  void lower_penalty(double factor, double least = kLeastPenalty) {
    steps_at_penalty_ = 0;
    const double solved = penalty_ < kInfinity ? penalty_ : dual_norm_;
    penalty_ = std::max(factor * std::min(penalty_, dual_norm_), least);
    if (penalty_ < solved) descent_.follow_path(solved, penalty_);
  }

  void penalised_move(double plain_slope) {
    const double gamma = descent_.quadratic_step(descent_.add_momentum(penalty_, plain_slope));
    descent_.move({gamma, 0});
    descent_.adapt_step(gamma);
  }

  RecoveryProblem& base_;
  Descent descent_;
  double penalty_ = kInfinity, dual_norm_ = 0;  // the last c°(g)
  Index steps_ = 0, steps_at_penalty_ = 0;

 private:
  // Whether an operator's columns differ much in length, by one product with a random vector: the
  // entries of that are normal if they do not, and otherwise have heavy tails.
  bool columns_seem_uneven() {
    constexpr double kUnevenKurtosis = 6;  // twice the normal one
    if (!base_.may_equilibrate() || base_.norm().costly()) return false;
    Scratch probe(base_.matrix().rows()), image(base_.matrix().cols());
    Random().fill(probe);
    base_.adjoint(probe, image);
    image = (unit_scale(simd::max_abs(image.data(), image.size())) * image).cwiseAbs2();
    return double(image.size()) * image.squaredNorm() > kUnevenKurtosis * square(image.sum());
  }

  static RecoveryProblem& balanced(RecoveryProblem& problem) {
    if (problem.matrix().stored()) problem.equilibrate();
    return problem;
  }

  double ridge_ = base_.ridge();  // which is part of the descent's g
};

}  // namespace linvex
