// The contract between a problem, which keeps the best bounds, and a method, which only steps.
#pragma once

#include <chrono>

#include "linvex/runtime/types.hpp"

namespace linvex {

// `stalled` means that a method has nothing more to give; another may take over the same problem.
// `refuted` means that a bound came out above the cost of a feasible point.
enum class State { running, converged, infeasible, stalled, stopped, refuted };

// Infinite unless both numbers are finite; 0 at a proven optimum of zero.
inline double relative_gap(double objective, double lower_bound) {
  if (!std::isfinite(objective) || !std::isfinite(lower_bound)) return kInfinity;
  if (objective == 0) return lower_bound >= 0 ? 0 : kInfinity;
  return (objective - lower_bound) / std::abs(objective);
}

struct Progress {
  State state = State::running;
  Index iterations = 0;
  Index products = 0;
  double objective = kInfinity;  // of the best feasible point
  double lower_bound = 0;

  double gap() const { return relative_gap(objective, lower_bound); }
};

class Deadline {
 public:
  explicit Deadline(double seconds) : start_(Clock::now()), seconds_(seconds) {}
  bool passed() const {
    if (seconds_ == kInfinity) return false;
    return std::chrono::duration<double>(Clock::now() - start_).count() >= seconds_;
  }

 private:
  using Clock = std::chrono::steady_clock;
  Clock::time_point start_;
  double seconds_;
};

class Stepper {
 public:
  explicit Stepper(Progress& progress) : progress_(progress) {}
  Stepper(const Stepper&) = delete;
  virtual ~Stepper() = default;

  // One iteration. A long one must poll for interrupts, as BLAS, FFTs and operators do.
  virtual void step() = 0;

  // Offers the problem the current point, for a method that does so only now and then.
  virtual void publish() {}

  // Goes on after the problem has moved along a path; false if the method must begin anew.
  virtual bool resume() { return false; }

  // At most `steps` iterations: fewer if the run ends, or, after the first, if time is up.
  const Progress& advance(Index steps, const Deadline& deadline) {
    for (Index i = 0; i < steps && progress_.state == State::running; ++i) {
      if (i > 0 && deadline.passed()) break;
      step();
      ++progress_.iterations;
    }
    return progress_;
  }

 protected:
  Progress& progress_;
};

}  // namespace linvex
