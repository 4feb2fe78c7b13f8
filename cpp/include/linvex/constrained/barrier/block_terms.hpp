// Smooth stand-ins for the norms that depend on the weighted lengths l_k of blocks alone.
#pragma once

#include "linvex/constrained/barrier/smooth_term.hpp"
#include "linvex/prox/blocks.hpp"

namespace linvex {

// D has one curvature along each block, and one across it.
class BlockTerm : public SmoothTerm {
 public:
  // `weights` may be empty for ones.
  BlockTerm(Blocks blocks, const Vector& weights)
      : count_(blocks.count()),
        lengths_(count_),
        gain_(count_),
        along_(count_),
        across_(count_),
        blocks_(std::move(blocks)),
        weights_(weights.size() ? weights : Vector(Vector::Ones(count_))),
        block_of_(blocks_.size()),
        directions_(blocks_.size()) {
    for (Index i = 0; i < blocks_.size(); ++i) block_of_[i] = blocks_.block_of(i);
  }

  bool differentiate(In v, const Softness& softness, Out gradient) final {
    blocks_.lengths(v, lengths_);
    for (Index i = 0; i < v.size(); ++i) {
      const double length = lengths_[block_of_[i]];
      directions_[i] = length > 0 ? v[i] / length : 0;
    }
    for (Index k = 0; k < count_; ++k) lengths_[k] *= weights_[k];
    measure(softness);
    for (Index i = 0; i < v.size(); ++i) {
      const Index k = block_of_[i];
      gradient[i] = gain_[k] * lengths_[k] * weights_[k] * directions_[i];
    }
    return true;
  }

  void factorize(const Softness& softness) final {
    const Vector coupling = curve(softness);
    for (Index k = 0; k < count_; ++k) {
      along_[k] = std::sqrt(along_[k]) * weights_[k];
      across_[k] = std::sqrt(across_[k]) * weights_[k];
    }
    const double size = coupling.norm();
    if (!(size > 0)) ratio_ = 1;
    if (ratio_ == 1) return;
    u_.resize(directions_.size());
    for (Index i = 0; i < u_.size(); ++i) u_[i] = coupling[block_of_[i]] / size * directions_[i];
  }

 protected:
  // Sets `gain_`, the derivative with respect to each length over that length, and the slope.
  virtual void measure(const Softness& softness) = 0;

  // Sets the curvatures and the ratio; returns the size of u in each block, or nothing.
  virtual Vector curve(const Softness& softness) = 0;

  Index count_;
  Vector lengths_, gain_;
  Vector along_, across_;  // after factorize(), the roots of the weighted curvatures

 private:
  void stretch(Out v, bool inverse) const final {
    Scratch radial(count_);
    radial.setZero();
    for (Index i = 0; i < v.size(); ++i) radial[block_of_[i]] += directions_[i] * v[i];
    for (Index i = 0; i < v.size(); ++i) {
      const Index k = block_of_[i];
      const double part = radial[k] * directions_[i], rest = v[i] - part;
      v[i] = inverse ? part / along_[k] + rest / across_[k] : part * along_[k] + rest * across_[k];
    }
  }

  Blocks blocks_;
  Vector weights_;
  Indices block_of_;
  Vector directions_;  // v with every block at unit length
};

// The sum of the lengths, each as the least t - mu log(t^2 - l^2). It has no price and no floor.
class SumTerm final : public BlockTerm {
 public:
  using BlockTerm::BlockTerm;

 private:
  void measure(const Softness& softness) override {
    const double mu = softness.mu;
    for (Index k = 0; k < count_; ++k)
      gain_[k] = 1 / (mu + std::sqrt(mu * mu + square(lengths_[k])));
  }

  Vector curve(const Softness& softness) override {
    const double mu = softness.mu;
    for (Index k = 0; k < count_; ++k) {
      across_[k] = gain_[k];
      along_[k] = gain_[k] * mu / std::sqrt(mu * mu + square(lengths_[k]));
    }
    return {};
  }
};

// The largest length, as the least price t - mu log(t - floor) - mu sum log(t^2 - l^2).
class LargestTerm final : public BlockTerm {
 public:
  using BlockTerm::BlockTerm;

 private:
  // 1 / (t - l), 1 / (t + l) and 1 / (t - floor), without the rounding of t = top + excess.
  double near(Index k) const { return 1 / (excess_ + (top_ - lengths_[k])); }
  double far(Index k) const { return 1 / (excess_ + top_ + lengths_[k]); }
  double from_floor(const Softness& softness) const {
    return 1 / (excess_ + (top_ - softness.floor));
  }

