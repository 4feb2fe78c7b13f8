// min |a * (x - y)|_p subject to |H(x)|_* <= radius, for p = 1 or 2; a = 0 marks a missing sample.
#pragma once

#include "linvex/operators/hankel.hpp"
#include "linvex/prox/blocks.hpp"
#include "linvex/runtime/stepper.hpp"

namespace linvex {

// The matrix H(sequence) + left right^H, or a dense one. Factors are column-major.
struct HankelWitness {
  Vector dense, sequence, left, right;
};

class HankelProblem {
 public:
  const HankelShape shape;
  const Vector y, copies, a;  // one entry for each double; y is 0 where it is missing
  const int p;
  const double radius, tol;
  Progress progress;

  // The best points, and the number of probabilistic bounds that the lower bound may rest on.
  Vector x, singular_values;
  HankelWitness witness;
  Index chances = 0;

  // Data and weights are of order 1.
  HankelProblem(HankelShape its_shape, In data, In weights, int fit, double its_radius,
                double its_tol)
      : shape(its_shape),
        y(data),
        copies(shape.copies()),
        a(weights),
        p(fit),
        radius(its_radius),
        tol(its_tol),
        x(Vector::Zero(y.size())),
        entries_(y.size() / shape.width, shape.width) {
    progress.objective = cost(x);
    // Bounds on |H(y)|_* that need no decomposition settle the two extreme radii.
    const double frobenius = std::sqrt(copies.dot(y.cwiseAbs2()));
    if (frobenius * std::sqrt(double(shape.short_side())) <= radius) x = y, progress.objective = 0;
    if (radius == 0) progress.lower_bound = progress.objective;
    settle();
  }

  bool complete() const { return (a.array() > 0).all(); }
  double violation() const { return 0; }
  void certify() {}  // bounds are only ever offered with their proofs

  double cost(In point) const { return measure(a.cwiseProduct(point - y), p == 2 ? 2 : 1); }

  // The minimiser of (the cost, halved and squared if p = 2) + sum stiffness (x - v)^2 / 2.
  void prox(In v, In stiffness, Out out) const {
    if (p == 2) {
      out = y.array() +
            (v - y).array() * stiffness.array() / (a.array().square() + stiffness.array());
      return;
    }
    const Vector offset = v - y;
    Scratch lengths(entries_.count()), wanted(entries_.count());
    entries_.lengths(offset, lengths);
    for (Index k = 0; k < wanted.size(); ++k) {
      wanted[k] = std::max(lengths[k] - a[k * shape.width] / stiffness[k * shape.width], 0.0);
    }
    entries_.resize(offset, lengths, wanted, out);
    out += y;
  }

  // The size of a multiplier that balances the cost's slope at `point`, per unit of H(y).
  double natural_penalty(In point) const {
    const Vector slope = p == 2 ? Vector(a.cwiseAbs2().cwiseProduct(y - point)) : a;
    return std::sqrt(slope.cwiseAbs2().cwiseQuotient(copies).sum() / (p == 2 ? 1 : shape.width) /
                     copies.dot(y.cwiseAbs2()));
  }

  // The point with its observed samples put back. If that is feasible, the optimum is 0.
  Vector completed(In point) const { return (a.array() > 0).select(y, point); }
  Vector where_missing(In v) const { return (a.array() > 0).select(0, v); }

  // From z = H^*(witness), which must vanish where samples are missing, and its spectral norm.
  double lower_bound(In z, double spectral_norm) const {
    const double value = z.dot(y) - radius * spectral_norm * (1 + 8 * kEpsilon);
    return value > 0
               ? value / measure((a.array() > 0).select(z.cwiseQuotient(a), 0), p == 2 ? 2 : 0)
               : 0;
  }

  double feasible_scale(double nuclear_norm) const {
    return std::min(1.0, radius / (nuclear_norm * (1 + 1e-14)));
  }

  // `nuclear_norm` is at least that of H(point), whose leading singular values are `values`.
  void offer_primal(In point, double nuclear_norm, In values) {
    const double scale = feasible_scale(nuclear_norm), value = cost(scale * point);
    if (value < progress.objective)
      progress.objective = value, x = scale * point, singular_values = scale * values;
    settle();
  }

  // True if the bound is the best so far, so that the caller should store its witness.
  bool offer_dual(In z, double spectral_norm) {
    const double bound = lower_bound(z, spectral_norm);
    if (!(bound > progress.lower_bound)) return false;
    progress.lower_bound = bound;
    settle();
    return true;
  }

 private:
  // The l2 norm, the l1 norm, or for 0 the largest modulus.
  double measure(const Vector& v, int kind) const {
    if (kind == 2) return v.norm();
    Scratch lengths(entries_.count());
    entries_.lengths(v, lengths);
    return kind == 1 ? lengths.sum() : lengths.maxCoeff();
  }

  void settle() {
    if (progress.gap() <= tol) progress.state = State::converged;
  }

  Blocks entries_;
};

// The factor by which ADMM's penalty should change, from the squared norms of the Hankel part of
// H(x) - Y and of the rest.
inline double rebalance(double hankel_part, double rest) {
  const double ratio = std::max(rest, 1e-150) / std::max(hankel_part, 1e-150);
  return ratio > 0.2 && ratio < 5 ? 1 : std::clamp(std::pow(ratio, 0.35), 1.0 / 3, 3.0);
}

}  // namespace linvex
