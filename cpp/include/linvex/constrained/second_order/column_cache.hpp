// The columns of A that a method works on, side by side in numbered slots.
#pragma once

#include "linvex/constrained/problem/problem.hpp"
#include "linvex/runtime/pages.hpp"

namespace linvex {

class ColumnCache {
 public:
  explicit ColumnCache(CompositeProblem& problem, EntryWeights weights = {})
      : problem_(problem), weights_(weights), height_(problem.matrix().rows()) {}

  Index size() const { return std::ssize(indices_); }
  Index capacity() const { return entries_.size() / height_; }
  const Indices& indices() const { return indices_; }  // the column in each slot

  // Valid until the next columns come.
  double* column(Index slot) { return entries_.data() + slot * height_; }

  void append(const Indices& chosen) {
    // With doubling, these spare most solves a second allocation. Untouched doubles cost nothing.
    constexpr Index kSpare = 64, kReserved = Index{1} << 20;
    const Index first = size(), end = first + std::ssize(chosen);
    if (entries_.size() < end * height_) {
      const Index room =
          std::min(std::max(2 * end + kSpare, kReserved / height_), problem_.matrix().cols());
      enlarge(entries_, room * height_, first * height_);
    }
    weights_.write_columns(problem_.matrix(), chosen, column(first));
    indices_.insert(indices_.end(), chosen.begin(), chosen.end());
    if (!problem_.matrix().stored()) problem_.progress.products += end - first;
  }

  void move(Index slot, Index to) {
    std::copy_n(column(slot), height_, column(to));
    indices_[to] = indices_[slot];
  }
  void truncate(Index count) { indices_.resize(count); }

  // For a method that never moves its columns: appends those that are new, and finds one by index.
  void fetch(const Indices& wanted) {
    slots_.resize(problem_.matrix().cols(), kAbsent);
    Indices missing;
    for (Index j : wanted) {
      if (slots_[j] != kAbsent) continue;
      slots_[j] = size() + std::ssize(missing);
      missing.push_back(j);
    }
    append(missing);
  }
  double* fetched(Index j) { return column(slots_[j]); }

 private:
  static constexpr Index kAbsent = -1;

  CompositeProblem& problem_;
  EntryWeights weights_;
  Index height_;
  Indices indices_, slots_;
  Vector entries_;
};

}  // namespace linvex
