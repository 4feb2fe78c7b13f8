// The best point and the best bound of a solve, and the only verdict on them.
#pragma once

#include <optional>
#include <utility>

#include "linvex/runtime/stepper.hpp"

namespace linvex {

// What a point is worth. Its cost is infinite unless it is feasible; the violation ranks the
// others.
struct Worth {
  double cost = kInfinity;
  double violation = 0;

  // A tie goes to the newer point: near the optimum the cost no longer tells two apart.
  bool replaces(Worth old) const {
    if (std::isfinite(cost)) return cost <= old.cost + 4 * kEpsilon * std::abs(old.cost);
    return cost == kInfinity && old.cost == kInfinity && violation < old.violation;
  }
};

// What a cost and a bound, both from the caller's data, say of a run. By weak duality a bound above
// the cost is false; `leeway` is how much of that a point's tolerated violation can explain.
inline State verdict(double cost, double bound, double tol, double leeway = 0) {
  constexpr double kRounding = 1e-9;  // of two long sums, with a wide margin
  if (!std::isfinite(cost) || !std::isfinite(bound)) return State::running;
  if (bound - cost > leeway + kRounding * std::abs(cost)) return State::refuted;
  return relative_gap(cost, std::min(bound, cost)) <= tol ? State::converged : State::running;
}

// A problem's side of the ledger: it values candidates from the caller's data, and from nothing
// that a method has computed.
template <class Point, class Witness>
class Auditor {
 public:
  virtual ~Auditor() = default;

  // May first move the point, as into the feasible set.
  virtual Worth audit_point(Point& point) = 0;

  // The lower bound that the witness proves, less what rounding may have added.
  virtual double audit_witness(Witness& witness) = 0;

  // See verdict(). It is asked for only when the bound exceeds the cost.
  virtual double leeway(const Point&, Worth, const Witness&) { return 0; }
};

// A method offers candidates with its own estimate of their worth. An estimate only decides what is
// audited, and when: a false one can neither end the run nor displace an audited candidate.
// `progress` shows the estimates, and after an audit the audited values.
template <class Point, class Witness>
class Ledger {
 public:
  // `point` and `witness` stand until better ones come; `least` is a bound that needs no witness.
  Ledger(Progress& progress, Auditor<Point, Witness>& auditor, double tol, Point point,
         Witness witness, double least = 0)
      : progress_(progress),
        auditor_(auditor),
        tol_(tol),
        least_(least),
        point_{std::move(point), {kInfinity, kInfinity}},
        witness_{witness, least},
        blank_witness_(std::move(witness)) {
    show();
  }

  double tol() const { return tol_; }
  bool within_tol() const { return progress_.gap() <= tol_; }

  // The best so far, audited or not. Methods start from these.
  const Point& best_point() const { return point_.best(); }
  const Witness& best_witness() const { return witness_.best(); }
  Worth best_worth() const { return point_.best_value(); }

  // The best that were audited. Results hold these.
  const Point& point() const { return point_.audited; }
  const Witness& witness() const { return witness_.audited; }
  Worth worth() const { return point_.value; }
  double bound() const { return std::min(witness_.value, point_.value.cost); }

  template <class Source>
  void offer_point(Source&& point, Worth estimate) {
    if (closed() || !estimate.replaces(point_.best_value())) return;
    point_.hold(std::forward<Source>(point), estimate);
    show();
  }

  template <class Source>
  void offer_witness(Source&& witness, double estimate) {
    if (closed() || !raises(estimate, witness_.best_value())) return;
    witness_.hold(std::forward<Source>(witness), estimate);
    show();
  }

  // For the auditor, when it has just valued a candidate for another purpose.
  template <class Source>
  void enter_point(Source&& point, Worth worth) {
    if (closed() || !worth.replaces(point_.value)) return;
    point_.enter(std::forward<Source>(point), worth);
    if (worth.replaces(point_.best_value())) point_.estimate.reset();
    show();
  }

