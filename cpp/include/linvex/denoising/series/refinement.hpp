// Two rounds that improve on the adaptive filters' estimate of a signal with unit noise.
//
// 1. Shrinkage in Fourier and wavelet frames and a subspace estimate compete with the filters.
//    Their blend is the pilot.
// 2. The pilot tells each frame, and a search for repeats, where the signal is. Their estimates are
//    blended with it, band by band.
#pragma once

#include <memory>

#include "linvex/denoising/series/bands.hpp"
#include "linvex/denoising/series/fourier_frame.hpp"
#include "linvex/denoising/series/repeats.hpp"
#include "linvex/denoising/series/subspace.hpp"
#include "linvex/denoising/series/wavelet_frame.hpp"

namespace linvex::series {

class Refinement {
 public:
  struct Noise {
    Vector whitener;  // see Colouring; empty if the noise was white
    double quietest;  // an upper bound on its variance
  };

  Refinement(SignalShape shape, In data, const Vector& probe, const std::vector<Vector>& wavelets,
             const Noise& noise)
      : shape_(shape), probe_(probe), quietest_(noise.quietest), data_(data.size(), 2) {
    data_.col(0) = data;
    data_.col(1) = data + kTwinStep * probe;
    for (Index size = kShortestWindow; size <= std::min(shape.width, kLongestWindow); size *= 2) {
      frames_.push_back(std::make_unique<FourierFrame>(shape, size));
    }
    for (const Vector& lowpass : wavelets) {
      frames_.push_back(std::make_unique<WaveletFrame>(shape, lowpass, noise.whitener));
    }
    first_.push_back(Versions::Zero(data_.rows(), data_.cols()));
  }

  // The noise variance that the last blend has used.
  double variance() const { return variance_; }

  // Makes one estimate of the first round; false after the last.
  bool step() {
    if (steps_ < frames_.size()) {
      add_to(first_, [&](Index k, Out change) { frames_[steps_]->shrink(data_.col(k), change); });
      ++steps_;
      return true;
    }
    add_to(first_, [&](Index k, Out change) {
      if (shape_.entry_width == 1) return Subspace<double>(data_.col(k)).shrink(change);
      Subspace<Complex>(data_.col(k)).shrink(change);
    });
    return false;
  }

  // The blend of the filters' estimate with those of the first round so far.
  Versions pilot(const Versions& filters) {
    std::vector<const Versions*> all;
    for (const Versions& change : first_) all.push_back(&change);
    if (is_plausible(filters, shape_.width)) all.push_back(&filters);
    const Index n = std::ssize(all);
    const double samples = double(shape_.width);
    Matrix gram(n, n);
    Vector freedom(n);
    for (Index i = 0; i < n; ++i) {
      freedom[i] = freedom_of(*all[i], probe_);
      for (Index j = 0; j <= i; ++j) {
        gram(i, j) = simd::dot(all[i]->data(), all[j]->data(), data_.rows());
        gram(j, i) = gram(i, j);
      }
    }
    Vector weights = stein_weights(gram, freedom, 1, kCharge);
    // A dense signal raises the floor from which the noise was estimated.
    const bool overrated = weights.dot(freedom) > kDenseShare * samples && quietest_ < kClearlyLess;
    variance_ = overrated ? quietest_ : 1;
    if (overrated) weights = stein_weights(gram, freedom, variance_, kCharge);
    Versions blend = first_[0];
    for (Index i = 0; i < n; ++i) {
      if (weights[i] > 0) simd::add_scaled(weights[i], all[i]->data(), blend.data(), blend.size());
    }
    return blend;
  }

  // The second round. Returns its change to the data.
  Vector finish(const Versions& filters) {
    std::vector<Versions> second{first_[0], pilot(filters)};
    const Versions guide = data_ + second[1];
    for (const auto& frame : frames_) {
      add_to(second, [&](Index k, Out change) {
        frame->follow(data_.col(k), guide.col(k), variance_, change);
      });
    }
    if (shape_.width >= kShortestWithRepeats) {
      add_to(second, [&](Index k, Out change) {
        share_repeats(data_.col(k), guide.col(k), shape_.entry_width, variance_, change);
      });
    }
    return BandBlend(shape_)(second, probe_, variance_, kCharge);
  }

 private:
  static constexpr Index kShortestWindow = 16, kLongestWindow = 2048;  // the filters go further
  static constexpr Index kShortestWithRepeats = 4 * kStretch;
  static constexpr double kCharge = 3;         // see stein_weights; the error is flat from 2 to 5
  static constexpr double kDenseShare = 0.2;   // of the samples, in degrees of freedom
  static constexpr double kClearlyLess = 0.8;  // than the unit variance

  // estimate(k, change) works on version k of the data.
  template <class Estimate>
  void add_to(std::vector<Versions>& changes, Estimate estimate) const {
    Versions change(data_.rows(), data_.cols());
    for (Index k = 0; k < data_.cols(); ++k) {
      Interrupt::poll();
      estimate(k, change.col(k));
    }
    if (is_plausible(change, shape_.width)) changes.push_back(std::move(change));
  }

  SignalShape shape_;
  const Vector& probe_;
  double quietest_, variance_ = 1;
  Versions data_;
  std::vector<std::unique_ptr<Frame>> frames_;
  std::vector<Versions> first_;  // it begins with the data themselves
  std::size_t steps_ = 0;
};

}  // namespace linvex::series
