// One problem per row, each solved whole on one of the pool's threads.
#pragma once

#include "linvex/constrained/batch/shared_gram.hpp"
#include "linvex/constrained/problem/min_norm_problem.hpp"
#include "linvex/methods/relay.hpp"
#include "linvex/runtime/threads/tasks.hpp"

namespace linvex {

// What the rows of a batch have in common.
struct BatchModel {
  struct Route {
    Fit fit;
    std::shared_ptr<const Relay<RecoveryProblem>::Plan> plan;
  };

  OperatorPtr a;
  ProductAccuracy accuracy;
  NormPtr norm;
  Route noisy, exact;                      // for eps > 0, and for eps = 0, where p is always 2
  std::shared_ptr<const SharedGram> gram;  // may be null
  double tol;
  Index max_iter;
};

// Consecutive rows: first together through the shared Gram matrix, then the rest one by one.
class BatchChunk {
 public:
  BatchChunk(const BatchModel& model, const BatchData& data, Index first, Index last,
             std::atomic<Index>& finished)
      : model_(model),
        data_(data),
        finished_(finished),
        waiting_(model.gram ? model.gram->solve(data, first, last, model.tol) : Indices{first}) {
    finished += last - first - std::ssize(waiting_);
  }

  bool step() {
    constexpr double kSlice = 0.005;  // seconds; well under the driver's own
    if (waiting_.empty()) return false;
    if (!relay_) start(waiting_.back());
    const Progress& progress = problem_->progress;
    relay_->advance(model_.max_iter - progress.iterations, Deadline(kSlice));
    if (progress.state != State::running || progress.iterations >= model_.max_iter) {
      certify();
      record();
      relay_.reset();
      waiting_.pop_back();
      ++finished_;
    }
    return !waiting_.empty();
  }

  void certify() {
    if (relay_) problem_->certify();
  }

  // Writes the audited point of the row that is under way.
  void record() {
    if (!relay_) return;
    const Index row = waiting_.back();
    const double residual = problem_->read(data_.x_of(row), data_.dual_of(row));
    data_.record(row, problem_->audited(), residual, relay_->stage());
  }

 private:
  void start(Index row) {
    const double eps = data_.eps[row];
    const BatchModel::Route& route = eps > 0 ? model_.noisy : model_.exact;
    problem_.emplace(model_.a, model_.accuracy, model_.norm, route.fit, data_.row(row), eps,
                     model_.tol);
    problem_->open();
    if (model_.gram) problem_->warm_start(data_.x_of(row));
    relay_.emplace(*problem_, route.plan);
  }

  const BatchModel& model_;
  const BatchData& data_;
  std::atomic<Index>& finished_;
  Indices waiting_;  // the last one is being solved
  std::optional<MinNormProblem> problem_;
  std::optional<Relay<RecoveryProblem>> relay_;
};

class Batch {
 public:
  Batch(BatchModel model, BatchData data, Index workers)
      : model_(std::move(model)),
        data_(data),
        chunk_(model_.gram ? SharedGram::kChunk : 1),
        jobs_((data.count + chunk_ - 1) / chunk_, workers, [this](Index i) {
          return std::make_unique<BatchChunk>(model_, data_, i * chunk_,
                                              std::min((i + 1) * chunk_, data_.count), finished_);
        }) {}

  // Returns the number of finished rows.
  Index advance(const Deadline& deadline) {
    jobs_.advance(deadline);
    return finished_;
  }

  void certify() {
    for (const auto& chunk : jobs_.running()) {
      if (chunk) chunk->certify();
    }
    record();
  }

  void record() {
    for (const auto& chunk : jobs_.running()) {
      if (chunk) chunk->record();
    }
  }

 private:
  BatchModel model_;
  BatchData data_;
  Index chunk_;
  std::atomic<Index> finished_ = 0;
  Jobs<BatchChunk> jobs_;
};

}  // namespace linvex
