// Cyclic block coordinate descent on a subproblem, with Anderson mixing after every sweep. After
// Bertrand and Massias, "Anderson Acceleration of Coordinate Descent". Under a radius, a sweep ends
// with  level <- max(floor, level radius / |r|),  and the level is mixed along with x.
#pragma once

#include <unordered_map>

#include "linvex/constrained/blocks/block_step.hpp"
#include "linvex/methods/anderson.hpp"

namespace linvex {

// The steps of the blocks of a set, which outlive a round.
class BlockSteps {
 public:
  void clear() { known_.clear(); }

  std::vector<const BlockStep*> of(const Subproblem& problem, const Curvature& curvature) {
    std::unordered_map<Index, BlockStep> old = std::exchange(known_, {});
    std::vector<const BlockStep*> steps;
    for (Index block = 0; block < problem.size(); ++block) {
      const Index name = problem.blocks[block];
      known_.insert(old.extract(name));
      steps.push_back(&known_.try_emplace(name, problem, curvature, block).first->second);
    }
    return steps;
  }

 private:
  std::unordered_map<Index, BlockStep> known_;
};

class Sweeps {
 public:
  Sweeps(Subproblem& problem, const Curvature& curvature, BlockSteps& known, Goal goal)
      : problem_(problem),
        curvature_(curvature),
        goal_(goal),
        channels_(problem.channels),
        size_(problem.x.size()),
        iterate_(Vector::Zero(curvature.state_size() * channels_ + size_ + 1)),
        change_(size_ + 1),
        roots_(problem.size()) {
    if (!problem.scalar()) steps_ = known.of(problem, curvature);
    Index widest = 1;
    for (Index block = 0; block < problem.size(); ++block) {
      widest = std::max(widest, problem.width(block));
      const double own = problem.scalar() ? curvature.entry(block, block) + problem.ridges[block]
                                          : steps_[block]->curvature();
      roots_[block] = std::sqrt(std::max(own, 0.0));
    }
    buffers_.resize(widest * channels_, 3);
    std::copy_n(problem.x.data(), size_, x(iterate_));
    level() = problem.level;
  }

  static double cost(const Subproblem& problem, const Curvature& curvature, Index moving) {
    const double mixing = Cost::kStreamed * kMemory * double(curvature.state_size());
    const double scalar = Cost::kCoordinate * double(problem.slots());
    return double(problem.channels) * (curvature.sweep_cost(moving) + mixing) + scalar;
  }

  // Starts from this point in place of x, if it is better.
  void try_start(const Matrix& guess) {
    const Vector plain = iterate_;
    for (Index i = 0; i < size_; ++i) set_entry(i, guess(i));
    keep_better(plain);
  }

  // Sweeps at most so often; returns how often, which is fewer only if it has met the goal. The gap
  // that a sweep sees in passing tends to be too low, so a final one is checked.
  Index run(Index most) {
    AndersonMixing mixing(iterate_.size(), size_ + 1, kMemory);
    const double work = cost(problem_, curvature_, problem_.slots());
    double squared = problem_.squared + growth(iterate_), understated = 1;
    for (Index count = 1;; ++count) {
      Interrupt::poll_before(work);
      const double seen = sweep().gap(squared, goal_);
      if (goal_.radius > 0) steer_level();
      if (count == most) return count;
      if (!(understated * seen > goal_.gap)) {
        const double gap = goal_.is_final ? true_gap() : seen;
        if (!(gap > goal_.gap && seen > 0)) return count;
        understated = gap / seen;
      }
      mixing.mix(iterate_, change_);
      squared = problem_.squared + keep_better(mixing.plain());
    }
  }

  // Writes x, |r|^2 and the level, which leaves g out of date unless it is asked for too.
  void write_point() {
    problem_.squared = std::max(problem_.squared + growth(iterate_), 0.0);
    problem_.level = level();
    std::copy_n(x(iterate_), size_, problem_.x.data());
  }

  void write_point_and_gradient() {
    Matrix g(channels_, problem_.slots());
    for (Index slot = 0; slot < g.cols(); ++slot) gradient(slot, &g(0, slot));
    write_point();
    problem_.g.swap(g);
  }

 private:
  // Of the mixing. More gains few sweeps, and each costs a pass over the state.
  static constexpr Index kMemory = 6;

  // An iterate is the state of every channel, then x, then the level.
  double* state(Index channel) { return &iterate_[channel * curvature_.state_size()]; }
  template <class Iterate>
  auto x(Iterate& iterate) const -> decltype(iterate.data()) {
    return iterate.data() + iterate.size() - 1 - size_;
  }
  double& level() { return iterate_[iterate_.size() - 1]; }

  void gradient(Index slot, double* out) {
    for (Index t = 0, i = slot * channels_; t < channels_; ++t, ++i) {
      const double moved = x(iterate_)[i] - problem_.x(i);
      out[t] = problem_.g(i) - curvature_.bend(slot, state(t)) - problem_.ridges[slot] * moved;
    }
  }

