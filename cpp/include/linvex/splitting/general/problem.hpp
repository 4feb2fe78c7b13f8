// min f(x) + g(y) subject to A x + B y = c for the caller's own terms, and its side of the ledger.
// Iterates seldom meet the constraint, and no feasible point is cheap to find. So the answer is the
// latest pair, with a lower bound and a residual, unless the ledger can vouch for a feasible one.
#pragma once

#include <stdexcept>

#include "linvex/operators/operator.hpp"
#include "linvex/runtime/ledger.hpp"
#include "linvex/splitting/general/terms.hpp"

namespace linvex {

// |v|_2, also where the squares of the entries leave double precision.
inline double length_of(In v) {
  constexpr double kLeastExact = 1e-140;  // below it, squares that underflow could matter
  const double plain = v.norm();
  return plain <= kLeastExact || plain == kInfinity ? v.blueNorm() : plain;
}

[[noreturn]] inline void refuse_scale() {
  throw std::domain_error(
      "the sizes of f, g, A, B and c, or their products, leave double precision; rescale them");
}

// A point of a domain. For a term without an oracle it is the prox of `trial` with this step.
struct Tangent {
  Vector at, trial;
  double step = 1;
};

// A lower bound, and the size of the products that were summed for it.
struct RoundedBound {
  double value, size;
};

// One block of variables: smooth (which may be null) + bounded, and its operator.
struct SplitSide {
  std::shared_ptr<const HolderTerm> smooth;
  std::shared_ptr<const BoundedTerm> bounded;
  OperatorPtr matrix;
  double gain = 0;  // about |matrix|

  double value(In x) const { return bounded->value(x) + (smooth ? smooth->value(x) : 0); }

  Vector image(In x) const {
    Vector out(matrix->rows());
    matrix->apply(x, out);
    return out;
  }

  void add_gradient(In x, Out sum) const {
    if (!smooth) return;
    Scratch gradient(x.size());
    smooth->gradient(x, gradient);
    sum += gradient;
  }

  // Bounds the minimum of value(u) + <A^H omega, u> by the tangent of the smooth term.
  RoundedBound least(const Tangent& tangent, In omega) const {
    const Vector& x = tangent.at;
    Scratch slope(x.size()), vertex(x.size());
    matrix->adjoint(omega, slope);
    const double pull = slope.dot(x);
    add_gradient(x, slope);
    const double steepness = gain * length_of(omega) + length_of(slope);
    if (!std::isfinite(steepness)) refuse_scale();
    const double smooth_value = smooth ? smooth->value(x) : 0;
    if (const double diameter = bounded->diameter(); diameter > 0) {
      slope += (tangent.trial - x) / tangent.step;  // a subgradient of the bounded term
      return {smooth_value + pull + bounded->value(x) - diameter * length_of(slope),
              steepness * (length_of(x) + diameter) + diameter * length_of(x) / tangent.step};
    }
    const double lowest = bounded->least(slope, vertex);
    return {smooth_value + (pull - slope.dot(x)) + lowest,
            steepness * (length_of(x) + length_of(vertex))};
  }
};

struct SplitPoint {
  Vector x, y;
  double cost = kInfinity, residual = kInfinity;
  double size = 0;  // of the largest of A x, B y and c

  // As for eps = 0, a residual of this share of the constraint's terms counts as none.
  static constexpr double kNoResidual = 1e-9;

  bool feasible() const { return residual <= kNoResidual * size; }
  Worth worth() const { return {feasible() ? cost : kInfinity, residual}; }
};

struct SplitWitness {
  Vector multiplier;
  Tangent f, g;
  double size = 0;  // of the products behind its bound, from its audit
};

class SplitProblem final : private Auditor<SplitPoint, SplitWitness> {
 public:
  Progress progress;
  SplitSide f, g;
  const Vector c;
  double span = 0;  // how much the cost varies over the domains

