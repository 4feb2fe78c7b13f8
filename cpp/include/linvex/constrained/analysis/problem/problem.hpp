// min c(x) + h(x) subject to |b - A x|_p <= eps, or plus |b - A x|^2 / (2 penalty), where c is a
// sum of terms w N(D x) and h is a Box. The data come at a moderate scale.
//
// For any r and z with N°(z) <= w in every term, and s = A^H r - sum D^H z, the optimum is at least
//   <r, b> - h*(s) - eps |r|_q,   or   <r, b> - h*(s) - penalty |r|^2 / 2.
// Where no bound holds an entry of s it must vanish, and is accepted only at the size of rounding.
#pragma once

#include <functional>

#include "linvex/constrained/analysis/problem/box.hpp"
#include "linvex/constrained/analysis/terms/term.hpp"
#include "linvex/constrained/problem/certificate.hpp"
#include "linvex/constrained/problem/fit.hpp"

namespace linvex::analysis {

// `s` is the method's multiplier of h. It guides a repair, and has no part in the proof.
struct Witness {
  Vector r;
  std::vector<Vector> z;
  Vector s;
};

// What problems with different data share.
struct Model {
  OperatorPtr a;
  ProductAccuracy accuracy;  // the coarsest precision of A and every D, and about |A|
  std::vector<TermPtr> terms;
  Box box;
  Index width;       // the doubles in an entry of b
  bool is_identity;  // of A; it spares copies, which are most of the work of exact denoising
};

struct Goal {
  double p = 2, eps = 0;
  double penalty = 0;  // if positive, p is 2 and eps has no meaning
  double tol = 0;
};

class Problem final : Auditor<Vector, Witness> {
 public:
  Progress progress;
  const Operator& a;
  const std::vector<TermPtr>& terms;
  const Box& box;
  const ConstVectorView b;
  const Fit fit;
  const double penalty, tol, b_norm;
  const Radius radius;

  // Brings a witness closer to s = witness.s, when its audit finds too much left over.
  std::function<void(Witness&)> refine;

  // The model and b must outlive the problem.
  Problem(const Model& model, ConstVectorView target, Goal goal)
      : a(*model.a),
        terms(model.terms),
        box(model.box),
        b(target),
        fit(b.size() / model.width, model.width, goal.p),
        penalty(goal.penalty),
        tol(goal.tol),
        b_norm(fit(b)),
        radius(goal.eps, b_norm, tol),
        accuracy_(model.accuracy),
        is_identity_(model.is_identity),
        b_length_(goal.p == 2 ? b_norm : b.norm()),
        ledger_(progress, *this, tol, Vector(), Witness()) {}

  // An empty vector stands for zeros.
  const Ledger<Vector, Witness>& ledger() const { return ledger_; }
  bool running() const { return progress.state == State::running; }
  bool has_feasible_point() const { return ledger_.best_worth().cost < kInfinity; }
  double violation() const { return has_feasible_point() ? 0 : ledger_.best_worth().violation; }
  double gain() const { return accuracy_.gain; }

  // Whether r = A (D^H z + s) is the best r, which needs no repair.
  bool is_denoising() const {
    return fit.p == 2 && a.orthonormal_columns() && a.orthonormal_rows();
  }

  void apply(In x, Out out) {
    ++progress.products;
    a.apply(x, out);
  }
  void adjoint(In r, Out out) {
    ++progress.products;
    a.adjoint(r, out);
  }

  // Writes r = b - A x, and returns its norm.
  double residual(In x, Out r) {
    apply(x, r);
    r = b - r;
    return fit(r);
  }

  double residual_norm(In x) {
    if (is_identity_ && fit.p == 2) return (b - x).norm();
    Scratch r(b.size());
    return residual(x, r);
  }

  // A^H b: for a unitary A, the signal to denoise. It lasts as long as the problem.
  ConstVectorView noisy() {
    if (is_identity_) return b;
    if (noisy_.size() == 0) {
      Vector signal(a.cols());
      adjoint(b, signal);
      noisy_ = std::move(signal);
    }
    return {noisy_.data(), noisy_.size()};
  }

  // Writes A^H r - sum D^H z.
  void remainder(const Witness& witness, Out s) {
    adjoint(witness.r, s);
    for (std::size_t k = 0; k < terms.size(); ++k) terms[k]->add_adjoint(-1, witness.z[k], s);
  }

  // The size of the vectors of which the remainder is the difference.
  double remainder_scale(const Witness& witness) const {
    return remainder_scale(witness.r.norm(), witness.z);
  }

  // The cost of x, if its residual has this norm and is allowed.
  double cost(In x, double residual_norm) const {
    double total = box.value(x);
    for (const TermPtr& term : terms) total += term->value(x);
    return penalty > 0 ? total + square(residual_norm) / (2 * penalty) : total;
  }

  // The conjugate of the data's part of the objective, at an r with this |r|_q.
  double fit_conjugate(double r_norm) const {
    return penalty > 0 ? penalty * square(r_norm) / 2 : radius.eps * r_norm;
  }

