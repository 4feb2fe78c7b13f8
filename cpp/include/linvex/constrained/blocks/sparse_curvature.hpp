// H = B^T B - C^T C from a compact single-precision copy B of sparse columns, and C = Q^T B. The
// state is B d followed by C d.
#pragma once

#include <cstdint>

#include "linvex/constrained/blocks/curvature.hpp"
#include "linvex/runtime/singles.hpp"

namespace linvex {

// Q^T of a sparse column; empty without a Q.
inline Vector removed_part(const Matrix* q, const SparseColumn& column) {
  Vector part = Vector::Zero(q ? q->cols() : 0);
  for (Index k = 0; k < part.size(); ++k) {
    for (std::size_t i = 0; i < column.rows.size(); ++i) {
      part[k] += column.entries[i] * (*q)(column.rows[i], k);
    }
  }
  return part;
}

class SparseCurvature final : public Curvature {
 public:
  explicit SparseCurvature(const BlockMatrix& matrix)
      : matrix_(matrix),
        m_(matrix.height()),
        rank_(matrix.stored().removed ? matrix.stored().removed->cols() : 0) {
    if (m_ > Index{UINT32_MAX}) throw std::length_error("A has more than 2^32 rows");
  }

  Index count() const { return std::ssize(entries_); }
  Index state_size() const override { return m_ + rank_; }

  double bend(Index slot, const double* state) const override {
    const Entry *entry = entries_.data() + slots_[slot].first, *end = entry + slots_[slot].size;
    std::array<double, 4> sums{};  // so that the additions overlap
    for (; entry + 4 <= end; entry += 4) {
#pragma GCC unroll 4
      for (int k = 0; k < 4; ++k) sums[k] += entry[k].value * state[entry[k].row];
    }
    for (; entry < end; ++entry) sums[0] += entry->value * state[entry->row];
    double total = slots_[slot].scale * ((sums[0] + sums[1]) + (sums[2] + sums[3]));
    for (Index k = 0; k < rank_; ++k) total -= removed_[slot * rank_ + k] * state[m_ + k];
    return total;
  }

  void move(Index slot, double amount, double* state) const override {
    const Entry *entry = entries_.data() + slots_[slot].first, *end = entry + slots_[slot].size;
    const double step = amount * slots_[slot].scale;
    for (; entry + 4 <= end; entry += 4) {
      std::array<double, 4> sums;  // the rows differ, so the loads need not wait for the stores
#pragma GCC unroll 4
      for (int k = 0; k < 4; ++k) sums[k] = state[entry[k].row] + step * entry[k].value;
#pragma GCC unroll 4
      for (int k = 0; k < 4; ++k) state[entry[k].row] = sums[k];
    }
    for (; entry < end; ++entry) state[entry->row] += step * entry->value;
    for (Index k = 0; k < rank_; ++k) state[m_ + k] += amount * removed_[slot * rank_ + k];
  }

  double energy(const double*, Index, const double* state) const override {
    return simd::dot(state, state, m_) - simd::dot(state + m_, state + m_, rank_);
  }

  double entry(Index i, Index j) const override {
    if (i == j) return slots_[i].diagonal;
    spare_.resize(state_size());
    move(i, 1, spare_.data());
    const double product = bend(j, spare_.data());
    for (Index k = 0; k < slots_[i].size; ++k) spare_[entries_[slots_[i].first + k].row] = 0;
    std::fill(spare_.begin() + m_, spare_.end(), 0.0);
    return product;
  }

  double sweep_cost(Index moving) const override {
    return Cost::kGathered * double(count()) * (1 + double(moving) / double(slots() + 1));
  }

 private:
  struct Entry {
    std::uint32_t row;
    float value;
  };

  struct Slot {
    Index first, size;
    double scale, diagonal;
  };

  void rebuild(const Indices& kept) override {
    Index end = 0;
    for (Index k = 0; k < std::ssize(kept); ++k) {
      const Slot old = slots_[kept[k]];
      std::memmove(entries_.data() + end, entries_.data() + old.first, old.size * sizeof(Entry));
      for (Index i = 0; i < rank_; ++i) removed_[k * rank_ + i] = removed_[kept[k] * rank_ + i];
      slots_[k] = {end, old.size, old.scale, old.diagonal};
      end += old.size;
    }
    entries_.resize(end);
    slots_.resize(kept.size());
    removed_.resize(kept.size() * rank_);
    SparseColumn column;
    for (Index k = std::ssize(kept); k < slots(); ++k) {
      matrix_.read(columns_[k], column);
      append(column);
    }
  }

  void append(SparseColumn& column) {
    constexpr double kCancelled = 1e-12;  // of a squared length, what centring cannot resolve
    const Index first = count(), size = std::ssize(column.rows);
    const double scale = unit_scale(simd::max_abs(column.entries.data(), size)), back = 1 / scale;
    entries_.resize(first + size);
    double squared = 0;
    for (Index k = 0; k < size; ++k) {
      entries_[first + k] = {std::uint32_t(column.rows[k]), float(scale * column.entries[k])};
      column.entries[k] = back * entries_[first + k].value;
      squared += square(column.entries[k]);
    }
    const Vector part = removed_part(matrix_.stored().removed, column);
    removed_.insert(removed_.end(), part.begin(), part.end());
    slots_.push_back(
        {first, size, back, std::max(squared - part.squaredNorm(), kCancelled * squared)});
  }

  const BlockMatrix& matrix_;
  Index m_, rank_;
  std::vector<Entry> entries_;
  std::vector<Slot> slots_;
  std::vector<double> removed_;
  mutable std::vector<double> spare_;  // a state of zeros
};

}  // namespace linvex
