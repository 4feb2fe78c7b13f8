// An estimate of the largest singular value of an operator.
#pragma once

#include "linvex/operators/operator.hpp"
#include "linvex/runtime/linalg/tridiagonal.hpp"

namespace linvex {

// The usual number of steps, which trades products against the margin, and by how much the
// estimate may then fall short.
inline constexpr Index kSpectralNormSteps = 12;
inline constexpr double kSpectralMargin = 1.03;

// Golub-Kahan steps from a random start, two products each. The result is below the true norm, so
// it may set a step size but proves nothing.
inline double estimate_spectral_norm(const Operator& a, Index steps = kSpectralNormSteps) {
  constexpr double kBreakdown = 1e-12;  // of a scaled vector: the Krylov space is exhausted
  if (a.orthonormal_columns() || a.orthonormal_rows()) return 1;
  Vector v(a.cols()), u = Vector::Zero(a.rows()), av(a.rows()), atu(a.cols());
  Vector diagonal = Vector::Zero(steps + 1), off = Vector::Zero(steps + 1);
  Random().fill(v);
  v.normalize();
  double beta = 0, scale = 0;
  for (Index k = 0; k < steps; ++k) {
    a.apply(v, av);
    if (k == 0) scale = unit_scale(simd::max_abs(av.data(), av.size()));
    u = scale * av - beta * u;
    const double alpha = u.norm();
    if (!(alpha > kBreakdown)) break;
    u /= alpha;
    a.adjoint(u, atu);
    v = scale * atu - alpha * v;
    beta = v.norm();
    diagonal[k] += square(alpha);
    diagonal[k + 1] = square(beta);
    off[k] = alpha * beta;
    if (!(beta > kBreakdown)) break;
    v /= beta;
  }
  return std::sqrt(largest_tridiagonal_eigenvalue(diagonal, off)) / scale;
}

}  // namespace linvex
