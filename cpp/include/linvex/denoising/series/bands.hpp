// Blends estimates with weights of their own in each of the two top octaves, and in all below.
#pragma once

#include "linvex/denoising/series/stein.hpp"
#include "linvex/filtering/noise/windows.hpp"
#include "linvex/runtime/fft/fft.hpp"

namespace linvex::series {

class BandBlend {
 public:
  explicit BandBlend(SignalShape shape)
      : shape_(shape),
        period_(2 * fast_length((shape.width + kPadding) / 2)),
        transform_({period_}, shape.entry_width) {}

  // Returns the blend's change to the data.
  Vector operator()(const std::vector<Versions>& changes, const Vector& probe, double variance,
                    double charge) const {
    const Index n = std::ssize(changes), doubles = transform_.spectrum_doubles();
    Matrix spectra(doubles, n), gram(n, n);
    for (Index i = 0; i < n; ++i) std::ranges::copy(analyse(changes[i].col(0)), &spectra(0, i));
    const Vector probe_bins = analyse(probe);
    Vector blend(doubles), part(doubles), freedom(n);
    for (int octaves = 0; octaves < kBands; ++octaves) {
      const Index first = octaves == kBands - 1 ? 0 : edge(octaves + 1),
                  size = edge(octaves) - first;
      part.setZero();
      std::copy_n(&probe_bins[first], size, &part[first]);
      const Vector band_probe = synthesise(part);
      for (Index i = 0; i < n; ++i) freedom[i] = freedom_of(changes[i], band_probe);
      const double* bins = &spectra(first, 0);
      blas::gemm('T', 'N', n, n, size, 1, bins, doubles, bins, doubles, 0, gram.data(), n);
      const Vector weights = stein_weights(gram, freedom, variance, charge);
      blas::gemv('N', size, n, 1, bins, doubles, weights.data(), 0, &blend[first]);
    }
    return synthesise(blend);
  }

 private:
  static constexpr int kBands = 3;  // more gain nothing, since each has its own error of choice
  static constexpr Index kPadding = 16;  // zeros that keep one end from leaking into the other

  // Where the top `octaves` begin, in doubles.
  Index edge(int octaves) const { return 2 * (transform_.spectrum_doubles() / 2 >> octaves); }

  // visit(place in ascending order of |frequency|, bin, the factor that makes the map an isometry).
  template <class Visit>
  void each_bin(Visit visit) const {
    const double unit = 1 / std::sqrt(double(period_)), paired = std::numbers::sqrt2 * unit;
    if (shape_.entry_width == 1) {
      for (Index k = 0; 2 * k <= period_; ++k)
        visit(k, k, k > 0 && 2 * k < period_ ? paired : unit);
      return;
    }
    for (Index k = 0; k < period_; ++k) visit(k, k % 2 ? period_ - (k + 1) / 2 : k / 2, unit);
  }

  Vector analyse(In x) const {
    Scratch padded(period_ * shape_.entry_width), bins(transform_.spectrum_doubles());
    padded.setZero();
    padded.head(x.size()) = x;
    transform_.forward(padded.data(), bins.data());
    Vector sorted(bins.size());
    each_bin([&](Index place, Index bin, double factor) {
      as_complex(sorted.data())[place] = factor * as_complex(bins.data())[bin];
    });
    return sorted;
  }

  Vector synthesise(In sorted) const {
    Scratch padded(period_ * shape_.entry_width), bins(transform_.spectrum_doubles());
    each_bin([&](Index place, Index bin, double factor) {
      as_complex(bins.data())[bin] =
          as_complex(sorted.data())[place] * (1 / (factor* double(period_)));
    });
    transform_.backward(bins.data(), padded.data());
    return padded.head(shape_.doubles());
  }

  SignalShape shape_;
  Index period_;
  FftPair transform_;
};

}  // namespace linvex::series
