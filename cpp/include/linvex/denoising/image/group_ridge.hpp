// Denoises a group of k similar patches of n pixels, after Herbreteau and Kervrann, "Towards a
// unified view of unsupervised non-local methods for image denoising: the NL-Ridge approach".
//
// With the patches less their mean as the rows of Y, and those of a pilot as the rows of X,
//   T = argmin |T X - X|^2 + mu n |T|^2 = I - M^-1,  where M = I + X X' / (mu n).
// The estimate is T Y plus the mean patch, which gets the Wiener gains of the pilot's in the DCT.
//
// With e the mean square of X, mu = ridge (1 + e / (1 + e)): a pilot has lost part of any
// detail that is fainter than the noise. If e is tiny, X holds only the pilot's errors, and T = 0.
#pragma once

#include "linvex/denoising/image/cosines.hpp"
#include "linvex/denoising/image/matching.hpp"

namespace linvex::image {

inline constexpr int kLargestSide = 8;  // smaller patches are stored in rows of this length too

// For images whose rows are kPitch apart, and can be read kLargestSide pixels past any corner.
template <class Real, int kPitch>
class GroupRidge {
 public:
  // `side` is even.
  GroupRidge(int side, double ridge)
      : side_(side), entries_(side * kLargestSide), least_penalty_(Real(ridge * side * side)) {
    for (int j = 0; j < side; ++j) {
      for (int i = 0; i < side; ++i) {
        inside_[i * kLargestSide + j] = 1;
        dct_[i * kLargestSide + j] = Real(cosine(i, j, side));
        inverse_dct_[j * kLargestSide + i] = Real(cosine(i, j, side));
      }
    }
  }

  // Adds each patch's weighted estimate to `sums`, and its weight to `weights` at its last pixel.
  void add(const Group& group, const Real* noisy, const Real* pilot, Real* sums, Real* weights) {
    alignas(64) Square pilot_mean, mean;
    gather(group, pilot, pilot_mean);
    const Real detail = centre(pilot_mean);
    if (detail < kLeastDetail) {
      gather(group, noisy, mean);
      std::fill_n(estimates_[0], k * kEntries, Real(0));
      std::fill_n(weights_, k, Real(k * k));
    } else {
      transpose_patches();
      const bool solved = find_mixing(least_penalty_ * (1 + detail / (1 + detail)));
      gather(group, solved ? noisy : pilot, mean);
      centre(mean);
      mix_patches();
    }
    shrink(mean, pilot_mean);
    scatter(group, mean, sums, weights);
  }

 private:
  static constexpr int k = kGroupSize, kEntries = kLargestSide * kLargestSide;
  // These gave the least error on the photographs that tuned the ridges.
  static constexpr Real kLeastDetail = Real(0.01);
  static constexpr Real kMeanPenalty = Real(0.5) / k;  // the noise of a mean has variance 1 / k

  static constexpr int kWidth = kLanes<Real>;
  static constexpr int kRows = 4;  // of the block of a product that stays in registers
  static constexpr int kMostPacks = Packs<Real>::kBytes == 64 ? 4 : 2;
  // With more on M's diagonal, rounding errors would rival its least eigenvalue, which is 1.
  static constexpr Real kLargestDiagonal = Real(0.05) / std::numeric_limits<Real>::epsilon();

  using Values = Pack<Real>;
  using Square = std::array<Real, kEntries>;  // row-major
  typedef Real Row __attribute__((vector_size(kLargestSide * sizeof(Real))));

  // kRows rows of A' B, for A and B of `depth` rows, in up to kColumns columns from `first` to
  // `last`. Each pack goes to put(row, column, pack).
  template <int kColumns, int kPacks = std::min(kMostPacks, kColumns / kWidth), class Put>
  [[gnu::always_inline]] static void product(const Real* a, int a_pitch, const Real* b, int b_pitch,
                                             int depth, int first, int last, Put put) {
    for (; first + kPacks * kWidth <= last; first += kPacks * kWidth) {
      Values block[kRows][kPacks] = {};
      for (int j = 0; j < depth; ++j) {
        unrolled<kPacks>([&](int p) {
          const Values line = load(b + j * b_pitch + first + p * kWidth);
          unrolled<kRows>([&](int r) { block[r][p] += a[j * a_pitch + r] * line; });
        });
      }
      unrolled<kRows>([&](int r) {
        unrolled<kPacks>([&](int p) { put(r, first + p * kWidth, block[r][p]); });
      });
    }
    if constexpr (kPacks > 1) {
      product<kColumns, kPacks - 1>(a, a_pitch, b, b_pitch, depth, first, last, put);
    }
  }

