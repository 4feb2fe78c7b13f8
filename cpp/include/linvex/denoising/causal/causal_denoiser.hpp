// A batch of causal passes, one task for each signal.
#pragma once

#include "linvex/denoising/causal/causal_pass.hpp"
#include "linvex/runtime/threads/tasks.hpp"

namespace linvex::series {

template <class Scalar>
class CausalDenoiser {
 public:
  CausalDenoiser(std::vector<CausalSignal> signals, bool outliers, FitRule rule, Index workers)
      : signals_(std::move(signals)),
        jobs_(std::ssize(signals_), workers, [this, outliers, rule](Index task) {
          return std::make_unique<Job>(*this, signals_[task], outliers, rule);
        }) {}

  // Of the finished signals.
  const FitSummary& summary() const { return summary_; }

  // Returns the number of finished signals.
  Index advance(const Deadline& deadline) { return jobs_.advance(deadline); }

 private:
  struct Job {
    CausalDenoiser& owner;
    CausalPass<Scalar> pass;

    Job(CausalDenoiser& denoiser, CausalSignal signal, bool outliers, FitRule rule)
        : owner(denoiser), pass(signal, outliers, rule) {}

    bool step() {
      if (pass.step()) return true;
      const std::lock_guard lock(owner.mutex_);
      owner.summary_.add(pass.summary());
      return false;
    }
  };

  std::vector<CausalSignal> signals_;
  std::mutex mutex_;
  FitSummary summary_;
  Jobs<Job> jobs_;
};

}  // namespace linvex::series
