// Shares one pass over a large matrix between the threads that the calling solve may use.
#pragma once

#include "linvex/runtime/threads/thread_pool.hpp"

namespace linvex {

class Team {
 public:
  // Of the calling thread. A worker of the pool has no team.
  static int& size() {
    thread_local int size = 1;
    return size;
  }

  // The parts into which a pass over this many entries is cut.
  static Index parts(double entries) {
    constexpr double kLeastPart = 2e5;  // some hundred microseconds; waking a thread takes tens
    return Index(std::clamp(entries / kLeastPart, 1.0, double(size())));
  }

  // Calls work(part, first, end) for equal ranges that cover [0, count).
  template <class Work>
  static void split(Index count, Index parts, Work work) {
    if (parts == 1) return work(0, 0, count);
    ThreadPool::run(int(parts), [&](int part) {
      work(part, count * part / parts, count * (part + 1) / parts);
    });
  }

  // The same for work(first, end, sums), which adds to a vector. `out` gets the total.
  template <class Work>
  static void sum(Index count, Index parts, Out out, Work work) {
    Matrix others(out.size(), parts - 1);
    split(count, parts, [&](Index part, Index first, Index end) {
      VectorView sums(part == 0 ? out.data() : &others(0, part - 1), out.size());
      sums.setZero();
      work(first, end, sums.data());
    });
    for (Index part = 1; part < parts; ++part) out += others.col(part - 1);
  }
};

}  // namespace linvex
