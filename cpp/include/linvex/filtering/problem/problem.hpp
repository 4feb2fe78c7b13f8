// The problem of one filter, and its side of the ledger. Least squares keeps its residuals in time,
// which saves a transform in every product; uniform fit needs their spectrum.
#pragma once

#include <optional>

#include "linvex/filtering/problem/entries.hpp"
#include "linvex/filtering/problem/objective.hpp"
#include "linvex/methods/composite.hpp"
#include "linvex/operators/algebra.hpp"
#include "linvex/runtime/ledger.hpp"

namespace linvex {

// The spectrum u of a filter. An audit adds its output, and the norm of its residual.
struct FilterPoint {
  Vector u, output;
  double residual = 0;

  template <class Bins>
  FilterPoint& operator=(const Eigen::MatrixBase<Bins>& bins) {
    u = bins;
    return *this;
  }
};

class FilterProblem final : public CompositeProblem, private Auditor<FilterPoint, Vector> {
 public:
  // y holds 2n + 1 samples of order 1. With `sigma` > 0 the run stops at the statistical accuracy.
  FilterProblem(In y, Index entry_width, Index delay, FilterObjective objective, double tol,
                double sigma)
      : shape_(std::make_shared<WindowShape>(1, (y.size() / entry_width + 1) / 2, entry_width)),
        filter_(std::make_shared<FilterOperator>(shape_)),
        matrix_(filter_),
        norm_(spectrum().norm()),
        objective_(objective),
        sigma_(sigma),
        real_data_(entry_width == 1 || y.reshaped(2, y.size() / 2).row(1).isZero(0)),
        target_(filter_->rows()),
        ledger_(progress, *this, tol, {},
                Vector::Zero(objective.uniform ? filter_->cols() : filter_->rows())) {
    filter_->load(y.data(), 0);
    filter_->target(0, delay, target_);
    if (objective.uniform) {
      matrix_ = std::make_shared<SpectralFilterOperator>(filter_);
      Vector bins(filter_->cols());
      spectrum().apply(target_, bins);
      target_.swap(bins);
    }
    rounding_ = {.data_norm = y.norm(), .target_norm = target_.norm()};
    FilterPoint zero{Vector::Zero(filter_->cols()), Vector::Zero(filter_->rows()), fit(target_)};
    at_zero_ = objective.value(zero.residual, 0);
    ledger_.enter_point(std::move(zero), {at_zero_});
    settle();
  }

  const Operator& matrix() const override { return *matrix_; }
  const Vector& target() const override { return target_; }
  const FilterOperator& filter() const { return *filter_; }
  const Spectrum& spectrum() const { return shape_->spectrum; }
  const L1Norm& norm() const { return norm_; }
  const FilterObjective& objective() const { return objective_; }
  const Ledger<FilterPoint, Vector>& ledger() const { return ledger_; }
  double tol() const { return ledger_.tol(); }
  double violation() const { return 0; }
  double fit(In r) const { return objective_.uniform ? norm_.dual(r) : r.norm(); }

  // Below this an objective is zero as far as rounding lets a method tell.
  double negligible() const {
    return (objective_.uniform ? kNegligibleUniformFit : kNegligibleSquares) * at_zero_;
  }

  FilterEntries& entries() {
    if (!entries_) {
      kernel_.emplace(spectrum().taps());
      entries_.emplace(*filter_, *kernel_);
      ++progress.products;
    }
    return *entries_;
  }

  // The same, able to give those of A^H A too.
  const FilterEntries& gram_entries() {
    if (!entries().has_gram()) {
      entries_->prepare_gram(*filter_);
      progress.products += 2;
    }
    return *entries_;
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
    ledger_.offer_witness(v, lower_bound(v, atv));
    settle();
  }

  void offer_primal(In u, In au) {
    const double size = norm_.value(u);
    const double scale = objective_.feasible_scale(size);
    Scratch r(target_.size());
    r = scale * au - target_;
    ledger_.offer_point(scale * u, {objective_.value(fit(r), size)});
  }

