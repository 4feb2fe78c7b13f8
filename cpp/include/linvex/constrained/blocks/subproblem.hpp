// The problem on a working set of blocks, all of weight 1:
//   minimise |r|^2 / 2 + level sum_b |x_b|,
// where the level is the floor, or higher if |r| then reaches the radius. A ridge counts as more
// rows of A, so it is part of r and g.
#pragma once

#include "linvex/constrained/flips/line_search.hpp"

namespace linvex {

struct Subproblem {
  Index channels = 1;
  bool nonneg = false;
  double target_squared = 0;  // |b|^2

  Indices blocks;              // of the norm
  Indices starts{0};           // the first slot of each
  Indices columns;             // of A, in each slot
  std::vector<double> ridges;  // in each slot

  Matrix x, g;         // channels x slots
  double squared = 0;  // |r|^2
  double level = 0;

  Index size() const { return std::ssize(blocks); }
  Index slots() const { return std::ssize(columns); }
  Index width(Index block) const { return starts[block + 1] - starts[block]; }
  bool scalar() const { return channels == 1 && slots() == size(); }

  // The entries of a block, in a matrix laid out like x.
  ConstVectorView part(const double* entries, Index block) const {
    return {entries + starts[block] * channels, width(block) * channels};
  }

  double cost(const double* entries) const {
    if (scalar()) return ConstVectorView(entries, size()).lpNorm<1>();
    double total = 0;
    for (Index block = 0; block < size(); ++block) total += part(entries, block).norm();
    return total;
  }
};

struct Goal {
  double radius, floor;
  double gap;  // relative, at which to stop
  bool is_final = false;
};

// Adds up the duality gap of a subproblem, block by block.
class GapMeter {
 public:
  GapMeter(const Subproblem& problem, double level) : problem_(problem), level_(level) {}

  static GapMeter of(const Subproblem& problem) {
    GapMeter meter(problem, problem.level);
    for (Index block = 0; block < problem.size(); ++block) {
      const Index first = problem.starts[block];
      meter.add(&problem.x(0, first), &problem.g(0, first), problem.width(block) * problem.channels,
                problem.ridges[first]);
    }
    return meter;
  }

  Index violators() const { return violators_; }
  Index active_entries() const { return active_entries_; }

  void add(const double* x, const double* g, Index count, double ridge) {
    double xx = 0, xg = 0, gg = 0, pulled = 0;
    for (Index i = 0; i < count; ++i) {
      xx += x[i] * x[i];
      xg += x[i] * g[i];
      gg += square(inward(g[i]));
      pulled += square(inward(g[i] + ridge * x[i]));
    }
    const double length = count == 1 ? std::abs(x[0]) : std::sqrt(xx);
    top_squared_ = std::max(top_squared_, gg);
    cost_ += length;
    inner_ += xg;
    violators_ += xx == 0 && gg > square(level_);
    active_entries_ += xx > 0 ? count : 0;
    if (ridge == 0) return;
    const double excess = std::max(std::sqrt(pulled) - level_, 0.0);
    ridge_gap_ += level_ * length - xg + (square(excess) / ridge - ridge * xx) / 2;
    has_ridge_ = true;
  }

  // `squared` is |r|^2 at the point.
  double gap(double squared, Goal goal) const {
    const double top = std::sqrt(top_squared_), along = squared + inner_;  // <r, b>
    if (level_ > goal.floor) {
      const double image_squared = problem_.target_squared - along - inner_;
      const auto delta = shrinkage(image_squared, inner_, square(goal.radius) - squared);
      if (!delta || !(cost_ * top > 0)) return 1;
      return 1 - (along - goal.radius * std::sqrt(squared)) / (top * cost_ * (1 - *delta));
    }
    const double t = std::clamp(along / squared, 0.0, level_ / top);
    const double plain = square(1 - t) * squared / 2 + level_ * cost_ - t * inner_;
    return (has_ridge_ ? std::min(plain, ridge_gap_) : plain) / (squared / 2 + level_ * cost_);
  }

 private:
  double inward(double pull) const { return problem_.nonneg ? std::max(pull, 0.0) : pull; }

  const Subproblem& problem_;
  double level_, top_squared_ = 0, cost_ = 0, inner_ = 0, ridge_gap_ = 0;
  Index violators_ = 0, active_entries_ = 0;
  bool has_ridge_ = false;
};

}  // namespace linvex
