// H = B^T B from a single-precision copy B of the columns, for a set too large for its Gram matrix.
// The state is B d. A sweep is as fast as memory, so half the bytes are twice the speed.
#pragma once

#include "linvex/constrained/blocks/curvature.hpp"
#include "linvex/runtime/singles.hpp"

namespace linvex {

class DenseCurvature final : public Curvature {
 public:
  explicit DenseCurvature(const BlockMatrix& matrix)
      : matrix_(matrix), m_(matrix.height()), padded_((m_ + kLine - 1) / kLine * kLine) {}

  Index state_size() const override { return padded_; }

  double bend(Index slot, const double* state) const override {
    return slots_[slot].scale * simd::dot(slots_[slot].entries.data(), state, padded_);
  }

  void move(Index slot, double amount, double* state) const override {
    // This column is in cache, so memory is free to bring the next.
    const float *entries = slots_[slot].entries.data(),
                *next = slots_[std::min(slot + 1, slots() - 1)].entries.data();
    const double step = amount * slots_[slot].scale;
    for (Index i = 0; i < padded_; i += kLine) {
      __builtin_prefetch(next + i);
      simd::add_scaled(step, entries + i, state + i, kLine);
    }
  }

  double energy(const double*, Index, const double* state) const override {
    return simd::dot(state, state, padded_);
  }

  double entry(Index i, Index j) const override {
    if (i == j) return slots_[i].diagonal;
    return product(slots_[i], slots_[j]);
  }

  double sweep_cost(Index moving) const override {
    return Cost::kStreamed * double(m_) * (double(slots()) + double(moving) / 2);
  }

 private:
  static constexpr Index kLine = 16;  // the floats in a line of the cache

  struct Slot {
    Eigen::VectorXf entries;
    double scale = 0, diagonal = 0;
  };

  double product(const Slot& a, const Slot& b) const {
    const float *u = a.entries.data(), *v = b.entries.data();
    return a.scale * b.scale *
           simd::sum(padded_, [=](auto at) { return simd::widen(at, u) * simd::widen(at, v); });
  }

  void rebuild(const Indices& kept) override {
    constexpr Index kPanel = 16;  // columns picked together from a row-major matrix
    for (Index k = 0; k < std::ssize(kept); ++k) std::swap(slots_[k], slots_[kept[k]]);
    slots_.resize(slots());
    Scratch panel(m_ * std::min(kPanel, slots()));
    for (Index first = std::ssize(kept); first < slots(); first += kPanel) {
      const Index count = std::min(kPanel, slots() - first);
      matrix_.read(std::span(columns_).subspan(first, count), panel.data());
      for (Index k = 0; k < count; ++k) fill(slots_[first + k], panel.data() + k * m_);
    }
  }

  void fill(Slot& slot, const double* column) const {
    const double scale = unit_scale(simd::max_abs(column, m_));
    slot.entries.resize(padded_);
    slot.entries.tail(padded_ - m_).setZero();
    simd::narrow(column, scale, slot.entries.data(), m_);
    slot.scale = 1 / scale;
    slot.diagonal = product(slot, slot);
  }

  const BlockMatrix& matrix_;
  Index m_, padded_;
  std::vector<Slot> slots_;
};

}  // namespace linvex
