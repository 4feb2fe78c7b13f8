// The inner products of the newest columns of a cache with all of its columns. A round of pivots
// starts from exact gradients, so single precision will do while the support is well conditioned.
#pragma once

#include "linvex/constrained/second_order/column_cache.hpp"
#include "linvex/runtime/linalg/gram.hpp"
#include "linvex/runtime/singles.hpp"

namespace linvex {

class CandidateGram {
 public:
  // A small matrix would not repay the second copy of its columns, nor would long columns stay in
  // the cache. `fine` is for a problem whose answer needs more digits than single precision has.
  CandidateGram(Index m, Index n, bool fine)
      : m_(m), height_((m + kFloatsInLine - 1) / kFloatsInLine * kFloatsInLine) {
    constexpr Index kFewestEntries = Index{1} << 17, kMostRows = 4096;
    const bool suits = suits_inner_products(m) && m <= kMostRows && m * n >= kFewestEntries;
    precision_ = suits && !fine ? Precision::single : Precision::full;
  }

  Precision precision() const { return precision_; }
  void use_full_precision() {
    precision_ = Precision::full;
    singles_ = {};
  }

  // Column-major: the slots from `first` on against every slot. Valid until the next call.
  double* make(ColumnCache& columns, Index first) {
    const Index end = columns.size(), count = end - first;
    if (products_.size() < count * end) enlarge(products_, 2 * count * end);
    if (precision_ == Precision::full) {
      trailing_gram(columns.column(0), m_, first, end, products_.data());
    } else {
      narrow(columns, first);
      multiply_singles(first, end);
    }
    return products_.data();
  }

  // Follows ColumnCache::move.
  void move(Index slot, Index to) {
    if (precision_ == Precision::full) return;
    std::copy_n(single(slot), height_, single(to));
    units_[to] = units_[slot];
  }

 private:
  static constexpr Index kFloatsInLine = 16;  // of the cache, at which every column then starts

  float* single(Index slot) { return singles_.data() + slot * height_; }

  void narrow(ColumnCache& columns, Index first) {
    const Index end = columns.size();
    if (singles_.size() < end * height_)
      enlarge(singles_, columns.capacity() * height_, first * height_);
    units_.resize(end);
    for (Index slot = first; slot < end; ++slot) {
      const double scale = unit_scale(simd::max_abs(columns.column(slot), m_));
      simd::narrow(columns.column(slot), scale, single(slot), m_);
      std::fill(single(slot) + m_, single(slot + 1), 0.0F);
      units_[slot] = 1 / scale;
    }
  }

  void multiply_singles(Index first, Index end) {
    const Index count = end - first;
    each_inner_product(singles_.data(), height_, first, end, [&](Index i, Index j, float rough) {
      const double product = rough * (units_[i] * units_[j]);
      products_[j * count + i - first] = product;
      if (j >= first) products_[i * count + j - first] = product;
    });
  }

  Index m_, height_;
  Precision precision_;
  Eigen::VectorXf singles_;  // a column times its unit is that of the cache
  std::vector<double> units_;
  Vector products_;
};

}  // namespace linvex
