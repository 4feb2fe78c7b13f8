// What the constrained and the penalised problem share: the data brought to unit scale, and the
// best primal and dual points seen by any method.
#pragma once

#include "linvex/methods/composite.hpp"
#include "linvex/operators/algebra.hpp"
#include "linvex/prox/norm.hpp"

namespace linvex {

// A dual point is a vector r in the direction of the residual b - A x, and g = A^H r.
class RecoveryProblem : public CompositeProblem {
 public:
  const Operator& matrix() const override { return *a_; }
  const Vector& target() const override { return b_; }
  const Norm& norm() const { return *norm_; }
  const Vector& correlation() const { return correlation_; }  // A^H b
  const Vector& best_point() const { return x_; }
  const Vector& best_dual() const { return dual_; }
  double tol() const { return tol_; }
  bool within_tol() const { return progress.gap() <= tol_; }
  bool has_feasible_point() const { return progress.objective < kInfinity; }
  double violation() const { return has_feasible_point() ? 0 : residual_; }

  // The residual norm to aim at, and the penalty on c(x); each problem has only one of them.
  virtual double aim() const { return 0; }
  virtual double penalty() const { return 0; }

  virtual void offer_primal(In x, In ax) = 0;

  // `dual_norm` is c°(g); `fresh` says that g came straight from a product with r.
  void offer_dual(In r, double dual_norm, bool fresh) {
    const double bound = lower_bound(r, dual_norm);
    if (bound > progress.lower_bound) progress.lower_bound = bound, dual_ = r, dual_fresh_ = fresh;
  }

  void offer(In x, In ax, In y, In aty) override {
    Scratch r(y.size()), g(aty.size());
    r = -y, g = -aty;
    offer_primal(x, ax);
    offer_dual(r, norm_->dual(g), true);
    settle();
  }

  void prox_primal(In v, double step, Out out) override {
    norm_->prox(v, penalty() > 0 ? step * penalty() : step, out);
  }

  // Ends the run if r proves that no x is feasible; `cost` is that of the method's own point.
  virtual void test_infeasible(In /*r*/, In /*g*/, double /*cost*/) {}

  // Certifies once the bounds that were offered are close enough.
  void settle() {
    if (progress.state == State::running && within_tol()) certify();
  }

  // Recomputes both bounds from the data. Nothing else declares convergence.
  void certify() {
    if (progress.state == State::converged) return;
    if (!primal_fresh_) verify_primal();
    if (!dual_fresh_) {
      Scratch g(x_.size());
      adjoint(dual_, g);
      progress.lower_bound = lower_bound(dual_, norm_->dual(g));
    }
    primal_fresh_ = dual_fresh_ = true;
    if (progress.state != State::infeasible && within_tol()) progress.state = State::converged;
  }

  // Ends with x if it meets the tolerance, even though the best point may cost a little less: a
  // method offers here the point that has exact zeros.
  bool finish_with(In x) {
    Vector kept = x;
    x_.swap(kept);
    const double objective = progress.objective, residual = residual_;
    primal_fresh_ = false;
    certify();
    if (progress.state == State::converged) return true;
    if (!(progress.objective < objective)) {
      x_.swap(kept);
      progress.objective = objective, residual_ = residual, primal_fresh_ = false;
    }
    return false;
  }

  void warm_start(In start) {
    if (progress.state != State::running) return;
    Vector scaled = start * b_scale_ / a_scale_, x(x_.size()), ax(b_.size());
    if (!(simd::max_abs(scaled.data(), x.size()) < 1e100)) return;
    norm_->prox(scaled, 0, x);
    apply(x, ax);
    offer_primal(x, ax);
  }

  // Changes variables so that the columns have about equal lengths, if the norm allows that and
  // they differ enough to slow a first-order method. True if so; earlier points are then void.
  bool equilibrate() {
    if (std::exchange(equilibrated_, true) || a_->orthonormal_columns()) return false;
    Vector scales;
    NormPtr norm = norm_->equilibrated(column_norms(), scales);
    if (!norm || scales.maxCoeff() <= 8) return false;
    norm_ = std::move(norm);
    a_ = std::make_shared<ScaledColumns>(a_, scales);
    x_.array() /= scales.array();
    correlation_.array() *= scales.array();
    column_norms_.array() *= scales.array();
    column_scales_ = std::move(scales);
    return true;
  }

  const Vector& column_norms() {
    if (column_norms_.size() == 0) {
      column_norms_ = a_->column_norms();
      if (!a_->stored()) progress.products += Operator::kProbes;
    }
    return column_norms_;
  }

  // The bounds, the points and the residual norm in the caller's units.
  Progress report() const {
    Progress reported = progress;
    reported.objective = to_objective(progress.objective);
    reported.lower_bound = to_objective(std::min(progress.lower_bound, progress.objective));
    return reported;
  }
  double read(Out x, Out dual) const {
    x = x_ * (a_scale_ / b_scale_);
    if (column_scales_.size()) x.array() *= column_scales_.array();
    dual = dual_ / b_scale_;
    if (!simd::all_finite(x.data(), x.size())) {
      throw std::range_error("the answer overflows double precision; rescale A or b");
    }
    return residual_ / b_scale_;
  }

 protected:
  RecoveryProblem(OperatorPtr a, NormPtr norm, In b, double tol)
      : a_(std::move(a)),
        norm_(std::move(norm)),
        b_scale_(unit_scale(simd::max_abs(b.data(), b.size()))),
        b_(b * b_scale_),
        tol_(tol),
        x_(Vector::Zero(a_->cols())),
        dual_(Vector::Zero(b.size())) {}

  // Computes A^H b, and scales A if fourth powers of its entries could leave the range of doubles.
  void correlate() {
    correlation_.resize(x_.size());
    adjoint(b_, correlation_);
    if (!simd::all_finite(correlation_.data(), x_.size())) {
      throw std::range_error("products with A overflow double precision; rescale A");
    }
    const double scale = unit_scale(simd::max_abs(correlation_.data(), x_.size()));
    if (scale > 0x1p-60 && scale < 0x1p60) return;
    a_scale_ = scale;
    a_ = std::make_shared<ScaledColumns>(a_, Vector::Constant(x_.size(), scale));
    correlation_ *= scale;
  }

  void keep(In x, double objective, double residual) {
    x_ = x, progress.objective = objective, residual_ = residual, primal_fresh_ = false;
  }

  virtual double lower_bound(In r, double dual_norm) const = 0;
  virtual void verify_primal() = 0;  // sets the objective and the residual from a fresh product
  virtual double to_objective(double scaled) const = 0;

  OperatorPtr a_;
  NormPtr norm_;
  double b_scale_, a_scale_ = 1;
  Vector b_, correlation_;
  double tol_;
  Vector x_, dual_;
  double residual_ = 0;
  bool primal_fresh_ = true, dual_fresh_ = true;

 private:
  Vector column_norms_, column_scales_;
  bool equilibrated_ = false;
};

}  // namespace linvex
