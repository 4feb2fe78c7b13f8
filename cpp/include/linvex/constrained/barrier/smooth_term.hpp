// A smooth stand-in for price * max(norm(v), floor), with a factor of its Hessian.
#pragma once

#include "linvex/runtime/simd.hpp"

namespace linvex {

struct Softness {
  double mu = 1;  // the weight of the barrier; the stand-in errs by about mu for each block
  double price = 1, floor = 0;
  double corner = 1;  // the length under which an lp norm rounds its corners
};

// The Hessian is R^T R with R = (I + (sqrt(ratio) - 1) u u^T) D^1/2, where a subclass supplies the
// positive definite D, and perhaps the unit vector u.
class SmoothTerm {
 public:
  virtual ~SmoothTerm() = default;

  // Writes the gradient at v; false outside the domain.
  virtual bool differentiate(In v, const Softness& softness, Out gradient) = 0;

  // Prepares the factor at the point last differentiated.
  virtual void factorize(const Softness&) {}

  // The derivative with respect to the norm there: near the price once the norm is above the floor.
  double slope() const { return slope_; }

  // v <- R v, R^T v, R^-1 v and R^-T v.
  void times(Out v) const {
    stretch(v, false);
    bend(v, std::sqrt(ratio_));
  }
  void transposed_times(Out v) const {
    bend(v, std::sqrt(ratio_));
    stretch(v, false);
  }
  void solve(Out v) const {
    bend(v, 1 / std::sqrt(ratio_));
    stretch(v, true);
  }
  void transposed_solve(Out v) const {
    stretch(v, true);
    bend(v, 1 / std::sqrt(ratio_));
  }

 protected:
  // v <- D^1/2 v, or D^-1/2 v.
  virtual void stretch(Out v, bool inverse) const = 0;

  Vector u_;
  double ratio_ = 1, slope_ = 1;

 private:
  void bend(Out v, double factor) const {
    if (ratio_ == 1) return;
    const double along = simd::dot(u_.data(), v.data(), v.size());
    simd::add_scaled((factor - 1) * along, u_.data(), v.data(), v.size());
  }
};

// |v|^2 / (2 penalty): the Lasso's fit.
class QuadraticTerm final : public SmoothTerm {
 public:
  explicit QuadraticTerm(double penalty) : penalty_(penalty) {}

  bool differentiate(In v, const Softness&, Out gradient) override {
    gradient = v * (1 / penalty_);
    return true;
  }

 private:
  void stretch(Out v, bool inverse) const override {
    v *= inverse ? std::sqrt(penalty_) : 1 / std::sqrt(penalty_);
  }

  double penalty_;
};

}  // namespace linvex
