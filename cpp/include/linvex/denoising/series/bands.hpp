// Blends estimates with weights of their own in each of the top octaves, and in all below. The
// bands are those of the DCT, which sees no jump between the two ends of a signal.
#pragma once

#include "linvex/denoising/series/stein.hpp"
#include "linvex/filtering/noise/windows.hpp"
#include "linvex/runtime/fft/cosine_transform.hpp"

namespace linvex::series {

class BandBlend {
 public:
  explicit BandBlend(SignalShape shape) : shape_(shape), transform_(shape.width) {}

  // Returns the blend's change to the data.
  Vector operator()(const std::vector<Versions>& changes, const Vector& probe, double variance,
                    double charge) const {
    const Index n = std::ssize(changes), doubles = shape_.doubles();
    Matrix spectra(doubles, n), gram(n, n);
    for (Index i = 0; i < n; ++i) std::ranges::copy(analyse(changes[i].col(0)), &spectra(0, i));
    const Vector probe_bins = analyse(probe);
    Vector blend(doubles), part(doubles), freedom(n);
    for (int octaves = 0; octaves < kBands; ++octaves) {
      const Index first = octaves == kBands - 1 ? 0 : edge(octaves + 1);
      const Index size = edge(octaves) - first;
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

  // Where the top `octaves` begin, in doubles.
  Index edge(int octaves) const { return (shape_.width >> octaves) * shape_.entry_width; }

  Vector analyse(In x) const { return by_parts(&FastDct::analyse, x); }
  Vector synthesise(In coefficients) const { return by_parts(&FastDct::synthesise, coefficients); }

  // Transforms the real parts, and then any imaginary ones.
  Vector by_parts(void (FastDct::*direction)(const double*, double*) const, In from) const {
    const Index n = shape_.width, step = shape_.entry_width;
    Vector to(from.size());
    Scratch line(n);
    for (Index part = 0; part < step; ++part) {
      for (Index t = 0; t < n; ++t) line[t] = from[t * step + part];
      (transform_.*direction)(line.data(), line.data());
      for (Index t = 0; t < n; ++t) to[t * step + part] = line[t];
    }
    return to;
  }

  SignalShape shape_;
  FastDct transform_;
};

}  // namespace linvex::series
