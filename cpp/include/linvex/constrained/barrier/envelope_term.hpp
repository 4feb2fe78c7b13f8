// The Moreau envelope of a gauge that is known only by its prox, with a Hessian from differences.
#pragma once

#include "linvex/constrained/barrier/smooth_term.hpp"
#include "linvex/prox/norm.hpp"
#include "linvex/runtime/linalg/lapack.hpp"

namespace linvex {

class EnvelopeTerm final : public SmoothTerm {
 public:
  // `slope_length` is the length of a typical subgradient.
  EnvelopeTerm(const Norm& gauge, double slope_length) : gauge_(gauge), length_(slope_length) {}

  bool differentiate(In v, const Softness& softness, Out gradient) override {
    if (!simd::all_finite(v.data(), v.size())) return false;
    point_ = v;
    nearest_.resize(v.size());
    step_ = softness.mu * double(v.size()) / square(length_);
    gauge_.prox(v, step_, nearest_);
    gradient = (v - nearest_) * (1 / step_);
    return true;
  }

  void factorize(const Softness& softness) override {
    constexpr double kProbeShare = 1e-3;  // of the distance that the prox moves a point
    const Index n = point_.size();
    constexpr double kLeastProbe = 1e-13;  // of the point, or adding it would change nothing
    const double probe = std::max(kProbeShare * step_ * length_, kLeastProbe * point_.norm());
    basis_.resize(n, n);
    Vector moved = point_, image(n);
    for (Index j = 0; j < n; ++j) {
      moved[j] += probe;
      gauge_.prox(moved, step_, image);
      basis_.col(j) = (nearest_ - image) / (moved[j] - point_[j]);
      basis_(j, j) += 1;
      moved[j] = point_[j];
    }
    if (!simd::all_finite(basis_.data(), basis_.size())) basis_.setZero();
    roots_ = lapack::hermitian_eigen(n, basis_.data(), true);
    // The envelope is flat along a face; a barrier would have this curvature there.
    const double least = softness.mu / square(point_.norm() + step_ * length_);
    for (double& root : roots_) root = std::sqrt(std::abs(root) / step_ + least);
  }

 private:
  void stretch(Out v, bool inverse) const override {
    const Index n = v.size();
    Scratch turned(n);
    blas::gemv('T', n, n, 1, basis_.data(), n, v.data(), 0, turned.data());
    for (Index i = 0; i < n; ++i) turned[i] *= inverse ? 1 / roots_[i] : roots_[i];
    blas::gemv('N', n, n, 1, basis_.data(), n, turned.data(), 0, v.data());
  }

  const Norm& gauge_;
  double length_, step_ = 1;
  Vector point_, nearest_, roots_;
  Matrix basis_;
};

}  // namespace linvex
