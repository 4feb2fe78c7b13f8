// Row-major arrays of any number of axes.
#pragma once

#include <functional>
#include <numeric>

#include "linvex/runtime/types.hpp"

namespace linvex {

// An array seen from one axis: `outer` blocks, each of `length` rows of `inner` doubles.
struct AxisView {
  Index outer, length, inner;

  // An entry is `width` doubles.
  static AxisView of(const Indices& shape, Index axis, Index width = 1) {
    const auto here = shape.begin() + axis;
    return {.outer = std::accumulate(shape.begin(), here, Index{1}, std::multiplies()),
            .length = *here,
            .inner = std::accumulate(here + 1, shape.end(), width, std::multiplies())};
  }

  Index lines() const { return outer * inner; }
  Index block() const { return length * inner; }
  Index size() const { return outer * block(); }
};

// A box inside an array, whose entries are `width` doubles. It begins at the entry `start`.
class Subarray {
 public:
  Subarray(const Indices& shape, const Indices& sides, Index width, Index start = 0)
      : row_(sides.back() * width), starts_{start * width}, whole_(sides == shape) {
    for (Index axis = 0; axis + 1 < std::ssize(shape); ++axis) {
      const Index stride = AxisView::of(shape, axis, width).inner;
      Indices finer;
      for (Index first : starts_) {
        for (Index k = 0; k < sides[axis]; ++k) finer.push_back(first + k * stride);
      }
      starts_ = std::move(finer);
    }
  }

  Index size() const { return row_ * std::ssize(starts_); }
  bool is_whole() const { return whole_; }

  // Whether it is the first size() doubles of the array.
  bool is_prefix() const { return starts_.back() + row_ == size(); }

  void extract(const double* array, double* packed) const {
    for (Index start : starts_) packed = std::copy_n(array + start, row_, packed);
  }
  void insert(const double* packed, double* array) const {
    for (Index start : starts_) {
      std::copy_n(packed, row_, array + start);
      packed += row_;
    }
  }

 private:
  Index row_;
  Indices starts_;
  bool whole_;
};

}  // namespace linvex
