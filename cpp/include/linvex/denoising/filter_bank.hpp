// The window sizes at which the adaptive filters are fitted to signals of one shape, and the blend
// of their estimates that minimises Stein's unbiased estimate of the risk.
#pragma once

#include "linvex/denoising/blend.hpp"
#include "linvex/denoising/scale_pass.hpp"

namespace linvex {

class FilterBank {
 public:
  explicit FilterBank(SignalShape shape) : shape_(shape) {
    for (Index taps : tap_counts(shape)) {
      const auto fitted = [&](Index length) {
        return previous_fast_length(std::min(taps, (length + 1) / 2));
      };
      scales_.emplace_back(shape, fitted(shape.height), fitted(shape.width));
    }
  }

  // Along the longer axis, for each window size.
  static Indices tap_counts(SignalShape shape) {
    const Tuning tuning = tuning_for(shape);
    Indices counts{std::min((std::max(shape.height, shape.width) + 1) / 2, tuning.most_taps)};
    while (counts.back() / 2 >= tuning.fewest_taps) counts.push_back(counts.back() / 2);
    return counts;
  }

  const std::vector<Scale>& scales() const { return scales_; }

  // The data themselves take part. Only fits that have weight count as unconverged or set the gap.
  Candidate blend(const std::vector<std::vector<Candidate>>& by_scale, const Vector& probe) const {
    std::vector<const Candidate*> all;
    for (const auto& candidates : by_scale) {
      for (const Candidate& candidate : candidates) all.push_back(&candidate);
    }
    const Index n = std::ssize(all);
    Matrix gram = Matrix::Zero(n + 1, n + 1);
    Vector freedom = Vector::Constant(n + 1, double(shape_.samples()));
    for (Index i = 0; i < n; ++i) {
      freedom[i] += probe.dot(all[i]->drift) / kProbeSize;
      for (Index j = 0; j <= i; ++j) {
        gram(i, j) = all[i]->change.dot(all[j]->change);
        gram(j, i) = gram(i, j);
      }
    }
    const Vector weights = minimise_on_simplex(gram, tuning_for(shape_).freedom_charge * freedom);
    Candidate blend{Vector::Zero(probe.size()), Vector::Zero(probe.size()), {}};
    for (Index i = 0; i < n; ++i) {
      const FitSummary& own = all[i]->summary;
      blend.summary.add(weights[i] > 0 ? own
                                       : FitSummary{.fits = own.fits, .products = own.products});
      if (weights[i] == 0) continue;
      blend.change += weights[i] * all[i]->change;
      blend.drift += weights[i] * all[i]->drift;
    }
    return blend;
  }

 private:
  struct Tuning {
    Index fewest_taps;  // a shorter filter averages too few samples, or loses to a signal's frames
    Index most_taps;    // a longer one gains little, and makes the time grow faster than the length
    // Choosing among the estimates has its own variance, so their degrees of freedom are charged a
    // little over their value.
    double freedom_charge;
  };

  static Tuning tuning_for(SignalShape shape) {
    if (shape.height > 1) return {.fewest_taps = 4, .most_taps = 32, .freedom_charge = 1.1};
    return {.fewest_taps = 24, .most_taps = 4096, .freedom_charge = 1.3};
  }

  SignalShape shape_;
  std::vector<Scale> scales_;
};

}  // namespace linvex
