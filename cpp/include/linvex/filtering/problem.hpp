// The problem of one filter, with the best points that any method has found. Least squares keeps
// its residuals in time, which saves a transform in every product; uniform fit needs their
// spectrum.
#pragma once

#include <optional>

#include "linvex/filtering/entries.hpp"
#include "linvex/filtering/objective.hpp"
#include "linvex/methods/composite.hpp"
#include "linvex/operators/algebra.hpp"

namespace linvex {

class FilterProblem final : public CompositeProblem {
 public:
  // y holds 2n + 1 samples of order 1. With `sigma` > 0 the run stops at the statistical accuracy.
  FilterProblem(In y, Index entry_width, Index delay, FilterObjective objective, double tol,
                double sigma)
      : shape_(std::make_shared<WindowShape>(1, (y.size() / entry_width + 1) / 2, entry_width)),
        filter_(std::make_shared<FilterOperator>(shape_)),
        a_(filter_),
        norm_(spectrum().norm()),
        objective_(objective),
        tol_(tol),
        sigma_(sigma),
        b_(filter_->rows()),
        u_(Vector::Zero(filter_->cols())),
        output_(Vector::Zero(b_.size())) {
    filter_->load(y.data(), 0);
    filter_->target(0, delay, b_);
    if (objective.uniform) {
      a_ = std::make_shared<SpectralFilterOperator>(filter_);
      Vector bins(u_.size());
      spectrum().apply(b_, bins);
      b_.swap(bins);
    }
    v_.setZero(b_.size());
    residual_ = fit(b_);
    progress.objective = at_zero_ = objective.value(residual_, 0);
    settle();
  }

  const Operator& matrix() const override { return *a_; }
  const Vector& target() const override { return b_; }
  const FilterOperator& filter() const { return *filter_; }
  const Spectrum& spectrum() const { return shape_->spectrum; }
  const L1Norm& norm() const { return norm_; }
  const FilterObjective& objective() const { return objective_; }
  const Vector& best_point() const { return u_; }
  const Vector& best_dual() const { return v_; }
  double tol() const { return tol_; }
  double violation() const { return 0; }
  double fit(In r) const { return objective_.uniform ? norm_.dual(r) : r.norm(); }

  // Below this an objective is zero as far as rounding lets a method tell.
  double negligible() const { return (objective_.uniform ? 1e-9 : 1e-12) * at_zero_; }

  FilterEntries& entries(bool with_gram) {
    if (!entries_) {
      kernel_.emplace(spectrum().taps());
      entries_.emplace(*filter_, *kernel_, with_gram);
      progress.products += with_gram ? 3 : 1;
    }
    return *entries_;
  }

  // Offers the dual point that proves the zero filter optimal, if it is; `g` receives A^H of it.
  Vector test_zero_filter(Out g) {
    Vector v = -b_;
    if (objective_.uniform) norm_.atom(-b_, v);
    adjoint(v, g);
    offer_dual(v, g, true);
    settle();
    return v;
  }

  void prox_primal(In v, double step, Out out) override {
    hint_ = objective_.psi.prox(norm_, v, step, out, hint_ * step) / step;
  }

  void prox_dual(In v, double step, Out out) override {
    if (objective_.uniform) {
      norm_.project(v, 1, out);
    } else {
      out = v / (1 + step);
    }
  }

  void offer(In u, In au, In v, In atv) override {
    offer_primal(u, au);
    offer_dual(v, atv, false);
    settle();
  }

  void offer_primal(In u, In au) {
    const double size = norm_.value(u), scale = objective_.feasible_scale(size);
    Scratch r(b_.size());
    const double value = objective_.value(fit(r = scale * au - b_), size);
    if (value < progress.objective)
      progress.objective = value, u_ = scale * u, primal_fresh_ = false;
  }

  void offer_dual(In v, In atv, bool fresh) {
    const double bound = lower_bound(v, atv);
    if (bound > progress.lower_bound) progress.lower_bound = bound, v_ = v, dual_fresh_ = fresh;
  }

  void settle() {
    if (progress.state == State::running && verdict() != State::running) certify();
  }

  // Recomputes both bounds from the data. Nothing else ends a run with a claim.
  void certify() {
    if (!std::exchange(primal_fresh_, true)) {
      ++progress.products;
      filter_->apply(u_, output_);
      Scratch r(b_.size());
      if (objective_.uniform) {
        spectrum().apply(output_, r);
      } else {
        r = output_;
      }
      residual_ = fit(r -= b_);
      progress.objective = objective_.value(residual_, norm_.value(u_));
    }
    if (!std::exchange(dual_fresh_, true)) {
      Scratch g(u_.size());
      adjoint(v_, g);
      progress.lower_bound = lower_bound(v_, g);
    }
    progress.lower_bound = std::min(progress.lower_bound, progress.objective);
    if (const State state = verdict(); state != State::running) progress.state = state;
  }

  // After certify(): the filter's output and residual norm, and the whole spectrum of the witness.
  const Vector& output() const { return output_; }
  double residual() const { return residual_; }
  std::vector<Complex> witness() const {
    Vector bins = v_;
    if (!objective_.uniform) bins.resize(u_.size()), spectrum().apply(v_, bins);
    return spectrum().unfolded(bins);
  }

 private:
  double lower_bound(In v, In atv) const {
    const double size = objective_.uniform ? norm_.value(v) : v.norm();
    // Less what rounding may have added to <v, b>, which matters when the optimum is near zero.
    const double c = -v.dot(b_) - 8 * kEpsilon * v.norm() * b_.norm();
    return objective_.lower_bound(c, size, norm_.dual(atv));
  }

  State verdict() const {
    if (progress.gap() <= tol_) return State::converged;
    if (progress.objective <= negligible() && progress.lower_bound <= 0) return State::stalled;
    if (sigma_ == 0) return State::running;
    const Regulariser& psi = objective_.psi;
    const double size = psi.kind == Regulariser::ball ? psi.size : norm_.value(u_);
    const double accuracy = sigma_ * size * std::sqrt(double(spectrum().taps()));
    const double enough = objective_.uniform ? accuracy : square(accuracy);
    return progress.objective - progress.lower_bound <= enough ? State::stopped : State::running;
  }

  std::shared_ptr<const WindowShape> shape_;
  std::shared_ptr<FilterOperator> filter_;
  OperatorPtr a_;
  L1Norm norm_;
  FilterObjective objective_;
  double tol_, sigma_;
  Vector b_, u_, v_, output_;
  double at_zero_, residual_, hint_ = 0;
  bool primal_fresh_ = true, dual_fresh_ = true;
  std::optional<CauchyKernel> kernel_;
  std::optional<FilterEntries> entries_;
};

}  // namespace linvex
