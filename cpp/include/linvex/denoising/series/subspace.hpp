// Singular spectrum analysis without a rank: every window of the signal is projected on the leading
// eigenvectors of their covariance, with gains that fade at the edge of the noise's eigenvalues.
#pragma once

#include "linvex/denoising/series/samples.hpp"
#include "linvex/runtime/linalg/leading_eigenpairs.hpp"

namespace linvex::series {

template <class Scalar>
class Subspace {
 public:
  explicit Subspace(In y)
      : y_(as_samples<Scalar>(y.data(), y.size())),
        order_(std::min(kLongestWindow, y_.size() / 2)),
        windows_(y_.size() - order_ + 1) {}

  // Each sample is the mean of its projected windows, which is a convolution between the ends.
  void shrink(Out change) const {
    const MatrixOf<Scalar> weights = projector();  // column j is the conjugate of row j
    std::vector<Scalar> padded(y_.size() + 2 * order_), taps(2 * order_ - 1);
    std::copy_n(y_.data(), y_.size(), &padded[order_ - 1]);
    const auto add_row = [&](Index j, double sign) {
      for (Index i = 0; i < order_; ++i) taps[order_ - 1 - j + i] += sign * weights(i, j);
    };
    Scalar* out = reinterpret_cast<Scalar*>(change.data());
    for (Index t = 0; t < y_.size(); ++t) {
      if (t < order_) add_row(t, 1);
      if (t >= windows_) add_row(t - windows_, -1);
      const Index covering = std::min({t + 1, order_, y_.size() - t});
      out[t] = inner(taps.data(), &padded[t], std::ssize(taps)) / double(covering) - y_[t];
    }
  }

 private:
  static constexpr Index kLongestWindow = 96;  // the cost grows with its cube

  // The lower triangle of the sum of w w^H over the windows. Along a diagonal, one window leaves
  // and one enters.
  MatrixOf<Scalar> covariance() const {
    using Eigen::numext::conj;
    MatrixOf<Scalar> sums = MatrixOf<Scalar>::Zero(order_, order_);
    for (Index i = 0; i < order_; ++i) sums(i, 0) = inner(y_.data(), y_.data() + i, windows_);
    for (Index j = 1; j < order_; ++j) {
      for (Index i = j; i < order_; ++i) {
        sums(i, j) = sums(i - 1, j - 1) - y_[i - 1] * conj(y_[j - 1]) +
                     y_[i - 1 + windows_] * conj(y_[j - 1 + windows_]);
      }
    }
    return sums;
  }

  // Of an eigenvalue, in units of the largest that noise gives (Marchenko and Pastur).
  static double gain(double value) {
    constexpr double kHalfway = 1.4;
    const auto sigmoid = [](double r) { return 1 - 1 / (1 + square(r * r * r)); };
    const double least = sigmoid(1 / kHalfway);
    return std::max(sigmoid(value / kHalfway) - least, 0.0) / (1 - least);
  }

  MatrixOf<Scalar> projector() const {
    MatrixOf<Scalar> sums = covariance(), basis;
    const double trace = std::max(std::real(sums.trace()), kTiny);
    sums /= trace;
    const double unit = trace / square(std::sqrt(double(windows_)) + std::sqrt(double(order_)));
    LeadingEigenpairs<Scalar> leading(sums);
    Vector values = leading.more_values();
    while (values.size() < order_ && gain(unit * values[values.size() - 1]) > 0) {
      values = leading.more_values();
    }
    Index count = 0;
    while (count < values.size() && gain(unit * values[count]) > 0) ++count;
    if (!leading.vectors(count, basis)) {
      lapack::hermitian_eigen(order_, sums.data(), /*vectors=*/true);
      basis.resize(order_, count);
      for (Index k = 0; k < count; ++k) std::copy_n(&sums(0, order_ - 1 - k), order_, &basis(0, k));
    }
    for (Index k = 0; k < count; ++k) basis.col(k) *= std::sqrt(gain(unit * values[k]));
    blas::gemm('N', 'C', order_, order_, count, 1, basis.data(), order_, basis.data(), order_, 0,
               sums.data(), order_);
    return sums;
  }

  Eigen::Map<const VectorOf<Scalar>> y_;
  Index order_, windows_;
};

}  // namespace linvex::series