  void measure(const Softness& softness) override {
    constexpr int kMostSteps = 100;
    constexpr double kConverged = 1e-14;
    const double mu = softness.mu;
    top_ = std::max(simd::max_abs(lengths_.data(), count_), softness.floor);
    // The reciprocal of the sum is concave in t, so Newton's steps climb to the root.
    excess_ = mu / softness.price;
    for (int i = 0; i < kMostSteps; ++i) {
      double sum = from_floor(softness);
      squares_ = sum * sum;
      for (Index k = 0; k < count_; ++k) {
        sum += near(k) + far(k);
        squares_ += square(near(k)) + square(far(k));
      }
      const double step = sum * (sum * mu / softness.price - 1) / squares_;
      if (!(step > kConverged * excess_)) break;
      excess_ += step;
    }
    slope_ = 0;
    for (Index k = 0; k < count_; ++k) {
      gain_[k] = 2 * mu * near(k) * far(k);
      slope_ += mu * (near(k) + far(k));
    }
  }

  // Eliminating t lowers the curvature along u; the ratio is summed in a form that cannot cancel.
  Vector curve(const Softness& softness) override {
    Vector coupling(count_);
    double kept = square(from_floor(softness));
    for (Index k = 0; k < count_; ++k) {
      const double a = square(near(k)), b = square(far(k));
      across_[k] = gain_[k];
      along_[k] = softness.mu * (a + b);
      coupling[k] = (a - b) / std::sqrt(a + b);
      kept += 4 * a * (b / (a + b));
    }
    ratio_ = kept / squares_;
    return coupling;
  }

  double top_ = 0, excess_ = 0, squares_ = 0;
};

// With N the lp norm of sqrt(l^2 + corner^2), for 1 <= p < infinity: the least
// price s - mu log s - mu log(s + floor - N).
class PowerTerm final : public BlockTerm {
 public:
  PowerTerm(Blocks blocks, double p)
      : BlockTerm(std::move(blocks), {}), p_(p), rounded_(count_), shares_(count_) {}

 private:
  void measure(const Softness& softness) override {
    for (Index k = 0; k < count_; ++k) {
      rounded_[k] = std::sqrt(square(softness.corner) + square(lengths_[k]));
    }
    const double top = simd::max_abs(rounded_.data(), count_);
    double sum = 0;
    for (Index k = 0; k < count_; ++k) {
      shares_[k] = std::pow(rounded_[k] / top, p_ - 1);
      sum += shares_[k] * rounded_[k] / top;
    }
    norm_ = top * std::pow(sum, 1 / p_);
    shares_ *= norm_ / (top * sum);

    // The two slacks differ by the excess, and their reciprocals sum to price / mu.
    const double half = (norm_ - softness.floor) / 2, least = softness.mu / softness.price;
    const double reach = std::sqrt(least * least + half * half) + std::abs(half);
    const double large = least + reach, small = least + least * least / reach;
    slope_ = softness.mu / (half > 0 ? small : large);
    hinge_curvature_ = softness.mu / (large * large + small * small);
    for (Index k = 0; k < count_; ++k) gain_[k] = slope_ * shares_[k] / rounded_[k];
  }

  Vector curve(const Softness& softness) override {
    constexpr double kLeastRatio = 1e-14;  // the sum below cancels to about this
    Vector coupling(count_);
    const double radius = std::max(norm_, softness.floor);
    for (Index k = 0; k < count_; ++k) {
      const double cosine = lengths_[k] / rounded_[k], sine = softness.corner / rounded_[k];
      // A high power is flat until it is steep. The curvature of a box's barrier warns of that.
      const double room = radius - rounded_[k] + radius / p_;
      along_[k] =
          gain_[k] * (square(sine) + (p_ - 1) * square(cosine)) + softness.mu / square(room);
      across_[k] = gain_[k] + softness.mu / (radius * room);
      coupling[k] = shares_[k] * cosine / std::sqrt(along_[k]);
    }
    const double weight = hinge_curvature_ - slope_ * (p_ - 1) / norm_;
    ratio_ = std::max(1 + weight * coupling.squaredNorm(), kLeastRatio);
    return coupling;
  }

  double p_;
  Vector rounded_, shares_;  // the lengths with round corners, and the derivatives of N by them
  double norm_ = 0, hinge_curvature_ = 0;
};

// The weighted sum of non-negative entries, as sum (w v - mu log v).
class OrthantTerm final : public SmoothTerm {
 public:
  explicit OrthantTerm(Vector weights) : weights_(std::move(weights)) {}

  bool differentiate(In v, const Softness& softness, Out gradient) override {
    roots_.resize(v.size());
    for (Index i = 0; i < v.size(); ++i) {
      if (!(v[i] > 0)) return false;
      gradient[i] = (weights_.size() ? weights_[i] : 1) - softness.mu / v[i];
      roots_[i] = std::sqrt(softness.mu) / v[i];
    }
    return true;
  }

 private:
  void stretch(Out v, bool inverse) const override {
    for (Index i = 0; i < v.size(); ++i) v[i] = inverse ? v[i] / roots_[i] : v[i] * roots_[i];
  }

  Vector weights_, roots_;
};

}  // namespace linvex