  // Iterates near the ball from outside, so methods aim as far inside it as a share of the
  // tolerance pays for. `price` is |r|_q, the cost of a unit of the radius.
  double inner_radius(double cost, double price) const {
    constexpr double kShareOfTol = 0.05, kShareOfRadius = 0.01;
    constexpr double kShareIfClipped = 1e-3;  // clipping spoils an exact fit by x's whole error
    if (radius.eps == 0) return box ? kShareIfClipped * radius.aim : radius.aim;
    const double affordable = price > 0 ? kShareOfTol * tol * cost / price : kInfinity;
    return radius.aim - std::min(affordable, kShareOfRadius * radius.aim);
  }

  // For an x in the box, with the method's own figures.
  template <class Point>
  void offer_point(Point&& x, double residual_norm, double cost) {
    const bool allowed = penalty > 0 || residual_norm <= radius.accept;
    ledger_.offer_point(std::forward<Point>(x), {allowed ? cost : kInfinity, residual_norm});
  }

  // Audits a candidate at once.
  void enter_point(Vector x) {
    const Worth worth = audit_point(x);
    ledger_.enter_point(std::move(x), worth);
  }
  void enter_witness(Witness witness) {
    const double bound = audit_witness(witness);
    ledger_.enter_witness(std::move(witness), bound);
  }

  // For a unitary A and a single term, with g = D^H z.
  void enter_denoising_witness(Vector z, Vector g) {
    Witness witness{.r = std::move(g), .z = {}, .s = {}};
    if (!is_identity_) apply(Vector(witness.r), witness.r);
    witness.z.push_back(std::move(z));
    enter_witness(std::move(witness));
  }

  // Offers a witness whose remainder is taken to be s; returns the bound that it would prove.
  double offer_witness(const Witness& witness, In s) {
    const double size = dual_norm(witness, &Term::dual);
    const double estimate = best_multiple(fit.dual(witness.r), s, size, witness.r.dot(b)).bound;
    ledger_.offer_witness(witness, estimate);
    return estimate;
  }

  // For the history, from a method that would lose time by handing over its iterates.
  void show(double cost, double bound) {
    progress.objective = std::min(progress.objective, cost);
    progress.lower_bound = std::max(progress.lower_bound, bound);
  }

  // Moves the audited pair out of the ledger, after which the problem must not be used.
  std::pair<Vector, Witness> release() {
    return {std::move(const_cast<Vector&>(ledger_.point())),
            std::move(const_cast<Witness&>(ledger_.witness()))};
  }

  void settle() { ledger_.settle(); }
  void certify() { ledger_.audit(); }

  // The least residual norm in the box that r proves; 0 unless every entry of A^H r is held by a
  // bound, or is rounding beside the length of its column.
  double residual_bound(In r) {
    constexpr double kCosine = 1e-12;  // some thousand units of rounding
    Scratch s(a.cols());
    adjoint(r, s);
    if (column_norms_.size() == 0) column_norms_ = a.column_norms();
    const double length = r.norm(), longest = column_norms_.maxCoeff();
    for (Index j = 0; j < s.size(); ++j) {
      const double column = column_norms_[j] > 0 ? column_norms_[j] : kEpsilon / kCosine * longest;
      if (std::abs(s[j]) <= kCosine * length * column) {
        s[j] = 0;
      } else if (!box.holds(j, s[j])) {
        return 0;
      }
    }
    const double along = safe_product(r.dot(b), length, b_length_) - box.conjugate(s).value;
    return along > 0 ? along / fit.dual(r) : 0;
  }

  // `nearest` is the point to return if r proves that none is feasible.
  void enter_infeasibility(Vector r, Vector nearest) {
    if (!(residual_bound(r) > radius.accept)) return;
    enter_point(std::move(nearest));
    ledger_.enter_infeasibility({std::move(r), {}, {}});
  }

 private:
  // Of a value computed from x, over its size: a few sums and a transform.
  static constexpr double kRounding = 16 * kEpsilon;

  struct Multiple {
    double factor = 0, bound = 0;
  };

  double remainder_scale(double r_length, const std::vector<Vector>& z) const {
    double scale = accuracy_.gain * r_length;
    for (std::size_t k = 0; k < terms.size(); ++k) scale += terms[k]->gain * z[k].norm();
    return scale;
  }

  double dual_norm(const Witness& witness, double (Term::*dual)(In) const) const {
    double size = 0;
    for (std::size_t k = 0; k < terms.size(); ++k) {
      size = std::max(size, (*terms[k].*dual)(witness.z[k]));
    }
    return size;
  }

  // Of a witness with the dual norm `size`; `along` is <r, b> less any allowance.
  Multiple best_multiple(double r_norm, In s, double size, double along) const {
    if (box.ridge() > 0) {
      const double t = 1 / std::max(size, 1.0);
      return {t, t * (along - t * fit_conjugate(r_norm)) - box.conjugate(t * s).value};
    }
    if (box) along -= box.conjugate(s, far()).value;
    if (penalty == 0) {
      const double bound = radius.lower_bound(along, r_norm, size);
      return {1 / size, bound};
    }
    const double curvature = fit_conjugate(r_norm);
    if (!(along > 0 && curvature > 0)) return {};
    const double t = std::min(along / (2 * curvature), 1 / size);
    return {t, t * (along - t * curvature)};
  }

