// Anderson mixing: the affine combination of the last few images of a map whose residuals nearly
// cancel. Anderson, "Iterative Procedures for Nonlinear Integral Equations".
#pragma once

#include "linvex/runtime/linalg/lapack.hpp"

namespace linvex {

class AndersonMixing {
 public:
  // An image may carry more entries than its residual measures.
  AndersonMixing(Index image_size, Index residual_size, Index slots)
      : residuals_(residual_size, slots), images_(image_size, slots), gram_(slots, slots) {}

  bool mixed() const { return used_ > 1; }
  void clear() { used_ = 0; }

  // The last image before mixing.
  ConstVectorView plain() const {
    return {&images_(0, (used_ - 1) % gram_.rows()), images_.rows()};
  }

  // Replaces `image`, to which the map has just moved by `residual`, by the next point to try.
  void mix(Out image, In residual) {
    const Index n = residual.size(), slot = used_ % gram_.rows();
    ++used_;
    const Index k = std::min(used_, gram_.rows());
    residuals_.col(slot) = residual;
    images_.col(slot) = image;
    blas::gemv('T', n, k, 1, residuals_.data(), n, residual.data(), 0, &gram_(0, slot));
    double trace = 0;
    for (Index i = 0; i < k; ++i) {
      gram_(slot, i) = gram_(i, slot);
      trace += gram_(i, i);
    }
    Matrix system = gram_.topLeftCorner(k, k);
    for (Index i = 0; i < k; ++i) system(i, i) += kRidge * trace;
    if (k == 1 || !lapack::cholesky(k, system.data(), k)) return;
    Vector weights = Vector::Ones(k);
    lapack::cholesky_solve(k, system.data(), k, weights.data());
    if (!std::isfinite(weights.sum())) return;
    blas::gemv('N', image.size(), k, 1 / weights.sum(), images_.data(), image.size(),
               weights.data(), 0, image.data());
  }

 private:
  static constexpr double kRidge = 1e-10;  // successive residuals are nearly dependent

  Matrix residuals_, images_, gram_;
  Index used_ = 0;
};

}  // namespace linvex
