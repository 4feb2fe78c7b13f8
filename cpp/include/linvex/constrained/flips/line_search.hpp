// The exact line search of FLIPS: Sheriff, Redel and Mohajerin Esfahani, "Fast Algorithm for
// Constrained Linear Inverse Problems". With eta(x) the least t for which t x is feasible, it
// minimises eta(x + gamma d) over 0 <= gamma <= 1.
//
// The paper's formula subtracts terms of size |b|^2 and loses (|b| / eps)^2 units of rounding. Here
// the minimum is written 1 - delta and found from the residual alone, which loses nothing.
#pragma once

#include <optional>

#include "linvex/runtime/simd.hpp"

namespace linvex {

// The move x <- (1 - delta) (x + gamma d).
struct Move {
  double gamma = 0, delta = 0;
};

// The larger root of a delta^2 + 2 b delta = k, if it is real and below 1.
inline std::optional<double> shrinkage(double a, double b, double k) {
  const double discriminant = b * b + a * k;
  if (!(discriminant >= 0) || a == 0) return std::nullopt;
  const double root = std::sqrt(discriminant), delta = b > 0 ? k / (b + root) : (root - b) / a;
  return delta < 1 ? std::optional(delta) : std::nullopt;
}

// The delta that puts x + gamma d on the boundary, given r = b - A x and v = A d.
inline std::optional<double> ray_shrinkage(In b, In r, In v, double gamma, double eps) {
  const auto [uu, ru, rr] = simd::sums<3>(r.size(), [&](auto at, auto& total) {
    const auto residual = at(r.data()) - gamma * at(v.data()), image = at(b.data()) - residual;
    total[0] += image * image;
    total[1] += residual * image;
    total[2] += residual * residual;
  });
  return shrinkage(uu, ru, eps * eps - rr);
}

// Needs |r| = eps up to rounding, and slope = <r, v>, which the caller may know more accurately.
inline Move exact_line_search(In b, In r, In v, double eps, double slope) {
  if (!(slope > 0)) return {};
  const auto [vv, uv, rr] = simd::sums<3>(r.size(), [&](auto at, auto& total) {
    const auto vi = at(v.data()), ri = at(r.data());
    total[0] += vi * vi;
    total[1] += (at(b.data()) - ri) * vi;
    total[2] += ri * ri;
  });
  if (vv > 0) {
    const double along = uv / vv;  // w is the part of A x across v
    const auto [ww, rw] = simd::sums<2>(r.size(), [&](auto at, auto& total) {
      const auto w = at(b.data()) - at(r.data()) - along * at(v.data());
      total[0] += w * w;
      total[1] += at(r.data()) * w;
    });
    if (const auto delta = shrinkage(ww, rw, slope * slope / vv + (eps * eps - rr))) {
      const double gamma = (slope + *delta * uv) / (vv * (1 - *delta));
      if (gamma <= 1) return gamma > 0 ? Move{gamma, *delta} : Move{};
    }
  }
  const auto delta = ray_shrinkage(b, r, v, 1, eps);
  return delta ? Move{1, *delta} : Move{};
}

}  // namespace linvex