  // Bounds beyond this are taken to be idle, which only weakens a proof.
  double far() const {
    constexpr double kFar = 1e4;
    const Vector& x = ledger_.best_point();
    return kFar * std::max(simd::max_abs(x.data(), x.size()), b_length_ / (gain() + kNearZero));
  }

  // A term that is all rounding error counts as zero, as for a straight line under second
  // differences. Otherwise an optimum of zero could never be proven.
  Worth audit_point(Vector& x) override {
    box.clip(x);
    const double length = x.norm();
    if (!(length < kInfinity)) return kWorthless;
    const double size = residual_norm(x), total = cost(x, size);
    if (!(size < kInfinity && total < kInfinity)) return kWorthless;
    const bool is_exact = penalty == 0 || size <= kRounding * b_norm;
    const bool is_zero = is_exact && box.value(x) == 0 && is_in_null_space(x, length, total);
    if (penalty > 0) return {is_zero ? 0 : total, size};
    const double noise = accuracy_.precision * accuracy_.gain * length;
    const double worst = noise <= forgiven_noise() ? size : size + noise;
    return {worst > radius.accept ? kInfinity : is_zero ? 0 : total, size};
  }

  bool is_in_null_space(In x, double length, double total) {
    if (noise_cost_ == 0) {
      for (const TermPtr& term : terms) noise_cost_ += kRounding * term->gain * term->reach();
    }
    const double fit_noise = penalty > 0 ? square(kRounding * b_norm) / penalty : 0;
    if (total > noise_cost_ * length + fit_noise) return false;
    return std::ranges::all_of(terms, [&](const TermPtr& term) {
      Vector image = Vector::Zero(term->rows);
      term->add_image(1, x, image);
      return image.norm() <= kRounding * term->gain * length;
    });
  }

  // Leaves the witness at the multiple that proves the bound.
  double audit_witness(Witness& witness) override {
    constexpr int kMostRefinements = 3;
    constexpr double kLeftOver = 1e-13, kFewRoundings = 10;  // the latter for single precision
    const double allowed = std::max(kLeftOver, kFewRoundings * accuracy_.precision);
    Scratch s(a.cols());
    double unheld = 0, scale = 0, r_length = 0, r_dot_b = 0;
    for (int round = 0;; ++round) {
      const double *r = witness.r.data(), *target = b.data();
      const auto [squares, product] = simd::sums<2>(b.size(), [=](auto at, auto& total) {
        total[0] += at(r) * at(r);
        total[1] += at(r) * at(target);
      });
      r_length = std::sqrt(squares);
      r_dot_b = product;
      scale = remainder_scale(r_length, witness.z);
      if (!is_moderate(scale > 0 || gain() > 0 ? scale : r_length)) return 0;
      remainder(witness, s);
      unheld = box ? box.conjugate(s, far()).unheld : s.norm();
      if (unheld <= allowed * scale) break;
      if (round == kMostRefinements || !refine) return 0;
      refine(witness);
    }
    // What is left of s meets the optimal x in full, and the rounding errors of s at random.
    const Vector& x = ledger_.best_point();
    const double largest = simd::max_abs(x.data(), x.size());
    const double doubt =
        (unheld > 0 ? unheld * x.norm() : 0) + accuracy_.precision * scale * largest;
    const double along = safe_product(r_dot_b, r_length, b_length_) - doubt;
    const double size = dual_norm(witness, &Term::checked_dual);
    const double r_norm = fit.p == 2 ? r_length : fit.dual(witness.r);
    const auto [factor, bound] = best_multiple(r_norm, s, size, along);
    if (!(bound > 0)) return 0;
    if (std::abs(factor - 1) <= kRounding) return bound;
    witness.r *= factor;
    for (Vector& z : witness.z) z *= factor;
    witness.s *= factor;
    return bound;
  }

  // The bound is linear in eps, and x is feasible for a slightly larger one.
  double leeway(const Vector& x, Worth worth, const Witness& witness) override {
    const double excess = penalty > 0 ? 0 : std::max(worth.violation - radius.eps, 0.0);
    return fit.dual(witness.r) * (excess + forgiven_noise()) +
           kRounding * remainder_scale(witness) * x.norm();
  }

  double forgiven_noise() const {
    constexpr double kFewRoundings = 10;  // for an operator in single precision
    return std::max(kForgivenNoise, kFewRoundings * accuracy_.precision) * b_length_;
  }

  ProductAccuracy accuracy_;
  bool is_identity_;
  double b_length_, noise_cost_ = 0;
  Vector column_norms_, noisy_;
  Ledger<Vector, Witness> ledger_;
};

}  // namespace linvex::analysis
