// Forward differences of a row-major array, a line at a time, so that the several passes of a step
// over one line stay in the first cache. The dual variable holds one array for each direction, with
// zeros at the far edge. The kernels serve single and double precision.
#pragma once

#include <cstdint>
#include <utility>

#include "linvex/runtime/types.hpp"

namespace linvex::analysis {

class Grid {
 public:
  // A line runs along the last differenced axis, through the channels that follow it, and stands
  // for its copies in the channels before it. Bit a tells if it has a neighbour in direction a.
  struct Line {
    Index offset = 0;
    std::uint64_t has_previous = 0, has_next = 0;
  };

  // The other axes are channels. A group holds all channels, and if `isotropic` all directions.
  Grid(const Indices& shape, const Indices& axes, bool isotropic)
      : strides_(axes.size()), groups_(isotropic ? 1 : std::ssize(axes)) {
    const Index last = *std::ranges::max_element(axes);
    for (Index axis = std::ssize(shape) - 1; axis >= 0; --axis) {
      const Index direction = std::ranges::find(axes, axis) - axes.begin();
      const bool differenced = direction < std::ssize(axes);
      if (differenced) strides_[direction] = size_;
      if (axis == last) {
        along_ = direction;
        channels_ = size_;
        length_ = size_ * shape[axis];
      } else if (differenced) {
        repeat_lines(direction, shape[axis]);
      } else if (axis < last) {
        repeat_planes(shape[axis]);
      }
      size_ *= shape[axis];
    }
  }

  Index size() const { return size_; }
  Index length() const { return length_; }
  Index directions() const { return std::ssize(strides_); }
  Index group_count() const { return groups_ * std::ssize(lines_) * (length_ / channels_); }
  const std::vector<Line>& lines() const { return lines_; }
  const Indices& planes() const { return planes_; }  // the offsets of the copies of a line

  // No line has a neighbour that comes more than this many lines later.
  Index lookahead() const { return lookahead_; }

  // The scalars of work space that a kernel needs.
  Index work_size() const { return (groups_ + directions() * std::ssize(planes_)) * length_; }

  // The sum of the lengths of the groups of D x.
  template <class T>
  double total(const T* x, T* work) const {
    double sum = 0;
    for (const Line& line : lines_) {
      if (is_scalar()) {
        each_strip(line, [&](const Strip& s) {
          sum += (row(x + s.in_x + s.stride, s.count) - row(x + s.in_x, s.count)).abs().sum();
        });
        continue;
      }
      std::fill_n(work, groups_ * length_, T(0));
      each_strip(line, [&](const Strip& s) {
        const T* __restrict here = x + s.in_x, * __restrict next = here + s.stride;
        T* __restrict squares = work + s.group;
        for (Index i = 0; i < s.count; ++i) squares[i] += (next[i] - here[i]) * (next[i] - here[i]);
      });
      const Index count = pool(work);
      for (Index i = 0; i < count; ++i) work[i] = std::sqrt(work[i]);
      sum += row(work, count).sum();
    }
    return sum;
  }

  // The largest length of a group of z.
  double longest(const double* z, double* work) const {
    if (is_scalar()) return row(z, directions() * size_).abs().maxCoeff();
    double top = 0;
    for (const Line& line : lines_) {
      std::fill_n(work, groups_ * length_, 0.0);
      each_strip(line, [&](const Strip& s) {
        const double* __restrict entries = z + s.in_z;
        double* __restrict squares = work + s.group;
        for (Index i = 0; i < length_; ++i) squares[i] += entries[i] * entries[i];
      });
      top = std::max(top, row(work, pool(work)).maxCoeff());
    }
    return std::sqrt(top);
  }

  // z += factor * D x on one line.
  void add_image(const Line& line, double factor, const double* x, double* z) const {
    each_strip(line, [&](const Strip& s) {
      const double* __restrict here = x + s.in_x, * __restrict next = here + s.stride;
      double* __restrict out = z + s.in_z;
      for (Index i = 0; i < s.count; ++i) out[i] += factor * (next[i] - here[i]);
    });
  }

