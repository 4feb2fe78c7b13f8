// Burg's estimate of the filter a, with a[0] = 1, whose output on a signal has the least power.
#pragma once

#include "linvex/denoising/series/samples.hpp"

namespace linvex::series {

template <class Scalar>
class Autoregression {
 public:
  // The samples have no mean.
  explicit Autoregression(VectorOf<Scalar> samples)
      : forward_(std::move(samples)),
        backward_(forward_),
        filter_(VectorOf<Scalar>::Ones(1)),
        variance_(energy(forward_.data(), forward_.size()) / double(forward_.size())) {}

  // The output at t is the sum of filter[k] y[t - k].
  const VectorOf<Scalar>& filter() const { return filter_; }
  double variance() const { return variance_; }

  // `order` is less than the number of samples.
  void raise_to(Index order) {
    // Keeps the filter stable, and the fit of a clean signal from going on into its rounding.
    const double least_power = kEpsilon * variance_ * double(forward_.size()) + kNearZero;
    for (Index p = filter_.size(); p <= order; ++p) {
      const Index n = forward_.size() - p;
      Interrupt::poll_before(blas::flops<Scalar>(n, 5, 1));
      Scalar* __restrict ahead = &forward_[p], * __restrict behind = backward_.data();
      const double power = energy(ahead, n) + energy(behind, n);
      const Scalar k = -2.0 * inner(behind, ahead, n) / (power + least_power);
      for (Index t = 0; t < n; ++t) {
        const Scalar error = ahead[t];
        ahead[t] += k * behind[t];
        behind[t] += Eigen::numext::conj(k) * error;
      }
      VectorOf<Scalar> longer = VectorOf<Scalar>::Zero(p + 1);
      std::copy_n(filter_.data(), p, longer.data());
      for (Index j = 0; j < p; ++j) longer[p - j] += k * Eigen::numext::conj(filter_[j]);
      filter_.swap(longer);
      variance_ *= std::max(1 - std::norm(k), kEpsilon);
    }
  }

 private:
  VectorOf<Scalar> forward_, backward_, filter_;
  double variance_;
};

}  // namespace linvex::series
