// Filter problems restricted to a few bins, solved by the interior-point method.
#pragma once

#include "linvex/filtering/working_set/cone_system.hpp"
#include "linvex/runtime/threads/interrupt.hpp"

namespace linvex {

// Stop once value - bound <= max(relative * bound, absolute).
struct Accuracy {
  double relative, absolute;
  bool met(double value, double bound) const {
    return value - bound <= std::max(relative * bound, absolute);
  }
};

inline Vector pick(In all, const Indices& chosen) {
  Vector some(chosen.size());
  for (Index i = 0; i < some.size(); ++i) some[i] = all[chosen[i]];
  return some;
}

inline constexpr int kMostConeSteps = 60;  // a solve that goes well takes 5 to 25
// Nearer the boundary, steps are longer but the next iterate is less well centred.
inline constexpr InteriorPointOptions kConeOptions{.to_boundary = 0.98};

// Guesses each |x_k| of a least-squares fit from above, from the squared lengths of its columns.
inline Vector sizes_for(In squared_columns, double squared_target) {
  constexpr double kLeastShare = 1e-12;  // for columns that are zero
  const Vector means = squared_columns.reshaped(2, squared_columns.size() / 2).colwise().mean();
  return (squared_target / means.array().max(kLeastShare * means.maxCoeff() + kTiny)).sqrt();
}

// Least squares from the Gram matrix, around a point x whose gradient and |r|^2 are known from a
// true product; that corrects the rounding in the Gram entries.
inline Vector solve_small_least_squares(const Matrix& gram, In x, In gradient,
                                        double squared_residual, double squared_target,
                                        Vector weights, Regulariser psi, Accuracy accuracy) {
  const Index k = weights.size();
  const L1Norm norm(Blocks(k, 2), weights);
  const FilterObjective objective{.uniform = false, .psi = psi};
  SmallProblem problem{.matrix = gram,
                       .vector = gradient,
                       .weights = std::move(weights),
                       .row_weights = {},
                       .psi = psi};
  blas::gemv('N', 2 * k, 2 * k, 1, gram.data(), 2 * k, x.data(), -1, problem.vector.data());
  ConeSystem system(problem, sizes_for(gram.diagonal(), squared_target), squared_target / 2);
  Vector best = x;
  double best_gap = kInfinity;
  for (int i = 0; i < kMostConeSteps && predictor_corrector_step(system, kConeOptions); ++i) {
    Interrupt::poll();
    const Vector &now = system.x(), &g = system.misfit();
    const double squared = std::max(squared_residual + (now - x).dot(g + gradient), 0.0);
    const double value = objective.value(std::sqrt(squared), norm.value(now));
    const double bound =
        objective.lower_bound(squared - g.dot(now), std::sqrt(squared), norm.dual(g));
    if (value - bound < best_gap) {
      best_gap = value - bound;
      best = now;
    }
    if (accuracy.met(value, bound)) break;
  }
  return best;
}

// Least squares from whole columns of A, for a fit so close that the Gram matrix has too few
// digits. Returns x and the dual point.
inline std::pair<Vector, Vector> solve_close_least_squares(const Matrix& columns, Vector b,
                                                           Vector weights, Regulariser psi,
                                                           Accuracy accuracy) {
  const L1Norm norm(Blocks(weights.size(), 2), weights);
  const FilterObjective objective{.uniform = false, .psi = psi};
  const double squared_target = b.squaredNorm();
  const SmallProblem problem{.matrix = columns,
                             .vector = std::move(b),
                             .weights = std::move(weights),
                             .row_weights = {},
                             .psi = psi,
                             .unsquared = true};
  ConeSystem system(problem, sizes_for(columns.colwise().squaredNorm().transpose(), squared_target),
                    squared_target / 2);
  std::pair best{system.x(), system.residual()};
  double best_gap = kInfinity;
  for (int i = 0; i < kMostConeSteps && predictor_corrector_step(system, kConeOptions); ++i) {
    Interrupt::poll();
    const Vector& r = system.residual();
    const double value = objective.value(r.norm(), norm.value(system.x()));
    const double bound =
        objective.lower_bound(-r.dot(problem.vector), r.norm(), norm.dual(system.misfit()));
    if (value - bound < best_gap) {
      best_gap = value - bound;
      best = {system.x(), r};
    }
    if (accuracy.met(value, bound)) break;
  }
  return best;
}

// Uniform fit of `block` x to b; returns x and the dual point.
inline std::pair<Vector, Vector> solve_small_uniform_fit(const Matrix& block, Vector b,
                                                         Vector weights, Vector row_weights,
                                                         Regulariser psi, Accuracy accuracy) {
  const Index k = weights.size();
  const L1Norm norm(Blocks(k, 2), weights), row_norm(Blocks(row_weights.size(), 2), row_weights);
  const FilterObjective objective{.uniform = true, .psi = psi};
  const double at_zero = row_norm.dual(b);
  Vector sizes(k), g(2 * k), best_x = Vector::Zero(2 * k), best_v = Vector::Zero(b.size());
  for (Index i = 0; i < k; ++i) sizes[i] = simd::max_abs(&block(0, 2 * i), 2 * block.rows());
  constexpr double kLeastShare = 1e-6;  // for columns that are zero
  const double floor = kLeastShare * std::max(sizes.maxCoeff(), at_zero);
  sizes =
      at_zero / sizes.array().max(std::max(floor, psi.kind == Regulariser::penalty ? psi.size : 0));
  const SmallProblem problem{.matrix = block,
                             .vector = std::move(b),
                             .weights = std::move(weights),
                             .row_weights = std::move(row_weights),
                             .psi = psi};
  ConeSystem system(problem, std::move(sizes), at_zero);
  double best_value = at_zero, best_bound = -1;
  for (int i = 0; i < kMostConeSteps && predictor_corrector_step(system, kConeOptions); ++i) {
    Interrupt::poll();
    const Vector v = system.dual();
    blas::gemv('T', block.rows(), 2 * k, 1, block.data(), block.rows(), v.data(), 0, g.data());
    const double value = objective.value(row_norm.dual(system.misfit()), norm.value(system.x()));
    const double bound =
        objective.lower_bound(-v.dot(problem.vector), row_norm.value(v), norm.dual(g));
    if (value < best_value) {
      best_value = value;
      best_x = system.x();
    }
    if (bound >= best_bound) {
      best_bound = bound;
      best_v = v;
    }
    if (accuracy.met(best_value, best_bound)) break;
  }
  return {best_x, best_v};
}

}  // namespace linvex
