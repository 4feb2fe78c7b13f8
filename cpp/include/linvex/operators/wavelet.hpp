// Periodic wavelet transforms of a row-major array, from an orthonormal low-pass filter of even
// length. Each level splits the approximation along every axis that is longer than 1.
#pragma once

#include "linvex/operators/operator.hpp"
#include "linvex/operators/stencil_bank.hpp"
#include "linvex/runtime/arrays.hpp"

namespace linvex {
namespace wavelets {

// From one channel to its low band (0) and its high band (1), centred as in PyWavelets.
inline std::vector<FilterTap> mirror_filters(In lowpass, Index spacing, double scale) {
  const Index n = lowpass.size();
  std::vector<FilterTap> taps;
  for (Index t = 0; t < n; ++t) {
    const Index shift = (t + 1 - n / 2) * spacing;
    const double highpass = (t % 2 ? -1 : 1) * lowpass[n - 1 - t];
    taps.push_back({.from = 0, .to = 0, .shift = shift, .weight = scale * lowpass[t]});
    taps.push_back({.from = 0, .to = 1, .shift = shift, .weight = scale * highpass});
  }
  return taps;
}

// Turns the rows along an axis into a low half followed by a high half. The last of an odd number
// of rows joins the low half as it is, which keeps the step orthonormal. It works in place.
class Halving {
 public:
  Halving(AxisView axis, In lowpass) : Halving(axis, polyphase(lowpass)) {}

  void analyse(double* data) const {
    Interrupt::poll_before(flops_);
    Scratch buffer(analysis_.buffer_size());
    for (double* block = data; block < data + axis_.size(); block += axis_.block()) {
      separate(block, &buffer[analysis_.start(0)], &buffer[analysis_.start(1)]);
      std::copy_n(block + 2 * half_, unpaired_, block + half_);
      analysis_(buffer.data(), std::array{block, block + half_ + unpaired_});
    }
  }

  void synthesise(double* data) const {
    Interrupt::poll_before(flops_);
    Scratch buffer(synthesis_.buffer_size()), phases(2 * half_);
    for (double* block = data; block < data + axis_.size(); block += axis_.block()) {
      std::copy_n(block, half_, &buffer[synthesis_.start(0)]);
      std::copy_n(block + half_ + unpaired_, half_, &buffer[synthesis_.start(1)]);
      std::copy_n(block + half_, unpaired_, block + 2 * half_);
      synthesis_(buffer.data(), std::array{&phases[0], &phases[half_]});
      interleave(&phases[0], &phases[half_], block);
    }
  }

 private:
  Halving(AxisView axis, const std::vector<FilterTap>& taps)
      : axis_(axis),
        half_(axis.length / 2 * axis.inner),
        unpaired_(axis.length % 2 * axis.inner),
        flops_(double(std::ssize(taps) * axis.size())),
        analysis_(taps, axis.length / 2, axis.inner),
        synthesis_(transposed(taps), axis.length / 2, axis.inner) {}

  // The input channels are the even rows and the odd ones.
  static std::vector<FilterTap> polyphase(In lowpass) {
    std::vector<FilterTap> taps = mirror_filters(lowpass, /*spacing=*/1, /*scale=*/1);
    for (FilterTap& tap : taps) {
      tap.from = tap.shift & 1;
      tap.shift = (tap.shift - tap.from) / 2;
    }
    return taps;
  }

  void separate(const double* rows, double* even, double* odd) const {
    const Index row = axis_.inner;
    if (row == 1) {
      return simd::each(half_, [=](auto at) {
        const auto [first, second] = at.parts(rows);
        at.store(even, first);
        at.store(odd, second);
      });
    }
    for (Index k = 0; k < half_; k += row) {
      simd::each(row, [=](auto at) {
        at.store(even + k, at(rows + 2 * k));
        at.store(odd + k, at(rows + 2 * k + row));
      });
    }
  }

  void interleave(const double* even, const double* odd, double* rows) const {
    const Index row = axis_.inner;
    if (row == 1) {
      return simd::each(half_, [=](auto at) { at.store_parts(rows, at(even), at(odd)); });
    }
    for (Index k = 0; k < half_; k += row) {
      simd::each(row, [=](auto at) {
        at.store(rows + 2 * k, at(even + k));
        at.store(rows + 2 * k + row, at(odd + k));
      });
    }
  }

  AxisView axis_;
  Index half_, unpaired_;  // in doubles
  double flops_;
  StencilBank analysis_, synthesis_;
};

// Turns an array into a low band and a high band of its own size. It may work in place.
class Splitting {
 public:
  Splitting(AxisView axis, const std::vector<FilterTap>& taps)
      : axis_(axis),
        flops_(2 * double(std::ssize(taps) * axis.size())),
        analysis_(taps, axis.length, axis.inner),
        synthesis_(transposed(taps), axis.length, axis.inner) {}

  void analyse(const double* in, double* low, double* high) const {
    Interrupt::poll_before(flops_);
    Scratch buffer(analysis_.buffer_size());
    for (Index first = 0; first < axis_.size(); first += axis_.block()) {
      std::copy_n(in + first, axis_.block(), &buffer[analysis_.start(0)]);
      analysis_(buffer.data(), std::array{low + first, high + first});
    }
  }

  void synthesise(const double* low, const double* high, double* out) const {
    Interrupt::poll_before(flops_);
    Scratch buffer(synthesis_.buffer_size());
    for (Index first = 0; first < axis_.size(); first += axis_.block()) {
      std::copy_n(low + first, axis_.block(), &buffer[synthesis_.start(0)]);
      std::copy_n(high + first, axis_.block(), &buffer[synthesis_.start(1)]);
      synthesis_(buffer.data(), std::array{out + first});
    }
  }

