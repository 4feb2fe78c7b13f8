// The separable part of a problem: h(x) = ridge |x|^2 / 2 on low <= x <= high.
#pragma once

#include "linvex/runtime/simd.hpp"

namespace linvex::analysis {

class Box {
 public:
  // The ends may be infinite. Both are empty if there is neither a bound nor a ridge.
  Box(Vector low, Vector high, double ridge)
      : low_(std::move(low)), high_(std::move(high)), ridge_(ridge) {}

  explicit operator bool() const { return low_.size() > 0; }
  double ridge() const { return ridge_; }
  double value(In x) const { return ridge_ > 0 ? ridge_ * x.squaredNorm() / 2 : 0; }

  void clip(Out x) const {
    if (*this) x = x.cwiseMax(low_).cwiseMin(high_);
  }

  // Whether a bound keeps entry j of x from moving in the direction of `push`.
  bool blocks(Index j, double x, double push) const {
    return *this && (push < 0 ? x <= low_[j] : x >= high_[j]);
  }

  // h*(s) = max <s, x> - h(x) is `value`, but for the part of s that no bound holds.
  struct Conjugate {
    double value = 0, unheld = 0;  // the latter is a length
  };

  // A bound beyond `far` counts as absent: the rounding errors of s would be multiplied by it.
  Conjugate conjugate(In s, double far = kInfinity) const {
    if (!*this) return {0, s.norm()};
    const double *data = s.data(), *low = low_.data(), *high = high_.data(), ridge = ridge_;
    const auto [value, squares] = simd::sums<2>(s.size(), [=](auto at, auto& total) {
      const auto push = at(data), zero = at.all(0);
      if (ridge > 0) {
        const auto x = simd::min(simd::max(push / ridge, at(low)), at(high));
        total[0] += x * (push - ridge / 2 * x);
      } else {
        const auto end = push > 0.0 ? at(high) : at(low), outwards = push > 0.0 ? end : -end;
        total[0] += outwards < far ? push * end : zero;
        total[1] += outwards < far ? zero : push * push;
      }
    });
    return {value, std::sqrt(squares)};
  }

  // Whether entry j has a finite bound in the direction of `push`.
  bool holds(Index j, double push) const {
    return *this && std::isfinite(push > 0 ? high_[j] : low_[j]);
  }

  // s += relaxation * (the proximal point of step h* at s + step x - s), then g += s. The step of
  // an entry is `common` times its weight, if there are weights.
  void ascend(In x, double common, In weights, double relaxation, Out s, Out g) const {
    const double *point = x.data(), *low = low_.data(), *high = high_.data();
    const double *factors = weights.size() > 0 ? weights.data() : nullptr, ridge = ridge_;
    simd::each(x.size(), [=, dual = s.data(), sum = g.data()](auto at) {
      const auto step = factors ? common * at(factors) : at.all(common);
      const auto v = at(dual) + step * at(point),
                 shrunk = ridge > 0 ? v * step / (step + ridge) : v;
      const auto inside = simd::min(simd::max(shrunk, step * at(low)), step * at(high));
      const auto next = (1 - relaxation) * at(dual) + relaxation * (v - inside);
      at.store(dual, next);
      at.store(sum, at(sum) + next);
    });
  }

 private:
  Vector low_, high_;
  double ridge_;
};

}  // namespace linvex::analysis
