// What the constrained and the penalised problem share: the audit of what methods offer to the
// ledger, and the move to the next problem of a path.
#pragma once

#include "linvex/constrained/problem/evaluations.hpp"
#include "linvex/constrained/problem/fit.hpp"
#include "linvex/constrained/problem/scaled_data.hpp"
#include "linvex/runtime/ledger.hpp"

namespace linvex {

class MinNormProblem;

// The penalty on c(x), and the residual norm to reach; a problem has only one of them.
struct Aim {
  double penalty = 0, radius = 0, ridge = 0;
};

// A problem of a path, in the caller's units.
struct Setting {
  double value;  // the penalty or eps
  double ridge = 0;
};

// A dual point is a vector r in the direction of the residual b - A x, and g = A^H r.
class RecoveryProblem : public ScaledData, protected Auditor<Vector, Vector> {
 public:
  const Fit& fit() const { return fit_; }
  const Vector& best_point() const { return ledger_.best_point(); }
  const Vector& best_dual() const { return ledger_.best_witness(); }
  double tol() const { return ledger_.tol(); }
  bool within_tol() const { return ledger_.within_tol(); }
  bool has_feasible_point() const { return progress.objective < kInfinity; }
  double violation() const { return has_feasible_point() ? 0 : ledger_.best_worth().violation; }

  // The residual norm to aim at, and the penalty on c(x); each problem has only one of them.
  virtual double aim() const { return 0; }
  virtual double penalty() const { return 0; }

  // For the methods that solve nothing else.
  virtual MinNormProblem& min_norm() { throw std::invalid_argument("this method needs an eps"); }

  // The first products, which must come before any method. A constructor makes none, so that a
  // problem has an answer even if there is no time for them.
  virtual void open() = 0;

  // Makes this the first problem of a path: these settings follow its own.
  void follow(std::vector<Setting> settings) { path_ = std::move(settings); }
  Index position() const { return position_; }
  Index problems_left() const { return std::ssize(path_) - position_; }

  // That of the problem so many places along the path.
  Aim aim_ahead(Index places) const {
    return places == 0 ? Aim{penalty(), aim(), ridge()} : aim_for(path_[position_ + places - 1]);
  }

  // Becomes the next problem of the path, which must then be opened.
  void move_on() {
    const Worth worth = ledger_.best_worth();
    if (!best_point().isZero(0)) last_answer_ = {best_point(), worth.violation};
    ledger_.restart(Vector::Zero(a_->cols()));
    pose(path_.at(position_));
    ++position_;
  }

  virtual void offer_primal(In x, In ax) = 0;

  // For a method that tracks its own residual norm, and the cost or an upper bound on it.
  virtual void offer_known(In x, double residual, double cost) = 0;

  // Offers r with the method's own g, and returns c°(g).
  double offer_correlated(In r, In g) {
    const double dual_norm = norm_->dual(g);
    const Proof proof = prove(r, r.dot(b_), {g, dual_norm});
    ledger_.offer_witness(proof.multiple * r, proof.bound);
    return dual_norm;
  }

  // Makes the products of these columns. The audit does not repeat them.
  const Evaluations& evaluate(Matrix points) {
    if (points.cols() == 1 && evaluations_.points().cols() == 1 &&
        evaluations_.find(points.col(0))) {
      return evaluations_;
    }
    progress.products += 2 * points.cols();
    evaluations_.make(*a_, b_, std::move(points));
    return evaluations_;
  }

  // Offers an evaluated point with its residual, and returns c°(g).
  double offer_evaluated(Index k) {
    const auto x = evaluations_.points().col(k), r = evaluations_.residuals().col(k);
    const auto g = evaluations_.correlations().col(k);
    const double dual_norm = offer_priced(r, g, norm_->dual(g));
    Scratch image(b_.size());
    image = b_ - r;
    offer_primal(x, image);
    if (within_tol() && !finish_with(x)) settle();
    return dual_norm;
  }

