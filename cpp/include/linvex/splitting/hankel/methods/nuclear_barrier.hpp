// The logarithmic barrier of the ball |X|_* <= radius, with two derivatives from one decomposition:
//   the minimum over t of -log(radius - sum t_i) - sum log(t_i^2 - sigma_i^2).
// With nu = 1 / (radius - sum t_i) and sinh(a_i) = nu sigma_i, it is reached at
// t_i = (1 + cosh(a_i)) / nu. The angles a_i give every formula without a cancellation.
#pragma once

#include "linvex/splitting/hankel/matrices/tall.hpp"

namespace linvex {

// Of h(s) = cosh(a) - log(1 + cosh(a)) at s = sinh(a), which smooths |s|.
inline double smoothed_modulus(double a) { return std::cosh(a) - std::log1p(std::cosh(a)); }
inline double smoothed_slope(double a) { return std::tanh(a / 2); }

// The divided difference of h' between two angles; h'' where they are equal.
inline double smoothed_curvature(double a, double b) {
  return 1 / (2 * std::cosh(a / 2) * std::cosh(b / 2) * std::cosh((a + b) / 2));
}

enum class BarrierParts { value, derivatives };

// Matrices are doubles in column-major order.
template <class Scalar>
class NuclearBarrier {
 public:
  NuclearBarrier(In matrix, Index rows, Index columns, double radius, BarrierParts parts)
      : rows_(rows), columns_(columns), svd_(dense(matrix), parts == BarrierParts::derivatives) {
    const double slack = radius - svd_.values.sum();
    if (!(slack > 0)) return;
    const Index k = svd_.values.size();
    for (int i = 0; i < kFixedPointSteps; ++i) {
      const Eigen::ArrayXd s = inverse_slack_ * svd_.values;
      inverse_slack_ = (double(1 + k) + (s + (1 + s.square()).sqrt()).inverse().sum()) / slack;
    }
    angles_ = (inverse_slack_ * svd_.values).unaryExpr([](double s) { return std::asinh(s); });
    value_ = double(2 * k + 1) * std::log(inverse_slack_);
    for (double a : angles_) value_ -= std::log1p(std::cosh(a));
    if (parts == BarrierParts::derivatives) prepare_curvature();
  }

  // Up to a constant; infinite outside the ball.
  double value() const { return value_; }

  Vector gradient() const { return compose(inverse_slack_ * angles_.unaryExpr(&smoothed_slope)); }

  // The Hessian times a direction.
  Vector curvature(In direction) const {
    const Index k = angles_.size();
    const Dense change = dense(direction);
    Dense right = tall::product('N', change, right_vectors_);
    const Dense core = tall::product('C', svd_.u, right);
    Dense bent(k, k);
    for (Index j = 0; j < k; ++j) {
      for (Index i = 0; i < k; ++i) {
        const Scalar mirrored = Eigen::numext::conj(core(j, i));
        bent(i, j) =
            hermitian_(i, j) * (core(i, j) + mirrored) + skew_(i, j) * (core(i, j) - mirrored);
      }
    }
    // The singular vectors span the short side only; along the other the rest bends too.
    Dense left = tall::product('N', svd_.u, bent);
    if (rows_ > k) {
      tall::multiply(-1, 'N', svd_.u, core, 1, right);
      for (Index j = 0; j < k; ++j) tall::column(left, j) += outside_[j] * tall::column(right, j);
    }
    Dense result = tall::product('N', left, svd_.vh);
    if (columns_ > k) {
      Dense rest = tall::product('C', svd_.u, change);
      tall::multiply(-1, 'N', core, svd_.vh, 1, rest);
      tall::multiply(1, 'N', scaled_u(outside_), rest, 1, result);
    }
    return tall::doubles(result) + normal_.dot(direction) * normal_;
  }

 private:
  using Dense = MatrixOf<Scalar>;
  static constexpr int kFixedPointSteps = 24;  // each divides the error of nu by at least 4

  Dense dense(In doubles) const {
    return Eigen::Map<const Dense>(reinterpret_cast<const Scalar*>(doubles.data()), rows_,
                                   columns_);
  }

  Dense scaled_u(const Vector& factors) const {
    Dense left = svd_.u;
    for (Index j = 0; j < factors.size(); ++j) tall::column(left, j) *= factors[j];
    return left;
  }

  // U diag(values) V^H.
  Vector compose(const Vector& values) const {
    Dense matrix = tall::product('N', scaled_u(values), svd_.vh);
    return tall::doubles(matrix);
  }

  void prepare_curvature() {
    const Index k = angles_.size();
    right_vectors_ = tall::adjoint(svd_.vh);
    hermitian_.resize(k, k);
    skew_.resize(k, k);
    outside_.resize(k);
    Vector growth(k);  // of t_i with sigma_i
    double give = double(1 + k);
    for (Index j = 0; j < k; ++j) {
      const double a = angles_[j];
      for (Index i = 0; i < k; ++i) {
        hermitian_(i, j) = square(inverse_slack_) * smoothed_curvature(a, angles_[i]) / 2;
        skew_(i, j) = square(inverse_slack_) * smoothed_curvature(a, -angles_[i]) / 2;
      }
      outside_[j] = square(inverse_slack_) * smoothed_curvature(a, 0);
      growth[j] = std::tanh(a);
      give += 1 / std::cosh(a);
    }
    normal_ = compose(growth * (inverse_slack_ / std::sqrt(give)));
  }

  Index rows_, columns_;
  lapack::Svd<Scalar> svd_;
  Dense right_vectors_;
  double inverse_slack_ = 0;  // nu
  double value_ = kInfinity;
  Vector angles_, outside_;
  Vector normal_;  // nu moves with the matrix, which adds normal normal^T to the Hessian
  Matrix hermitian_, skew_;
};

}  // namespace linvex
