// Blockwise proximal maps for an l1 penalty or ball, in the Euclidean and the complex l1 set-up:
// Ostrovskii and Harchaoui, "Efficient First-Order Algorithms for Adaptive Signal Denoising".
#pragma once

#include "linvex/prox/l1.hpp"
#include "linvex/prox/powers.hpp"

namespace linvex {

// Psi(x) as a function of s = |x|_1: size * s, size * s^2, or the constraint s <= size.
struct Regulariser {
  enum Kind { penalty, squared, ball } kind;
  double size;

  double value(double s) const { return kind == ball ? 0 : size * (kind == squared ? s * s : s); }

  // out = argmin weight Psi(x) + |x - v|^2 / 2; returns the threshold, which `hint` guesses.
  double prox(const L1Norm& norm, In v, double weight, Out out, double hint = 0) const {
    if (kind == ball) return norm.project(v, size, out, hint);
    if (kind == squared) return norm.prox_squared(v, weight * size, out, hint);
    norm.prox(v, weight * size, out);
    return weight * size;
  }
};

// A distance-generating function omega, 1-strongly convex for its own norm and 2-homogeneous.
class Setup {
 public:
  virtual ~Setup() = default;
  virtual double length(In x) const = 0;
  virtual void gradient(In x, Out out) const = 0;

  // out = argmin omega(x) - <v, x> + weight Psi(x).
  virtual void minimise(In v, Regulariser psi, double weight, Out out) const = 0;

  // The Bregman distance from `from`, where omega has this gradient, to `to`.
  double distance(In from, In from_gradient, In to, In to_gradient) const {
    return (to_gradient.dot(to) + from_gradient.dot(from)) / 2 - from_gradient.dot(to);
  }
};

// omega = |x|_2^2 / 2.
class EuclideanSetup final : public Setup {
 public:
  explicit EuclideanSetup(L1Norm norm) : norm_(std::move(norm)) {}

  double length(In x) const override { return x.norm(); }
  void gradient(In x, Out out) const override { out = x; }
  void minimise(In v, Regulariser psi, double weight, Out out) const override {
    psi.prox(norm_, v, weight, out);
  }

 private:
  L1Norm norm_;
};

// omega = C |x|_e^2 / 2 on m blocks, with e = 1 + 1 / ln m and C = exp(2 / e) ln m.
class L1Setup final : public Setup {
 public:
  L1Setup(Index m, Index width)
      : blocks_(m, width),
        exponent_(m <= 2 ? 2 : 1 + 1 / std::log(double(m))),
        constant_(m <= 2 ? double(m) : std::exp(2 / exponent_) * std::log(double(m))) {}

  double length(In x) const override {
    Scratch lengths(blocks_.count());
    blocks_.lengths(x, lengths);
    return lengths.sum();
  }

  void gradient(In x, Out out) const override {
    Scratch lengths(blocks_.count()), wanted(blocks_.count());
    blocks_.lengths(x, lengths);
    power_map(lengths, 0, exponent_, constant_, wanted);
    blocks_.resize(x, lengths, wanted, out);
  }

  // For a threshold t the answer is the conjugate's gradient at soft(v, t). Its l1 norm falls as t
  // grows, so the t of a ball or a squared penalty is the one root of a monotone function.
  void minimise(In v, Regulariser psi, double weight, Out out) const override {
    Scratch lengths(blocks_.count()), wanted(blocks_.count());
    blocks_.lengths(v, lengths);
    const auto size_at = [&](double t) {
      power_map(lengths, t, conjugate_exponent(exponent_), 1 / constant_, wanted);
      return wanted.sum();
    };
    // The searches end at the rounding of a sum of powers, and of a threshold.
    constexpr double kSizeRounding = 1e-14, kThresholdRounding = 1e-15;
    const double top = lengths.maxCoeff();
    double t = weight * psi.size;
    if (psi.kind == Regulariser::ball) {
      t = increasing_root([&](double s) { return psi.size - size_at(s); }, 0, psi.size - size_at(0),
                          top, psi.size, kSizeRounding * psi.size);
    } else if (psi.kind == Regulariser::squared) {
      const auto excess = [&, slope = 2 * t](double s) { return s - slope * size_at(s); };
      t = increasing_root(excess, 0, excess(0), top, top, kThresholdRounding * top);
    }
    const double size = size_at(t);
    if (psi.kind == Regulariser::ball && size > psi.size) wanted *= psi.size / size;
    blocks_.resize(v, lengths, wanted, out);
  }

 private:
  // factor times the gradient of |a|_p^2 / 2 at a = (lengths - t)_+. Dividing by the largest entry
  // first keeps the powers from overflowing.
  static void power_map(In lengths, double t, double p, double factor, Out out) {
    const double top = lengths.maxCoeff() - t;
    if (!(top > 0)) {
      out.setZero();
      return;
    }
    Scratch shares(lengths.size());
    shares = (lengths.array() - t).max(0.0) / top;
    out = shares;
    raise(out, p - 1);
    out *= factor * top * std::pow(out.dot(shares), 2 / p - 1);
  }

  Blocks blocks_;
  double exponent_, constant_;  // e and C
};

}  // namespace linvex
