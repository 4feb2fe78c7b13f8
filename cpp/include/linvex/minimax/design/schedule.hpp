// How the weight e of barrier Newton falls. The constants are empirical; no bound depends on them.
// The *path gap* is the gap that e implies, and the *decrement* is Newton's, over e.
#pragma once

#include "linvex/runtime/types.hpp"

namespace linvex::design {

// Where a run is.
struct Standing {
  double value, decrement, gap, tol;
};

class Schedule {
 public:
  Schedule(Index n_terms, double value, double gap, bool has_walls)
      : n_terms_(double(n_terms)),
        pace_(has_walls ? kWary : kBold),
        weight_(pace_.start * std::min(gap, 1.0) * value / n_terms_),
        first_weight_(weight_),
        shrink_(pace_.shrink) {}

  double weight() const { return weight_; }
  bool has_jammed() const { return has_jammed_; }
  double path_gap(double value) const { return weight_ * n_terms_ / value; }

  void begin_step(double value, double gap) {
    constexpr int kStepsToAJam = 8;     // at one e
    constexpr double kBackOff = 5;      // a jam raises e by this factor
    constexpr double kJammedLag = 0.5;  // path gaps; with a smaller proven gap, it is no jam
    constexpr double kWarierNear = 4, kWarierLag = 2;  // after a jam these divide `near` and `lag`
    ++steps_at_level_;
    const bool is_stuck = steps_at_level_ > kStepsToAJam && weight_ < first_weight_;
    if (!(is_stuck && gap > kJammedLag * path_gap(value))) return;
    weight_ *= kBackOff;
    steps_at_level_ = -kStepsToAJam;
    shrink_ = kWary.shrink;
    pace_ = {kWary.start, kWary.shrink, pace_.near / kWarierNear, pace_.lag / kWarierLag};
    has_jammed_ = true;
  }

  bool wants_bound(const Standing& now) const {
    constexpr double kNearlyDone = 4;  // tolerances: from this path gap a bound may end the run
    return is_centred(now) && (path_gap(now.value) < kNearlyDone * now.tol || lags(now));
  }

  // Lowers e if that is due. True for a bold fall, which `relent` may take back.
  bool fall(const Standing& now) {
    constexpr double kOnPath = 0.1;  // at this decrement more steps at one e gain nothing
    // A fall that leaves this small a decrement for each term is squared, down to the second
    // number.
    constexpr double kEagerDecrement = 0.005, kSteepestFall = 0.01;
    // In tolerances, the path gaps at which a steep fall stops, and at which e falls no further.
    constexpr double kLastPathGap = 0.5, kLeastPathGap = 0.2;
    const bool on_path = now.decrement < kOnPath || (is_centred(now) && !lags(now));
    const double gap = path_gap(now.value);
    if (!(on_path && gap > kLeastPathGap * now.tol)) return false;
    const bool is_eager = steps_at_level_ == 1 && now.decrement < kEagerDecrement * n_terms_;
    shrink_ = is_eager ? std::max(square(shrink_), kSteepestFall) : std::max(shrink_, pace_.shrink);
    const double shrink = std::min(std::max(shrink_, kLastPathGap * now.tol / gap), kWary.shrink);
    wary_weight_ = weight_ * kWary.shrink;
    weight_ *= shrink;
    steps_at_level_ = 0;
    return shrink < kWary.shrink;
  }

  void relent() {
    weight_ = wary_weight_;
    shrink_ = kWary.shrink;
  }

 private:
  struct Pace {
    double start;   // the first path gap, as a share of the proven gap
    double shrink;  // the usual factor of a fall
    double near;    // the decrement, for each barrier term, up to which a point is centred
    double lag;     // e falls at a centred point whose proven gap is at most this many path gaps
  };

  static constexpr Pace kBold{.start = 0.2, .shrink = 0.1, .near = 0.3, .lag = 8};
  // For walls: a point that leaves the path ends against one, and creeps along it.
  static constexpr Pace kWary{.start = 1, .shrink = 0.4, .near = 0.3, .lag = 1};

  bool is_centred(const Standing& now) const { return now.decrement <= pace_.near * n_terms_; }
  bool lags(const Standing& now) const { return now.gap > pace_.lag * path_gap(now.value); }

  double n_terms_;
  Pace pace_;
  double weight_, first_weight_, shrink_, wary_weight_ = 0;
  int steps_at_level_ = 0;
  bool has_jammed_ = false;
};

}  // namespace linvex::design
