// Counts the threads that are at work, so that a process does not unload BLAS under them at exit.
#pragma once

#include <atomic>

namespace linvex {

// Marks its thread as busy for its lifetime. Marks nest.
class Busy {
 public:
  Busy() { enter(); }
  Busy(const Busy&) = delete;
  ~Busy() { leave(); }

  static void enter() {
    int& depth = mine().depth;
    ++depth;
    if (depth == 1) ++threads_;
  }

  static void leave() {
    int& depth = mine().depth;
    --depth;
    if (depth == 0) --threads_;
  }

  // For a thread that will never work again.
  static void retire() { mine().clear(); }

  static bool others() { return threads_ > (mine().depth > 0 ? 1 : 0); }

  // For the child of a fork.
  static void forget_others() { threads_ = mine().depth > 0 ? 1 : 0; }

 private:
  struct Marks {
    int depth = 0;

    ~Marks() { clear(); }

    void clear() {
      if (depth > 0) --threads_;
      depth = 0;
    }
  };

  static Marks& mine() {
    thread_local Marks marks;
    return marks;
  }

  static inline std::atomic<int> threads_ = 0;
};

}  // namespace linvex
