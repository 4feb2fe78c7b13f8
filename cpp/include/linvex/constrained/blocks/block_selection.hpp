// Chooses a working set: the blocks in use, and the others that pull hardest for their penalty.
#pragma once

#include "linvex/constrained/blocks/subproblem.hpp"
#include "linvex/constrained/problem/block_matrix.hpp"
#include "linvex/constrained/problem/peaks.hpp"
#include "linvex/runtime/selection.hpp"

namespace linvex {

class BlockSelection {
 public:
  BlockSelection(const BlockMatrix& matrix, bool nonneg)
      : matrix_(matrix), nonneg_(nonneg), pulls_(Vector::Zero(matrix.blocks())) {}

  // Ranks violators by how far they would move, for columns that differ much in length.
  void rank_by_reach(In column_norms) {
    reaches_.resize(matrix_.blocks());
    matrix_.sizes(column_norms, reaches_);
    const double longest = reaches_.maxCoeff();
    for (double& reach : reaches_) reach = reach > 0 ? longest / reach : 0;
  }

  // Takes account of a correlation that is to be brought down to this level.
  void consider(In g, double level) {
    Scratch sizes(pulls_.size());
    if (nonneg_) {
      matrix_.sizes(g.cwiseMax(0.0), sizes);
    } else {
      matrix_.sizes(g, sizes);
    }
    pulls_ = pulls_.cwiseMax(sizes * (1 / level));
    alike_ = neighbours_are_alike(g, matrix_.stride());
  }

  struct Choice {
    Indices blocks;  // those of the old set first, in their order
    Index active, violators;
  };

  // From all that was considered since the last choice.
  Choice choose(const Indices& old, In x) {
    Scratch sizes(pulls_.size());
    matrix_.sizes(x, sizes);
    const Indices support = nonzero_positions(sizes);
    for (Index block : support) pulls_[block] = 0;
    const Index active = std::ssize(support), violators = (pulls_.array() > 1).count();
    if (alike_) demote_slopes(pulls_, 1);
    for (Index block = 0; block < reaches_.size(); ++block) {
      const double reach = (pulls_[block] - 1) * reaches_[block];
      if (pulls_[block] > 0) pulls_[block] = reach > 0 ? 1 + reach : 1 / (1 - reach);
    }
    const Indices candidates = largest_positive(pulls_, room(active, violators));
    pulls_.setZero();

    std::vector<bool> wanted(pulls_.size());
    for (const Indices* list : {&support, &candidates}) {
      for (Index block : *list) wanted[block] = true;
    }
    Choice choice{{}, active, violators};
    for (const Indices* list : {&old, &support, &candidates}) {
      for (Index block : *list) {
        if (wanted[block]) choice.blocks.push_back(block);
        wanted[block] = false;
      }
    }
    return choice;
  }

 private:
  // The set at most doubles. Blocks just below the level soon violate, so some come along.
  Index room(Index active, Index violators) const {
    constexpr Index kFirstSparse = 200, kFirstDense = 20;  // a sparse column costs little
    constexpr Index kNearViolators = 10, kActivePerSpare = 20;
    const Index first = matrix_.stored().sparse ? kFirstSparse : kFirstDense;
    return std::min(std::max(active, first),
                    2 * violators + active / kActivePerSpare + kNearViolators);
  }

  const BlockMatrix& matrix_;
  bool nonneg_, alike_ = false;
  Vector pulls_;    // the length of each block's correlation, over its penalty
  Vector reaches_;  // empty for ones
};

}  // namespace linvex
