// Denoises one signal from its past alone: a blend of one-sided filters, with the weights that have
// had the least Stein risk of late. Every schedule counts from the first observed sample, and no
// step looks at the length, so later samples never change an estimate.
#pragma once

#include <bit>
#include <deque>

#include "linvex/denoising/blend.hpp"
#include "linvex/denoising/causal/one_sided_filters.hpp"
#include "linvex/denoising/causal/past_noise.hpp"

namespace linvex::series {

struct CausalSignal {
  Index length;
  const double* data;  // they begin with an observed 0, and are of order 1
  const bool* observed;
  double* estimates;
  double* sigma;  // NaN if it is to be estimated; it then receives the last estimate
};

// Tells outliers from the size of their prediction errors. A run of more than a few large errors is
// a change in the signal.
class OutlierWatch {
 public:
  static constexpr Index kLongestRun = 3;

  bool rejects(double error) {
    constexpr double kCut = 5.5;  // mean absolute errors: 4.4 standard deviations
    constexpr double kMemory = 32, kFewestSeen = 16;
    const bool large = seen_ >= kFewestSeen && mean_ > 0 && error > kCut * mean_;
    run_ = large ? run_ + 1 : 0;
    seen_ = std::min(seen_ + 1, kMemory);
    mean_ += ((large ? kCut * mean_ : error) - mean_) / seen_;
    if (relents()) mean_ = std::max(mean_, error);  // the predictors have yet to learn the change
    return large && run_ <= kLongestRun;
  }

  // Whether the last error has shown that the samples before it were no outliers.
  bool relents() const { return run_ == kLongestRun + 1; }

 private:
  double mean_ = 0, seen_ = 0;
  Index run_ = 0;
};

template <class Scalar>
class CausalPass {
 public:
  CausalPass(CausalSignal signal, bool outliers, FitRule rule)
      : signal_(signal),
        y_(as_samples<Scalar>(signal.data, signal.length * kEntryWidth<Scalar>)),
        history_(kLongestFilter + signal.length),
        filters_(1 + kOrders.size() + kTaps.size()) {
    if (std::isnan(*signal.sigma)) noise_.emplace();
    if (outliers) watch_.emplace();
    for (Index taps : kTaps) adaptive_.emplace_back(taps, rule);
    for (const auto [degree, size] : kPolynomials) {
      filters_.emplace_back(polynomial_taps(degree, size).template cast<Scalar>(), 0);
    }
    const Index n = std::ssize(filters_);
    gram_ = Matrix::Zero(n, n);
    freedom_ = Vector::Zero(n);
    weights_ = Vector::Unit(n, 0);
    changes_.resize(n, kEntryWidth<Scalar>);
    forecast_ = {VectorOf<Scalar>::Unit(2, 1), 0};
  }

  const FitSummary& summary() const { return summary_; }

  // A few samples; false after the last.
  bool step() {
    if (t_ > 0) refit();
    for (const Index end = std::min(t_ + kBlock, signal_.length); t_ < end; ++t_) take_sample();
    if (noise_) *signal_.sigma = noise_->level();
    return t_ < signal_.length;
  }

 private:
  static constexpr Index kBlock = 4;  // samples between choices; it divides every other interval
  static constexpr Index kLongestFilter = 256;
  static constexpr std::array<Index, 3> kTaps{16, 64, kLongestFilter};
  static constexpr std::array<Index, 3> kOrders{2, 8, 32};           // of the predictors
  static constexpr std::array<std::array<Index, 2>, 11> kPolynomials{// degrees and sizes
                                                                     {{0, 4},
                                                                      {0, 16},
                                                                      {0, 64},
                                                                      {1, 8},
                                                                      {1, 16},
                                                                      {1, 32},
                                                                      {1, 64},
                                                                      {1, 256},
                                                                      {2, 32},
                                                                      {2, 64},
                                                                      {2, 128}}};

  Scalar* present() { return &history_[kLongestFilter + t_]; }

  // 0 if there is no noise, or too little beside the samples for the fits' digits.
  double sigma() {
    constexpr double kLeastNoise = 1e-12;
    const double level = noise_ ? noise_->cautious_level() : *signal_.sigma;
    return level > kLeastNoise * largest_ ? level : 0;
  }

