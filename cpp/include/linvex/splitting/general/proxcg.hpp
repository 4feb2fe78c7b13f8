// The proxCG of methods/proxcg.hpp on the caller's own terms, with a first penalty that follows
// their scale. The last multiplier and the running mean are both tested as witnesses.
#pragma once

#include "linvex/methods/proxcg.hpp"
#include "linvex/operators/spectral_norm.hpp"
#include "linvex/splitting/general/problem.hpp"
#include "linvex/splitting/proxcg_tuning.hpp"

namespace linvex {

class GeneralProxCg final : public ProxCg {
 public:
  GeneralProxCg(SplitProblem& problem, ProxCgTuning tuning)
      : ProxCg(problem.progress, problem.c), problem_(problem), f_(problem.f), g_(problem.g) {
    problem.f.gain = kSpectralMargin * estimate_spectral_norm(*f_.matrix, kNormSteps);
    problem.g.gain = estimate_spectral_norm(*g_.matrix, 1);  // only scales its rounding
    const SplitPoint& start = problem.latest();
    Random random;
    const Variation f = variation(f_, start.x, random), g = variation(g_, start.y, random);
    problem.span = f.span + g.span;
    // The errors of the penalty and of the oracle balance at beta = |omega| / (the range of B y).
    const double slope = std::max(f.slope(), g.slope());
    const double range = g.reach > 0 ? g.reach : f.reach > 0 ? f.reach : 1;
    const double natural = (slope > 0 ? slope : 1 / range) / range;
    ProxCgOptions options{.beta = tuning.beta * natural,
                          .squared_norm = f_.gain > 0 ? square(f_.gain) : 1,
                          .multiplier = tuning.multiplier};
    require_in_range(natural);
    require_in_range(options.squared_norm);
    require_in_range(natural * options.squared_norm);
    if (f_.smooth) {
      options.f_exponent = f_.smooth->exponent;
      options.f_modulus = f_.smooth->modulus;
    }
    if (g_.smooth) options.g_exponent = g_.smooth->exponent;
    begin(options, start.x, start.y);
  }

  void publish() override {
    if (steps_ == published_at_) return;
    witness_.f.at = x_;
    witness_.f.trial = trial_;
    witness_.f.step = step_;
    witness_.g.at = y_;
    for (const Vector* omega : {&omega_, &mean_omega_}) {
      witness_.multiplier = *omega;
      problem_.test_witness(witness_);
    }
    problem_.offer(x_, y_, ax_, by_);
    published_at_ = steps_;
  }

 private:
  static constexpr Index kNormSteps = 24;  // they bring the estimate of |A| within its margin

  // How much a side's image and cost differ between two distant points of its domain.
  struct Variation {
    double reach, span;
    double slope() const { return reach > 0 ? span / reach : 0; }
  };

  // Leaves room for the penalty to grow, and for the digits of a residual.
  static void require_in_range(double size) {
    constexpr double kLargest = 1e280;
    if (!(size >= 1 / kLargest && size <= kLargest)) refuse_scale();
  }

  static Variation variation(const SplitSide& side, In near, Random& random) {
    constexpr double kSteep = 1e150;  // a slope that outweighs the term's own
    Vector direction(near.size()), far(near.size());
    random.fill(direction);
    if (const double diameter = side.bounded->diameter(); diameter > 0) {
      side.bounded->prox(near + diameter * direction.normalized(), 0, far);
    } else {
      side.bounded->oracle(kSteep * direction, far);
    }
    const double near_value = side.value(near), far_value = side.value(far);
    const double extent = length_of(near) + length_of(far);
    if (near_value != 0 || far_value != 0)
      require_in_range(std::abs(near_value) + std::abs(far_value));
    if (extent != 0 && side.gain != 0) require_in_range(extent * side.gain);
    return {length_of(side.image(far - near)), std::abs(far_value - near_value)};
  }

  void multiply(const SplitSide& side, bool adjoint, In in, Out out) {
    ++progress_.products;
    adjoint ? side.matrix->adjoint(in, out) : side.matrix->apply(in, out);
  }
  void multiply_a(bool adjoint, In in, Out out) override { multiply(f_, adjoint, in, out); }
  void multiply_b(bool adjoint, In in, Out out) override { multiply(g_, adjoint, in, out); }
  void prox_f(In v, double step, Out out) override { f_.bounded->prox(v, step, out); }
  void oracle_g(In v, Out out) override { g_.bounded->oracle(v, out); }
  void add_f_gradient(In x, Out sum) override { f_.add_gradient(x, sum); }
  void add_g_gradient(In y, Out sum) override { g_.add_gradient(y, sum); }

  SplitProblem& problem_;
  const SplitSide &f_, &g_;
  SplitWitness witness_;
  Index published_at_ = 0;
};

}  // namespace linvex