  // out += factor * D^H z on the copy of a line in one plane. It reads no later line of z.
  template <class T>
  void add_adjoint(const Line& line, Index plane, T factor, const T* z, T* __restrict out) const {
    if (is_inside_image(line)) return add_adjoint_in_image(line, factor, z, out);
    for (Index a = 0; a < directions(); ++a) {
      const T* __restrict here = z + a * size_ + plane + line.offset;
      const Index stride = strides_[a], to = count(line, a);
      const Index from = a == along_ ? channels_ : line.has_previous >> a & 1 ? 0 : length_;
      for (Index i = 0; i < std::min(from, to); ++i) out[i] -= factor * here[i];
      for (Index i = from; i < to; ++i) out[i] += factor * (here[i - stride] - here[i]);
      for (Index i = std::max(from, to); i < length_; ++i) out[i] += factor * here[i - stride];
    }
  }

  // On one line: z += relaxation * (z + step * D x with its groups cut to `radius` - z).
  template <class T>
  void ascend(const Line& line, const T* x, T step, T radius, T relaxation, T* z, T* work) const {
    if (is_scalar()) return ascend_scalars(line, x, step, radius, relaxation, z);
    if (is_inside_image(line)) return ascend_in_image(line, x, step, radius, relaxation, z);
    T* const trials = work + groups_ * length_;
    std::fill_n(work, groups_ * length_, T(0));
    each_strip(line, [&](const Strip& s) {
      const T* __restrict here = x + s.in_x, * __restrict next = here + s.stride;
      const T* __restrict old = z + s.in_z;
      T* __restrict trial = trials + s.in_work, * __restrict squares = work + s.group;
      for (Index i = 0; i < s.count; ++i) {
        const T moved = old[i] + step * (next[i] - here[i]);
        trial[i] = moved;
        squares[i] += moved * moved;
      }
    });
    const Index count = pool(work);
    const T top = relaxation * radius, least = radius * radius;
    for (Index i = 0; i < count; ++i) work[i] = top / std::sqrt(work[i] > least ? work[i] : least);
    spread(work);
    each_strip(line, [&](const Strip& s) {
      const T* __restrict trial = trials + s.in_work, * __restrict factors = work + s.group;
      T* __restrict out = z + s.in_z;
      const T kept = 1 - relaxation;
      for (Index i = 0; i < s.count; ++i) out[i] = kept * out[i] + factors[i] * trial[i];
    });
  }

  template <class T>
  static Eigen::Map<const Eigen::Array<T, Eigen::Dynamic, 1>> row(const T* data, Index count) {
    return {data, count};
  }

 private:
  // The `count` differences of one line in one plane and one direction, by their offsets.
  struct Strip {
    Index in_x, in_z, in_work, group, stride, count;
  };

  bool is_scalar() const {
    return channels_ == 1 && planes_.size() == 1 && groups_ == directions();
  }

  Index count(const Line& line, Index direction) const {
    if (direction == along_) return length_ - channels_;
    return line.has_next >> direction & 1 ? length_ : 0;
  }

  template <class Visit>
  void each_strip(const Line& line, Visit visit) const {
    Index in_work = 0;
    for (Index plane : planes_) {
      for (Index a = 0; a < directions(); ++a, in_work += length_) {
        const Index in_x = plane + line.offset, group = groups_ > 1 ? a * length_ : 0;
        const Index differences = count(line, a), stride = differences ? strides_[a] : 0;
        visit(Strip{in_x, a * size_ + in_x, in_work, group, stride, differences});
      }
    }
  }

  // The rows of a grey image, but for the first and last, have kernels of a single loop.
  bool is_inside_image(const Line& line) const {
    const bool is_grey = channels_ == 1 && planes_.size() == 1;
    return is_grey && directions() == 2 && length_ > 1 && line.has_previous && line.has_next;
  }

  template <class T>
  void add_adjoint_in_image(const Line& line, T factor, const T* z, T* __restrict out) const {
    const T* __restrict across = z + along_ * size_ + line.offset;
    const T* __restrict down = z + (1 - along_) * size_ + line.offset;
    const Index n = length_;
    const T first = out[0], last = out[n - 1];
    for (Index i = 0; i < n; ++i) {  // whole packs; the two ends are set right below
      out[i] += factor * ((across[i - 1] - across[i]) + (down[i - n] - down[i]));
    }
    out[0] = first + factor * (down[-n] - down[0] - across[0]);
    out[n - 1] = last + factor * (across[n - 2] + (down[-1] - down[n - 1]));
  }

