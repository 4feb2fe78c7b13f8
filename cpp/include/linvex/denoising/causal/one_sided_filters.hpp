// The filters among which the causal denoiser chooses. Each sees the present sample and earlier
// ones, and is fitted to samples before the present.
#pragma once

#include "linvex/denoising/scale_pass.hpp"
#include "linvex/denoising/series/autoregression.hpp"

namespace linvex::series {

// Estimates y[t] by centre + the sum of taps[k] (y[t - k] - centre).
template <class Scalar>
class OneSidedFilter {
 public:
  OneSidedFilter() : OneSidedFilter(VectorOf<Scalar>::Ones(1), 0) {}
  OneSidedFilter(const VectorOf<Scalar>& taps, Scalar centre)
      : reversed_(taps.size()), offset_(centre) {
    for (Index k = 0; k < taps.size(); ++k) {
      reversed_[taps.size() - 1 - k] = Eigen::numext::conj(taps[k]);
      offset_ -= centre * taps[k];
    }
  }

  Scalar operator()(const Scalar* present) const {
    const Index n = std::ssize(reversed_);
    return offset_ + inner(reversed_.data(), present + 1 - n, n);
  }

  // The degrees of freedom of one estimate.
  double freedom() const { return std::real(reversed_.back()); }

 private:
  std::vector<Scalar> reversed_;  // and conjugated
  Scalar offset_;
};

// The taps that give the last value of the polynomial that fits the last `size` samples best.
inline Vector polynomial_taps(Index degree, Index size) {
  std::vector<Vector> basis;  // orthonormal polynomials, by Gram and Schmidt
  Vector taps = Vector::Zero(size), next = Vector::Ones(size);
  for (Index d = 0; d <= degree; ++d) {
    for (const Vector& earlier : basis) next -= earlier.dot(next) * earlier;
    basis.push_back(next / next.norm());
    taps += basis[d][0] * basis[d];
    for (Index k = 0; k < size; ++k) next[k] = double(k) * basis[d][k];
  }
  return taps;
}

// Predicts y[t] from earlier samples alone. Its best blend with y[t] is the causal Wiener filter.
template <class Scalar>
OneSidedFilter<Scalar> predictor(const Autoregression<Scalar>& model, Scalar centre) {
  VectorOf<Scalar> taps = -model.filter();
  taps[0] = 0;
  return {taps, centre};
}

// The penalised least-squares filter of one length, as `fit_filter` finds it with no delay.
template <class Scalar>
class AdaptiveFilter {
 public:
  AdaptiveFilter(Index taps, FitRule rule)
      : taps_(taps),
        max_iter_(rule.max_iter),
        fit_(std::make_shared<WindowShape>(1, taps, kEntryWidth<Scalar>), rule) {}

  Index window() const { return 2 * taps_ - 1; }

  bool is_due(Index t) const {
    constexpr Index kFitsPerLength = 4;
    return t >= window() && t % (taps_ / kFitsPerLength) == 0;
  }

  // To the window that ends before `present`.
  OneSidedFilter<Scalar> fit(const Scalar* present, double sigma, FitSummary& summary) {
    const Centred past(present - window(), window());
    const Vector scaled = as_doubles(past.deviations) / sigma;
    fit_.load(scaled.data(), scaled.data(), 0);
    fit_.aim(0, 0);
    const auto [kappa, slack] = strong_penalty(taps_);
    fit_.begin(kappa * std::sqrt(double(taps_)), slack);
    while (fit_.step()) Interrupt::poll();
    summary.add(FitSummary::of(fit_.progress(), max_iter_));
    Vector taps(taps_ * kEntryWidth<Scalar>);
    fit_.filter(taps);
    return {as_samples<Scalar>(taps.data(), taps.size()), past.mean};
  }

 private:
  Index taps_, max_iter_;
  TwinFit fit_;
};

}  // namespace linvex::series
