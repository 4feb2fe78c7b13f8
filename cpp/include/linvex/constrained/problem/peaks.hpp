// Where neighbouring columns are alike, as in an oversampled dictionary, a peak of A^H r has many
// violators on its slopes, and its top speaks for them all.
#pragma once

#include "linvex/runtime/types.hpp"

namespace linvex {

// `stride` is the doubles from one column's part of g to the next.
inline bool neighbours_are_alike(In g, Index stride) {
  constexpr double kCoherence = 0.5;
  const Index n = g.size() - stride;
  return g.head(n).dot(g.tail(n)) > kCoherence * g.squaredNorm();
}

// Moves the scores that are no local maximum most of the way down to the level.
inline void demote_slopes(Out scores, double level) {
  constexpr double kKept = 0.1;  // so that they still fill up a short list, in their order
  double before = 0;
  for (Index j = 0, n = scores.size(); j < n; ++j) {
    const double own = scores[j], after = j + 1 < n ? scores[j + 1] : 0;
    if (own > level && own < std::max(before, after)) scores[j] = level + kKept * (own - level);
    before = own;
  }
}

}  // namespace linvex
