// The problem min F(A x - b) + G(x) as the shared first-order methods see it.
#pragma once

#include "linvex/operators/operator.hpp"
#include "linvex/runtime/stepper.hpp"

namespace linvex {

// The problem keeps the best points it is offered, and so the bounds; it alone declares
// convergence. A diagonal metric is a change of variables, and so also the problem's business.
class CompositeProblem {
 public:
  virtual ~CompositeProblem() = default;

  virtual const Operator& matrix() const = 0;
  virtual const Vector& target() const = 0;

  // out = argmin step G(x) + |x - v|^2 / 2.
  virtual void prox_primal(In v, double step, Out out) = 0;

  // The same for the conjugate F*, whose gradient at a solution y is A x - b.
  virtual void prox_dual(In v, double step, Out out) = 0;

  // A primal point with A x, and a dual point with A^H y.
  virtual void offer(In x, In ax, In y, In aty) = 0;

  // Counted products.
  void apply(In x, Out out) {
    ++progress.products;
    matrix().apply(x, out);
  }
  void adjoint(In y, Out out) {
    ++progress.products;
    matrix().adjoint(y, out);
  }

  Progress progress;
};

}  // namespace linvex
