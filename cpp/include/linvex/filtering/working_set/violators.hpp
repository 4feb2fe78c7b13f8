// The choice of the bins that enter a working set.
#pragma once

#include "linvex/filtering/problem/spectrum.hpp"
#include "linvex/runtime/selection.hpp"

namespace linvex {

// Appends to `bins` at most `count` others: those where |values| / weight most exceeds both `level`
// and its largest value on `bins`. Returns the new ones.
inline Indices add_violators(const Spectrum& spectrum, In values, double level, Index count,
                             Indices& bins) {
  Scratch scores(spectrum.bins());
  Blocks(spectrum.bins(), 2).lengths(values, scores);
  scores.array() /= spectrum.weights().array();
  for (Index k : bins) level = std::max(level, scores[k]);
  scores.array() -= level;
  Indices added = largest_positive(scores, count);
  bins.insert(bins.end(), added.begin(), added.end());
  return added;
}

}  // namespace linvex
