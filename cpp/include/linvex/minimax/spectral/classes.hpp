// The kept coefficients of a transform, in classes that all bands of a set treat alike.
#pragma once

#include "linvex/minimax/design/forms.hpp"

namespace linvex::spectral {

// Neighbours of one class, each of which stands for `count` coefficients. Bands are mostly wide, so
// loops over runs need no labels, and are vectorised.
struct Run {
  static constexpr Index kLongest = 512;
  Index first, size, owner;
  double count;
};

struct Classes {
  // The rows of these weights are the classes: they give the diagonals of the bands' forms.
  design::FormWeights weights;
  Index size;
  std::vector<Run> runs;

  Classes(design::FormWeights bands, const Index* owners, In counts)
      : weights(std::move(bands)), size(counts.size()) {
    for (Index i = 0; i < size; ++i) {
      const bool goes_on = i > 0 && owners[i] == owners[i - 1] && counts[i] == counts[i - 1];
      if (!goes_on || runs.back().size == Run::kLongest)
        runs.push_back({i, 0, owners[i], counts[i]});
      ++runs.back().size;
    }
  }

  Index count() const { return weights.height(); }
};

// A value for each kept coefficient, or one for all.
class Spread {
 public:
  explicit Spread(ConstVectorView values) : data_(values.data()) {
    if (values.size() == 1) constant_ = Vector::Constant(Run::kLongest, values[0]);
  }

  bool is_constant() const { return constant_.size() > 0; }
  const double* of(const Run& run) const {
    return is_constant() ? constant_.data() : data_ + run.first;
  }

 private:
  const double* data_;
  Vector constant_;
};

}  // namespace linvex::spectral
