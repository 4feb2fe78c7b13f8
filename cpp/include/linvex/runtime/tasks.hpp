// Hands numbered tasks to the threads of the pool, a slice of time at a time.
#pragma once

#include <atomic>
#include <optional>

#include "linvex/runtime/stepper.hpp"
#include "linvex/runtime/thread_pool.hpp"

namespace linvex {

class Tasks {
 public:
  explicit Tasks(Index count) : count_(count) {}

  Index count() const { return count_; }
  Index taken() const { return std::min(next_.load(), count_); }

  std::optional<Index> take() {
    const Index task = next_++;
    return task < count_ ? std::optional(task) : std::nullopt;
  }

  // Every worker calls work(worker) until that returns false or, after one call, time is up.
  template <class Work>
  static void share(Index workers, const Deadline& deadline, Work work) {
    ThreadPool::run(int(workers), [&](int worker) {
      while (work(worker) && !deadline.passed()) {
      }
    });
  }

  // Runs whole tasks as work(task), for those that are too short to need interrupting.
  template <class Work>
  void run(Index workers, const Deadline& deadline, Work work) {
    share(std::min(workers, count_ - taken()), deadline, [&](int) {
      const std::optional<Index> task = take();
      if (task) work(*task);
      return task.has_value();
    });
  }

 private:
  Index count_;
  std::atomic<Index> next_ = 0;
};

}  // namespace linvex
