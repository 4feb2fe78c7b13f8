// The storage of a few answers that their owners have dropped, for the next solve on this thread.
// The system takes large blocks back, and fresh pages cost as much as exact denoising itself.
#pragma once

#include <deque>

#include "linvex/runtime/types.hpp"

namespace linvex::analysis {

class Spares {
 public:
  // Uninitialised.
  static Vector take(Index size) {
    const auto found = std::ranges::find(kept(), size, [](const Vector& v) { return v.size(); });
    if (found == kept().end()) return Vector(size);
    Vector spare = std::move(*found);
    kept().erase(found);
    return spare;
  }

  static void keep(Vector dropped) {
    constexpr Index kLargest = Index{1} << 21;
    constexpr std::size_t kMost = 3;  // x, r and one z
    if (dropped.size() > kLargest) return;
    kept().push_back(std::move(dropped));
    if (kept().size() > kMost) kept().pop_front();
  }

 private:
  static std::deque<Vector>& kept() {
    thread_local std::deque<Vector> vectors;
    return vectors;
  }
};

}  // namespace linvex::analysis
