// Where a batch reads its rows and writes its answers.
#pragma once

#include "linvex/runtime/stepper.hpp"
#include "linvex/runtime/types.hpp"

namespace linvex {

// `x` and `dual` start as zeros.
struct BatchData {
  Index count, m, n;
  const double *b, *eps;
  double *x, *dual, *objective, *lower_bound, *residual;
  Index *state, *stage, *iterations, *products;

  ConstVectorView row(Index i) const { return {b + i * m, m}; }
  VectorView x_of(Index i) const { return {x + i * n, n}; }
  VectorView dual_of(Index i) const { return {dual + i * m, m}; }

  void record(Index i, const Progress& progress, double residual_norm, Index last_stage) const {
    objective[i] = progress.objective;
    lower_bound[i] = progress.lower_bound;
    residual[i] = residual_norm;
    state[i] = Index(progress.state);
    stage[i] = last_stage;
    iterations[i] = progress.iterations;
    products[i] = progress.products;
  }
};

}  // namespace linvex
