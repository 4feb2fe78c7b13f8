// The pieces from which the general proxCG problem is built.
#pragma once

#include "linvex/prox/norm.hpp"
#include "linvex/prox/powers.hpp"

namespace linvex {

// A positive value that has underflowed must not pass for an exact zero, which would be optimal.
inline double never_zero(double value) {
  return std::max(value, std::numeric_limits<double>::min());
}

// A convex function with |grad(x) - grad(y)| <= modulus |x - y|^exponent.
class HolderTerm {
 public:
  HolderTerm(double its_exponent, double its_modulus)
      : exponent(its_exponent), modulus(its_modulus) {}
  virtual ~HolderTerm() = default;
  virtual double value(In x) const = 0;
  virtual void gradient(In x, Out out) const = 0;

  const double exponent, modulus;
};

// A convex function with a bounded domain. f needs its prox, and g its oracle.
class BoundedTerm {
 public:
  virtual ~BoundedTerm() = default;
  virtual double value(In x) const = 0;
  virtual void prox(In v, double step, Out out) const = 0;
  virtual void oracle(In v, Out out) const = 0;  // argmin <v, x> + value(x)

  // That minimum, with the oracle's point in `out`.
  virtual double least(In v, Out out) const {
    oracle(v, out);
    return v.dot(out) + value(out);
  }

  // For a term without an oracle, the diameter of its domain; otherwise 0.
  virtual double diameter() const { return 0; }
};

// weight * sum |x - centre|^(1 + exponent) / (1 + exponent).
class PowerLoss final : public HolderTerm {
 public:
  PowerLoss(Vector centre, double mu, double weight)
      : HolderTerm(mu, weight * std::pow(4 * double(centre.size()), (1 - mu) / 2)),
        centre_(std::move(centre)),
        weight_(weight) {}

  double value(In x) const override {
    Scratch slope(x.size());
    gradient(x, slope);
    return weight_ == 0 || x == centre_ ? 0 : never_zero(slope.dot(x - centre_) / (1 + exponent));
  }

  void gradient(In x, Out out) const override {
    out = (x - centre_).cwiseAbs();
    raise(out, exponent);
    for (Index i = 0; i < out.size(); ++i)
      out[i] = std::copysign(weight_ * out[i], x[i] - centre_[i]);
  }

 private:
  Vector centre_;
  double weight_;
};

// weight * c(x - centre) on the set c(x - centre) <= radius.
class BallTerm final : public BoundedTerm {
 public:
  BallTerm(NormPtr norm, Vector centre, double radius, double weight)
      : norm_(std::move(norm)), centre_(std::move(centre)), radius_(radius), weight_(weight) {}

  double value(In x) const override {
    const double size = weight_ > 0 ? std::min(norm_->value(x - centre_), radius_) : 0;
    return size == 0 ? 0 : never_zero(weight_ * size);
  }

  void prox(In v, double step, Out out) const override {
    const Vector offset = v - centre_;
    if (norm_->prox(offset, step * weight_, out) > radius_) norm_->project(offset, radius_, out);
    out += centre_;
  }

  void oracle(In v, Out out) const override { least(v, out); }

  // From the dual norm, since an atom may be right to eight digits only.
  double least(In v, Out out) const override {
    const Vector downhill = -v;
    const double surplus = norm_->dual(downhill) - weight_;
    if (surplus <= 0) {
      out = centre_;
      return v.dot(centre_);
    }
    norm_->atom(downhill, out);
    out = centre_ + radius_ * out;
    return v.dot(centre_) - radius_ * surplus;
  }

 private:
  NormPtr norm_;
  Vector centre_;
  double radius_, weight_;
};

// weight * |x|_1 on lower <= x <= upper.
class BoxTerm final : public BoundedTerm {
 public:
  BoxTerm(Vector lower, Vector upper, double weight)
      : lower_(std::move(lower)), upper_(std::move(upper)), weight_(weight) {}

  double value(In x) const override {
    const double size = weight_ > 0 ? x.cwiseAbs().sum() : 0;
    return size == 0 ? 0 : never_zero(weight_ * size);
  }

  void prox(In v, double step, Out out) const override {
    for (Index i = 0; i < v.size(); ++i) {
      out[i] = std::clamp(v[i] - simd::clip(v[i], step * weight_), lower_[i], upper_[i]);
    }
  }

  void oracle(In v, Out out) const override {
    for (Index i = 0; i < v.size(); ++i) {
      out[i] = v[i] > weight_    ? lower_[i]
               : v[i] < -weight_ ? upper_[i]
                                 : std::clamp(0.0, lower_[i], upper_[i]);
    }
  }

 private:
  Vector lower_, upper_;
  double weight_;
};

}  // namespace linvex
