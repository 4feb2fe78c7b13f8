// For reference patches on a lattice, finds groups of similar patches and denoises each group as
// one. A pixel is the weighted mean of all its estimates. The planes share their groups.
//
// Patches are matched on the mean of the first plane and its pilot. On the pilot alone, flat
// regions would pick overlapping patches, which share their noise.
#pragma once

#include <mutex>

#include "linvex/denoising/image/group_ridge.hpp"
#include "linvex/denoising/image/stage.hpp"

namespace linvex::image {

struct GroupRule {
  int side, step;  // of a patch, even and at most kLargestSide; and between references
  double ridge;
};

template <class Real>
class GroupStage final : public Stage {
 public:
  // The planes start at row `top` and column `left` of the whole image. They must hold a group.
  GroupStage(Planes<Real> planes, GroupRule rule, Index top, Index left)
      : planes_(planes),
        rule_(rule),
        down_(planes.height, top, kWindowHeight, rule),
        across_(planes.width, left, kWindowWidth, rule),
        shares_(planes.count * planes.height * planes.width) {}

  static bool holds_a_group(Index height, Index width, int side) {
    const Index rows = std::min<Index>(height - side + 1, kWindowHeight);
    return rows > 0 && rows * std::min<Index>(width - side + 1, kWindowWidth) >= kGroupSize;
  }

 private:
  // The references of a task lie in a square of this side, whose pixels it copies.
  static constexpr int kTile = 60;
  static constexpr int kPitch = 112, kArea = (kTile + kWindowHeight + 2 * kLargestSide) * kPitch;
  static_assert(kPitch >= kTile + kWindowWidth + 2 * kLargestSide);
  // Tiles take turns as the four colours of a lattice, so that no two at work reach the same pixel.
  static constexpr int kColours = 4;

  // The references along one axis, tile by tile.
  struct Axis {
    Index corners, window;
    std::vector<Indices> tiles[2];  // the even and the odd ones

    Axis(Index size, Index origin, Index longest_window, GroupRule rule)
        : corners(size - rule.side + 1), window(std::min(longest_window, corners)) {
      Index last_tile = -1;
      for (Index at = 0; at < corners; ++at) {
        if ((origin + at) % rule.step != 0 && at != 0 && at != corners - 1) continue;
        const Index tile = (origin + at) / kTile;
        if (tile != last_tile) tiles[tile % 2].emplace_back();
        tiles[tile % 2].back().push_back(at);
        last_tile = tile;
      }
    }

    Index window_start(Index at) const {
      return std::clamp<Index>(at - window / 2, 0, corners - window);
    }
  };

  // The pixels that the groups of a tile can reach.
  struct Reach {
    Index top, left, height, width;
  };

  int rounds() const override { return kColours + 1; }

  Index tasks(int round) const override {
    if (round == kColours) return divide_up(std::ssize(shares_), kArea);
    return std::ssize(down_.tiles[round / 2]) * std::ssize(across_.tiles[round % 2]);
  }

  void run(int round, Index task) override {
    if (round == kColours) return normalise(task * kArea);
    const std::vector<Indices>& columns = across_.tiles[round % 2];
    denoise_tile(down_.tiles[round / 2][task / columns.size()], columns[task % columns.size()]);
  }

  void normalise(Index first) {
    const Index last = std::min(first + kArea, std::ssize(shares_));
    for (Index at = first; at < last; ++at) planes_.estimate[at] /= shares_[at];
  }

  void denoise_tile(const Indices& tops, const Indices& lefts) {
    const Index top = down_.window_start(tops.front()), left = across_.window_start(lefts.front());
    const Reach reach{top, left,
                      down_.window_start(tops.back()) + down_.window + rule_.side - 1 - top,
                      across_.window_start(lefts.back()) + across_.window + rule_.side - 1 - left};
    Zeros<Real> noisy(kArea), pilot(kArea), sums(kArea), weights(kArea);
    const auto ridge = std::make_unique<GroupRidge<Real, kPitch>>(rule_.side, rule_.ridge);
    std::vector<Group> groups;
    for (Index plane = 0; plane < planes_.count; ++plane) {
      Interrupt::poll();
      copy_in(planes_.noisy, plane, reach, noisy.data());
      copy_in(planes_.pilot, plane, reach, pilot.data());
      if (plane == 0) groups = match(noisy.data(), pilot.data(), tops, lefts, reach);
      for (const Group& group : groups) {
        ridge->add(group, noisy.data(), pilot.data(), sums.data(), weights.data());
      }
      sum_over_patches(weights.data(), reach);
      add_out(sums.data(), plane, reach, planes_.estimate);
      add_out(weights.data(), plane, reach, shares_.data());
      sums.clear();
      weights.clear();
    }
  }

  void copy_in(const Real* pixels, Index plane, Reach reach, Real* tile) const {
    for (Index r = 0; r < reach.height; ++r) {
      const Real* row = pixels + planes_.offset(plane, reach.top + r, reach.left);
      std::copy_n(row, reach.width, tile + r * kPitch);
    }
  }

  std::vector<Group> match(const Real* noisy, const Real* pilot, const Indices& tops,
                           const Indices& lefts, Reach reach) const {
    Zeros<Real> guide(kArea), energies(kArea);
    for (int at = 0; at < kArea; at += kLanes<Real>) {
      const Pack<Real> sum = load(noisy + at) + load(pilot + at);
      store(guide.data() + at, sum);
      store(energies.data() + at, sum * sum);
    }
    sum_over_patches(energies.data(), reach);
    const auto place = [&](Index top, Index left) {
      return int((top - reach.top) * kPitch + left - reach.left);
    };
    Matcher<Real, kPitch> matcher(guide.data(), energies.data(), rule_.side);
    std::vector<Group> groups;
    groups.reserve(tops.size() * lefts.size());
    for (Index top : tops) {
      for (Index left : lefts) {
        const Window window{place(down_.window_start(top), across_.window_start(left)),
                            int(down_.window), int(across_.window)};
        groups.push_back(matcher.nearest(place(top, left), window));
      }
    }
    return groups;
  }

  // Replaces each entry by the sum over the patch that starts there.
  [[gnu::noinline]] void sum_over_patches(Real* tile, Reach reach) const {
    const int side = rule_.side;
    for (int step : {kPitch, 1}) {
      for (Real* at = tile; at < tile + reach.height * kPitch; at += kLanes<Real>) {
        Pack<Real> sum{};
        for (int j = 0; j < side; j += 2) sum += load(at + j * step) + load(at + (j + 1) * step);
        store(at, sum);
      }
    }
  }

  [[gnu::noinline]] void add_out(const Real* tile, Index plane, Reach reach, Real* totals) {
    const std::lock_guard lock(mutex_);  // at the edge of a crop, tiles of one colour can meet
    for (Index r = 0; r < reach.height; ++r) {
      Real* row = totals + planes_.offset(plane, reach.top + r, reach.left);
      for (Index x = 0; x < reach.width; ++x) row[x] += tile[r * kPitch + x];
    }
  }

  Planes<Real> planes_;
  GroupRule rule_;
  Axis down_, across_;
  std::vector<Real> shares_;
  std::mutex mutex_;
};

}  // namespace linvex::image
