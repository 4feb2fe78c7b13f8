// The Gram matrix H of a working set, in whichever form makes a sweep cheapest. It need only be
// close: every round starts from exact gradients, so its errors are relative to that round's move.
#pragma once

#include "linvex/constrained/blocks/subproblem.hpp"
#include "linvex/constrained/problem/block_matrix.hpp"

namespace linvex {

// Rough times in nanoseconds, by which methods are chosen. Only their ratios matter.
struct Cost {
  static constexpr double kGathered = 0.8;   // an entry of a sparse column
  static constexpr double kStreamed = 0.3;   // an entry of a vector or of a factor
  static constexpr double kBlocked = 0.07;   // a multiplication and addition in a matrix product
  static constexpr double kCoordinate = 15;  // the scalar work of an update
};

// A `state` is what it keeps of a move d in one channel, and is linear in d. Ridges are left out.
class Curvature {
 public:
  virtual ~Curvature() = default;

  // Takes the columns of this set, and keeps what it has of the first ones.
  void assign(const Subproblem& set) {
    const Indices kept = kept_slots(set);
    if (std::ssize(kept) == slots() && slots() == set.slots()) return;
    columns_ = set.columns;
    rebuild(kept);
  }

  Index slots() const { return std::ssize(columns_); }

  virtual Index state_size() const = 0;
  virtual double bend(Index slot, const double* state) const = 0;  // (H d)[slot]
  virtual void move(Index slot, double amount, double* state) const = 0;

  // d^T H d, for the entries of d that lie `stride` apart.
  virtual double energy(const double* d, Index stride, const double* state) const = 0;

  // H[i, j].
  virtual double entry(Index i, Index j) const = 0;

  // Of one channel, if this many slots move.
  virtual double sweep_cost(Index moving) const = 0;

 protected:
  // Where the first columns of the set are now, for as long as they come in the same order.
  Indices kept_slots(const Subproblem& set) const {
    Indices kept;
    auto next = columns_.begin();
    for (Index column : set.columns) {
      next = std::find(next, columns_.end(), column);
      if (next == columns_.end()) break;
      kept.push_back(next - columns_.begin());
    }
    return kept;
  }

  // Slot k was slot kept[k]; the slots after those are new.
  virtual void rebuild(const Indices& kept) = 0;

  Indices columns_;
};

}  // namespace linvex
