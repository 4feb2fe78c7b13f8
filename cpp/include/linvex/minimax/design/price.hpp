// What a design pays for its noise: the mean of xi' Theta xi, or a bound on a quantile of it.
//
// Either is the largest sum of weights times the eigenvalues theta of Theta. For the mean the
// weights are at most 1. For the quantile they are variances whose Kullback-Leibler divergence from
// the standard noise is at most ln(1 / epsilon), which gives Chernoff's bound
//   psi(theta) = min over alpha of  alpha ln(1 / epsilon) - alpha / 2 sum ln(1 - 2 theta / alpha):
// the tightest bound in (10) of Bekri, Juditsky and Nemirovski.
#pragma once

#include <optional>

#include "linvex/minimax/design/matrices.hpp"
#include "linvex/runtime/root.hpp"

namespace linvex::design {

// An eigenvalue is non-negative, and stands for `counts` equal ones; for one if there are none.
class Price {
 public:
  // With `epsilon`, the quantile that is exceeded with that probability.
  explicit Price(std::optional<double> epsilon) : log_odds_(epsilon ? -std::log(*epsilon) : 0) {
    if (!epsilon) return;
    const double too_heavy = 4 * (1 + log_odds_);
    heaviest_ = root([&](double weight) { return divergence(weight) - 1; }, 1, too_heavy);
  }

  bool is_tail() const { return log_odds_ > 0; }
  double log_odds() const { return log_odds_; }

  // No weight is larger.
  double heaviest() const { return heaviest_; }

  double cost(In theta, In counts = Vector()) const {
    if (is_tail()) return chernoff(theta, counts).first;
    if (counts.size() > 0) return simd::dot(theta.data(), counts.data(), theta.size());
    return simd::sum(theta.size(), [data = theta.data()](auto at) { return at(data); });
  }

  // Those that give the cost.
  Vector weights(In theta) const {
    if (!is_tail()) return Vector::Ones(theta.size());
    const Vector best = weights_at(theta, chernoff(theta).second);
    return best / std::max(total_divergence(best, 1), 1.0);
  }

  // The rest is for a quantile.

  // The share of the allowed divergence that a weight takes; none if it is at most 1.
  double divergence(double weight) const {
    const double excess = std::max(weight - 1, 0.0);
    return (excess - std::log1p(excess)) / (2 * log_odds_);
  }

  // The least factor, of 1 or more, by which these weights must be divided.
  double overweight(In weights) const {
    constexpr double kMargin = 1e-12;  // beyond the accuracy of the root
    const auto spare = [&](double factor) { return 1 - total_divergence(weights, factor); };
    return root(spare, 1, std::max(largest(weights), 1.0)) * (1 + kMargin);
  }

  // The best weights where divergence costs alpha.
  double weight_at(double theta, double alpha) const {
    return 1 / std::fmax(1 - 2 * theta / alpha, 1 / heaviest_);
  }
  Vector weights_at(In theta, double alpha) const {
    return theta.unaryExpr([&](double value) { return weight_at(value, alpha); });
  }

  // The bound and its alpha, for the noise plus a fixed vector of squared length `bias`, which is
  // at worst along the top eigenvector.
  std::pair<double, double> chernoff(In theta, In counts = Vector(), double bias = 0) const {
    constexpr double kWidestLogRoom = 25;  // of the search; every alpha gives a valid bound
    const double top = largest(theta);
    if (!(top > 0 && top < kInfinity)) return {bias + top, kInfinity};
    // With alpha = 2 top (1 + room), the sum of term(2 theta / (alpha - 2 theta)).
    const auto total = [&](double room, auto term) {
      Interrupt::poll_before(kFlopsPerLog * double(theta.size()));
      double sum = 0;
      for (Index i = 0; i < theta.size(); ++i) {
        if (!(theta[i] > 0)) continue;
        const double share = theta[i] / top;
        sum += (counts.size() > 0 ? counts[i] : 1) * term(share / (1 - share + room));
      }
      return sum;
    };
    const auto slope = [&](double position) {
      const double room = std::exp(position - kWidestLogRoom);
      const double taken = total(room, [](double excess) { return excess - std::log1p(excess); });
      return std::log(2 * log_odds_) - std::log(taken + bias / top / square(room));
    };
    const double room = std::exp(root(slope, 0, 2 * kWidestLogRoom) - kWidestLogRoom);
    const double logs = total(room, [](double excess) { return std::log1p(excess); });
    const double alpha = 2 * top * (1 + room);
    return {alpha * (log_odds_ + logs / 2) + bias * (1 + 1 / room), alpha};
  }

 private:
  static constexpr double kFlopsPerLog = 20;

  // Of an increasing function, or the end that is nearest to one.
  template <class Function>
  static double root(Function f, double low, double high) {
    constexpr double kSlack = 1e-13;
    const double at_low = f(low), at_high = f(high);
    if (!(at_low < 0)) return low;
    return at_high > 0 ? increasing_root(f, low, at_low, high, at_high, kSlack) : high;
  }

  double total_divergence(In weights, double divisor) const {
    double total = 0;
    for (const double weight : weights) total += divergence(weight / divisor);
    return total;
  }

  double log_odds_, heaviest_ = 1;
};

}  // namespace linvex::design
