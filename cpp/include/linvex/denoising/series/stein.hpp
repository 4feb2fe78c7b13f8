// Stein's unbiased estimate of the risk of an estimate, from how it follows a perturbation of the
// data, and the blend of estimates that has the least. The noise has unit RMS.
#pragma once

#include "linvex/denoising/blend.hpp"
#include "linvex/runtime/simd.hpp"

namespace linvex::series {

// The twin is the data plus this many probes. Thresholds and searches jump, and a step this wide
// averages over their jumps.
inline constexpr double kTwinStep = 0.2;

// Column 0 belongs to the data and column 1 to their twin.
using Versions = Matrix;

// The degrees of freedom of an estimate, given as its change to each version. With a probe that is
// filtered to a band, they are those within the band.
inline double freedom_of(const Versions& change, const Vector& probe) {
  const double *own = change.data(), *twin = own + change.rows(), *p = probe.data();
  return simd::sum(probe.size(), [=](auto at) {
    return at(p) * (at(p) + (at(twin) - at(own)) * (1 / kTwinStep));
  });
}

// The weights on the simplex that minimise |sum w_i change_i|^2 / 2 + variance sum w_i price_i.
// The price is f + charge sqrt(f) for f degrees of freedom: picking among estimates has a variance
// of its own, which grows like that.
inline Vector stein_weights(const Matrix& gram, const Vector& freedom, double variance,
                            double charge) {
  Vector prices(freedom.size());
  for (Index i = 0; i < freedom.size(); ++i) {
    prices[i] = variance * (freedom[i] + charge * std::sqrt(std::max(freedom[i], 0.0)));
  }
  return minimise_on_simplex(gram, prices);
}

// Whether a change of this many samples is near enough to the size of the noise to enter a blend.
// One that is far larger, as rounding makes some on nearly clean data, would cost it its accuracy.
inline bool is_plausible(const Versions& change, Index samples) {
  constexpr double kMostEnergy = 200;  // for each sample
  return simd::dot(change.data(), change.data(), change.size()) <= kMostEnergy * double(samples);
}

}  // namespace linvex::series
