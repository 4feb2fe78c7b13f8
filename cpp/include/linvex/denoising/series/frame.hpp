// Shrinkage in a redundant transform whose coefficients have unit noise.
#pragma once

#include "linvex/filtering/noise/windows.hpp"
#include "linvex/runtime/scratch.hpp"
#include "linvex/runtime/simd.hpp"

namespace linvex::series {

// Fills `out` with the signal from sample -before on, reflected once at each of its ends.
inline void mirror(In x, Index entry_width, Index before, Out out) {
  const Index n = x.size() / entry_width, total = out.size() / entry_width;
  const auto reflect = [&](Index first, Index end) {
    for (Index t = first; t < end; ++t) {
      const Index from = t < before ? before - 1 - t : 2 * n + before - 1 - t;
      for (Index part = 0; part < entry_width; ++part) {
        out[t * entry_width + part] = x[from * entry_width + part];
      }
    }
  };
  reflect(0, before);
  out.segment(before * entry_width, x.size()) = x;
  reflect(before + n, total);
}

class Frame {
 public:
  virtual ~Frame() = default;

  // The Lasso with weights threshold / |c| (the garrote), and then Wiener's gains for its estimate.
  void shrink(In y, Out change) const {
    // Noise alone passes either threshold in about one coefficient of two hundred.
    constexpr double kRealThreshold = 8, kComplexThreshold = 5;
    const double threshold = entry_width() == 1 ? kRealThreshold : kComplexThreshold;
    Scratch own(doubles()), other(doubles()), garrote(y.size());
    analyse(y, own);
    weigh(own, own, other,
          [=](auto power, auto at) { return -threshold / simd::max(power, at.all(threshold)); });
    synthesise(other, garrote);
    garrote += y;
    analyse(garrote, other);
    apply_wiener_gains(own, other, 1, change);
  }

  // The gains |z|^2 / (|z|^2 + variance), for the pilot's coefficients z.
  void follow(In y, In pilot, double variance, Out change) const {
    Scratch own(doubles()), other(doubles());
    analyse(y, own);
    analyse(pilot, other);
    apply_wiener_gains(own, other, variance, change);
  }

  virtual Index doubles() const = 0;      // in all the coefficients
  virtual Index entry_width() const = 0;  // in one
  virtual void analyse(In x, Out coefficients) const = 0;
  // Undoes `analyse`, but for what the frame never shrinks. It destroys the coefficients.
  virtual void synthesise(Out coefficients, Out x) const = 0;

 private:
  void apply_wiener_gains(In own, Out pilot, double variance, Out change) const {
    weigh(own, pilot, pilot, [=](auto power, auto) { return -variance / (power + variance); });
    synthesise(pilot, change);
  }

  // out = c factor(|guide|^2), entry by entry.
  template <class Factor>
  void weigh(In c, In guide, Out out, Factor factor) const {
    const double *from = c.data(), *z = guide.data();
    double* to = out.data();
    if (entry_width() == 1) {
      simd::each(c.size(), [=](auto at) { at.store(to, at(from) * factor(at(z) * at(z), at)); });
      return;
    }
    simd::each(c.size() / 2, [=](auto at) {
      const auto own = at.parts(from), pilot = at.parts(z);
      const auto weight = factor(pilot[0] * pilot[0] + pilot[1] * pilot[1], at);
      at.store_parts(to, weight * own[0], weight * own[1]);
    });
  }
};

}  // namespace linvex::series
