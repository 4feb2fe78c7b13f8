// Recovers two cosines from a fifth of their samples, without Python.
#include <cstdio>

#include "linvex/constrained/flips/conjugate_flips.hpp"
#include "linvex/operators/dct.hpp"
#include "linvex/operators/sampling.hpp"

int main() {
  using namespace linvex;
  const Index height = 32, width = 128, n = height * width;
  Random random;
  Indices seen;
  for (Index i = 0; i < n; ++i) {
    if (random.uniform() < 0.2) seen.push_back(i);
  }
  const auto a =
      std::make_shared<Product>(std::make_shared<Sampling>(seen, n, 1),
                                std::make_shared<Adjoint>(std::make_shared<Dct>(height, width)));
  Vector truth = Vector::Zero(n), b(a->rows());
  truth[70] = 2;
  truth[900] = -1;
  a->apply(truth, b);

  const double eps = 1e-3, tol = 1e-6;
  MinNormProblem problem(a, ProductAccuracy(), std::make_shared<L1Norm>(Blocks(n, 1)),
                         Fit(b.size(), 1, 2), b, eps, tol);
  problem.open();
  ConjugateFlips(problem).advance(1000, Deadline(kInfinity));
  problem.certify();

  Vector x(n), dual(b.size());
  problem.read(x, dual);
  const Progress done = problem.audited();
  const double error = (x - truth).norm();
  std::printf("objective %.6f, certified gap %.1e, error %.1e\n", done.objective, done.gap(),
              error);
  return done.state == State::converged && error < 1e-2 ? 0 : 1;
}
