// The proxCG of methods/proxcg.hpp on A x - y = b, with f the norm inside a ball that holds the
// optimum and g the indicator of the residual's ball. It needs a feasible start.
#pragma once

#include "linvex/constrained/problem/registry.hpp"
#include "linvex/methods/pdhg.hpp"
#include "linvex/methods/proxcg.hpp"

namespace linvex {

class MinNormProxCg final : public ProxCg {
 public:
  // `beta` multiplies a penalty that follows the scale of the data.
  MinNormProxCg(MinNormProblem& problem, double beta, bool multiplier)
      : ProxCg(problem.progress, problem.target()),
        problem_(problem),
        bound_(2 * progress_.objective),
        correlation_(problem.matrix().cols()) {
    const double spread = std::pow(double(c_.size()), std::max(0.0, 0.5 - 1 / problem.fit().p));
    const double natural =
        2 * problem.first_dual().norm() / std::sqrt(problem.aim() * spread * c_.norm());
    begin({.beta = beta * natural,
           .squared_norm = square(Pdhg::bound_norm(problem)),
           .multiplier = multiplier},
          Vector::Zero(correlation_.size()), Vector::Zero(c_.size()));
  }

 private:
  void multiply_a(bool adjoint, In in, Out out) override {
    adjoint ? problem_.adjoint(in, out) : problem_.apply(in, out);
  }

  void prox_f(In v, double step, Out out) override {
    if (problem_.norm().prox(v, step, out) > bound_) problem_.norm().project(v, bound_, out);
  }

  void oracle_g(In v, Out out) override {
    problem_.fit().norm->atom(v, out);
    out *= -problem_.aim();
  }

  void publish() override {
    for (const Vector* omega : {&omega_, &mean_omega_}) {
      problem_.adjoint(*omega, correlation_);
      problem_.offer(x_, ax_, *omega, correlation_);
    }
  }

  MinNormProblem& problem_;
  double bound_;
  Vector correlation_;
};

inline const RecoveryMethod kProxCg("proxcg", Patience::kSlow,
                                    [](RecoveryProblem& problem, const MethodOptions& given) {
                                      return from_feasible<MinNormProxCg>(
                                          problem, given.number("beta"), given.flag("multiplier"));
                                    });

}  // namespace linvex