  // Returns the change.
  double set_entry(Index slot, Index channel, double value) {
    const double change = value - std::exchange(x(iterate_)[slot * channels_ + channel], value);
    if (change != 0) curvature_.move(slot, change, state(channel));
    return change;
  }
  void set_entry(Index i, double value) { set_entry(i / channels_, i % channels_, value); }

  // The gap is measured from each block's gradient just before its update, which costs nothing.
  GapMeter sweep() {
    GapMeter meter(problem_, level());
    for (Index block = 0; block < problem_.size(); ++block) {
      if (steps_.empty()) {
        update_entry(block, meter);
      } else {
        update_block(block, meter);
      }
    }
    change_[size_] = 0;
    return meter;
  }

  double true_gap() {
    GapMeter meter(problem_, level());
    for (Index block = 0; block < problem_.size(); ++block) measure(block, meter);
    return meter.gap(problem_.squared + growth(iterate_), goal_);
  }

  // Returns the block's gradient.
  const double* measure(Index block, GapMeter& meter) {
    const Index first = problem_.starts[block], width = problem_.width(block);
    double* g = &buffers_(0, 0);
    for (Index c = 0; c < width; ++c) gradient(first + c, g + c * channels_);
    meter.add(x(iterate_) + first * channels_, g, width * channels_, problem_.ridges[first]);
    return g;
  }

  void update_entry(Index slot, GapMeter& meter) {
    const double old = x(iterate_)[slot], curvature = square(roots_[slot]);
    double g = 0;
    gradient(slot, &g);
    meter.add(&old, &g, 1, problem_.ridges[slot]);
    const double pull = g + curvature * old;
    const double shrunk = pull - std::clamp(pull, problem_.nonneg ? -kInfinity : -level(), level());
    const double value = shrunk != 0 && curvature > 0 ? shrunk / curvature : 0;
    change_[slot] = roots_[slot] * set_entry(slot, 0, value);
  }

  void update_block(Index block, GapMeter& meter) {
    const Index first = problem_.starts[block], width = problem_.width(block);
    const double *old = x(iterate_) + first * channels_, *g = measure(block, meter);
    double* next = &buffers_(0, 1);
    steps_[block]->take(old, g, level(), next, &buffers_(0, 2));
    for (Index c = 0, i = 0; c < width; ++c) {
      for (Index t = 0; t < channels_; ++t, ++i) {
        change_[first * channels_ + i] = roots_[block] * set_entry(first + c, t, next[i]);
      }
    }
  }

  void steer_level() {
    constexpr double kLargestChange = 4;  // |r| may be far from settled
    const double length = std::sqrt(std::max(problem_.squared + growth(iterate_), kNearZero));
    const double factor = std::clamp(goal_.radius / length, 1 / kLargestChange, kLargestChange);
    const double old = std::exchange(level(), std::max(goal_.floor, factor * level()));
    double yielding = 0;  // how far the next sweep moves for a unit of level, squared
    for (Index block = 0; block < problem_.size(); ++block) {
      if (x(iterate_)[problem_.starts[block] * channels_] != 0)
        yielding += 1 / square(roots_[block]);
    }
    change_[size_] = (level() - old) * std::sqrt(yielding);
  }

  // Of |r|^2 since the start.
  double growth(In iterate) const {
    Scratch d(size_);
    d = ConstVectorView(x(iterate), size_) - problem_.x.reshaped();
    double total = -2 * simd::dot(d.data(), problem_.g.data(), size_);
    for (Index t = 0; t < channels_; ++t) {
      total += curvature_.energy(&d[t], channels_, iterate.data() + t * curvature_.state_size());
    }
    for (Index slot = 0; problem_.ridges[0] > 0 && slot < problem_.slots(); ++slot) {
      total += problem_.ridges[slot] * d.segment(slot * channels_, channels_).squaredNorm();
    }
    return total;
  }

  // Goes back to the plain iterate unless the extrapolated one, with its zeros and signs made to
  // agree, costs less. Returns the growth of the one that stays.
  double keep_better(In plain) {
    const double* plain_x = x(plain);
    const bool signs_matter = problem_.nonneg || steps_.empty();
    for (Index i = 0; i < size_; ++i) {
      const double entry = x(iterate_)[i];
      const bool flipped = signs_matter && (entry > 0) != (plain_x[i] > 0);
      if (entry != 0 && (plain_x[i] == 0 || flipped)) set_entry(i, 0);
    }
    const double plain_level = plain[plain.size() - 1];
    level() =
        plain_level > goal_.floor ? std::max({level(), plain_level / 2, goal_.floor}) : plain_level;
    const double own = growth(iterate_), other = growth(plain);
    const double dearer = problem_.cost(x(iterate_)) - problem_.cost(plain_x);
    if ((own - other) / 2 + level() * dearer <= 0) return own;
    iterate_ = plain;
    return other;
  }

  Subproblem& problem_;
  const Curvature& curvature_;
  Goal goal_;
  Index channels_, size_;
  Vector iterate_;
  Vector change_;  // of x and the level in the last sweep, in units of |A x|
  Vector roots_;   // of each block's curvature
  Matrix buffers_;
  std::vector<const BlockStep*> steps_;  // none for single entries
};

}  // namespace linvex
