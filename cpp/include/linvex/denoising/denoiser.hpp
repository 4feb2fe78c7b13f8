// Denoises signals and textures with unit noise. Each has one task for every window size of the
// adaptive filters, and a signal has one more for the first round of its refinement. The task that
// ends last makes the blend, and a signal's second round.
#pragma once

#include <map>

#include "linvex/denoising/filter_bank.hpp"
#include "linvex/denoising/series/refinement.hpp"
#include "linvex/runtime/threads/tasks.hpp"

namespace linvex {

class Denoiser {
 public:
  // Each array has one row for every signal, and outlives the denoiser.
  struct Batch {
    Index count;
    SignalShape shape;
    const double* data;
    const double* whiteners;  // see Refinement::Noise; a row has `whitener_doubles`, which may be 0
    Index whitener_doubles;
    const double* quietest;
    double* changes;    // zeros at first; receives each estimate less its data
    double* variances;  // ones at first; receives the noise variance that was used
  };

  Denoiser(Batch batch, std::vector<Vector> wavelets, FitRule rule, Index workers)
      : batch_(batch),
        wavelets_(std::move(wavelets)),
        rule_(rule),
        filters_(batch.shape),
        probe_(probe_for(batch.shape)),
        tasks_(count_tasks(batch.shape)),
        jobs_(batch.count * tasks_, workers,
              [this](Index task) { return std::make_unique<Job>(*this, task); }) {}

  // For one signal.
  static Index count_tasks(SignalShape shape) {
    return std::ssize(FilterBank::tap_counts(shape)) + is_refined(shape);
  }

  // Of the finished signals.
  const FitSummary& summary() const { return summary_; }

  // Returns the number of finished tasks.
  Index advance(const Deadline& deadline) { return jobs_.advance(deadline); }

  // Blends what there is of the signals that are under way.
  void blend_unfinished() {
    for (auto& [index, signal] : open_) {
      const Candidate filtered = filters_.blend(signal.by_scale, probe_);
      if (signal.refinement) {
        change_of(index) = signal.refinement->pilot(as_versions(filtered)).col(0);
      } else {
        change_of(index) = filtered.change;
      }
    }
  }

 private:
  struct Signal {
    Vector twin;
    std::vector<std::vector<Candidate>> by_scale;
    std::optional<series::Refinement> refinement;
    std::atomic<Index> finished = 0;
  };

  struct Job {
    Denoiser& owner;
    Index index, scale;  // the scale is -1 for the first round
    Signal& signal;
    std::optional<ScalePass> pass;

    Job(Denoiser& denoiser, Index task)
        : owner(denoiser),
          index(task / owner.tasks_),
          scale(task % owner.tasks_ - is_refined(owner.batch_.shape)),
          signal(owner.open(index)) {
      if (scale < 0) {
        owner.begin_refinement(index, signal);
      } else {
        pass.emplace(owner.filters_.scales()[scale], owner.batch_.shape,
                     owner.data_of(index).data(), signal.twin.data(), owner.rule_);
      }
    }

    bool step() {
      if (pass ? step_filters() : signal.refinement->step()) return true;
      if (signal.finished.fetch_add(1) + 1 == owner.tasks_) owner.close(index, signal);
      return false;
    }

    bool step_filters() {
      pass->step();
      if (!pass->done()) return true;
      signal.by_scale[scale] = std::move(pass->candidates());
      return false;
    }
  };

  static bool is_refined(SignalShape shape) { return shape.height == 1; }

  // Random signs, or random phases for complex data. A signal's are then given a flat spectrum,
  // with which the degrees of freedom of any fixed filter come out exactly.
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
    if (!is_refined(shape)) return probe;
    const FftPair transform({shape.width}, shape.entry_width);
    std::vector<Complex> bins(transform.spectrum_doubles() / 2);
    transform.forward(probe.data(), reinterpret_cast<double*>(bins.data()));
    for (Complex& bin : bins) {
      const double size = std::sqrt(std::norm(bin));
      bin = (size > 0 ? bin / size : 1.0) / std::sqrt(double(shape.width));
    }
    transform.backward(reinterpret_cast<double*>(bins.data()), probe.data());
    return probe;
  }

  ConstVectorView data_of(Index index) const {
    return {batch_.data + index * probe_.size(), probe_.size()};
  }

  VectorView change_of(Index index) const {
    return {batch_.changes + index * probe_.size(), probe_.size()};
  }

  Signal& open(Index index) {
    const std::lock_guard lock(mutex_);
    Signal& signal = open_[index];
    if (signal.by_scale.empty()) {
      signal.twin = data_of(index) + kProbeSize * probe_;
      signal.by_scale.resize(filters_.scales().size());
    }
    return signal;
  }

  void begin_refinement(Index index, Signal& signal) const {
    const Index size = batch_.whitener_doubles;
    const series::Refinement::Noise noise{
        .whitener = ConstVectorView(batch_.whiteners + index * size, size),
        .quietest = batch_.quietest[index]};
    signal.refinement.emplace(batch_.shape, data_of(index), probe_, wavelets_, noise);
  }

  // The filters' own twin is nearer to the data, so its drift is extrapolated.
  static series::Versions as_versions(const Candidate& filtered) {
    series::Versions versions(filtered.change.size(), 2);
    versions.col(0) = filtered.change;
    versions.col(1) = filtered.change + series::kTwinStep / kProbeSize * filtered.drift;
    return versions;
  }

  void close(Index index, Signal& signal) {
    const Candidate filtered = filters_.blend(signal.by_scale, probe_);
    if (signal.refinement) {
      change_of(index) = signal.refinement->finish(as_versions(filtered));
      batch_.variances[index] = signal.refinement->variance();
    } else {
      change_of(index) = filtered.change;
    }
    const std::lock_guard lock(mutex_);
    summary_.add(filtered.summary);
    open_.erase(index);
  }

  Batch batch_;
  std::vector<Vector> wavelets_;
  FitRule rule_;
  FilterBank filters_;
  Vector probe_;
  Index tasks_;
  std::map<Index, Signal> open_;
  std::mutex mutex_;
  FitSummary summary_;
  Jobs<Job> jobs_;
};

}  // namespace linvex
