// The nuclear norm, with each singular value smoothed as SumTerm smooths a length. The Hessian of
// such a function is in Lewis and Sendov, "Nonsmooth Analysis of Singular Values".
#pragma once

#include <optional>

#include "linvex/constrained/barrier/smooth_term.hpp"
#include "linvex/runtime/linalg/lapack.hpp"

namespace linvex {

// With a singular value written mu sinh(a), the function's derivative is tanh(a / 2). The matrix is
// column-major, m x n, with thin factors U and V.
template <class Scalar>
class SpectralTerm final : public SmoothTerm {
 public:
  SpectralTerm(Index m, Index n) : m_(m), n_(n), k_(std::min(m, n)) {}

  bool differentiate(In v, const Softness& softness, Out gradient) override {
    if (!simd::all_finite(v.data(), v.size())) return false;
    Dense matrix(m_, n_);
    std::copy_n(reinterpret_cast<const Scalar*>(v.data()), m_ * n_, matrix.data());
    svd_.emplace(std::move(matrix), true);
    half_angles_.resize(k_);
    Dense left = svd_->u;
    for (Index j = 0; j < k_; ++j) {
      half_angles_[j] = std::asinh(svd_->values[j] / softness.mu) / 2;
      for (Index i = 0; i < m_; ++i) left(i, j) *= std::tanh(half_angles_[j]);
    }
    blas::gemm('N', 'N', m_, n_, k_, 1, left.data(), m_, svd_->vh.data(), k_, 0, entries(gradient),
               m_);
    return true;
  }

  // The curvatures are divided differences and divided sums of the derivative.
  void factorize(const Softness& softness) override {
    hermitian_.resize(k_, k_);
    skew_.resize(k_, k_);
    outside_.resize(k_);
    for (Index j = 0; j < k_; ++j) {
      const double b = half_angles_[j];
      outside_[j] = 1 / (std::sqrt(2 * softness.mu) * std::cosh(b));
      for (Index i = 0; i < k_; ++i) {
        const double a = half_angles_[i], common = 2 * softness.mu * std::cosh(a) * std::cosh(b);
        hermitian_(i, j) = 1 / std::sqrt(common * std::cosh(a + b));
        skew_(i, j) = 1 / std::sqrt(common * std::cosh(a - b));
      }
    }
  }

 private:
  using Dense = MatrixOf<Scalar>;

  static Scalar* entries(Out v) { return reinterpret_cast<Scalar*>(v.data()); }

  // X = U C V^H + the rest, which lies outside V if X is wide, and outside U if it is tall.
  void stretch(Out v, bool inverse) const override {
    const auto scaled = [=](Scalar entry, double root) {
      return inverse ? entry / root : entry * root;
    };
    const bool wide = m_ <= n_;
    const Scalar *u = svd_->u.data(), *vh = svd_->vh.data();
    Dense turned(m_, n_), core(k_, k_), mixed(k_, k_);
    // turned += factor * C V^H, or factor * U C.
    const auto add_back = [&](double factor, const Dense& c) {
      blas::gemm('N', 'N', m_, n_, k_, factor, wide ? c.data() : u, m_, wide ? vh : c.data(), k_, 1,
                 turned.data(), m_);
    };
    if (wide) {
      blas::gemm('C', 'N', k_, n_, m_, 1, u, m_, entries(v), m_, 0, turned.data(), m_);
      blas::gemm('N', 'C', k_, k_, n_, 1, turned.data(), m_, vh, k_, 0, core.data(), k_);
    } else {
      blas::gemm('N', 'C', m_, k_, n_, 1, entries(v), m_, vh, k_, 0, turned.data(), m_);
      blas::gemm('C', 'N', k_, k_, m_, 1, u, m_, turned.data(), m_, 0, core.data(), k_);
    }
    add_back(-1, core);
    for (Index j = 0; j < n_; ++j) {
      for (Index i = 0; i < m_; ++i) turned(i, j) = scaled(turned(i, j), outside_[wide ? i : j]);
    }
    for (Index j = 0; j < k_; ++j) {
      for (Index i = 0; i < k_; ++i) {
        const Scalar mirror = Eigen::numext::conj(core(j, i));
        mixed(i, j) = scaled(core(i, j) + mirror, hermitian_(i, j)) +
                      scaled(core(i, j) - mirror, skew_(i, j));
      }
    }
    add_back(0.5, mixed);
    blas::gemm('N', 'N', m_, n_, k_, 1, wide ? u : turned.data(), m_, wide ? turned.data() : vh, k_,
               0, entries(v), m_);
  }

  Index m_, n_, k_;
  std::optional<lapack::Svd<Scalar>> svd_;
  Vector half_angles_;
  Matrix hermitian_, skew_;  // the roots of the curvatures on those parts of C
  Vector outside_;           // and on the rest
};

}  // namespace linvex
