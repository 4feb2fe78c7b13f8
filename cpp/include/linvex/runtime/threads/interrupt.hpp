// Cuts short work that takes longer than a moment, at a time limit or when the host program asks.
// BLAS, LAPACK, FFTs and operators poll, so any of them may throw; the ledger stays valid.
#pragma once

#include <atomic>
#include <chrono>
#include <exception>

#include "linvex/runtime/stepper.hpp"

namespace linvex {

struct CutOff : std::exception {
  const char* what() const noexcept override { return "the work was cut off"; }
};

class Interrupt {
 public:
  // What ends the work of one thread. A helper works for another thread, which may cancel it.
  struct Watch {
    double cut_off = kInfinity;                    // on the clock of now()
    const std::atomic<bool>* cancelled = nullptr;  // only for a helper
  };

  // How long a thread that waits for another goes without a poll.
  static constexpr std::chrono::milliseconds kWait{20};

  // Throws if the work should end. Python sets it to look for Ctrl-C. Helpers never call it.
  static inline void (*handler)() = nullptr;

  static double now() {
    const auto elapsed = std::chrono::steady_clock::now().time_since_epoch();
    return std::chrono::duration<double>(elapsed).count();
  }

  // The calling thread's.
  static Watch& watch() {
    thread_local Watch watch;
    return watch;
  }

  static bool possible() { return handler || watch().cancelled || watch().cut_off < kInfinity; }

  // Cheap enough to call between any two long operations.
  [[gnu::noinline]] static void poll() {
    thread_local double next_call = 0;
    const auto [cut_off, cancelled] = watch();
    const double time = now();
    if (time >= cut_off || (cancelled && *cancelled)) throw CutOff();
    if (cancelled || !handler || time < next_call) return;
    next_call = time + kBetweenHandlerCalls;
    handler();
  }

  // Polls, unless the operation that follows is too short to hide the cost of that.
  static void poll_before(double flops) {
    if (flops >= kFlopsWorthAPoll) poll();
  }

 private:
  static constexpr double kBetweenHandlerCalls = 0.1;  // seconds; the handler may wait for a lock
  static constexpr double kFlopsWorthAPoll = 3e5;      // 10 us or more, against 30 ns for the clock
};

}  // namespace linvex