  // Audits a dual point at once, for a method that needs g = A^H v anyway.
  void test_dual(Vector v, Out g) {
    const double bound = audit(v, g);
    ledger_.enter_witness(std::move(v), bound);
    settle();
  }

  // The same for the dual point that proves the zero filter optimal, if it is.
  void test_zero_filter(Out g) {
    Vector v = -target_;
    if (objective_.uniform) norm_.atom(-target_, v);
    test_dual(std::move(v), g);
  }

  void certify() {
    ledger_.audit();
    const bool open = progress.state == State::running || progress.state == State::stalled;
    if (const State state = early_end(); open && state != State::running) progress.state = state;
  }

  // The whole spectrum of the audited witness.
  std::vector<Complex> unfolded_witness() const {
    if (objective_.uniform) return spectrum().unfolded(ledger_.witness());
    Vector bins(spectrum().rows());
    spectrum().apply(ledger_.witness(), bins);
    return spectrum().unfolded(bins);
  }

 private:
  // The shares of the zero filter's cost at which the interior-point method runs out of digits.
  static constexpr double kNegligibleUniformFit = 1e-9, kNegligibleSquares = 1e-12;

  Worth audit_point(FilterPoint& point) override {
    if (real_data_) spectrum().make_taps_real(point.u);
    point.u *= objective_.feasible_scale(norm_.value(point.u));
    point.output.resize(filter_->rows());
    ++progress.products;
    filter_->apply(point.u, point.output);
    Scratch r(target_.size());
    if (objective_.uniform) {
      spectrum().apply(point.output, r);
    } else {
      r = point.output;
    }
    r -= target_;
    point.residual = fit(r);
    if (!point.output.allFinite()) return {kInfinity, kInfinity};
    return {objective_.value(point.residual, norm_.value(point.u))};
  }

  double audit_witness(Vector& v) override {
    Scratch g(filter_->cols());
    return audit(v, g);
  }

  double audit(Vector& v, Out g) {
    // Half a spectrum can hold imaginary parts that no product sees, though the caller's would.
    if (objective_.uniform && spectrum().real()) spectrum().make_taps_real(v);
    adjoint(v, g);
    return g.allFinite() ? lower_bound(v, g) : 0;
  }

  double lower_bound(In v, In atv) const {
    const double length = v.norm();
    return objective_.lower_bound(-v.dot(target_) - rounding_.in_correlation(length),
                                  objective_.uniform ? norm_.value(v) : length,
                                  norm_.dual(atv) + rounding_.in_adjoint(length));
  }

  void settle() {
    if (progress.state != State::running) return;
    if (ledger_.within_tol() || early_end() != State::running) certify();
  }

  // The two ends that claim nothing: a perfect fit, and the statistical accuracy.
  State early_end() const {
    if (progress.objective <= negligible() && progress.lower_bound <= 0) return State::stalled;
    if (sigma_ == 0) return State::running;
    const Regulariser& psi = objective_.psi;
    const double size =
        psi.kind == Regulariser::ball ? psi.size : norm_.value(ledger_.best_point().u);
    const double accuracy = sigma_ * size * std::sqrt(double(spectrum().taps()));
    const double enough = objective_.uniform ? accuracy : square(accuracy);
    return progress.objective - progress.lower_bound <= enough ? State::stopped : State::running;
  }

  std::shared_ptr<const WindowShape> shape_;
  std::shared_ptr<FilterOperator> filter_;
  OperatorPtr matrix_;
  L1Norm norm_;
  FilterObjective objective_;
  double sigma_;
  bool real_data_;  // the l1 set-up holds even those as complex numbers
  Vector target_;
  Ledger<FilterPoint, Vector> ledger_;
  FilterRounding rounding_;
  double at_zero_;   // the zero filter's cost
  double hint_ = 0;  // the last threshold, for a unit step
  std::optional<CauchyKernel> kernel_;
  std::optional<FilterEntries> entries_;
};

}  // namespace linvex
