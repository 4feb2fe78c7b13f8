// Projections on the nuclear ball of a dense matrix that changes little from one call to the next.
// A block of its leading singular vectors follows it, for a few products in place of a
// decomposition. The result is inexact while the matrix moves, so it proves nothing.
#pragma once

#include "linvex/operators/hankel.hpp"
#include "linvex/splitting/hankel/matrices/ball_projection.hpp"

namespace linvex {

template <class Scalar>
class TrackedProjection {
 public:
  explicit TrackedProjection(HankelShape shape) : shape_(shape), block_(shape.rows(), 0) {}

  // False for good once a whole decomposition is the quicker.
  bool useful() const {
    return shape_.short_side() >= kLeastSide &&
           double(wanted_) <= kWidestShare * double(shape_.short_side());
  }

  // Returns the threshold, or nothing if it is no longer useful.
  std::optional<double> project(In matrix, double radius, Out out) {
    const Transpose map(matrix, shape_);
    while (useful()) {
      const bool fresh = wanted_ > block_.cols() + tall::kSpare;
      tall::resize_randomly(block_, wanted_, random_);
      for (int pass = 0; fresh && pass < kPassesWhenFresh; ++pass) refine_span(map, block_);
      last_ = BallProjection<Scalar>(map, block_, radius);
      if (last_.rank() == block_.cols()) {
        wanted_ *= 2;
        continue;
      }
      const Index near = last_.count_above(kNear * last_.threshold);
      wanted_ = std::min(near, 2 * last_.rank() + tall::kSpare) + tall::kSpare;
      blas::gemm('N', 'C', map.rows, map.columns, last_.rank(), 1, last_.left.data(), map.rows,
                 last_.right.data(), map.columns, 0, reinterpret_cast<Scalar*>(out.data()),
                 map.rows);
      return last_.threshold;
    }
    return {};
  }

  // Makes the next projection more exact, given a multiple of what the last one has removed, and
  // the same multiple of its threshold.
  void sharpen(In removed, double threshold) {
    tall::resize_randomly(block_, wanted_, random_);
    const double least = threshold * last_.least() / last_.threshold;
    linvex::sharpen(Transpose(removed, shape_), block_, threshold, least);
  }

 private:
  using Dense = MatrixOf<Scalar>;

  static constexpr Index kLeastSide = 200;     // below it a decomposition runs in cache
  static constexpr double kWidestShare = 0.7;  // of the side; a wider block saves nothing
  static constexpr double kNear = 0.85;        // of the threshold: such values may soon cross it
  static constexpr int kPassesWhenFresh = 2;   // for a block with many random columns

  // BLAS sees the transpose of a row-major matrix, and that has the transposed projection.
  struct Transpose {
    const Scalar* entries;
    Index rows, columns;

    Transpose(In matrix, HankelShape shape)
        : entries(reinterpret_cast<const Scalar*>(matrix.data())),
          rows(shape.columns()),
          columns(shape.rows()) {}

    Dense times(const Dense& v) const { return multiply('N', rows, v); }
    Dense adjoint_times(const Dense& u) const { return multiply('C', columns, u); }

    Dense multiply(char op, Index length, const Dense& in) const {
      Interrupt::poll();
      Dense out(length, in.cols());
      blas::gemm(op, 'N', length, in.cols(), in.rows(), 1, entries, rows, in.data(), in.rows(), 0,
                 out.data(), length);
      return out;
    }
  };

  HankelShape shape_;
  Random random_;
  Dense block_;
  Index wanted_ = 3 * tall::kSpare;
  BallProjection<Scalar> last_;
};

}  // namespace linvex
