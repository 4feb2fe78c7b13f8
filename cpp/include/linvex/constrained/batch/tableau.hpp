// The inverse H of the Gram matrix of a small support, bordered by what it makes of the
// correlations c = A^T b and the signs s:
//
//   | c^T H c     .     (H c)^T |
//   |    .     s^T H s  (H s)^T |
//   |   H c      H s       H    |
//
// A column comes or goes by one update of rank one, as in Goodnight, "A Tutorial on the SWEEP
// Operator". That is less accurate than a Cholesky factor, but has no chain of dependent steps.
#pragma once

#include "linvex/runtime/scratch.hpp"
#include "linvex/runtime/simd.hpp"

namespace linvex {

class Tableau {
 public:
  explicit Tableau(Index capacity)
      : stride_(padded(kBorder + capacity + 1) |
                kGroup),  // no power of two, which thrashes the cache
        entries_(stride_ * (kBorder + capacity)),
        line_(stride_) {
    entries_.setZero();
  }

  Index size() const { return order_ - kBorder; }
  double explained() const { return column(0)[0]; }
  double sign_energy() const { return column(1)[1]; }
  const double* least_squares() const { return column(0) + kBorder; }  // H c
  const double* drift() const { return column(1) + kBorder; }          // H s

  void clear() {
    for (Index i = 0; i < order_; ++i) erase(i);
    order_ = kBorder;
  }

  // H w, which is valid until the tableau changes; and c^T H w and s^T H w.
  struct Product {
    const double* entries;
    double along_correlations, along_signs;
  };

  Product multiply(const double* w) {
    const Index order = order_, stride = stride_, height = padded(order + 1);
    double* line = line_.data();
    for (Index top = 0; top < height; top += kGroup) {
      const simd::Cursor<simd::Pack> low{top}, high{top + simd::kLanes};
      simd::Pack first{}, second{};
      const double* from = column(kBorder);
      for (Index i = 0; i < order - kBorder; ++i, from += stride) {
        first += w[i] * low(from);
        second += w[i] * high(from);
      }
      low.store(line, first);
      high.store(line, second);
    }
    return {line + kBorder, line[0], line[1]};
  }

  // Appends the column whose Gram entries were last multiplied. `distance` is its squared distance
  // from the span of the others.
  void append(double correlation, double sign, double distance) {
    line_[0] -= correlation;
    line_[1] -= sign;
    line_[order_] = -1;
    ++order_;
    add_square(1 / distance);
  }

  // The last column takes the place of this one.
  void remove(Index position) {
    const Index gone = kBorder + position, last = order_ - 1, height = padded(order_);
    std::copy_n(column(gone), height, line_.data());
    add_square(-1 / line_[gone]);
    if (gone < last) std::copy_n(column(last), height, column(gone));
    for (Index i = 0; i < last; ++i) {
      column(i)[gone] = column(i)[last];
      column(i)[last] = 0;
    }
    erase(last);
    --order_;
  }

 private:
  static constexpr Index kBorder = 2;
  static constexpr Index kGroup = 2 * simd::kLanes;  // loops run over whole groups, and zeros pad

  static Index padded(Index size) { return (size + kGroup - 1) & -kGroup; }

  double* column(Index i) { return entries_.data() + i * stride_; }
  const double* column(Index i) const { return entries_.data() + i * stride_; }

  void erase(Index i) { std::fill_n(column(i), padded(order_), 0.0); }

  void add_square(double factor) {
    const Index order = order_, stride = stride_, height = padded(order);
    const double* line = line_.data();
    for (Index top = 0; top < height; top += kGroup) {
      const simd::Cursor<simd::Pack> low{top}, high{top + simd::kLanes};
      const simd::Pack first = factor * low(line), second = factor * high(line);
      double* to = column(0);
      for (Index i = 0; i < order; ++i, to += stride) {
        const double entry = line[i];
        low.store(to, low(to) + entry * first);
        high.store(to, high(to) + entry * second);
      }
    }
  }

  Index stride_, order_ = kBorder;
  Scratch entries_, line_;
};

}  // namespace linvex
