// Shrinks the DCT coefficients c of the patches of sides 4, 8 and 16, a quarter of a side apart.
//
//   Without a pilot: g = [|c| > level], which refits the support of the Lasso with that penalty.
//   With a pilot's coefficients z: g = z^2 / (z^2 + level^2), the minimax linear gain on a box.
//
// A pixel is the mean of its patches' estimates g c, weighted by a taper and by 1 / (sum g^2)^2.
// The lanes of a pack are neighbouring patches, and a strip of them shares its vertical transform.
#pragma once

#include "linvex/denoising/image/cosines.hpp"
#include "linvex/denoising/image/stage.hpp"

namespace linvex::image {

// A rectangle of one plane. Its corner lies on the lattice of every patch size.
struct Tile {
  Index plane, top, left, height, width;
};

inline constexpr int kOverlap = 4;  // strides in the side of a patch

// A tile and the apron that its patches reach, as lines. A line holds the columns of a row sorted
// by their remainder modulo the stride, so that the same pixel of neighbouring patches is one load.
template <class Real>
struct Lines {
  Index stride, apron, strips, rows, run;  // a run holds the columns of one remainder

  Lines(const Tile& tile, Index side)
      : stride(side / kOverlap),
        apron(side - stride),
        strips(divide_up(tile.height + apron, stride)),
        rows(strips * stride + apron),
        run(round_up(divide_up(tile.width + 2 * apron, stride), kLanes<Real>)) {}

  // Beyond its edges the image is mirrored.
  [[gnu::noinline]] void spread(const Real* pixels, const Planes<Real>& planes, const Tile& tile,
                                Real* lines) const {
    std::vector<int> columns(stride * run);
    for (Index x = 0; x < stride * run; ++x) {
      columns[x % stride * run + x / stride] =
          int(mirrored(tile.left - apron + x, planes.width) - tile.left);
    }
    for (Index r = 0; r < rows; ++r) {
      const Index row = mirrored(tile.top - apron + r, planes.height);
      const Real* in = pixels + planes.offset(tile.plane, row, tile.left);
#pragma GCC unroll 4
      for (int column : columns) *lines++ = in[column];
    }
  }

  // Adds lines whose left apron has been dropped to `totals`, which is shaped as the tile.
  [[gnu::noinline]] void collect(const Real* lines, const Tile& tile, Real* totals) const {
    const Real* in = lines + apron * stride * run;
    for (Index r = 0; r < tile.height; ++r, totals += tile.width) {
      for (Index phase = 0; phase < stride; ++phase, in += run) {
        for (Index x = phase, m = 0; x < tile.width; x += stride, ++m) totals[x] += in[m];
      }
    }
  }

  static Index mirrored(Index at, Index size) {
    if (at >= 0 && at < size) return at;
    const Index folded = (at % (2 * size) + 2 * size) % (2 * size);
    return std::min(folded, 2 * size - 1 - folded);
  }
};

// The patches of one size that touch a tile.
template <class Real, int kSide>
class PatchScale {
 public:
  static constexpr int kStride = kSide / kOverlap;

  PatchScale() {
    double mean = 0;
    for (int j = 0; j < kSide; ++j) mean += root_sine(j) / kSide;
    for (int j = 0; j < kSide; ++j) taper_[j] = Real(root_sine(j) / mean);
  }

  // Adds the weighted estimates to `totals` and their weights to `shares`, both shaped as the tile.
  [[gnu::noinline]] void add(const Planes<Real>& planes, const Tile& tile, Real level, Real* totals,
                             Real* shares) const {
    const Lines<Real> lines(tile, kSide);
    const Index rows = lines.rows, run = lines.run, line = kStride * run;
    Zeros<Real> noisy(rows * line), pilot(planes.pilot ? rows * line : 0);
    Zeros<Real> sums(rows * line), weight_sums(rows * line);
    Zeros<Real> noisy_strip(kSide * line), pilot_strip(kSide * line);
    Zeros<Real> estimates(kSide * column_pitch(run)), weights(run);
    lines.spread(planes.noisy, planes, tile, noisy.data());
    if (planes.pilot) lines.spread(planes.pilot, planes, tile, pilot.data());
    for (Index strip = 0; strip < lines.strips; ++strip) {
      const Index at = strip * kStride * line;
      analyse_columns(noisy.data() + at, line, noisy_strip.data());
      if (planes.pilot) analyse_columns(pilot.data() + at, line, pilot_strip.data());
      shrink(noisy_strip.data(), planes.pilot ? pilot_strip.data() : nullptr, run, level,
             estimates.data(), weights.data());
      overlap(estimates.data(), weights.data(), run, sums.data() + at, weight_sums.data() + at);
    }
    lines.collect(sums.data(), tile, totals);
    lines.collect(weight_sums.data(), tile, shares);
  }

 private:
  using Values = Pack<Real>;

  static double root_sine(int j) {
    return std::sqrt(std::sin(std::numbers::pi * (j + 0.5) / kSide));
  }

  // One pack is added, since a power of two would put all columns in the same set of the cache.
  static Index column_pitch(Index run) { return kSide * run + kLanes<Real>; }