  [[gnu::noinline, gnu::flatten]] void mix_patches() {
    for (int i = 0; i < k; i += kRows) {
      product<kEntries>(
          &mixing_[0][i], k, patches_[0], kEntries, k, 0, entries_,
          [&](int r, int column, Values sum) { store(&estimates_[i + r][column], sum); });
    }
  }

  [[gnu::noinline, gnu::flatten]] void gather(const Group& group, const Real* image, Square& mean) {
    const int side = side_, entries = entries_;
    for (int i = 0; i < k; ++i) {
      const Real* corner = image + group[i];
      unrolled<kLargestSide>([&](int r) {
        if (r < side) std::memcpy(&patches_[i][r * kLargestSide], corner + r * kPitch, sizeof(Row));
      });
    }
    mean.fill(0);
    for (int at = 0; at < entries; at += kWidth) {
      Values totals[kRows] = {};
#pragma GCC unroll 1
      for (int i = 0; i < k; i += kRows) {
        unrolled<kRows>([&](int r) { totals[r] += load(&patches_[i + r][at]); });
      }
      store(mean.data() + at, (totals[0] + totals[1] + totals[2] + totals[3]) * (Real(1) / k));
    }
  }

  // Takes the mean off the patches, and returns the mean square of what is left.
  [[gnu::noinline, gnu::flatten]] Real centre(const Square& mean) {
    const int entries = entries_;
    Values energy{};
    for (int at = 0; at < entries; at += kWidth) {
      const Values average = load(mean.data() + at);
      Values squares[kRows] = {};
#pragma GCC unroll 1
      for (int i = 0; i < k; i += kRows) {
        unrolled<kRows>([&](int r) {
          const Values rest = load(&patches_[i + r][at]) - average;
          store(&patches_[i + r][at], rest);
          squares[r] += rest * rest;
        });
      }
      energy += load(inside_.data() + at) * (squares[0] + squares[1] + squares[2] + squares[3]);
    }
    Real total = 0;
    for (int lane = 0; lane < kWidth; ++lane) total += energy[lane];
    return total / Real(k * side_ * side_);
  }

  // Leaves one row for each of the n pixels; those past a patch's side are written over.
  [[gnu::noinline, gnu::flatten]] void transpose_patches() {
    const int side = side_, entries = entries_;
    for (int i = 0; i < k; i += kWidth) {
      for (int at = 0; at < entries; at += kWidth) {
        Values square[kWidth];
        unrolled<kWidth>([&](int r) { square[r] = load(&patches_[i + r][at]); });
        transpose<Real>(square);
        unrolled<kWidth>([&](int r) {
          const unsigned entry = at + r;
          store(&pixels_[entry / kLargestSide * side + entry % kLargestSide][i], square[r]);
        });
      }
    }
  }

  // Leaves T and the weights. Where rounding rules that out it fails, and leaves the identity.
  [[gnu::noinline, gnu::flatten]] bool find_mixing(Real penalty) {
    const bool solvable = form_system(penalty);
    if (solvable) {
      factorise();
      for (int i = 0; i < k; i += kRows) {  // -M^-1 = -Z' Z, and Z is lower triangular
        product<k>(&factors_[i][k + i], 2 * k, &factors_[i][k], 2 * k, k - i, 0, k,
                   [&](int r, int column, Values sum) { store(&mixing_[i + r][column], -sum); });
      }
    } else {
      std::fill_n(mixing_[0], k * k, Real(0));
    }
    for (int i = 0; i < k; ++i) mixing_[i][i] += 1;
    for (int column = 0; column < k; column += kWidth) {
      Values variance = Values{} + Real(1) / k;  // of the noise that is let through
      for (const Real* row : mixing_) variance += load(row + column) * load(row + column);
      store(weights_ + column, 1 / (variance * variance));
    }
    return solvable;
  }

  // Leaves the upper triangle of M beside an identity.
  bool form_system(Real penalty) {
    const Real scale = 1 / penalty;
    for (int i = 0; i < k; i += kRows) {
      product<k>(
          &pixels_[0][i], k, pixels_[0], k, side_ * side_, i / kWidth * kWidth, k,
          [&](int r, int column, Values sum) { store(&factors_[i + r][column], scale * sum); });
    }
    bool solvable = true;
    for (int i = 0; i < k; ++i) {
      for (int column = 0; column < k; column += kWidth) store(&factors_[i][k + column], Values{});
      factors_[i][i] += 1;
      factors_[i][k + i] = 1;
      solvable &= factors_[i][i] < kLargestDiagonal;
    }
    return solvable;
  }