  template <class Source>
  void enter_witness(Source&& witness, double bound) {
    if (closed() || !raises(bound, witness_.value)) return;
    witness_.enter(std::forward<Source>(witness), bound);
    if (bound >= witness_.best_value()) witness_.estimate.reset();
    show();
  }

  // For the auditor, when it has checked that the witness rules out every point.
  void enter_infeasibility(Witness witness) {
    audit();
    if (closed() || point_.value.cost < kInfinity) return;
    witness_.enter(std::move(witness), kInfinity);
    show();
    progress_.state = State::infeasible;
  }

  // Audits once the estimates are close enough.
  void settle() {
    if (progress_.state == State::running && within_tol()) audit();
  }

  // Values the waiting candidates, and gives the verdict. Nothing else declares convergence.
  void audit() {
    if (closed()) return;
    audit_witness();
    audit_point();
    conclude();
  }

  // Ends with this point if it meets the tolerance, though another may cost a little less: a method
  // offers here the point that has exact zeros.
  bool finish_with(Point point) {
    if (closed()) return progress_.state == State::converged;
    audit_witness();
    const Worth worth = auditor_.audit_point(point);
    if (judge(point, worth) == State::running) {
      enter_point(std::move(point), worth);
      return false;
    }
    point_.enter(std::move(point), worth);
    point_.estimate.reset();
    conclude();
    return progress_.state == State::converged;
  }

  // Forgets everything, for a problem that has changed. `point` is then the one that stands.
  void restart(Point point) {
    progress_ = {};
    point_.enter(std::move(point), {kInfinity, kInfinity});
    point_.estimate.reset();
    witness_.enter(blank_witness_, least_);
    witness_.estimate.reset();
    show();
  }

  // Rewrites the points for a change of variables that keeps their worth.
  template <class Change>
  void change_points(Change change) {
    change(point_.audited);
    if (point_.estimate) change(point_.waiting);
  }

 private:
  template <class Item, class Value>
  struct Account {
    Item audited;
    Value value;
    Item waiting{};
    std::optional<Value> estimate{};  // of `waiting`, if that holds a candidate

    const Item& best() const { return estimate ? waiting : audited; }
    Value best_value() const { return estimate.value_or(value); }

    template <class Source>
    void hold(Source&& item, Value estimated) {
      waiting = std::forward<Source>(item);
      estimate = estimated;
    }

    template <class Source>
    void enter(Source&& item, Value found) {
      audited = std::forward<Source>(item);
      value = found;
    }
  };

  static bool raises(double bound, double old) { return std::isfinite(bound) && bound > old; }

  bool closed() const {
    const State state = progress_.state;
    return state == State::converged || state == State::infeasible || state == State::refuted;
  }

  void show() {
    progress_.objective = point_.best_value().cost;
    progress_.lower_bound = witness_.best_value();
  }

  void audit_point() {
    if (!point_.estimate) return;
    const Worth worth = auditor_.audit_point(point_.waiting);
    point_.estimate.reset();
    if (worth.replaces(point_.value)) point_.enter(std::move(point_.waiting), worth);
    show();
  }

  void audit_witness() {
    if (!witness_.estimate) return;
    const double bound = auditor_.audit_witness(witness_.waiting);
    witness_.estimate.reset();
    if (raises(bound, witness_.value)) witness_.enter(std::move(witness_.waiting), bound);
    show();
  }

  State judge(const Point& point, Worth worth) {
    const bool above = witness_.value > worth.cost;
    const double leeway = above ? auditor_.leeway(point, worth, witness_.audited) : 0;
    return verdict(worth.cost, witness_.value, tol_, leeway);
  }

  void conclude() {
    const State state = judge(point_.audited, point_.value);
    if (state == State::refuted) witness_.enter(blank_witness_, least_);
    if (state != State::running) progress_.state = state;
    show();
    progress_.lower_bound = bound();
  }

  Progress& progress_;
  Auditor<Point, Witness>& auditor_;
  double tol_, least_;
  Account<Point, Worth> point_;
  Account<Witness, double> witness_;
  Witness blank_witness_;
};

}  // namespace linvex
