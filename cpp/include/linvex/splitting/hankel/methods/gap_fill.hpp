// A start for ADMM when samples are missing. Zeros in the gaps flatten the spectrum, and ADMM is
// slow to forget the multiplier that they give it. So alternate, without a multiplier,
//   x = the antidiagonal means of the projection on the ball of H(x + step (y - x where observed)).
// A step of 1 / (the share observed) makes up for scattered gaps; it is halved if it overshoots.
#pragma once

#include "linvex/splitting/hankel/matrices/ball_projection.hpp"
#include "linvex/splitting/hankel/problem/problem.hpp"

namespace linvex {

template <class Scalar>
Vector fill_gaps(HankelProblem& problem) {
  constexpr int kMostPasses = 40;      // ADMM does the rest
  constexpr double kSettled = 0.1;     // a change of x by this share of the misfit
  constexpr Index kWidestBlock = 100;  // weaker directions hardly move the fill
  const HankelTransforms<Scalar> transforms(problem.shape, &problem.progress.products);
  const Index widest = std::min(kWidestBlock, problem.shape.short_side());
  Random random;
  MatrixOf<Scalar> block(problem.shape.columns(), 0);
  Vector x = Vector::Zero(problem.y.size());
  double step = 1 / problem.share_observed(), misfit = kInfinity;
  Index rank = tall::kSpare;
  for (int pass = 0; pass < kMostPasses; ++pass) {
    tall::resize_randomly(block, std::min(rank + tall::kSpare, widest), random);
    const Vector target = x + step * (problem.completed(x) - x);
    const HankelPlusLowRank<Scalar> matrix(transforms, target);
    if (pass == 0) refine_span(matrix, block);
    const BallProjection<Scalar> projection(matrix, block, problem.radius());
    const Vector next =
        transforms.fold(projection.left, projection.right).cwiseQuotient(problem.copies);
    const double next_misfit = problem.frobenius(problem.completed(next) - next);
    if (next_misfit > misfit && step > 1) {
      step = std::max(step / 2, 1.0);
      continue;
    }
    const double change = problem.frobenius(next - x);
    x = next;
    misfit = next_misfit;
    // A block that grows slowly keeps the noise of the sampling out of the fill.
    rank = std::min(projection.rank(), rank + 1);
    if (change <= kSettled * misfit) break;
  }
  return x;
}

}  // namespace linvex
