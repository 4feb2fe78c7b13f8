// The convex combination of estimates with the least estimated risk.
#pragma once

#include "linvex/runtime/linalg/lapack.hpp"

namespace linvex {

// min w^T G w / 2 + c^T w over the unit simplex, by a primal active-set method.
inline Vector minimise_on_simplex(Matrix gram, const Vector& c) {
  constexpr double kRidge = 1e-10;        // two estimates may coincide
  constexpr double kLeastGain = 1e-9;     // of the gradient's size; less may be rounding
  constexpr Index kRoundsPerWeight = 20;  // more would mean cycling
  const Index n = c.size();
  Index first = 0;
  double trace = 0;
  for (Index i = 0; i < n; ++i) {
    trace += gram(i, i);
    if (gram(i, i) / 2 + c[i] < gram(first, first) / 2 + c[first]) first = i;
  }
  for (Index i = 0; i < n; ++i) gram(i, i) += kRidge * (trace / double(n) + 1);
  Vector w = Vector::Unit(n, first), g(n);
  Indices used{first};
  for (Index round = 0; round < kRoundsPerWeight * n; ++round) {
    // On the face, w = first vertex + sum of steps towards the others, which keeps the sum at 1.
    const Index k = std::ssize(used) - 1, o = used[0];
    Matrix face(k, k);
    Vector steps(k), goal = Vector::Zero(n);
    for (Index a = 0; a < k; ++a) {
      const Index i = used[a + 1];
      steps[a] = gram(o, o) + c[o] - gram(i, o) - c[i];
      for (Index b = 0; b < k; ++b) {
        face(a, b) = gram(i, used[b + 1]) - gram(i, o) - gram(o, used[b + 1]) + gram(o, o);
      }
    }
    if (!lapack::cholesky(k, face.data(), k)) break;
    lapack::cholesky_solve(k, face.data(), k, steps.data());
    goal[o] = 1 - steps.sum();
    for (Index a = 0; a < k; ++a) goal[used[a + 1]] = steps[a];
    double length = 1;
    Index blocked = -1;
    for (Index i : used) {
      if (goal[i] < 0 && w[i] < length * (w[i] - goal[i])) {
        length = w[i] / (w[i] - goal[i]);
        blocked = i;
      }
    }
    w += length * (goal - w);
    if (blocked >= 0) {
      w[blocked] = 0;
      std::erase(used, blocked);
      continue;
    }
    g = c;
    blas::gemv('N', n, n, 1, gram.data(), n, w.data(), 1, g.data());
    const Index best = std::ranges::min_element(g) - g.begin();
    if (w[best] > 0 || g[best] >= g.dot(w) - kLeastGain * g.cwiseAbs().maxCoeff()) break;
    used.push_back(best);
  }
  return w;
}

}  // namespace linvex
