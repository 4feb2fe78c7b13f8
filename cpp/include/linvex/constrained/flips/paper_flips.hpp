// Algorithm 1 of Sheriff, Redel and Mohajerin Esfahani, "Fast Algorithm for Constrained Linear
// Inverse Problems", in terms of x = eta(h) h. From a feasible point, with g = A^H (b - A x):
//   z = the linear oracle at g, or the projection of x + t g + momentum d, on {c <= c(x)},
//   d = z - x,  x <- (1 - delta) (x + gamma d)  by the exact line search.
#pragma once

#include "linvex/constrained/flips/descent.hpp"
#include "linvex/constrained/problem/registry.hpp"

namespace linvex {

struct FlipsOptions {
  bool linear_oracle;
  double step;      // t, in Cauchy steps
  double momentum;  // the paper's -rho / beta
};

class Flips final : public Stepper {
 public:
  Flips(MinNormProblem& problem, FlipsOptions options)
      : Stepper(problem.progress), problem_(problem), descent_(problem), options_(options) {
    descent_.gradient_step *= options.step;
    descent_.direction.setZero();
  }

  void step() override {
    const double slope = options_.linear_oracle ? ask_linear_oracle() : ask_quadratic_oracle();
    problem_.apply(descent_.direction, descent_.image);
    descent_.move(exact_line_search(problem_.target(), descent_.residual, descent_.image,
                                    problem_.aim(), slope));
    problem_.offer_known(descent_.point, problem_.aim(), descent_.cost);
    problem_.offer_correlated(descent_.residual, descent_.correlation);
    options_.linear_oracle ? problem_.settle() : descent_.settle(0);
  }

 private:
  double ask_linear_oracle() {
    problem_.norm().atom(descent_.correlation, descent_.goal);
    return descent_.aim_at_vertex();
  }

  double ask_quadratic_oracle() {
    trial_ = descent_.point + descent_.gradient_step * descent_.correlation +
             options_.momentum * descent_.direction;
    return descent_.aim_at(trial_, 0);
  }

  MinNormProblem& problem_;
  Descent descent_;
  FlipsOptions options_;
  Vector trial_;
};

inline const RecoveryMethod kPaperFlips(
    "paper-flips", Patience::kDescent, [](RecoveryProblem& problem, const MethodOptions& given) {
      return from_feasible<Flips>(problem,
                                  FlipsOptions{.linear_oracle = given.flag("linear_oracle"),
                                               .step = given.number("step"),
                                               .momentum = given.number("momentum")});
    });

}  // namespace linvex