  [[gnu::noinline, gnu::flatten]] void analyse_columns(const Real* lines, Index line,
                                                       Real* strip) const {
    for (Index at = 0; at < line; at += kLanes<Real>) {
      Values x[kSide], c[kSide];
      unrolled<kSide>([&](int i) { x[i] = load(lines + i * line + at); });
      dct_.analyse(x, c);
      unrolled<kSide>([&](int u) { store(strip + u * line + at, c[u]); });
    }
  }

  void analyse_row(const Real* line, Index run, Values* c) const {
    Values x[kSide];
    unrolled<kSide>([&](int j) { x[j] = load(line + j % kStride * run + j / kStride); });
    dct_.analyse(x, c);
  }

  // Leaves each patch's estimate, still transformed along its columns, and its weight.
  [[gnu::noinline, gnu::flatten]] void shrink(const Real* noisy, const Real* pilot, Index run,
                                              Real level, Real* estimates, Real* weights) const {
    const Values zero{}, one = zero + 1, squared = zero + level * level;
    for (Index m = 0; m < run; m += kLanes<Real>) {
      Values energy{};
      for (int u = 0; u < kSide; ++u) {
        const Index at = u * kStride * run + m;
        Values c[kSide], gain[kSide], x[kSide];
        if (pilot) {
          analyse_row(pilot + at, run, c);
          unrolled<kSide>([&](int v) { gain[v] = c[v] * c[v] / (c[v] * c[v] + squared); });
        }
        analyse_row(noisy + at, run, c);
        if (!pilot) unrolled<kSide>([&](int v) { gain[v] = c[v] * c[v] > squared ? one : zero; });
        if (u == 0) gain[0] = one;  // the mean
        unrolled<kSide>([&](int v) {
          energy += gain[v] * gain[v];
          c[v] *= gain[v];
        });
        dct_.synthesise(c, x);
        unrolled<kSide>(
            [&](int j) { store(estimates + j * column_pitch(run) + u * run + m, x[j]); });
      }
      store(weights + m, Real(kSide * kStride * kSide * kStride) / (energy * energy));
    }
  }

  // Sums the patches over each column, and undoes the vertical transform once for them all.
  [[gnu::noinline, gnu::flatten]] void overlap(const Real* estimates, const Real* weights,
                                               Index run, Real* sums, Real* weight_sums) const {
    for (int phase = 0; phase < kStride; ++phase) {
      for (Index m = 0; m < run; m += kLanes<Real>) {
        Values c[kSide] = {}, x[kSide], share{};
        for (int q = 0; q < kOverlap; ++q) {
          const Index j = q * kStride + phase, patch = m + kOverlap - 1 - q;
          const Values weight = taper_[j] * load(weights + patch);
          const Real* column = estimates + j * column_pitch(run) + patch;
          unrolled<kSide>([&](int u) { c[u] += weight * load(column + u * run); });
          share += weight;
        }
        dct_.synthesise(c, x);
        unrolled<kSide>([&](int i) {
          const Index at = (i * kStride + phase) * run + m;
          store(sums + at, load(sums + at) + taper_[i] * x[i]);
          store(weight_sums + at, load(weight_sums + at) + taper_[i] * share);
        });
      }
    }
  }

  PackDct<Real, kSide> dct_;
  Real taper_[kSide];
};

template <class Real>
class DctStage final : public Stage {
 public:
  DctStage(Planes<Real> planes, double level)
      : planes_(planes),
        level_(Real(level)),
        down_(divide_up(planes.height, kTileHeight)),
        across_(divide_up(planes.width, kTileWidth)) {}

 private:
  // Its buffers stay in the second-level cache, and its apron is a small part of the work.
  static constexpr Index kTileHeight = 64, kTileWidth = 264;

  int rounds() const override { return 1; }
  Index tasks(int) const override { return planes_.count * down_ * across_; }

  void run(int, Index task) override {
    const Index top = task / across_ % down_ * kTileHeight, left = task % across_ * kTileWidth;
    const Tile tile{task / (down_ * across_), top, left,
                    std::min(kTileHeight, planes_.height - top),
                    std::min(kTileWidth, planes_.width - left)};
    Zeros<Real> totals(tile.height * tile.width), shares(tile.height * tile.width);
    small_.add(planes_, tile, level_, totals.data(), shares.data());
    medium_.add(planes_, tile, level_, totals.data(), shares.data());
    large_.add(planes_, tile, level_, totals.data(), shares.data());
    for (Index r = 0; r < tile.height; ++r) {
      const Real *total = totals.data() + r * tile.width, *share = shares.data() + r * tile.width;
      Real* out = planes_.estimate + planes_.offset(tile.plane, top + r, left);
      for (Index x = 0; x < tile.width; ++x) out[x] = total[x] / share[x];
    }
  }

  Planes<Real> planes_;
  Real level_;
  Index down_, across_;
  PatchScale<Real, 4> small_;
  PatchScale<Real, 8> medium_;
  PatchScale<Real, 16> large_;
};

}  // namespace linvex::image
