// Lets the host program cut short a step that may take longer than a moment.
#pragma once

#include "linvex/runtime/stepper.hpp"

namespace linvex {

struct Interrupt {
  // Throws if the work should end. Python sets it to look for Ctrl-C.
  static inline void (*handler)() = nullptr;

  // Cheap enough to call between any two long operations.
  static void poll() {
    thread_local Deadline next(0.1);
    if (!handler || !next.passed()) return;
    next = Deadline(0.1);
    handler();
  }
};

}  // namespace linvex
