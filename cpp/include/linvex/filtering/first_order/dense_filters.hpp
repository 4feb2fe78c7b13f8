// For filters with many active bins: the shared FISTA or PDHG, in variables scaled by the lengths
// of the columns and rows of A.
#pragma once

#include "linvex/filtering/problem/problem.hpp"
#include "linvex/methods/fista.hpp"
#include "linvex/methods/pdhg.hpp"

namespace linvex {

// u = scales * x, and for uniform fit v = scales * y too.
class ScaledFilterProblem final : public CompositeProblem {
 public:
  explicit ScaledFilterProblem(FilterProblem& outer)
      : outer_(outer),
        uniform_(outer.objective().uniform),
        target_(outer.target()),
        norm_(outer.norm()) {
    constexpr double kLeastShare = 1e-16;  // of the largest; a column may be zero
    const Vector& squares = outer.entries().squared_norms();
    const Vector per_bin =
        squares.array().max(kLeastShare * squares.maxCoeff() + kTiny).pow(uniform_ ? -0.25 : -0.5);
    scales_.resize(2 * per_bin.size());
    for (Index i = 0; i < scales_.size(); ++i) scales_[i] = per_bin[i / 2];
    norm_ = L1Norm(Blocks(per_bin.size(), 2), per_bin.cwiseProduct(outer.spectrum().weights()));
    matrix_ = std::make_shared<ScaledColumns>(OperatorPtr(OperatorPtr(), &outer.matrix()), scales_);
    if (!uniform_) return;
    matrix_ = std::make_shared<Adjoint>(
        std::make_shared<ScaledColumns>(std::make_shared<Adjoint>(matrix_), scales_));
    target_.array() *= scales_.array();
  }

  const Operator& matrix() const override { return *matrix_; }
  const Vector& target() const override { return target_; }
  Vector scaled(In point) const { return point.cwiseQuotient(scales_); }

  void prox_primal(In v, double step, Out out) override {
    hint_ = outer_.objective().psi.prox(norm_, v, step, out, hint_ * step) / step;
  }

  void prox_dual(In v, double step, Out out) override {
    if (uniform_) {
      dual_hint_ = norm_.project(v, 1, out, dual_hint_ * step) / step;
    } else {
      outer_.prox_dual(v, step, out);
    }
  }

  void offer(In x, In ax, In y, In aty) override {
    outer_point_ = x.cwiseProduct(scales_);
    outer_correlation_ = aty.cwiseQuotient(scales_);
    if (uniform_) {
      outer_.offer(outer_point_, ax.cwiseQuotient(scales_), y.cwiseProduct(scales_),
                   outer_correlation_);
    } else {
      outer_.offer(outer_point_, ax, y, outer_correlation_);
    }
  }

 private:
  FilterProblem& outer_;
  bool uniform_;
  Vector target_, scales_;
  Vector outer_point_, outer_correlation_;  // u and A^H v of the outer problem
  L1Norm norm_;
  OperatorPtr matrix_;
  double hint_ = 0, dual_hint_ = 0;  // the last thresholds, for a unit step
};

class DenseFilterMethod final : public Stepper {
 public:
  // `restart` is FISTA's; uniform fit always takes the restarted PDHG.
  DenseFilterMethod(FilterProblem& problem, bool restart)
      : Stepper(problem.progress), scaled_(problem) {
    const Vector x = scaled_.scaled(problem.ledger().best_point().u);
    if (!problem.objective().uniform) {
      method_ = std::make_unique<Fista>(scaled_, x, FistaOptions{.restart = restart});
      return;
    }
    const Regulariser& psi = problem.objective().psi;
    const double taps = double(problem.spectrum().taps());
    const double size = psi.kind == Regulariser::ball ? psi.size : kGuessedRadius / std::sqrt(taps);
    method_ = std::make_unique<Pdhg>(scaled_, x, scaled_.scaled(problem.ledger().best_witness()),
                                     PdhgOptions{.weight = 1 / size, .offer_every = kOfferEvery});
  }

  void step() override {
    method_->step();
    progress_.products += std::exchange(scaled_.progress.products, 0);
  }

 private:
  // That of a few tones, where a penalty leaves it open. PDHG's restarts correct the guess.
  static constexpr double kGuessedRadius = 4;
  static constexpr Index kOfferEvery = 4;  // an offer costs several passes over the vectors

  ScaledFilterProblem scaled_;
  std::unique_ptr<Stepper> method_;
};

}  // namespace linvex