 private:
  AxisView axis_;
  double flops_;
  StencilBank analysis_, synthesis_;
};

}  // namespace wavelets

// Orthonormal. The output has the input's shape, with the approximation in its first corner.
class Wavelet final : public Operator {
 public:
  // An entry is `width` doubles.
  Wavelet(const Indices& shape, In lowpass, Index levels, Index width)
      : Operator(AxisView::of(shape, 0, width).size(), AxisView::of(shape, 0, width).size()) {
    for (Indices sides = shape; std::ssize(levels_) < levels;) {
      Level& level = levels_.emplace_back(Level{Subarray(shape, sides, width), {}});
      for (Index axis = 0; axis < std::ssize(shape); ++axis) {
        if (sides[axis] > 1) level.steps.emplace_back(AxisView::of(sides, axis, width), lowpass);
      }
      for (Index& side : sides) side = (side + 1) / 2;
    }
  }

  void apply(In x, Out out) const override {
    out = x;
    for (const Level& level : levels_) {
      in_corner(level.corner, out, [&](double* data) {
        for (const wavelets::Halving& step : level.steps) step.analyse(data);
      });
    }
  }
  void adjoint(In y, Out out) const override {
    out = y;
    for (auto level = levels_.rbegin(); level != levels_.rend(); ++level) {
      in_corner(level->corner, out, [&](double* data) {
        for (const wavelets::Halving& step : level->steps) step.synthesise(data);
      });
    }
  }
  bool orthonormal_columns() const override { return true; }
  bool orthonormal_rows() const override { return true; }

 private:
  struct Level {
    Subarray corner;
    std::vector<wavelets::Halving> steps;
  };

  template <class Transform>
  static void in_corner(const Subarray& corner, Out array, Transform transform) {
    if (corner.is_whole()) return transform(array.data());
    Scratch packed(corner.size());
    corner.extract(array.data(), packed.data());
    transform(packed.data());
    corner.insert(packed.data(), array.data());
  }

  std::vector<Level> levels_;
};

// A tight frame, of bands of the input's shape: the approximation, and then the details from coarse
// to fine. Within a level, the bits of a band's number tell the axes along which it is high.
class UndecimatedWavelet final : public Operator {
 public:
  // An entry is `width` doubles.
  UndecimatedWavelet(const Indices& shape, In lowpass, Index levels, Index width)
      : Operator((1 + levels * details_of(shape)) * AxisView::of(shape, 0, width).size(),
                 AxisView::of(shape, 0, width).size()),
        n_details_(details_of(shape)),
        levels_(n_details_ > 0 ? levels : 0) {
    for (Index level = 0; level < std::ssize(levels_); ++level) {
      const auto taps = wavelets::mirror_filters(lowpass, Index{1} << level, std::sqrt(0.5));
      for (Index axis = 0; axis < std::ssize(shape); ++axis) {
        if (shape[axis] > 1) levels_[level].emplace_back(AxisView::of(shape, axis, width), taps);
      }
    }
  }

  void apply(In x, Out out) const override {
    out.head(cols()) = x;
    for (Index level = 0; level < std::ssize(levels_); ++level) {
      split({.level = level}, out.data(), out.data());
    }
  }
  void adjoint(In y, Out out) const override {
    out = y.head(cols());
    for (Index level = std::ssize(levels_) - 1; level >= 0; --level) {
      merge({.level = level}, y.data(), out.data(), out.data());
    }
  }
  bool orthonormal_columns() const override { return true; }

 private:
  // A band of one level that has been split along its first `depth` axes.
  struct Node {
    Index level, depth = 0, number = 0;
    Node child(Index high) const { return {level, depth + 1, 2 * number + high}; }
  };

  static Index details_of(const Indices& shape) {
    return (Index{1} << std::ranges::count_if(shape, [](Index side) { return side > 1; })) - 1;
  }

  bool is_leaf(Node node) const { return node.depth == std::ssize(levels_[node.level]); }
  Index start(Node leaf) const {
    const Index coarser = std::ssize(levels_) - 1 - leaf.level;
    return leaf.number == 0 ? 0 : (coarser * n_details_ + leaf.number) * cols();
  }

  void split(Node node, const double* in, double* bands) const {
    const wavelets::Splitting& step = levels_[node.level][node.depth];
    const Node low = node.child(0), high = node.child(1);
    if (is_leaf(low)) return step.analyse(in, bands + start(low), bands + start(high));
    Scratch lows(cols()), highs(cols());
    step.analyse(in, lows.data(), highs.data());
    split(low, lows.data(), bands);
    split(high, highs.data(), bands);
  }

  void merge(Node node, const double* bands, const double* approximation, double* out) const {
    const wavelets::Splitting& step = levels_[node.level][node.depth];
    const Node low = node.child(0), high = node.child(1);
    if (is_leaf(low)) {
      const double* lows = low.number == 0 ? approximation : bands + start(low);
      return step.synthesise(lows, bands + start(high), out);
    }
    Scratch lows(cols()), highs(cols());
    merge(low, bands, approximation, lows.data());
    merge(high, bands, approximation, highs.data());
    step.synthesise(lows.data(), highs.data(), out);
  }

  Index n_details_;
  std::vector<std::vector<wavelets::Splitting>> levels_;
};

}  // namespace linvex
