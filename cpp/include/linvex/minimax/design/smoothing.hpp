// The price of the positive parts of eigenvalues, smoothed for barrier Newton. For the mean it is
// the sum of the smoothed hinges. Those have smoothed positive parts a, and a quantile adds
// psi(a) - sum(a), which is convex and rises with a.
#pragma once

#include "linvex/minimax/design/price.hpp"

namespace linvex::design {

// h(theta) = min over a of a - e log a - e log(a - theta), which tends to max(theta, 0) with e.
struct SmoothHinge {
  double a, excess;  // the minimiser, and a - theta; both are formed without cancellation

  SmoothHinge(double theta, double e) {
    const double spread = std::sqrt(square(theta) + 4 * e * e) + std::abs(theta);
    const double large = e + spread / 2, small = e + 2 * e * (e / spread);
    a = theta > 0 ? large : small;
    excess = theta > 0 ? small : large;
  }
};

// Gamma_ij = 1 / (e / (w_i w_j) + e / (v_i v_j)), a term of the divided differences of h'. For the
// hinges, w = h' and v = 1 - w.
struct Kernel {
  Vector w, v;
  double e;
};

// In the eigenbasis, its Hessian takes D to sum(Gamma * D^2) - (relief' diag(D))^2. That is exact
// for the mean, and for a quantile as e falls to 0.
struct Smoothed {
  double value = 0;
  Vector weights;  // the gradient, which the price allows
  Vector tilts;    // the part of it that the hinges lack
  std::vector<Kernel> kernels;
  std::optional<Vector> relief;

  Smoothed(const Price& price, In theta, double e) : tilts(Vector::Zero(theta.size())) {
    Vector w(theta.size()), v(theta.size());
    for (Index i = 0; i < theta.size(); ++i) {
      const SmoothHinge h(theta[i], e);
      value += h.a - e * std::log(h.a * h.excess);
      w[i] = e / h.excess;
      v[i] = e / h.a;
    }
    weights = w;
    if (!price.is_tail()) {
      kernels.push_back({std::move(w), std::move(v), e});
      return;
    }
    const Vector a = e * v.cwiseInverse();
    const Vector slopes = w.cwiseAbs2().cwiseQuotient(w.cwiseAbs2() + v.cwiseAbs2());  // of a
    const auto [cost, alpha] = price.chernoff(a);
    const Vector heavy = price.weights_at(a, alpha), spread = heavy.cwiseProduct(slopes);
    value += cost - a.sum();
    tilts = (heavy.array() - 1) * slopes.array();
    weights += tilts;
    kernels.push_back({w.cwiseProduct(heavy), v.cwiseProduct(heavy), e});
    kernels.push_back({spread, spread, alpha / 4});
    // alpha follows the eigenvalues, which takes away the curvature along a itself.
    const Vector pull = a.cwiseProduct(heavy);
    relief = spread.cwiseProduct(pull) * (std::sqrt(2 / alpha) / pull.norm());
  }
};

}  // namespace linvex::design
