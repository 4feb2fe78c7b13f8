// Runs methods one after another on the same problem, each taking over where the last gave up.
#pragma once

#include <array>
#include <functional>
#include <memory>
#include <utility>

#include "linvex/runtime/stepper.hpp"

namespace linvex {

template <class Problem>
struct Stage {
  std::function<std::unique_ptr<Stepper>(Problem&)> start;
  Index patience = 1000;  // iterations without a better bound that end the stage
  Index budget = std::numeric_limits<Index>::max();
};

// A Problem has `progress`, `certify()`, and `violation()`: how far it is from a feasible point.
template <class Problem>
class Relay final : public Stepper {
 public:
  using Plan = std::vector<Stage<Problem>>;

  Relay(Problem& problem, std::shared_ptr<const Plan> plan)
      : Stepper(problem.progress), problem_(problem), plan_(std::move(plan)) {}

  // The position in the plan of the method that made the last step.
  Index stage() const { return stage_; }

  void publish() override {
    if (method_ && !moved_) method_->publish();
  }

  // The next step goes on with the same method if that can, and otherwise from the first stage.
  bool resume() override {
    moved_ = true;
    return true;
  }

  // For a method that an exception has left half updated.
  void abandon() { method_.reset(); }

  void step() override {
    if (std::exchange(moved_, false)) take_up();
    if (spent_) stage_ = following();
    spent_ = false;
    const Stage<Problem>& stage = (*plan_)[stage_];
    if (!method_) {
      resumed_ = false;
      method_ = stage.start(problem_);
      steps_ = 0;
      last_gain_ = 0;
    }
    if (progress_.state == State::running) method_->step();
    ++steps_;
    if (gained()) last_gain_ = steps_;
    const bool idle = steps_ - last_gain_ > std::max(stage.patience, steps_ / 2);
    if (progress_.state == State::running && (idle || is_over(stage.budget))) {
      progress_.state = State::stalled;
    }
    if (progress_.state != State::stalled) return;
    publish();
    method_.reset();
    problem_.certify();
    if (progress_.state == State::stalled && following() < std::ssize(*plan_)) {
      progress_.state = State::running;
      spent_ = true;
    }
  }

 private:
  static constexpr double kLeastGain = 1e-14;  // relative; anything less is rounding

  // A problem that a later method has taken up in vain is still owed the whole plan.
  Index following() const { return resumed_ && stage_ > 0 ? 0 : stage_ + 1; }

  // A long turn goes on, a third at a time, while its gap falls steeply: the next method would have
  // to start afresh.
  bool is_over(Index budget) {
    constexpr Index kShortestStretch = 50;
    constexpr double kSteepFall = 6;
    const Index stretch = budget / 3;
    if (stretch < kShortestStretch) return steps_ >= budget;
    if (steps_ < budget - stretch || (steps_ - budget) % stretch != 0) return false;
    const double before = std::exchange(last_gap_, std::min(progress_.gap(), 1.0));
    return steps_ >= budget && !(kSteepFall * last_gap_ < before);
  }

  void take_up() {
    spent_ = false;
    steps_ = 0;
    last_gain_ = 0;
    records_.fill(kInfinity);
    resumed_ = method_ && method_->resume();
    if (resumed_) return;
    method_.reset();
    stage_ = 0;
  }

  bool gained() {
    const std::array now{progress_.objective, -progress_.lower_bound, problem_.violation()};
    bool any = false;
    for (std::size_t i = 0; i < now.size(); ++i) {
      if (now[i] + kLeastGain * std::abs(now[i]) < records_[i]) {
        records_[i] = now[i];
        any = true;
      }
    }
    return any;
  }

  Problem& problem_;
  std::shared_ptr<const Plan> plan_;
  std::unique_ptr<Stepper> method_;
  Index stage_ = 0, steps_ = 0, last_gain_ = 0;
  double last_gap_ = 1;  // at the last stretch of a turn
  bool spent_ = false, moved_ = false, resumed_ = false;
  std::array<double, 3> records_{kInfinity, kInfinity, kInfinity};
};

}  // namespace linvex