  // Writes g, offers r, and returns c°(g). The product is then not repeated by the audit.
  double price(In r, Out g) {
    adjoint(r, g);
    return offer_priced(r, g, norm_->dual(g));
  }

  // The same for a method that can do with a rough g, and takes c°(g) from that.
  Detail price_top(In r, Out g) {
    const Detail detail = adjoint_for_proof(r, g);
    offer_priced(r, g, norm_->dual(g));
    return detail;
  }

  // The same where the method expects c°(g) to be a little below a ceiling.
  void price_below(In r, double ceiling, Out g) {
    adjoint(r, g);
    offer_priced(r, g, norm_->dual_below(g, ceiling));
  }

  // What r would prove without a ridge, if c°(A^H r) were this.
  double bound_of(In r, double dual_norm) const { return lower_bound(r, r.dot(b_), dual_norm); }

  void offer(In x, In ax, In y, In aty) override {
    Scratch r(y.size()), g(aty.size());
    r = -y;
    g = -aty;
    offer_primal(x, ax);
    offer_correlated(r, g);
    settle();
  }

  // Ends the run if r proves that no x is feasible.
  virtual void offer_infeasibility(In /*r*/, In /*g*/) {}

  // The same, but only if the bound has left behind the `cost` of the method's own point.
  virtual void test_infeasible(In /*r*/, In /*g*/, double /*cost*/) {}

  void settle() { ledger_.settle(); }
  void certify() { ledger_.audit(); }
  bool finish_with(In x) { return ledger_.finish_with(x); }

  void warm_start(In start) {
    constexpr double kLargestUseful = 1e100;  // squares of larger entries could overflow
    if (progress.state != State::running) return;
    Vector scaled = start, x(start.size()), ax(b_.size());
    units_.point_from_caller(scaled);
    if (!simd::all_finite(scaled.data(), x.size())) return;
    if (simd::max_abs(scaled.data(), x.size()) > kLargestUseful) return;
    norm_->prox(scaled, 0, x);
    apply(x, ax);
    offer_primal(x, ax);
  }

  // A ridge is the same for every entry in the caller's variables alone.
  bool may_equilibrate() const {
    return !equilibrated_ && ridge() == 0 && !a_->orthonormal_columns();
  }

  // Changes variables so that the columns have about equal lengths, if the norm allows that and
  // they differ enough to slow a first-order method. True if so; earlier points are then void.
  bool equilibrate() {
    constexpr double kHarmlessSpread = 8;
    if (!may_equilibrate()) return false;
    equilibrated_ = true;
    Vector scales;
    NormPtr norm = norm_->equilibrated(column_norms(), scales);
    if (!norm || scales.maxCoeff() <= kHarmlessSpread) return false;
    ledger_.change_points([&](Vector& x) { x.array() /= scales.array(); });
    evaluations_.clear();
    change_variables(std::move(norm), std::move(scales));
    return true;
  }

  // The estimated bounds, in the caller's units.
  Progress report() const { return reported(progress.objective, progress.lower_bound); }

  // The audited bounds, which those of read() are.
  Progress audited() const {
    const double cost = ledger_.worth().cost;
    const Progress audited = reported(cost, ledger_.bound());
    if (cost > 0 && cost < kInfinity) Units::require_in_range(audited.objective, "the objective");
    if (ledger_.bound() < kInfinity && audited.lower_bound == kInfinity) {
      Units::require_in_range(kInfinity, "the objective");
    }
    return audited;
  }

  // Writes the audited points in the caller's units, and returns the residual norm.
  double read(Out x, Out dual) const {
    x = ledger_.point();
    units_.point_to_caller(x);
    dual = ledger_.witness();
    units_.witness_to_caller(dual);
    return std::ldexp(ledger_.worth().violation, -units_.b_exponent);
  }

 protected:
  // The bound that this multiple of r proves.
  struct Proof {
    double bound, multiple = 1;
  };