  void refit() {
    refit_predictors();
    if (sigma() == 0) return;
    for (std::size_t k = 0; k < kTaps.size(); ++k) {
      if (!adaptive_[k].is_due(t_)) continue;
      filters_[1 + kOrders.size() + k] = adaptive_[k].fit(present(), sigma(), summary_);
    }
    constexpr double kMemory = 150;  // samples: more lag behind the signal, and fewer are noisy
    constexpr Index kInterval = 2 * kBlock;
    if (t_ % kInterval != 0) return;
    weights_ = minimise_on_simplex(gram_ / square(sigma()), freedom_);
    gram_ *= 1 - kInterval / kMemory;
    freedom_ *= 1 - kInterval / kMemory;
  }

  void refit_predictors() {
    constexpr Index kInterval = 32, kSamplesPerOrder = 4, kMemory = 768;
    if (t_ > kInterval && t_ % kInterval != 0) return;
    const Index n = std::min(t_, kMemory);
    const Centred past(present() - n, n);
    Autoregression model(past.deviations);
    for (std::size_t k = 0; k < kOrders.size() && kSamplesPerOrder * kOrders[k] <= n; ++k) {
      model.raise_to(kOrders[k]);
      filters_[1 + k] = predictor(model, past.mean);
      forecast_ = filters_[1 + k];
    }
  }

  void take_sample() {
    const Scalar expected = forecast_(present());
    bool measured = signal_.observed[t_];
    if (measured && watch_ && t_ > 0) {
      measured = !watch_->rejects(std::abs(y_[t_] - expected));
      if (watch_->relents()) restore_rejected();
    }
    *present() = measured ? y_[t_] : expected;
    largest_ = std::max(largest_, std::abs(*present()));
    const Scalar change = measured && sigma() > 0 ? blend() : 0;
    reinterpret_cast<Scalar*>(signal_.estimates)[t_] = *present() + change;
    if (noise_) noise_->add(*present(), measured);
  }

  void restore_rejected() {
    for (Index k = 1; k <= OutlierWatch::kLongestRun; ++k) {
      if (signal_.observed[t_ - k]) present()[-k] = y_[t_ - k];
    }
  }

  // The change to the present sample. It adds to each filter's risk.
  Scalar blend() {
    // In units of the noise, which is seldom larger: a filter that moves a sample further has
    // missed a jump.
    constexpr double kMostChange = 2.5;
    const double most = kMostChange * sigma();
    for (Index i = 0; i < weights_.size(); ++i) {
      Scalar change = filters_[i](present()) - *present();
      const bool clipped = std::norm(change) > square(most);
      if (clipped) change *= most / std::abs(change);
      freedom_[i] += clipped ? 1 : filters_[i].freedom();
      changes_(i, 0) = std::real(change);
      if constexpr (kIsComplex<Scalar>) changes_(i, 1) = change.imag();
    }
    std::array<double, kEntryWidth<Scalar>> parts;
    for (Index part = 0; part < changes_.cols(); ++part) {
      const double* own = &changes_(0, part);
      const Index n = weights_.size();
      for (Index j = 0; j < n; ++j) simd::add_scaled(own[j], own, &gram_(0, j), n);
      parts[part] = simd::dot(weights_.data(), own, n);
    }
    return std::bit_cast<Scalar>(parts);
  }

  CausalSignal signal_;
  Eigen::Map<const VectorOf<Scalar>> y_;
  std::vector<Scalar> history_;  // with gaps filled, after zeros for the longest filter
  std::vector<OneSidedFilter<Scalar>> filters_;  // identity, predictors, adaptive, polynomials
  OneSidedFilter<Scalar> forecast_;
  std::deque<AdaptiveFilter<Scalar>> adaptive_;  // they cannot move
  std::optional<PastNoise<Scalar>> noise_;
  std::optional<OutlierWatch> watch_;
  Matrix gram_, changes_;
  Vector freedom_, weights_;
  FitSummary summary_;
  double largest_ = 0;
  Index t_ = 0;
};

}  // namespace linvex::series
