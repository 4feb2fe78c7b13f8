// FLIPS for eps = 0, where the feasible cone has no interior: its penalised steps on the augmented
// Lagrangian of Hestenes, "Multiplier and Gradient Methods". The descent's residual is
// r = b + shift - A x, and when x has settled
//   shift <- cut r,  penalty <- cut penalty.
#pragma once

#include "linvex/constrained/feasibility/exact_fit.hpp"
#include "linvex/constrained/feasibility/guard.hpp"
#include "linvex/constrained/flips/conjugate_method.hpp"

namespace linvex {

class BasisPursuit final : public ConjugateMethod {
 public:
  static constexpr Index kGrace = 1500;  // an ill-conditioned A delays the first feasible point

  explicit BasisPursuit(MinNormProblem& problem)
      : ConjugateMethod(problem), problem_(problem), exact_fit_(problem) {
    if (descent_.cost > 0) descent_.start_from(Vector::Zero(descent_.point.size()));
    begin();
  }

 private:
  static constexpr double kFar = 0.03;      // of |b|: above it the support is still being found
  static constexpr double kSettled = 0.05;  // of the move that a new shift would cause
  static constexpr double kShiftCut = 0.9;  // a lower penalty speeds up the multipliers

  void begin() override {
    shift_.setZero(descent_.residual.size());
    shift_correlation_.setZero(descent_.correlation.size());
    averaged_ = 0;
    descent_.forget_path();
    offer_dual();
    penalty_ = kInfinity;
    lower_penalty(kPenaltyCut);
  }

  void iterate() override {
    misfit_ = descent_.residual - shift_;
    misfit_correlation_ = descent_.correlation - shift_correlation_;
    problem_.test_infeasible(misfit_, misfit_correlation_, descent_.cost);
    if (progress_.state != State::running) return;
    const bool far = descent_.residual.norm() > kFar * problem_.target().norm();
    if (far && centred(misfit_.norm())) lower_penalty(kPenaltyCut);
    double slope = descent_.aim_plainly(penalty_);
    if (!far && settled()) {
      update_shift();
      slope = descent_.aim_plainly(penalty_);
    }
    penalised_move(slope);
    offer_dual();
    if (!far) offer_mean_dual();
    misfit_ = descent_.residual - shift_;
    const double misfit = misfit_.norm();
    problem_.offer_known(descent_.point, misfit, descent_.cost);
    const bool feasible = misfit <= problem_.radius().accept;
    if (!feasible) exact_fit_.consider(descent_.point, misfit_);
    if (problem_.within_tol() && (feasible || !worth_waiting())) descent_.settle(penalty_);
  }

  // The multipliers circle their limit, so their mean proves a gap in about half the steps.
  void offer_mean_dual() {
    constexpr double kSpans = 10;      // the mean covers about the last such share of the run
    constexpr Index kOffersEvery = 4;  // steps; a dual norm may cost as much as one
    if (!(dual_norm_ > 0)) return;
    if (averaged_ == 0) {
      mean_.setZero(descent_.residual.size());
      mean_correlation_.setZero(descent_.correlation.size());
    }
    ++averaged_;
    const double weight = std::min(kSpans / double(averaged_), 1.0);
    mean_ = (1 - weight) * mean_ + weight / dual_norm_ * descent_.residual;
    mean_correlation_ =
        (1 - weight) * mean_correlation_ + weight / dual_norm_ * descent_.correlation;
    if (averaged_ % kOffersEvery == 0 && weight < 1)
      problem_.offer_correlated(mean_, mean_correlation_);
  }

  // The nearest feasible point has no zeros. With a sparse answer the iterate itself, which has
  // them, converges fast, so it gets as long again to become feasible.
  bool worth_waiting() {
    constexpr Index kRowsPerEntry = 2;
    if (last_step_ == 0) {
      const Index support = (descent_.goal.array() != 0).count();
      last_step_ = kRowsPerEntry * support <= misfit_.size() ? 2 * steps_ : steps_;
    }
    return steps_ < last_step_;
  }

  bool settled() const {
    return descent_.direction.norm() <=
           kSettled * descent_.gradient_step * misfit_correlation_.norm();
  }

  void update_shift() {
    shift_ = kShiftCut * descent_.residual;
    shift_correlation_ = kShiftCut * descent_.correlation;
    penalty_ *= kShiftCut;
    descent_.residual = shift_ + misfit_;
    descent_.correlation = shift_correlation_ + misfit_correlation_;
    descent_.forget_momentum();
    descent_.forget_path();  // its residual has the old shift
  }

  MinNormProblem& problem_;
  ExactFit exact_fit_;
  Index last_step_ = 0;  // once the bounds have met
  Index averaged_ = 0;
  Vector mean_, mean_correlation_;  // of r / c°(g)
  Vector shift_, shift_correlation_;
  Vector misfit_, misfit_correlation_;  // b - A x, and A^H of it
};

inline const RecoveryMethod kBasisPursuit("basis-pursuit", Patience::kDescent,
                                          [](RecoveryProblem& problem, const MethodOptions&) {
                                            return FeasibilityGuard::around(
                                                std::make_unique<BasisPursuit>(problem.min_norm()),
                                                problem.min_norm(), BasisPursuit::kGrace);
                                          });

}  // namespace linvex