  RecoveryProblem(OperatorPtr a, ProductAccuracy accuracy, NormPtr norm, Fit fit, In b, double tol)
      : ScaledData(std::move(a), accuracy, std::move(norm), b),
        fit_(std::move(fit)),
        ledger_(progress, *this, tol, Vector::Zero(a_->cols()), Vector::Zero(b.size())) {}

  // Offers the answer to the problem before this one on the path; false if there is none.
  bool take_over_last_answer() {
    if (!last_answer_) return false;
    offer_known(last_answer_->point, last_answer_->residual, norm_->value(last_answer_->point));
    last_answer_.reset();
    return true;
  }

  // For a g that this problem has computed from r itself, with c°(g) or more, which it returns.
  double offer_priced(In r, In g, double dual_norm) {
    const double along = r.dot(b_);
    const Proof estimate = prove(r, along, {g, dual_norm});
    if (!(estimate.bound > progress.lower_bound)) return dual_norm;
    const double length = r.norm();
    const bool plain = norm_->form().kind != NormForm::opaque && is_moderate(length) &&
                       simd::all_finite(g.data(), g.size());
    if (plain && (columns_known() || norm_->costly() || rough_noise(dual_norm, length, tol()))) {
      const Proof proof = prove_safely(r, length, along, g, dual_norm);
      ledger_.enter_witness(proof.multiple * r, proof.bound);
    } else {
      ledger_.offer_witness(estimate.multiple * r, estimate.bound);
    }
    return dual_norm;
  }

  double audit_witness(Vector& r) final {
    Scratch g(a_->cols());
    if (!correlate_afresh(r, g, Detail::rough_below_top)) return 0;
    const Proof proof = prove_safely(r, r.norm(), r.dot(b_), g, norm_->checked_dual(g));
    if (proof.multiple != 1) r *= proof.multiple;
    return proof.bound;
  }

  // Writes A x, after rounding x as it would be returned; false unless both are finite.
  bool apply_afresh(Vector& x, Out ax) {
    if (!simd::all_finite(x.data(), x.size())) return false;
    units_.round_to_caller(x);
    if (const std::optional<Index> known = evaluations_.find(x)) {
      ax = b_ - evaluations_.residuals().col(*known);
    } else {
      apply(x, ax);
    }
    return simd::all_finite(ax.data(), ax.size());
  }

  // The bound that r proves, given <r, b> and c°(A^H r).
  virtual double lower_bound(In r, double along, double dual_norm) const = 0;

  virtual Proof prove(In r, double along, const Correlation& g) const {
    return {lower_bound(r, along, g.dual_norm)};
  }

  // Takes the setting, and enters the point 0.
  virtual void pose(Setting setting) = 0;
  virtual Aim aim_for(Setting setting) const = 0;

  // The caller's objective is 2 to this power times ours.
  virtual int objective_exponent() const = 0;

  Fit fit_;
  Ledger<Vector, Vector> ledger_;

 private:
  Proof prove_safely(In r, double length, double along, In g, double dual_norm) {
    const double safe_along = safe_product(along, length, b_length_);
    return allow_for_rounding(g, dual_norm, length, tol(),
                              [&](const Correlation& safe) { return prove(r, safe_along, safe); });
  }

  Progress reported(double objective, double bound) const {
    Progress reported = progress;
    reported.objective = std::ldexp(objective, objective_exponent());
    reported.lower_bound = std::ldexp(std::min(bound, objective), objective_exponent());
    if (reported.lower_bound < Units::kSmallest) reported.lower_bound = 0;  // it may round upwards
    return reported;
  }

  struct Answer {
    Vector point;
    double residual;
  };

  std::vector<Setting> path_;
  Index position_ = 0;
  std::optional<Answer> last_answer_;
  Evaluations evaluations_;
  bool equilibrated_ = false;
};

}  // namespace linvex
