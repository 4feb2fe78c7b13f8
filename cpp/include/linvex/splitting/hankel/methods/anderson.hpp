// Anderson mixing: the affine combination of the last few images whose residuals nearly cancel.
#pragma once

#include "linvex/runtime/linalg/lapack.hpp"

namespace linvex {

class Anderson {
 public:
  Anderson(Index size, Index slots)
      : residuals_(size, slots), images_(size, slots), gram_(slots, slots) {}

  bool mixed() const { return used_ > 1; }
  void clear() { used_ = 0; }

  // The last image before mixing.
  ConstVectorView plain() const {
    return {&images_(0, (used_ - 1) % gram_.rows()), images_.rows()};
  }

  // Replaces `point`, whose image under the map is point + residual, by the next point to try.
  void advance(Out point, In residual) {
    const Index n = point.size(), slot = used_ % gram_.rows();
    ++used_;
    const Index k = std::min(used_, gram_.rows());
    residuals_.col(slot) = residual;
    point += residual;
    images_.col(slot) = point;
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
    if (std::isfinite(weights.sum()))
      blas::gemv('N', n, k, 1 / weights.sum(), images_.data(), n, weights.data(), 0, point.data());
  }

 private:
  static constexpr double kRidge = 1e-10;  // successive residuals are nearly dependent

  Matrix residuals_, images_, gram_;
  Index used_ = 0;
};

}  // namespace linvex
