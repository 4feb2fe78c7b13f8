// A partition of a vector into blocks: real entries, complex entries, rows of a matrix or groups.
#pragma once

#include "linvex/prox/norm.hpp"
#include "linvex/runtime/simd.hpp"

namespace linvex {

class Blocks {
 public:
  // Consecutive blocks of `width` doubles.
  Blocks(Index count, Index width) : count_(count), width_(width), size_(count * width) {}

  // Double i belongs to block labels[i], in [0, count).
  Blocks(Index count, Indices labels)
      : count_(count), width_(0), size_(std::ssize(labels)), labels_(std::move(labels)) {}

  Index count() const { return count_; }
  Index size() const { return size_; }
  bool pairs() const { return width_ == 2; }
  bool scalar() const { return width_ == 1; }
  Index block_of(Index i) const { return width_ ? i / width_ : labels_[i]; }

  // The Euclidean length of every block.
  void lengths(In v, Out out) const {
    if (width_ == 1) {
      out = v.cwiseAbs();
      return;
    }
    // Squares must stay in range whatever the scale of v.
    const double scale = unit_scale(simd::max_abs(v.data(), size_));
    const double* __restrict in = v.data();
    double* __restrict squares = out.data();
    if (width_ == 2) {
      for (Index k = 0; k < count_; ++k) {
        squares[k] = square(scale * in[2 * k]) + square(scale * in[2 * k + 1]);
      }
    } else if (width_ > 2) {
      for (Index k = 0; k < count_; ++k) {
        squares[k] = (scale * v.segment(k * width_, width_)).squaredNorm();
      }
    } else {
      out.setZero();
      for (Index i = 0; i < size_; ++i) squares[labels_[i]] += square(scale * in[i]);
    }
    out = out.cwiseSqrt() * (1 / scale);
  }

  // Gives the blocks of v, whose lengths are `lengths`, the lengths `wanted` (overwritten).
  void resize(In v, In lengths, Out wanted, Out out) const {
    const double *old = lengths.data(), *__restrict in = v.data();
    double *factors = wanted.data(), *__restrict result = out.data();
    simd::each(count_, [=](auto at) {
      at.store(factors, at(old) > 0.0 ? at(factors) / at(old) : at.all(0));
    });
    if (width_ == 1) {
      out = v.cwiseProduct(wanted);
    } else if (width_ == 2) {
      for (Index k = 0; k < count_; ++k) {
        result[2 * k] = factors[k] * in[2 * k];
        result[2 * k + 1] = factors[k] * in[2 * k + 1];
      }
    } else if (width_ > 2) {
      for (Index k = 0; k < count_; ++k) {
        out.segment(k * width_, width_) = factors[k] * v.segment(k * width_, width_);
      }
    } else {
      for (Index i = 0; i < size_; ++i) result[i] = factors[labels_[i]] * in[i];
    }
  }

  // One power of two per block that brings its longest column to about the longest of all;
  // `scales` repeats it for every double.
  Vector equalising_scales(In column_norms, Vector& scales) const {
    Vector factors = Vector::Zero(count_);
    for (Index i = 0; i < size_; ++i) {
      factors[block_of(i)] = std::max(factors[block_of(i)], column_norms[i]);
    }
    const double longest = factors.maxCoeff();
    constexpr double kLargestFactor = 0x1p100;  // its fourth power, with a weight's, is a double
    constexpr double kCentre = 1.5;  // mid-octave, so columns of nearly one length share a factor
    for (double& factor : factors) {
      factor = std::min(unit_scale(kCentre * factor / longest), kLargestFactor);
    }
    scales.resize(size_);
    for (Index i = 0; i < size_; ++i) scales[i] = factors[block_of(i)];
    return factors;
  }

  // The positions of the doubles of every block, as the columns of a 0/1 matrix without entries.
  SparseColumns members() const {
    SparseColumns members;
    members.starts.assign(count_ + 1, 0);
    for (Index i = 0; i < size_; ++i) ++members.starts[block_of(i) + 1];
    for (Index k = 0; k < count_; ++k) members.starts[k + 1] += members.starts[k];
    Indices next = members.starts;
    members.rows.resize(size_);
    for (Index i = 0; i < size_; ++i) {
      Index& place = next[block_of(i)];
      members.rows[place] = i;
      ++place;
    }
    return members;
  }

 private:
  Index count_, width_, size_;
  Indices labels_;
};

// Appends columns Z with Z Z^T = across^2 (I - u u^T) + along^2 u u^T, where u is the direction of
// block k of v. Beyond a pair, and if along >= across, they hold twice the block's entries at most.
inline void add_block_derivative(const SparseColumns& members, Index k, In v, double length,
                                 double across, double along, SparseColumns& z) {
  const Index first = members.starts[k], last = members.starts[k + 1];
  const double inverse = length > 0 ? 1 / length : 0;
  if (last - first == 1 && along == 0) return;
  if (last - first > 2 && along >= across) {
    for (Index row = first; row < last; ++row) {
      z.add(members.rows[row], across);
      z.end_column();
    }
    const double radial = std::sqrt(square(along) - square(across)) * inverse;
    for (Index row = first; row < last; ++row) {
      z.add(members.rows[row], radial * v[members.rows[row]]);
    }
    z.end_column();
    return;
  }
  for (Index column = first; column < last; ++column) {
    const double outer = (along - across) * (v[members.rows[column]] * inverse);
    for (Index row = first; row < last; ++row) {
      const Index i = members.rows[row];
      z.add(i, (row == column ? across : 0) + outer * (v[i] * inverse));
    }
    z.end_column();
  }
}

}  // namespace linvex
