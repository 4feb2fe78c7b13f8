// Hands numbered jobs to the threads of the pool, a slice of time at a time.
#pragma once

#include <atomic>
#include <memory>

#include "linvex/runtime/stepper.hpp"
#include "linvex/runtime/threads/thread_pool.hpp"

namespace linvex {

// Calls work(0), ..., work(count - 1), from `first` on, until time is up. Returns the next number.
template <class Work>
Index run_in_parallel(Index first, Index count, Index workers, const Deadline& deadline,
                      Work work) {
  std::atomic<Index> next = first;
  ThreadPool::run(int(std::min(workers, count - first)), [&](int) {
    for (Index task = next++; task < count; task = next++) {
      work(task);
      if (deadline.passed()) break;
    }
  });
  return std::min(next.load(), count);
}

// For work too long to wait for: a Job has a short `bool step()` that is false once it is finished,
// and a job that is cut short goes on in the next call.
template <class Job>
class Jobs {
 public:
  Jobs(Index count, Index workers, std::function<std::unique_ptr<Job>(Index)> start)
      : count_(count), start_(std::move(start)), running_(std::clamp<Index>(count, 1, workers)) {}

  // Returns the number of finished jobs.
  Index advance(const Deadline& deadline) {
    ThreadPool::run(int(running_.size()), [&](int worker) {
      std::unique_ptr<Job>& job = running_[worker];
      do {
        if (!job) {
          const Index number = next_++;
          if (number >= count_) return;
          job = start_(number);
        }
        if (!job->step()) {
          job.reset();
          ++finished_;
        }
      } while (!deadline.passed());
    });
    return finished_;
  }

  // One for each worker; null where it is idle.
  const std::vector<std::unique_ptr<Job>>& running() const { return running_; }

 private:
  Index count_;
  std::function<std::unique_ptr<Job>(Index)> start_;
  std::vector<std::unique_ptr<Job>> running_;
  std::atomic<Index> next_ = 0, finished_ = 0;
};

}  // namespace linvex
