// One pool of worker threads for the process. A forked child starts with a new, empty pool.
#pragma once

#include <pthread.h>

#include <condition_variable>
#include <deque>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>

#include "linvex/runtime/threads/busy.hpp"
#include "linvex/runtime/threads/interrupt.hpp"

namespace linvex {

class ThreadPool {
 public:
  // Calls work(0), ..., work(count - 1) in parallel and rethrows the first exception. The caller
  // takes part, so calls from many threads at once cannot starve one another. Workers obey
  // the caller's cut-off, and after an exception their next poll ends them.
  static void run(int count, const std::function<void(int)>& work) {
    if (count <= 1) return work(0);
    current()->share(count, work);
  }

 private:
  struct Job {
    const std::function<void(int)>& work;
    int count, started = 0, finished = 0;
    double cut_off = Interrupt::watch().cut_off;
    std::atomic<bool> cancelled = false;
    std::exception_ptr error = nullptr;
  };

  // Pools are never destroyed: in a forked child the threads of the old one no longer exist.
  static ThreadPool*& current() {
    static ThreadPool* pool = [] {
      pthread_atfork(nullptr, nullptr, [] { current() = new ThreadPool; });
      return new ThreadPool;
    }();
    return pool;
  }

  void share(int count, const std::function<void(int)>& work) {
    Job job{work, count};
    std::unique_lock lock(mutex_);
    for (; workers_ < count - 1; ++workers_) std::thread([this] { serve(); }).detach();
    jobs_.push_back(&job);
    work_arrived_.notify_all();
    while (job.started < count) run_one(job, lock);
    while (
        !work_finished_.wait_for(lock, Interrupt::kWait, [&] { return job.finished == count; })) {
      if (!job.error) attempt(job, lock, Interrupt::poll);
    }
    if (job.error) std::rethrow_exception(job.error);
  }

  void serve() {
    std::unique_lock lock(mutex_);
    while (true) {
      work_arrived_.wait(lock, [&] { return !jobs_.empty(); });
      Job& job = *jobs_.front();
      const Busy busy;
      Interrupt::watch() = {job.cut_off, &job.cancelled};
      run_one(job, lock);
    }
  }

  void run_one(Job& job, std::unique_lock<std::mutex>& lock) {
    const int index = job.started;
    ++job.started;
    if (job.started == job.count) std::erase(jobs_, &job);
    attempt(job, lock, [&] { job.work(index); });
    ++job.finished;
    if (job.finished == job.count) work_finished_.notify_all();
  }

  // Calls `action` without the lock. Its exception, if it is the job's first, cancels the job.
  template <class Action>
  static void attempt(Job& job, std::unique_lock<std::mutex>& lock, Action action) {
    lock.unlock();
    try {
      action();
    } catch (...) {
      lock.lock();
      if (!job.error) job.error = std::current_exception();
      job.cancelled = true;
      lock.unlock();  // dropping an exception of Python's waits for the GIL
    }
    lock.lock();
  }

  std::mutex mutex_;
  std::condition_variable work_arrived_, work_finished_;
  std::deque<Job*> jobs_;
  int workers_ = 0;
};

}  // namespace linvex
