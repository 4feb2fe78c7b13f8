// One pass of the image denoiser, as numbered tasks. All pixels are in units of the noise.
//
// A pixel's terms are summed in an order that depends only on its place in the whole image. So the
// answer is the same to the last bit for any number of threads, and for any large enough crop.
#pragma once

#include "linvex/denoising/image/packs.hpp"
#include "linvex/runtime/threads/tasks.hpp"

namespace linvex::image {

// Row-major planes of one shape. `estimate` starts as zeros.
template <class Real>
struct Planes {
  const Real *noisy, *pilot;
  Real* estimate;
  Index count, height, width;

  Index offset(Index plane, Index row, Index column) const {
    return (plane * height + row) * width + column;
  }
};

class Stage {
 public:
  virtual ~Stage() = default;

  // Works until time is up. Returns whether the estimate is complete.
  bool advance(Index workers, const Deadline& deadline) {
    while (round_ < rounds()) {
      const Index count = tasks(round_);
      if (next_ < count) {
        next_ = run_in_parallel(next_, count, workers, deadline,
                                [&](Index task) { run(round_, task); });
      }
      if (next_ < count) return false;
      ++round_;
      next_ = 0;
    }
    return true;
  }

 private:
  // The tasks of a round run in any order, once those of the last round have ended.
  virtual int rounds() const = 0;
  virtual Index tasks(int round) const = 0;
  virtual void run(int round, Index task) = 0;

  int round_ = 0;
  Index next_ = 0;
};

}  // namespace linvex::image
