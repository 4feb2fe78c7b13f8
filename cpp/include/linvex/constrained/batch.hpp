// One problem per row, each solved whole on one of the pool's threads.
#pragma once

#include "linvex/constrained/min_norm_problem.hpp"
#include "linvex/constrained/shared_gram.hpp"
#include "linvex/methods/relay.hpp"
#include "linvex/runtime/tasks.hpp"

namespace linvex {

// What the rows of a batch have in common.
struct BatchModel {
  OperatorPtr a;
  NormPtr norm;
  Fit fit;
  std::shared_ptr<const Relay<RecoveryProblem>::Plan> plan;
  std::shared_ptr<const SharedGram> gram;  // may be null
  double tol;
  Index max_iter;
};

class Batch {
 public:
  Batch(BatchModel model, BatchData data, Index workers)
      : model_(std::move(model)),
        data_(data),
        chunk_(model_.gram ? SharedGram::kChunk : 1),
        chunks_((data.count + chunk_ - 1) / chunk_),
        workers_(std::min(workers, chunks_.count())) {}

  // Returns the number of finished rows. A row that is cut short goes on in the next call.
  Index advance(const Deadline& deadline) {
    Tasks::share(std::ssize(workers_), deadline,
                 [&](int i) { return work(workers_[i], deadline); });
    return finished_;
  }

  // Records the best points of the rows that are under way.
  void certify() {
    for (Worker& worker : workers_) {
      if (worker.relay) record(worker);
    }
  }

 private:
  struct Worker {
    Indices waiting;  // the last one is being solved
    std::unique_ptr<MinNormProblem> problem;
    std::unique_ptr<Relay<RecoveryProblem>> relay;
  };

  bool work(Worker& worker, const Deadline& deadline) {
    if (worker.waiting.empty()) {
      const std::optional<Index> chunk = chunks_.take();
      if (!chunk) return false;
      const Index first = *chunk * chunk_, last = std::min(first + chunk_, data_.count);
      worker.waiting =
          model_.gram ? model_.gram->solve(data_, first, last, model_.tol) : Indices{first};
      finished_ += last - first - std::ssize(worker.waiting);
      if (worker.waiting.empty()) return true;
    }
    if (!worker.relay) start(worker, worker.waiting.back());
    const Progress& progress = worker.problem->progress;
    worker.relay->advance(model_.max_iter - progress.iterations, deadline);
    if (progress.state != State::running || progress.iterations >= model_.max_iter) {
      record(worker);
      worker.relay.reset(), worker.waiting.pop_back();
      ++finished_;
    }
    return true;
  }

  void start(Worker& worker, Index row) const {
    worker.problem = std::make_unique<MinNormProblem>(model_.a, model_.norm, model_.fit,
                                                      data_.row(row), data_.eps[row], model_.tol);
    if (model_.gram) worker.problem->warm_start(data_.x_of(row));
    worker.relay = std::make_unique<Relay<RecoveryProblem>>(*worker.problem, model_.plan);
  }

  void record(Worker& worker) const {
    const Index row = worker.waiting.back();
    worker.problem->certify();
    const double residual = worker.problem->read(data_.x_of(row), data_.dual_of(row));
    data_.record(row, worker.problem->report(), residual, worker.relay->stage());
  }

  BatchModel model_;
  BatchData data_;
  Index chunk_;
  Tasks chunks_;
  std::vector<Worker> workers_;
  std::atomic<Index> finished_ = 0;
};

}  // namespace linvex