  template <class T>
  void ascend_in_image(const Line& line, const T* x, T step, T radius, T relaxation, T* z) const {
    const Index n = length_;
    const T top = relaxation * radius, least = radius * radius, kept = 1 - relaxation;
    const auto sweep = [=](const T* __restrict here, T* __restrict across, T* __restrict down) {
      for (Index i = 0; i < n; ++i) {  // whole packs; the last entry is set right below
        const T u = across[i] + step * (here[i + 1] - here[i]);
        const T v = down[i] + step * (here[i + n] - here[i]);
        const T squared = u * u + v * v;
        const T factor = top / std::sqrt(squared > least ? squared : least);
        across[i] = kept * across[i] + factor * u;
        down[i] = kept * down[i] + factor * v;
      }
    };
    const T* here = x + line.offset;
    T *across = z + along_ * size_ + line.offset, *down = z + (1 - along_) * size_ + line.offset;
    const T last = down[n - 1], moved = last + step * (here[2 * n - 1] - here[n - 1]);
    sweep(here, across, down);
    across[n - 1] = 0;
    down[n - 1] = kept * last + relaxation * std::clamp(moved, -radius, radius);
  }

  template <class T>
  void ascend_scalars(const Line& line, const T* x, T step, T radius, T relaxation, T* z) const {
    each_strip(line, [&](const Strip& s) {
      const T* __restrict here = x + s.in_x, * __restrict next = here + s.stride;
      T* __restrict out = z + s.in_z;
      for (Index i = 0; i < s.count; ++i) {
        const T moved = out[i] + step * (next[i] - here[i]);
        const T below = moved < radius ? moved : radius;
        out[i] += relaxation * ((below > -radius ? below : -radius) - out[i]);
      }
    });
  }

  // Sums the adjacent channels of every group into the front of `values`; returns how many.
  template <class T>
  Index pool(T* values) const {
    const Index count = groups_ * length_ / channels_;
    if (channels_ == 2) {
      for (Index i = 0; i < count; ++i) values[i] = values[2 * i] + values[2 * i + 1];
    } else if (channels_ > 2) {
      for (Index i = 0; i < count; ++i) {
        T sum = 0;
        for (Index c = 0; c < channels_; ++c) sum += values[i * channels_ + c];
        values[i] = sum;
      }
    }
    return count;
  }

  // Repeats each pooled value for its channels.
  template <class T>
  void spread(T* values) const {
    const Index count = groups_ * length_ / channels_;
    if (channels_ == 2) {
      for (Index i = count - 1; i >= 0; --i) std::fill_n(values + 2 * i, 2, T(values[i]));
    } else if (channels_ > 2) {
      for (Index i = count - 1; i >= 0; --i) {
        std::fill_n(values + i * channels_, channels_, T(values[i]));
      }
    }
  }

  void repeat_lines(Index direction, Index side) {
    const std::vector<Line> slab = std::exchange(lines_, {});
    if (side > 1) lookahead_ = std::ssize(slab);
    for (Index k = 0; k < side; ++k) {
      for (const Line& line : slab) {
        lines_.push_back({line.offset + k * size_,
                          line.has_previous | std::uint64_t{k > 0} << direction,
                          line.has_next | std::uint64_t{k + 1 < side} << direction});
      }
    }
  }

  void repeat_planes(Index side) {
    const Indices slab = std::exchange(planes_, {});
    for (Index k = 0; k < side; ++k) {
      for (Index plane : slab) planes_.push_back(plane + k * size_);
    }
  }

  Indices strides_, planes_{0};
  std::vector<Line> lines_{Line{}};
  Index groups_;  // at one point of the grid
  Index size_ = 1, length_ = 1, channels_ = 1, along_ = 0, lookahead_ = 0;
};

}  // namespace linvex::analysis
