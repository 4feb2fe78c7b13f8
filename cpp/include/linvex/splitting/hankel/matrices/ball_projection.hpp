// The projection of a large matrix on the nuclear ball, from a block of its leading singular
// vectors. A `Map` has times() and adjoint_times().
#pragma once

#include "linvex/prox/threshold.hpp"
#include "linvex/splitting/hankel/matrices/tall.hpp"

namespace linvex {

// One pass of subspace iteration: updates the right singular vectors v; returns the left ones and
// the singular values, which are never above the true ones.
template <class Map, class Scalar>
std::pair<MatrixOf<Scalar>, Vector> refine(const Map& matrix, MatrixOf<Scalar>& v) {
  MatrixOf<Scalar> u = matrix.times(v);
  tall::orthonormalise(u);
  v = matrix.adjoint_times(u);
  const lapack::Svd<Scalar> small(tall::orthonormalise(v), true);
  v = tall::product('N', v, small.u);
  return {tall::product('N', u, tall::adjoint(small.vh)), small.values};
}

// The same for the span alone, which is cheaper.
template <class Map, class Scalar>
void refine_span(const Map& matrix, MatrixOf<Scalar>& v) {
  v = matrix.adjoint_times(matrix.times(v));
  tall::orthonormalise(v);
}

// Subspace iteration crawls where singular values crowd around the threshold. What the projection
// has `removed` has the same vectors there but no large values, so a Chebyshev polynomial of it can
// lift them over those below `least`, the smallest value on the block.
template <class Map, class Scalar>
void sharpen(const Map& removed, MatrixOf<Scalar>& block, double threshold, double least) {
  constexpr double kLift = 300;  // a norm's error is the square of the vectors': 1e-5
  // The edge of the damped values over the threshold; these limits allow degrees from 2 to 13.
  constexpr double kLowestEdge = 0.3, kHighestEdge = 0.97;
  if (!(threshold > 0)) return;
  const double edge = std::clamp(least / threshold, kLowestEdge, kHighestEdge);
  const auto mapped = [&](MatrixOf<Scalar>& v) {
    MatrixOf<Scalar> image = removed.adjoint_times(removed.times(v));
    tall::doubles(image) = 2 / square(edge * threshold) * tall::doubles(image) - tall::doubles(v);
    return image;
  };
  const double degree = std::acosh(kLift) / std::acosh(2 / square(edge) - 1);
  MatrixOf<Scalar> previous = block, current = mapped(block);
  for (int k = 1; k < degree; ++k) {
    MatrixOf<Scalar> image = mapped(current);
    tall::doubles(previous) = 2 * tall::doubles(image) - tall::doubles(previous);
    previous.swap(current);
  }
  tall::orthonormalise(current);
  block.swap(current);
}

// The projection is left right^H. It is exact if the block spans the vectors that survive.
template <class Scalar>
struct BallProjection {
  MatrixOf<Scalar> left, right;
  double threshold = 0;  // by which the singular values are lowered
  Vector values;         // the singular values on the block

  BallProjection() = default;

  // Refines the block by one pass.
  template <class Map>
  BallProjection(const Map& matrix, MatrixOf<Scalar>& block, double radius) {
    std::tie(left, values) = refine(matrix, block);
    threshold = ThresholdSearch::solve(values.data(), nullptr, values.size(), radius);
    const Index kept = count_above(threshold);
    left = tall::columns(left, 0, kept);
    right = tall::columns(block, 0, kept);
    for (Index k = 0; k < kept; ++k) tall::column(left, k) *= values[k] - threshold;
  }

  // For the matrix with the same projection, and this multiple of the rest.
  void scale_removed(double factor) {
    values += (factor - 1) * values.cwiseMin(threshold);
    threshold *= factor;
  }

  Index rank() const { return left.cols(); }
  Index count_above(double level) const { return (values.array() > level).count(); }
  double least() const { return values[values.size() - 1]; }
};

}  // namespace linvex
