// Runs a long call that cannot poll on a thread of its own. An interrupt leaves it to finish alone.
#pragma once

#include <pthread.h>

#include <future>
#include <memory>
#include <thread>

#include "linvex/runtime/threads/busy.hpp"
#include "linvex/runtime/threads/interrupt.hpp"

namespace linvex {

class Abandonable {
 public:
  // `work` must own all that it touches, and must not poll.
  template <class Work, class Result = std::invoke_result_t<Work>>
  static Result run(double flops, Work work) {
    Interrupt::poll_before(flops);
    if (!worth_a_thread(flops)) return work();
    std::packaged_task<Result()> task(std::move(work));
    std::future<Result> result = task.get_future();
    finish(std::packaged_task<void()>(std::move(task)));
    return result.get();
  }

  static bool worth_a_thread(double flops) {
    return flops >= kFlopsWorthAThread && Interrupt::possible();
  }

 private:
  static constexpr double kFlopsWorthAThread = 1e9;  // 50 ms or more, against 0.1 ms for a thread

  struct Call {
    std::packaged_task<void()> task;
    bool abandoned = false;

    ~Call() {
      if (abandoned) --abandoned_;
    }
  };

  static void finish(std::packaged_task<void()> task) {
    [[maybe_unused]] static const int registered =
        pthread_atfork(wait_for_abandoned, nullptr, [] { abandoned_ = 0; });
    const auto call = std::make_shared<Call>();
    call->task = std::move(task);
    const std::future<void> done = call->task.get_future();
    try {
      std::thread([call] {
        const Busy busy;
        call->task();
      }).detach();
    } catch (const std::system_error&) {  // no thread is to be had
      call->task();
    }
    try {
      while (done.wait_for(Interrupt::kWait) != std::future_status::ready) Interrupt::poll();
    } catch (...) {
      ++abandoned_;
      call->abandoned = true;
      throw;
    }
  }

  // OpenBLAS stops its threads before a fork, and hangs if they are at work.
  static void wait_for_abandoned() {
    while (abandoned_ > 0) std::this_thread::sleep_for(Interrupt::kWait);
  }

  static inline std::atomic<int> abandoned_ = 0;
};

}  // namespace linvex
