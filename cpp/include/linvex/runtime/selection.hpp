// Picks the best-scoring positions, as working-set methods do.
#pragma once

#include "linvex/runtime/types.hpp"

namespace linvex {

inline Indices nonzero_positions(In v) {
  Indices positions;
  for (Index j = 0; j < v.size(); ++j) {
    if (v[j] != 0) positions.push_back(j);
  }
  return positions;
}

// The positions, in increasing order, of the at most `count` largest positive scores.
inline Indices largest_positive(In scores, Index count) {
  const Index n = scores.size();
  if (count <= 0) return {};
  // The least of `count` blocks' maxima is at most the cut-off, and rules out most entries.
  constexpr Index kShortestBlock = 4;  // shorter ones rule out too few to repay the pass
  double floor = 0;
  if (const Index block = n / count; block >= kShortestBlock) {
    floor = kInfinity;
    for (Index k = 0; k < count; ++k) {
      floor = std::min(floor, scores.segment(k * block, block).maxCoeff());
    }
  }
  Indices chosen;
  for (Index j = 0; j < n; ++j) {
    if (scores[j] >= floor && scores[j] > 0) chosen.push_back(j);
  }
  if (std::ssize(chosen) > count) {
    std::nth_element(chosen.begin(), chosen.begin() + count, chosen.end(),
                     [&](Index i, Index j) { return scores[i] > scores[j]; });
    chosen.resize(count);
    std::sort(chosen.begin(), chosen.end());
  }
  return chosen;
}

}  // namespace linvex
