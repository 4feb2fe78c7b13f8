// The noise level of a signal, from the samples that have arrived so far.
#pragma once

#include "linvex/denoising/series/samples.hpp"
#include "linvex/filtering/noise/noise_level.hpp"

namespace linvex::series {

template <class Scalar>
class PastNoise {
 public:
  // 0 until there is an estimate.
  double level() const { return level_; }

  // A few samples of a rich signal look like noise, so early on it is safer to remove too little.
  double cautious_level() const { return trust_ * level_; }

  // A sample that was filled in, or lies on a line, has no noise. A few of those keep the signal
  // whole; more are left out.
  void add(Scalar sample, bool measured) {
    constexpr double kRounding = 1e-6;  // of a step
    const Scalar step = sample - last_;
    const bool straight = std::norm(step - last_step_) <= square(kRounding) * std::norm(step);
    last_ = sample;
    last_step_ = step;
    filled_in_a_row_ = measured ? 0 : filled_in_a_row_ + 1;
    straight_in_a_row_ = straight ? straight_in_a_row_ + 1 : 0;
    if (filled_in_a_row_ > kMostFilled || straight_in_a_row_ > kMostStraight) return;
    samples_.push_back(sample);
    measured_.push_back(measured);
    const Index n = std::ssize(samples_);
    if (n < due_) return;
    due_ = n + std::min(n, kMemory) / kUpdatesPerMemory;
    trust_ = 1 / (1 + square(kHalfTrusted / double(n)));
    update(previous_fast_length(std::min(n, kMemory)));
  }

 private:
  static constexpr Index kFewest = 16;  // samples that can tell a signal from its noise
  static constexpr Index kMemory = 2048, kUpdatesPerMemory = 6;
  static constexpr Index kMostFilled = 4, kMostStraight = 8;
  static constexpr double kHalfTrusted = 64;  // samples

  void update(Index n) {
    const Centred recent(&samples_.back() + 1 - n, n);
    const SignalShape shape{.height = 1, .width = n, .entry_width = kEntryWidth<Scalar>};
    const NoiseLevel floor(as_doubles(recent.deviations).data(), shape);
    double least = kInfinity;
    for (Index side : NoiseLevel::sides(shape)) least = std::min(least, floor.at(side));
    const Index count = std::count(measured_.end() - n, measured_.end(), true);
    if (least < kInfinity && count > 0) level_ = least * std::sqrt(double(n) / double(count));
  }

  std::vector<Scalar> samples_;
  std::vector<char> measured_;
  Index due_ = kFewest, filled_in_a_row_ = 0, straight_in_a_row_ = 0;
  Scalar last_ = 0, last_step_ = 0;
  double level_ = 0, trust_ = 0;
};

}  // namespace linvex::series
