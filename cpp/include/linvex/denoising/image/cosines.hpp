// The orthonormal DCT of a patch's rows or columns.
#pragma once

#include <numbers>

#include "linvex/denoising/image/packs.hpp"

namespace linvex::image {

// Entry j of basis vector k.
inline double cosine(int k, int j, int side) {
  return std::sqrt((k == 0 ? 1.0 : 2.0) / side) * std::cos(std::numbers::pi * k * (j + 0.5) / side);
}

// The transform of kSide packs, split into its even and odd halves at every level.
template <class Real, int kSide>
class PackDct {
 public:
  PackDct() {
    for (int k = 0; k < kSide; ++k) {
      for (int j = 0; j < kSide; ++j) basis_[k][j] = Real(cosine(k, j, kSide));
    }
  }

  template <int kSize = kSide>
  [[gnu::always_inline]] void analyse(const Pack<Real>* x, Pack<Real>* c) const {
    if constexpr (kSize == 1) {
      c[0] = basis_[0][0] * x[0];
    } else {
      constexpr int kHalf = kSize / 2;
      Pack<Real> even[kHalf], odd[kHalf];
      unrolled<kHalf>([&](int j) {
        even[j] = x[j] + x[kSize - 1 - j];
        odd[j] = x[j] - x[kSize - 1 - j];
      });
      unrolled<kHalf>([&](int i) {
        const int k = (2 * i + 1) * (kSide / kSize);
        c[k] = basis_[k][0] * odd[0];
        unrolled<kHalf - 1>([&](int j) { c[k] += basis_[k][j + 1] * odd[j + 1]; });
      });
      analyse<kHalf>(even, c);
    }
  }

  template <int kSize = kSide>
  [[gnu::always_inline]] void synthesise(const Pack<Real>* c, Pack<Real>* x) const {
    if constexpr (kSize == 1) {
      x[0] = basis_[0][0] * c[0];
    } else {
      constexpr int kHalf = kSize / 2, kStep = kSide / kSize;
      Pack<Real> even[kHalf];
      synthesise<kHalf>(c, even);
      unrolled<kHalf>([&](int j) {
        Pack<Real> odd = basis_[kStep][j] * c[kStep];
        unrolled<kHalf - 1>([&](int i) {
          const int k = (2 * i + 3) * kStep;
          odd += basis_[k][j] * c[k];
        });
        x[j] = even[j] + odd;
        x[kSize - 1 - j] = even[j] - odd;
      });
    }
  }

 private:
  Real basis_[kSide][kSide];
};

}  // namespace linvex::image