  SplitProblem(SplitSide its_f, SplitSide its_g, In target, In x0, double tol)
      : f(std::move(its_f)),
        g(std::move(its_g)),
        c(target),
        ledger_(progress, *this, tol, {}, {Vector::Zero(c.size()), {}, {}}, -kInfinity) {
    latest_.x.resize(x0.size());
    latest_.y.resize(g.matrix->cols());
    f.bounded->prox(x0, 0, latest_.x);
    g.bounded->oracle(Vector::Zero(latest_.y.size()), latest_.y);
    const Worth worth = audit_point(latest_);
    ledger_.enter_point(latest_, worth);
  }

  const SplitPoint& latest() const { return latest_; }
  const SplitPoint& answer() const {
    const bool vouched = progress.state == State::converged || latest_.feasible();
    return vouched && ledger_.worth().cost < kInfinity ? ledger_.point() : latest_;
  }
  double bound() const { return progress.state == State::refuted ? -kInfinity : ledger_.bound(); }
  const Vector& multiplier() const { return ledger_.witness().multiplier; }

  // The run as the answer shows it.
  Progress report() const {
    return {progress.state, progress.iterations, progress.products, answer().worth().cost, bound()};
  }

  void test_witness(SplitWitness& witness) {
    const double bound = audit_witness(witness);
    ledger_.enter_witness(witness, bound);
  }

  // A pair, with the method's own A x and B y. It is audited if those make it look feasible.
  void offer(In x, In y, In ax, In by) {
    spare_.x = x;
    spare_.y = y;
    const Worth estimate = measure(spare_, ax, by);
    std::swap(latest_, spare_);
    if (latest_.feasible()) ledger_.offer_point(latest_, estimate);
    ledger_.audit();
    if (progress.state != State::running) return;
    if (contradicts_bound(multiplier().dot(ax + by - c))) {
      progress.state = State::refuted;
    } else if (close_to_bound()) {
      progress.state = State::stopped;
    }
  }

 private:
  static constexpr double kRounding = 4 * kEpsilon;

  // A caller's terms may work in single precision, and are not at fault for that.
  static constexpr double kOwnRounding = 1e-6;

  Worth audit_point(SplitPoint& point) override {
    progress.products += 2;
    return measure(point, f.image(point.x), g.image(point.y));
  }

  double audit_witness(SplitWitness& witness) override {
    const Vector& omega = witness.multiplier;
    progress.products += 2;
    const RoundedBound first = f.least(witness.f, omega), second = g.least(witness.g, omega);
    witness.size = first.size + second.size + length_of(omega) * length_of(c);
    return first.value + second.value - omega.dot(c) - kRounding * witness.size;
  }

  double leeway(const SplitPoint& point, Worth, const SplitWitness& witness) override {
    return length_of(witness.multiplier) * point.residual + slack(point, witness);
  }

  double slack(const SplitPoint& point, const SplitWitness& witness) const {
    const double products = witness.size + length_of(witness.multiplier) * point.size;
    return kOwnRounding * (products + std::abs(point.cost));
  }

  Worth measure(SplitPoint& point, In ax, In by) const {
    if (!std::isfinite(point.x.sum() + point.y.sum())) refuse_scale();
    point.cost = f.value(point.x) + g.value(point.y);
    Scratch miss(c.size());
    miss = ax + by - c;
    point.residual = length_of(miss);
    point.size = std::max({length_of(ax), length_of(by), length_of(c)});
    if (!std::isfinite(point.cost + point.residual + point.size)) refuse_scale();
    return point.worth();
  }

  // A true bound is below the Lagrangian at any pair of the domains, feasible or not.
  bool contradicts_bound(double priced_miss) const {
    const double lagrangian = latest_.cost + priced_miss;
    if (ledger_.bound() <= lagrangian) return false;
    return verdict(lagrangian, ledger_.bound(), 0, slack(latest_, ledger_.witness())) ==
           State::refuted;
  }

  bool close_to_bound() const {
    const double tol = ledger_.tol();
    const double distance = std::abs(latest_.cost - ledger_.bound());
    return latest_.residual <= tol * latest_.size &&
           distance <= tol * std::max(std::abs(latest_.cost), tol * span);
  }

  Ledger<SplitPoint, SplitWitness> ledger_;
  SplitPoint latest_, spare_;
};

}  // namespace linvex