  // Row operations turn [M | I] into [R | Z], with M = R' R and Z = R'^-1.
  void factorise() {
    constexpr int kBand = k + std::max(kWidth, kRows);  // the columns of a row that matter
    for (int i = 0; i < k; i += kRows) {
      const int first = i / kWidth * kWidth;
      product<kBand>(&factors_[0][i], 2 * k, factors_[0], 2 * k, i, first, first + kBand,
                     [&](int r, int column, Values sum) {
                       store(&factors_[i + r][column], load(&factors_[i + r][column]) - sum);
                     });
      // The diagonal block goes first, in scalars, so that no pack waits for a square root.
      Real block[kRows][kRows], scales[kRows];
      unrolled<kRows>([&](int r) {
        for (int c = r; c < kRows; ++c) {
          block[r][c] = factors_[i + r][i + c];
          for (int j = 0; j < r; ++j) block[r][c] -= block[j][r] * block[j][c];
        }
        scales[r] = 1 / std::sqrt(std::max(block[r][r], Real(1)));  // as it is but for rounding
        for (int c = r + 1; c < kRows; ++c) block[r][c] *= scales[r];
      });
      for (int column = first; column < first + kBand; column += kWidth) {
        Values rows[kRows];
        unrolled<kRows>([&](int r) {
          rows[r] = load(&factors_[i + r][column]);
          for (int j = 0; j < r; ++j) rows[r] -= block[j][r] * rows[j];
          rows[r] *= scales[r];
          store(&factors_[i + r][column], rows[r]);
        });
      }
    }
  }

  [[gnu::noinline, gnu::flatten]] static Square times(const Square& a, const Square& b) {
    Row rows[kLargestSide] = {}, line;
    for (int j = 0; j < kLargestSide; ++j) {
      std::memcpy(&line, &b[j * kLargestSide], sizeof(Row));
      unrolled<kLargestSide>([&](int i) { rows[i] += a[i * kLargestSide + j] * line; });
    }
    Square product;
    unrolled<kLargestSide>(
        [&](int i) { std::memcpy(&product[i * kLargestSide], &rows[i], sizeof(Row)); });
    return product;
  }

  void shrink(Square& mean, const Square& pilot_mean) const {
    const Square z = times(times(dct_, pilot_mean), inverse_dct_);
    Square c = times(times(dct_, mean), inverse_dct_);
    const Real brightness = c[0];
    for (int at = 0; at < kEntries; ++at) c[at] *= z[at] * z[at] / (z[at] * z[at] + kMeanPenalty);
    c[0] = brightness;
    mean = times(times(inverse_dct_, c), dct_);
  }

  // Row by row, since a load must wait for a store that it partly overlaps.
  [[gnu::noinline]] void scatter(const Group& group, const Square& mean, Real* sums,
                                 Real* weights) const {
    const int side = side_;
    Row inside, average, estimate, sum;
    std::memcpy(&inside, inside_.data(), sizeof(Row));
    for (int i = 0; i < k; ++i) {
      const Row weight = weights_[i] * inside;
      Real* corner = sums + group[i];
#pragma GCC unroll 8
      for (int r = 0; r < kLargestSide; ++r) {
        if (r == side) break;
        std::memcpy(&average, mean.data() + r * kLargestSide, sizeof(Row));
        std::memcpy(&estimate, &estimates_[i][r * kLargestSide], sizeof(Row));
        std::memcpy(&sum, corner + r * kPitch, sizeof(Row));
        sum += weight * (average + estimate);
        std::memcpy(corner + r * kPitch, &sum, sizeof(Row));
      }
      weights[group[i] + (side - 1) * (kPitch + 1)] += weights_[i];
    }
  }

  int side_, entries_;
  Real least_penalty_;
  Square dct_{}, inverse_dct_{}, inside_{};  // padded with zeros
  alignas(64) Real patches_[k][kEntries];
  union {  // never needed at once, and the first-level cache is small
    alignas(64) Real pixels_[kEntries][k];
    alignas(64) Real estimates_[k][kEntries];
  };
  alignas(64) Real factors_[k][2 * k];
  alignas(64) Real mixing_[k][k];
  alignas(64) Real weights_[k];
};

}  // namespace linvex::image
