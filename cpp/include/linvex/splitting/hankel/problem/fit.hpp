// The cost |a * (x - y)|_p of a Hankel approximation, for p = 1 or 2; a = 0 marks a missing sample.
#pragma once

#include "linvex/operators/hankel.hpp"
#include "linvex/prox/blocks.hpp"

namespace linvex {

class HankelFit {
 public:
  const HankelShape shape;
  const Vector y, copies, a;  // one entry for each double; y is 0 where it is missing
  const int p;
  const bool complete;  // whether no sample is missing

  // Data and weights are of order 1.
  HankelFit(HankelShape its_shape, In data, In weights, int exponent)
      : shape(its_shape),
        y(data),
        copies(shape.copies()),
        a(weights),
        p(exponent),
        complete((a.array() > 0).all()),
        entries_(y.size() / shape.width, shape.width) {}

  double cost(In point) const {
    const Vector misfit = a.cwiseProduct(point - y);
    return p == 2 ? misfit.norm() : moduli(misfit).sum();
  }

  // |z / a|_q over the observed samples, for q conjugate to p.
  double dual_norm(In z) const {
    const Vector ratios = (a.array() > 0).select(z.cwiseQuotient(a), 0);
    return p == 2 ? ratios.norm() : moduli(ratios).maxCoeff();
  }

  double share_observed() const { return (a.array() > 0).cast<double>().mean(); }

  // |H(x)|_F.
  double frobenius(In x) const { return std::sqrt(copies.dot(x.cwiseAbs2())); }

  // A z for which <z, y> = cost(0) dual_norm(z).
  Vector slope_at_zero() const {
    if (p == 2) return a.cwiseAbs2().cwiseProduct(y);
    Vector slope = y;
    const Vector lengths = moduli(y);
    for (Index i = 0; i < y.size(); ++i) {
      if (y[i] != 0) slope[i] = a[i] * (y[i] / lengths[i / shape.width]);
    }
    return slope;
  }

  // The minimiser of (the cost, halved and squared if p = 2) + sum stiffness (x - v)^2 / 2.
  void prox(In v, In stiffness, Out out) const {
    if (p == 2) {
      out = y.array() +
            (v - y).array() * stiffness.array() / (a.array().square() + stiffness.array());
      return;
    }
    soften(v - y, stiffness, out);
    out += y;
  }

  // The part of z that no slope of (the cost / penalty) can match.
  Vector excess(In z, double penalty) const {
    if (p == 2) return where_missing(z);
    Vector beyond(z.size());
    soften(z, Vector::Constant(z.size(), penalty), beyond);
    return beyond;
  }

  // The point with its observed samples put back. If that is feasible, the optimum is 0.
  Vector completed(In point) const { return (a.array() > 0).select(y, point); }
  Vector where_missing(In v) const { return (a.array() > 0).select(0, v); }

 private:
  // Shortens each entry by a / stiffness.
  void soften(In v, In stiffness, Out out) const {
    Scratch lengths(entries_.count()), wanted(entries_.count());
    entries_.lengths(v, lengths);
    for (Index k = 0; k < wanted.size(); ++k) {
      wanted[k] = std::max(lengths[k] - a[k * shape.width] / stiffness[k * shape.width], 0.0);
    }
    entries_.resize(v, lengths, wanted, out);
  }

  Vector moduli(In v) const {
    Vector lengths(entries_.count());
    entries_.lengths(v, lengths);
    return lengths;
  }

  Blocks entries_;
};

}  // namespace linvex
