// One term, weight * N(D x), of a prior. Its dual variable z lies in the ball N°(z) <= weight.
#pragma once

#include "linvex/operators/operator.hpp"
#include "linvex/prox/norm.hpp"

namespace linvex::analysis {

// Implementations are immutable. Sizes count doubles.
class Term {
 public:
  const Index rows;   // of D
  const double gain;  // about |D|, for the size of rounding errors

  Term(Index size, double operator_gain) : rows(size), gain(operator_gain) {}
  virtual ~Term() = default;

  // weight * N(D x).
  virtual double value(In x) const = 0;

  // N°(z) / weight, which must not be an underestimate.
  virtual double dual(In z) const = 0;
  virtual double checked_dual(In z) const { return dual(z); }

  // About the Euclidean length of an extreme point of the dual ball.
  virtual double reach() const = 0;

  // z += factor * D x, and g += factor * D^H z.
  virtual void add_image(double factor, In x, Out z) const = 0;
  virtual void add_adjoint(double factor, In z, Out g) const = 0;

  // z += relaxation * (the projection of z + step * D x on the dual ball - z), then g += D^H z.
  virtual void ascend(In x, double step, double relaxation, Out z, Out g) const = 0;

  // For a plain norm: the proximal point of x + z / step, which has the exact zeros that x only
  // nears.
  virtual bool sharpen(In /*x*/, In /*z*/, double /*step*/, Out /*out*/) const { return false; }
};

using TermPtr = std::shared_ptr<const Term>;

// Any norm after any operator.
class NormTerm : public Term {
 public:
  NormTerm(OperatorPtr d, NormPtr norm, double weight, Index size, double operator_gain)
      : Term(size, operator_gain), d_(std::move(d)), norm_(std::move(norm)), weight_(weight) {}

  double value(In x) const override {
    Scratch image(rows);
    d_->apply(x, image);
    return weight_ * norm_->value(image);
  }

  double dual(In z) const override { return norm_->dual(z) / weight_; }
  double checked_dual(In z) const override { return norm_->checked_dual(z) / weight_; }

  double reach() const override {
    constexpr double kFar = 100;  // times the radius, so that nearly every entry is clipped
    Scratch far(rows), outside(rows);
    Random().fill(far);
    const double size = norm_->dual(far);
    if (!(size > 0)) return weight_;
    far *= kFar / size;
    norm_->prox(far, 1, outside);
    return weight_ * (far - outside).norm();
  }

  void add_image(double factor, In x, Out z) const override { add(&Operator::apply, factor, x, z); }
  void add_adjoint(double factor, In z, Out g) const override {
    add(&Operator::adjoint, factor, z, g);
  }

  // Moreau: the projection of v is v less its proximal point.
  void ascend(In x, double step, double relaxation, Out z, Out g) const override {
    {
      Scratch v(rows), outside(rows);
      d_->apply(x, v);
      v = z + step * v;
      norm_->prox(v, weight_, outside);
      z += relaxation * (v - outside - z);
    }
    add_adjoint(1, z, g);
  }

 protected:
  OperatorPtr d_;
  NormPtr norm_;
  double weight_;

 private:
  void add(void (Operator::*product)(In, Out) const, double factor, In in, Out out) const {
    Scratch image(out.size());
    (*d_.*product)(in, image);
    simd::add_scaled(factor, image.data(), out.data(), out.size());
  }
};

// A norm of x, or of some of its entries: D picks them.
class PlainTerm final : public NormTerm {
 public:
  using NormTerm::NormTerm;

  bool sharpen(In x, In z, double step, Out out) const override {
    Scratch picked(rows), v(rows), sharp(rows);
    d_->apply(x, picked);
    v = picked + z / step;
    norm_->prox(v, weight_ / step, sharp);
    out = x;
    add_adjoint(-1, picked, out);
    add_adjoint(1, sharp, out);
    return true;
  }
};

}  // namespace linvex::analysis
