// The lp norm of the lengths of blocks, with its ball's projection and linear oracle.
#pragma once

#include "linvex/prox/linf.hpp"
#include "linvex/prox/powers.hpp"

namespace linvex {

// For 1 < p < infinity; make_lp_norm() covers the two ends.
class LpNorm final : public Norm {
 public:
  LpNorm(Blocks blocks, double p) : blocks_(std::move(blocks)), p_(p), q_(conjugate_exponent(p)) {}

  double value(In x) const override { return measure(x, p_); }
  double dual(In g) const override { return measure(g, q_); }

  // Moreau: v less its projection on the dual ball.
  double prox(In v, double t, Out out) const override {
    Scratch inside(v.size());
    project_on(q_, v, t, inside, 0);
    out = v - inside;
    return value(out);
  }

  double project(In v, double radius, Out out, double hint = 0) const override {
    return project_on(p_, v, radius, out, hint);
  }

  void atom(In g, Out out) const override { atom_of(p_, g, out); }

 private:
  // Far more than Newton's method needs; they only make sure that the two loops end.
  static constexpr int kMostSweeps = 200, kMostPasses = 100;

  // `lengths` is overwritten. Dividing by the largest keeps the powers in range.
  static double norm_of(Out lengths, double p) {
    const double top = simd::max_abs(lengths.data(), lengths.size());
    if (top == 0) return 0;
    lengths /= top;
    raise(lengths, p);
    return top * std::pow(lengths.sum(), 1 / p);
  }

  double measure(In v, double p) const {
    Scratch lengths(blocks_.count());
    blocks_.lengths(v, lengths);
    return norm_of(lengths, p);
  }

  // Lengths proportional to |g|^(q - 1), scaled to the unit sphere.
  void atom_of(double p, In g, Out out) const {
    Scratch lengths(blocks_.count()), wanted(blocks_.count());
    blocks_.lengths(g, lengths);
    const double top = simd::max_abs(lengths.data(), lengths.size());
    if (top == 0) {
      out.setZero();
      return;
    }
    wanted = lengths / top;
    raise(wanted, 1 / (p - 1));
    wanted /= std::pow(wanted.dot(lengths / top), 1 / p);
    blocks_.resize(g, lengths, wanted, out);
  }

  double project_on(double p, In v, double radius, Out out, double hint) const {
    const Index n = blocks_.count();
    Scratch lengths(n), a(n), y(n);
    blocks_.lengths(v, lengths);
    a = lengths;
    const double size = norm_of(a, p);
    if (size <= radius) {
      out = v;
      return 0;
    }
    if (p == 2) {
      out = v * (radius / size);
      return size - radius;
    }
    a = lengths;
    const double polar = norm_of(a, conjugate_exponent(p));
    if (radius < kTiny * size) {  // so far away, the nearest point is the linear oracle's
      atom_of(p, v, out);
      out *= radius;
      return polar;
    }
    a = lengths / radius;
    const double high = polar / radius;
    const double guess = hint > 0 && hint < polar ? hint / radius : high * (1 - radius / size);
    const double mu = solve_unit_ball(p, a, guess, high, y);
    y *= radius;
    blocks_.resize(v, lengths, y, out);
    return mu * radius;
  }

  // Finds y and mu with y + mu y^(p-1) = a and S = sum y^p = 1, by Newton on S^(-1/q) - 1.
  static double solve_unit_ball(double p, In a, double mu, double high, Out y) {
    constexpr double kLogFloor = 1e-290;  // keeps the logarithm of a zero finite
    constexpr double kSumRounding = 1e-14, kBracketRounding = 1e-15;  // no sweep can do better
    constexpr double kDescent = 1e-3;  // stands in for geometric bisection while `low` is 0
    const Index n = a.size();
    const double q = conjugate_exponent(p);
    Scratch w(n), log_a(p == 1.5 ? 0 : n), log_y(log_a.size());
    if (p != 1.5) {
      log_a = a.cwiseMax(kLogFloor);
      log_in_place(log_a);
      log_y = log_a;
    }
    double low = 0, total = 1;
    for (int sweep = 0; sweep < kMostSweeps; ++sweep) {
      if (p == 1.5) {
        w = 2 * a.array() / (mu + (mu * mu + 4 * a.array()).sqrt());
        y = w.cwiseAbs2();
      } else {
        solve_entries(p, a, log_a, mu, log_y, y, w);
      }
      const auto [sum, slope] = simd::sums<2>(n, [&](auto at, auto& totals) {
        const auto yi = at(y.data()), wi = at(w.data());
        totals[0] += yi * wi;
        totals[1] += wi * wi * yi / (yi + mu * (p - 1) * wi + kNearZero);
      });
      total = sum;
      if (std::abs(total - 1) <= kSumRounding * p || high - low <= kBracketRounding * high) break;
      if (total > 1) {
        low = mu;
      } else {
        high = mu;
      }
      const double next = mu + total * std::expm1(std::log(total) / q) / ((p - 1) * slope);
      mu = next > low && next < high ? next
           : low > 0                 ? std::sqrt(low) * std::sqrt(high)
                                     : kDescent * high;
    }
    if (total > 1) y /= std::pow(total, 1 / p);
    return mu;
  }

  // Newton on e^s + mu e^((p-1) s) = a for s = log y. That is convex, so steps descend to the root
  // from the point where either term alone reaches a. Also returns w = y^(p-1).
  static void solve_entries(double p, In a, In log_a, double mu, Out s, Out y, Out w) {
    constexpr double kNegligible = 1e-250;  // such an entry is near underflow, and counts as solved
    const double log_mu = std::log(mu);
    for (int pass = 0; pass < kMostPasses; ++pass) {
      s = s.array().min(log_a.array()).min((log_a.array() - log_mu) / (p - 1));
      y = s;
      exp_in_place(y);
      w = (p - 1) * s;
      exp_in_place(w);
      const double worst = simd::largest(a.size(), [&](auto at) {
        const auto yi = at(y.data()), term = mu * at(w.data()), ai = at(a.data());
        const auto excess = ai > kNegligible ? yi + term - ai : at.all(0), old = at(s.data());
        at.store(s.data(), old - excess / (yi + (p - 1) * term + kNearZero));
        const auto rounding = (ai + simd::abs(old) * (yi + (p - 1) * term)) * (4 * kEpsilon);
        return simd::abs(excess) - rounding;
      });
      if (worst <= 0) return;
    }
  }

  Blocks blocks_;
  double p_, q_;
};

// The lp norm, 1 <= p <= infinity, of `count` entries of `width` doubles.
inline NormPtr make_lp_norm(Index count, Index width, double p) {
  if (p == 1) return std::make_shared<L1Norm>(Blocks(count, width));
  if (std::isinf(p) || conjugate_exponent(p) == 1) {
    return std::make_shared<LInfNorm>(Blocks(count, width));
  }
  return std::make_shared<LpNorm>(p == 2 ? Blocks(count * width, 1) : Blocks(count, width), p);
}

}  // namespace linvex
