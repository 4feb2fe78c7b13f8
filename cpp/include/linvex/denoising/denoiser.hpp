// Denoises signals with unit noise: one task for each signal and window size, then the blend of the
// estimates that minimises Stein's unbiased estimate of the risk.
#pragma once

#include <map>

#include "linvex/denoising/blend.hpp"
#include "linvex/denoising/scale_pass.hpp"
#include "linvex/runtime/threads/tasks.hpp"

namespace linvex {

class Denoiser {
 public:
  // `data` holds `count` signals. `changes`, zeros at first, receives each estimate less its data.
  Denoiser(const double* data, double* changes, Index count, SignalShape shape, FitRule rule,
           Index workers)
      : data_(data),
        changes_(changes),
        shape_(shape),
        rule_(rule),
        scales_(scales_for(shape)),
        probe_(probe_for(shape)),
        jobs_(count * std::ssize(scales_), workers,
              [this](Index task) { return std::make_unique<Job>(*this, task); }) {}

  // Along the longer axis, for each window size.
  static Indices tap_counts(SignalShape shape) {
    const Tuning tuning = tuning_for(shape);
    Indices counts{std::min((std::max(shape.height, shape.width) + 1) / 2, tuning.most_taps)};
    while (counts.back() / 2 >= tuning.fewest_taps) counts.push_back(counts.back() / 2);
    return counts;
  }

  // Of the finished signals; only fits that enter a blend count as unconverged or set the gap.
  const FitSummary& summary() const { return summary_; }

  // Returns the number of finished tasks.
  Index advance(const Deadline& deadline) { return jobs_.advance(deadline); }

  // Blends what there is of the signals that are under way.
  void blend_unfinished() {
    for (auto& [index, signal] : open_) blend(index, signal);
  }

 private:
  struct Tuning {
    Index fewest_taps;  // a shorter filter averages too few samples
    Index most_taps;    // a longer one gains little, and makes the time grow faster than the length
    // Choosing among the estimates has its own variance, so their degrees of freedom are charged a
    // little over their value.
    double freedom_charge;
  };

  static Tuning tuning_for(SignalShape shape) {
    if (shape.height > 1) return {.fewest_taps = 4, .most_taps = 32, .freedom_charge = 1.1};
    return {.fewest_taps = 6, .most_taps = 4096, .freedom_charge = 1.3};
  }

  struct Signal {
    Vector twin;
    std::vector<std::vector<Candidate>> by_scale;
    std::atomic<std::size_t> finished = 0;
  };

  struct Job {
    Denoiser& owner;
    Index index, scale;
    Signal& signal;
    ScalePass pass;

    Job(Denoiser& denoiser, Index task)
        : owner(denoiser),
          index(task / std::ssize(owner.scales_)),
          scale(task % std::ssize(owner.scales_)),
          signal(owner.open(index)),
          pass(owner.scales_[scale], owner.shape_, owner.data_of(index), signal.twin.data(),
               owner.rule_) {}

    bool step() {
      pass.step();
      if (!pass.done()) return true;
      signal.by_scale[scale] = std::move(pass.candidates());
      const std::size_t finished = signal.finished.fetch_add(1) + 1;
      if (finished == owner.scales_.size()) owner.close(index, signal);
      return false;
    }
  };

  static std::vector<Scale> scales_for(SignalShape shape) {
    std::vector<Scale> scales;
    for (Index taps : tap_counts(shape)) {
      const auto fitted = [&](Index length) {
        return previous_fast_length(std::min(taps, (length + 1) / 2));
      };
      scales.emplace_back(shape, fitted(shape.height), fitted(shape.width));
    }
    return scales;
  }

  // Random signs, or random phases for complex data.
  static Vector probe_for(SignalShape shape) {
    Vector probe(shape.doubles());
    Random random;
    for (Index i = 0; i < shape.samples(); ++i) {
      if (shape.entry_width == 1) {
        probe[i] = random.uniform() < 0.5 ? -1 : 1;
      } else {
        as_complex(probe.data())[i] = std::polar(1.0, 2 * std::numbers::pi * random.uniform());
      }
    }
    return probe;
  }

  const double* data_of(Index index) const { return data_ + index * shape_.doubles(); }

  void close(Index index, const Signal& signal) {
    const FitSummary summary = blend(index, signal);
    const std::lock_guard lock(mutex_);
    summary_.add(summary);
    open_.erase(index);
  }

  Signal& open(Index index) {
    const std::lock_guard lock(mutex_);
    Signal& signal = open_[index];
    if (signal.by_scale.empty()) {
      signal.twin = ConstVectorView(data_of(index), probe_.size()) + kProbeSize * probe_;
      signal.by_scale.resize(scales_.size());
    }
    return signal;
  }

  FitSummary blend(Index index, const Signal& signal) const {
    std::vector<const Candidate*> all;
    for (const auto& candidates : signal.by_scale) {
      for (const Candidate& candidate : candidates) all.push_back(&candidate);
    }
    // The last weight is that of the data themselves.
    const Index n = std::ssize(all);
    Matrix gram = Matrix::Zero(n + 1, n + 1);
    Vector freedom = Vector::Constant(n + 1, double(shape_.samples()));
    for (Index i = 0; i < n; ++i) {
      freedom[i] = all[i]->divergence;
      for (Index j = 0; j <= i; ++j) {
        gram(i, j) = all[i]->change.dot(all[j]->change);
        gram(j, i) = gram(i, j);
      }
    }
    const Vector weights = minimise_on_simplex(gram, tuning_for(shape_).freedom_charge * freedom);
    VectorView change(changes_ + index * shape_.doubles(), shape_.doubles());
    change.setZero();
    FitSummary summary;
    for (Index i = 0; i < n; ++i) {
      const FitSummary& own = all[i]->summary;
      summary.add(weights[i] > 0 ? own : FitSummary{.fits = own.fits, .products = own.products});
      if (weights[i] > 0) change += weights[i] * all[i]->change;
    }
    return summary;
  }

  const double* data_;
  double* changes_;
  SignalShape shape_;
  FitRule rule_;
  std::vector<Scale> scales_;
  Vector probe_;
  std::map<Index, Signal> open_;
  std::mutex mutex_;
  FitSummary summary_;
  Jobs<Job> jobs_;
};

}  // namespace linvex
