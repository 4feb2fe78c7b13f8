// Finds the patches of a window that are nearest to a reference patch. The lanes of a pack are
// neighbouring candidates.
#pragma once

#include <bit>

#include "linvex/denoising/image/packs.hpp"

namespace linvex::image {

inline constexpr int kGroupSize = 32;
inline constexpr int kWindowHeight = 24, kWindowWidth = 32;  // in corners; a row fills whole packs

// The corners of patches, as offsets into a buffer.
using Group = std::array<int, kGroupSize>;

// The top left corner of the candidates, and how many of them lie inside the image.
struct Window {
  int corner, height, width;
};

// For a guide image whose rows are kPitch apart, and the squared norms of its patches, each at its
// corner. Any whole window of both must be readable.
template <class Real, int kPitch>
class Matcher {
 public:
  Matcher(const Real* guide, const Real* energies, int side)
      : guide_(guide), energies_(energies), side_(side) {}

  // The window holds the reference, and kGroupSize candidates or more.
  [[gnu::noinline, gnu::flatten]] Group nearest(int reference, Window window) {
    for (int row = 0; row < kWindowHeight; row += kRowsAtOnce) {
      for (int column = 0; column < kWindowWidth; column += kLanes<Real>) {
        measure(reference, window, row, column);
      }
    }
    const int own = reference - window.corner;
    keys_[own / kPitch][own % kPitch / kLanes<Real>][own % kPitch % kLanes<Real>] = -1;
    return corners_within(cut(), window.corner);
  }

 private:
  using Key = typename Packs<Real>::Integer;
  using Keys = typename Packs<Real>::Integers;

  static constexpr int kPacks = kWindowWidth / kLanes<Real>;
  static constexpr int kRowsAtOnce = 12;
  static constexpr Key kPlaceBits = std::bit_ceil(unsigned(kWindowHeight * kWindowWidth)) - 1;
  static constexpr Key kOutside = std::numeric_limits<Key>::max();
  static_assert(kWindowWidth >= kGroupSize && kWindowHeight % kRowsAtOnce == 0);

  // A key is a squared distance, whose bits sort as an integer, with the last of them replaced by
  // the candidate's place. So no two keys are equal.
  void measure(int reference, Window window, int row, int column) {
    const int first = window.corner + row * kPitch + column;
    Pack<Real> products[kRowsAtOnce] = {};
    for (int i = 0; i < side_; i += 2) {  // two rows of the reference share all but one load
      const Real *candidates = guide_ + first + i * kPitch,
                 *pixels = guide_ + reference + i * kPitch;
      for (int j = 0; j < side_; ++j) {
        Pack<Real> upper = load(candidates + j);
        unrolled<kRowsAtOnce>([&](int r) {
          const Pack<Real> lower = load(candidates + (r + 1) * kPitch + j);
          products[r] += upper * pixels[j];
          products[r] += lower * pixels[kPitch + j];
          upper = lower;
        });
      }
    }
    Keys columns;
    unrolled<kLanes<Real>>([&](int lane) { columns[lane] = lane; });
    columns += column;
    unrolled<kRowsAtOnce>([&](int r) {
      const Pack<Real> distance =
          load(energies_ + first + r * kPitch) + energies_[reference] - 2 * products[r];
      const Keys bits = (Keys)distance & (distance > 0) & ~kPlaceBits;
      const Keys key = bits | (columns + (row + r) * kWindowWidth);
      const Key width = row + r < window.height ? window.width : 0;
      keys_[row + r][column / kLanes<Real>] = columns < width ? key : Keys{} + kOutside;
    });
  }

  // The bound that exactly kGroupSize keys meet, by bisection.
  Key cut() const {
    Key low = kOutside, high = 0;
    for (int pack = 0; pack < kPacks; ++pack) {
      Keys least = keys_[0][pack];
      for (const auto& row : keys_) least = row[pack] < least ? row[pack] : least;
      for (int lane = 0; lane < kLanes<Real>; ++lane) {
        low = least[lane] < 0 ? low : std::min(low, least[lane]);
        high = std::max(high, least[lane]);  // each column has a key that is no larger
      }
    }
    if (count_within(low) > kGroupSize) low = 0;  // all in the reference's own column
    while (true) {
      const Key middle = low + (high - low) / 2;
      const int count = count_within(middle);
      if (count == kGroupSize) return middle;
      low = count < kGroupSize ? middle + 1 : low;
      high = count < kGroupSize ? high : middle;
    }
  }

  int count_within(Key bound) const {
    Keys counts[2] = {};
    for (const auto& row : keys_) {
      unrolled<kPacks>(
          [&](int k) { counts[k % 2] = row[k] <= bound ? counts[k % 2] + 1 : counts[k % 2]; });
    }
    const Keys both = counts[0] + counts[1];
    Key total = 0;
    for (int lane = 0; lane < kLanes<Real>; ++lane) total += both[lane];
    return int(total);
  }

  Group corners_within(Key bound, int corner) const {
    Group group;
    int* next = group.data();
    for (int pack = 0; pack < kPacks; ++pack) {
      Keys rows{};  // one bit for each
      for (int row = 0; row < kWindowHeight; ++row)
        rows |= (keys_[row][pack] <= bound) & (1 << row);
      for (int lane = 0; lane < kLanes<Real>; ++lane) {
        for (auto bits = unsigned(rows[lane]); bits; bits &= bits - 1) {
          *next++ = corner + std::countr_zero(bits) * kPitch + pack * kLanes<Real> + lane;
        }
      }
    }
    return group;
  }

  const Real *guide_, *energies_;
  int side_;
  Keys keys_[kWindowHeight][kPacks];
};

}  // namespace linvex::image
