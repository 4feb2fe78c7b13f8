// The modes that would explain most of a fit's residual, from FFTs under several dampings.
#pragma once

#include "linvex/modes/fit.hpp"
#include "linvex/runtime/fft/fft.hpp"
#include "linvex/runtime/simd.hpp"

namespace linvex::modes {

struct Peak {
  double gain;  // the expected fall of the cost
  Complex rate;
};

// The gains of modes with one real part of the rate, on a grid of frequencies.
template <class Scalar>
class Spectrum {
 public:
  // `bases` has the Q of each leaky group.
  Spectrum(const Fit& fit, const std::vector<MatrixOf<Scalar>>& bases, double growth)
      : record_(*fit.record),
        growth_(growth),
        length_(Index(
            std::min(double(record_.span), std::ceil(kLifetimes / (std::abs(growth) + kTiny))))),
        first_(growth > 0 ? record_.span - length_ : 0),
        size_(grid_size()),
        bins_(kIsComplex<Scalar> ? size_ : size_ / 2 + 1),
        fft_(kIsComplex<Scalar> ? FftKind::forward : FftKind::real_to_complex, {size_}),
        taper_(length_),
        gains_(bins_) {
    taper_[0] = 1;
    for (Index done = 1; done < length_; done *= 2) {
      const Index count = std::min(done, length_ - done);
      taper_.segment(done, count) = std::exp(growth * double(done)) * taper_.head(count);
    }
    gains_.setZero();
    for (std::size_t g = 0; g < bases.size(); ++g) add_gains(fit, *fit.parts[g], bases[g]);
  }

  // Appends the local maxima that reach `least` or are near the highest, and for real data the
  // real poles.
  void find_peaks(double least, std::vector<Peak>& peaks) const {
    constexpr double kNearTop = 0.7;  // the grid loses less than this of any peak
    const Index last = kIsComplex<Scalar> ? size_ - 1 : size_ / 2 - 1, first = !kIsComplex<Scalar>;
    const double* gains = gains_.data();
    const double factor = kIsComplex<Scalar> ? 1 : 2;  // for the conjugate
    const double level = std::min(least / factor, kNearTop * simd::max_abs(gains, bins_));
    for (Index k = first; k <= last; ++k) {
      k += simd::find(last + 1 - k, level, [from = gains + k](auto at) { return at(from); });
      if (k > last) break;
      const double before = gains[k > 0 ? k - 1 : bins_ - 1], after = gains[(k + 1) % bins_];
      if (gains[k] < before || gains[k] < after || (gains[k] == before && k > first)) continue;
      // The top of the parabola through the three.
      const double offset = (after - before) / (2 * (2 * gains[k] - before - after) + kNearZero);
      add(factor * (gains[k] + offset * (after - before) / 4), double(k) + offset, peaks);
    }
    if constexpr (!kIsComplex<Scalar>) {
      add(gains[0], 0, peaks);
      add(gains[size_ / 2], double(size_ / 2), peaks);
    }
  }

 private:
  static constexpr double kLifetimes = 4;  // after so many, a mode is too weak to matter in a scan

  // A mode between two points of the grid keeps over 80 % of its energy at the nearer one. Gaps
  // may narrow its line, and damping widens it.
  Index grid_size() const {
    constexpr Index kLeast = 16;
    const Index oversampling =
        (length_ < record_.span ? 1 : 2) + std::ranges::any_of(record_.groups, &Group::leaky);
    return 2 * padded_length((std::max(oversampling * length_, kLeast) + 1) / 2);
  }

  void add(double gain, double bin, std::vector<Peak>& peaks) const {
    const double cycles = std::remainder(bin / double(size_), 1.0);
    const bool is_alias =
        record_.stride > 1 && std::abs(cycles) * double(record_.stride) > 0.5 + 0.5 / double(size_);
    if (!is_alias) peaks.push_back({gain, {growth_, 2 * pi * cycles}});
  }

  // sums += weight |FFT of the tapered window|^2, for a series over the span.
  void add_power(const Scalar* series, double weight, double* sums) const {
    Scratch padded(size_ * record_.width), bins(2 * bins_);
    const double *in = reinterpret_cast<const double*>(series + first_), *taper = taper_.data();
    simd::each(length_, [=, out = padded.data()](auto at) {
      if constexpr (kIsComplex<Scalar>) {
        const auto [real, imag] = at.parts(in);
        at.store_parts(out, real * at(taper), imag * at(taper));
      } else {
        at.store(out, at(in) * at(taper));
      }
    });
    padded.tail((size_ - length_) * record_.width).setZero();
    fft_(padded.data(), bins.data());
    simd::each(bins_, [=, spectrum = bins.data()](auto at) {
      const auto [real, imag] = at.parts(spectrum);
      at.store(sums, at(sums) + weight * (real * real + imag * imag));
    });
  }

  void add_gains(const Fit& fit, const Projection& part, const MatrixOf<Scalar>& q) {
    // Of a mode's energy; one with less is a twin of another, and left to a split.
    constexpr double kLeastNew = 0.1;
    const Indices& times = part.group.times;
    const Index begin = std::ranges::lower_bound(times, first_) - times.begin(),
                end = std::ranges::lower_bound(times, first_ + length_) - times.begin();
    if (begin == end) return;
    double energy = 0;
    if (end - begin == length_) {
      energy = taper_.squaredNorm();
    } else {
      for (Index i = begin; i < end; ++i) energy += square(taper_[times[i] - first_]);
    }
    const auto add_channels = [&](double* sums) {
      for (Index c = 0; c < part.residual.cols(); ++c)
        add_power(reinterpret_cast<const Scalar*>(&part.residual(0, c)),
                  fit.weight(part, c) / energy, sums);
    };
    if (q.cols() == 0) return add_channels(gains_.data());
    // Gaps make distant modes alike, so only what is new in a mode may count as its energy.
    Vector power = Vector::Zero(bins_), fresh = Vector::Ones(bins_);
    add_channels(power.data());
    std::vector<Scalar> column(record_.span);
    for (Index k = 0; k < q.cols(); ++k) {
      for (Index i = begin; i < end; ++i) column[times[i]] = q(i, k);
      add_power(column.data(), -1 / energy, fresh.data());
    }
    gains_ += power.cwiseQuotient(fresh.cwiseMax(kLeastNew));
  }

  const Record& record_;
  double growth_;
  Index length_, first_;  // the window of time that matters
  Index size_, bins_;
  Fft fft_;
  Scratch taper_, gains_;
};

template <class Scalar>
std::vector<Peak> scan(const Fit& fit, double least) {
  // In nats over the record. A mode between two keeps over 90 % of its energy at the nearer one,
  // and refinement reaches faster growth from the last.
  constexpr double kRatio = 3, kFastestGrowth = 9;
  std::vector<MatrixOf<Scalar>> bases;
  for (const Group& group : fit.record->groups)
    bases.push_back(group.leaky ? factorise<Scalar>(fit.basis, group).first : MatrixOf<Scalar>());
  const double span = double(fit.record->span);
  std::vector<Peak> peaks;
  const auto look = [&](double nats) {
    Spectrum<Scalar>(fit, bases, nats / span).find_peaks(least, peaks);
  };
  look(0);
  for (double nats = kRatio; nats <= kRatio * span; nats *= kRatio) {
    look(-nats);
    if (nats <= kFastestGrowth) look(nats);
  }
  return peaks;
}

}  // namespace linvex::modes
