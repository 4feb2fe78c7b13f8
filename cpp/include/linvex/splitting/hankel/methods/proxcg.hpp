// The proxCG of methods/proxcg.hpp on H(x) - Y = 0, with f the cost and g the indicator of the
// nuclear ball. A step is a prox of the cost, and then a move of Y towards the atom of the ball
// that the leading singular vectors of the multiplier give.
#pragma once

#include "linvex/methods/proxcg.hpp"
#include "linvex/splitting/hankel/problem/problem.hpp"
#include "linvex/splitting/proxcg_tuning.hpp"

namespace linvex {

class HankelProxCg final : public ProxCg {
 public:
  HankelProxCg(HankelProblem& problem, ProxCgTuning tuning)
      : ProxCg(problem.progress, Vector::Zero(problem.map.rows())), problem_(problem) {
    const Vector& a = problem.a;
    const double slope = problem.p == 2
                             ? kSlopeFactorL2 * a.cwiseAbs2().cwiseProduct(problem.y).norm()
                             : kSlopeFactorL1 * a.norm();
    const double squared_norm = problem.copies.maxCoeff();
    const double beta = tuning.beta * slope / (problem.radius() * std::sqrt(squared_norm));
    begin({.beta = beta, .squared_norm = squared_norm, .multiplier = tuning.multiplier}, problem.y,
          c_);
  }

  // The last multiplier is no use here.
  void publish() override { problem_.test_pair(x_, mean_omega_); }

 private:
  // Found by trial: a larger penalty meets the constraint sooner, and lowers the cost later.
  static constexpr double kSlopeFactorL2 = 0.3, kSlopeFactorL1 = 3;

  void multiply_a(bool adjoint, In in, Out out) override {
    adjoint ? problem_.map.adjoint(in, out) : problem_.map.apply(in, out);
  }
  void prox_f(In v, double step, Out out) override {
    problem_.prox(v, Vector::Constant(v.size(), 1 / step), out);
  }
  void oracle_g(In v, Out out) override {
    ++progress_.products;
    problem_.nuclear->atom(v, out);
    out *= -problem_.radius();
  }

  HankelProblem& problem_;
};

}  // namespace linvex
