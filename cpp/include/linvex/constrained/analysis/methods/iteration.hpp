// Over-relaxed primal-dual steps in a metric: Chambolle and Pock, "On the Ergodic Convergence Rates
// of a First-Order Primal-Dual Algorithm". The blocks K_j are each D, the identity if there is a
// box, and A unless it is folded into the step in x. With M >= sum step_j K_j^H K_j,
//   x+ = x - M^-1 sum K_j^H y_j,    y_j+ = prox(y_j + step_j K_j (2 x+ - x)),
// and then (x, y) += relaxation ((x+, y+) - (x, y)). With equality in M this is ADMM.
#pragma once

#include "linvex/constrained/analysis/methods/folding.hpp"
#include "linvex/constrained/analysis/problem/problem.hpp"

namespace linvex::analysis {

// Only after a step with a relaxation of 1 does the dual point lie in its domain.
struct Iterate {
  Vector x, coefficients;  // the latter only with folded data
  Witness dual;            // r only with data that are not folded
  Vector g;                // sum K_j^H y_j, where the y of the data is -r
  double heat = 1;         // multiplies every step
  double price = 0;        // of folded data: r = price (b - A x)
  double residual = 0;     // its norm, with folded data

  void move_towards(const Iterate& other, double share) {
    const auto blend = [=](Vector& own, const Vector& target) { own += share * (target - own); };
    blend(x, other.x);
    blend(coefficients, other.coefficients);
    blend(g, other.g);
    blend(dual.r, other.dual.r);
    blend(dual.s, other.dual.s);
    for (std::size_t k = 0; k < dual.z.size(); ++k) blend(dual.z[k], other.dual.z[k]);
  }
};

class Iteration {
 public:
  double aim;          // the radius that the steps take for eps
  double ceiling = 1;  // of the leading term's step, over that which would flatten x at once

  // Folded data need a diagonal metric.
  Iteration(Problem& problem, const Metric& metric, std::optional<Folding> folding)
      : aim(problem.radius.aim),
        problem_(problem),
        metric_(metric.copy()),
        folding_(std::move(folding)),
        terms_(std::ssize(problem.terms)) {
    for (const TermPtr& term : problem.terms) reaches_.push_back(term->reach());
    if (problem.box) box_weights_ = metric.entries(terms_);
  }

  bool is_folded() const { return folding_.has_value(); }
  const Metric& metric() const { return *metric_; }
  double step_of(const Iterate& now, Index block) const { return now.heat * steps_[block]; }

  // Sets the first steps from a point of the size and roughness that the data suggest.
  Iterate start(In typical, In x, const Witness& dual) {
    Iterate now{.x = x, .coefficients = {}, .dual = dual, .g = Vector::Zero(x.size())};
    now.price = choose_steps(typical);
    if (dual.r.size() == 0) now.dual.r.setZero(problem_.a.rows());
    now.dual.z.resize(terms_);
    for (Index k = 0; k < terms_; ++k) {
      if (dual.z.empty()) now.dual.z[k].setZero(problem_.terms[k]->rows);
      problem_.terms[k]->add_adjoint(1, now.dual.z[k], now.g);
    }
    if (problem_.box && dual.s.size() == 0) now.dual.s.setZero(x.size());
    if (problem_.box) now.g += now.dual.s;
    if (folding_) {
      now.coefficients.resize(folding_->gains.size());
      diagonal().analyse(x, now.coefficients);
      now.dual.r.resize(0);
    } else if (dual.r.size() > 0) {
      Scratch correlation(x.size());
      problem_.adjoint(now.dual.r, correlation);
      now.g -= correlation;
    }
    return now;
  }

  void step(Iterate& now, double relaxation) {
    Scratch ahead(now.x.size());
    double sign = 1;
    if (folding_) {
      move_folded(now, relaxation, ahead);
    } else {
      metric_->solve(now.g, ahead);
      sign = -1 / now.heat;
    }
    simd::each(ahead.size(), [=, x = now.x.data(), out = ahead.data()](auto at) {
      const auto old = at(x), move = sign * at(out);
      at.store(out, old + 2 * move);
      at.store(x, old + relaxation * move);
    });
    if (folding_) {
      now.g.setZero();
    } else {
      ascend_data(now, ahead, relaxation);
    }
    for (Index k = 0; k < terms_; ++k) {
      problem_.terms[k]->ascend(ahead, step_of(now, k), relaxation, now.dual.z[k], now.g);
    }
    if (problem_.box) {
      problem_.box.ascend(ahead, step_of(now, terms_), box_weights_, relaxation, now.dual.s, now.g);
    }
  }

  // Moves each step half-way, in its logarithm, to the ratio of the distances travelled since
  // `mark`, as far as the ceiling allows.
  void rebalance(Iterate& now, const Iterate& mark) {
    constexpr double kLeastRatio = 0.01, kMostRatio = 100;  // one odd cycle cannot wreck a step
    constexpr double kRounding = 1e-13;  // relative; a ratio of such distances is noise
    const std::vector<double> moves = metric_->lengths(now.x - mark.x);
    const double noise = kRounding * now.x.norm();
    for (Index j = 0; j < std::ssize(steps_); ++j) {
      steps_[j] *= now.heat;
      if (!(moves[j] > noise * std::sqrt(metric_->mean(j)))) continue;
      const double ratio = distance(now, mark, j) / (moves[j] * steps_[j]);
      if (ratio >= 0) steps_[j] *= std::sqrt(std::clamp(ratio, kLeastRatio, kMostRatio));
    }
    now.heat =
        terms_ > 0 ? std::min(1.0, ceiling * natural_step(leader_, now.x) / steps_[leader_]) : 1;
    metric_->set_steps(steps_);
  }

  // The Lagrangian. It is no bound, but nears the optimum long before a bound does.
  double estimate(const Iterate& now) const {
    const double prior =
        now.g.dot(now.x) - (problem_.box ? problem_.box.conjugate(now.dual.s).value : 0);
    if (!folding_)
      return prior + now.dual.r.dot(problem_.b) - problem_.fit_conjugate(price_of_radius(now));
    const double charged = problem_.penalty > 0 ? now.residual / 2 : problem_.radius.eps;
    return prior + now.price * now.residual * (now.residual - charged);
  }

  // |r|_q, by which the optimum falls as eps grows.
  double price_of_radius(const Iterate& now) const {
    return folding_ ? now.price * now.residual : problem_.fit.dual(now.dual.r);
  }

  // The dual point in full.
  void write_dual(const Iterate& now, Witness& out) {
    out.z = now.dual.z;
    out.s = now.dual.s;
    out.r.resize(problem_.a.rows());
    if (problem_.is_denoising()) {
      problem_.apply(now.g, out.r);
      if (!folding_) out.r += now.dual.r;
    } else if (folding_) {
      problem_.residual(now.x, out.r);
      out.r *= now.price;
    } else {
      out.r = now.dual.r;
    }
  }

 private:
  const DiagonalMetric& diagonal() const { return static_cast<const DiagonalMetric&>(*metric_); }

  // Between the dual variables of one block.
  double distance(const Iterate& now, const Iterate& mark, Index block) const {
    if (block < terms_) return (now.dual.z[block] - mark.dual.z[block]).norm();
    if (block > terms_ || !problem_.box) return (now.dual.r - mark.dual.r).norm();
    const auto change = now.dual.s - mark.dual.s;
    if (box_weights_.size() == 0) return change.norm();
    return change.cwiseQuotient(box_weights_.cwiseSqrt()).norm();
  }

  double stiffness_of(Index term) const { return steps_[term] * metric_->mean(term); }

  // The size of a dual entry over that of an entry of D x.
  double natural_step(Index k, In x) const {
    return square(reaches_[k]) / problem_.terms[k]->value(x);
  }

  // Returns the first price of folded data.
  double choose_steps(In typical) {
    constexpr double kShareOfNatural = 0.5, kShareOfBox = 0.025;
    constexpr double kFlat = 1e-9;  // a point this near a null space says nothing of the step
    const double size = typical.norm() > 0 ? typical.norm() : 1;
    for (Index k = 0; k < terms_; ++k) {
      const double rough = reaches_[k] / (problem_.terms[k]->gain * size);
      const double natural = natural_step(k, typical);
      steps_.push_back(kShareOfNatural * (natural * kFlat < rough ? natural : rough));
      if (stiffness_of(k) > stiffness_of(leader_)) leader_ = k;
    }
    const double data_mean = folding_ ? folding_->gains.squaredNorm() / folding_->gains.size()
                                      : metric_->mean(terms_ + bool(problem_.box));
    const double data_price =
        1 / (problem_.penalty > 0 ? problem_.penalty : problem_.b_norm + kTiny);
    const double stiffness = terms_ > 0 ? stiffness_of(leader_) : data_price * data_mean;
    const double price = data_mean > 0 ? stiffness / data_mean : 1;
    if (problem_.box) {
      steps_.push_back(std::max(kShareOfBox * stiffness, problem_.box.ridge()));
    }
    if (!folding_) steps_.push_back(price);
    metric_->set_steps(steps_);
    least_price_ = kEpsilon * price;
    return problem_.penalty > 0 ? data_price : price;
  }

  void move_folded(Iterate& now, double relaxation, Out move) const {
    // Newton's method about squares the slack. Only a step that is looked at must be feasible.
    constexpr double kSlack = 0.03;
    FoldedStep step(*folding_, diagonal(), now.heat, now.g, now.coefficients);
    if (problem_.penalty == 0) {
      const double accept = problem_.radius.accept, floor = folding_->unexplained;
      const double above_floor = std::clamp((problem_.radius.aim + floor) / 2, floor, 2 * floor);
      const double radius = std::max(aim, above_floor + kEpsilon * floor);
      const double room = std::max(accept / radius - 1, kEpsilon);
      const double slack = relaxation == 1 ? std::min(kSlack, std::sqrt(room) / 4) : kSlack;
      now.price = step.price_for(radius, now.price, least_price_, slack);
    }
    now.residual = step.take(now.price, relaxation, move);
  }

  // It begins the new g.
  void ascend_data(Iterate& now, In ahead, double relaxation) {
    const double step = now.heat * steps_.back();
    Vector& r = now.dual.r;
    Scratch v(r.size());
    problem_.apply(ahead, v);
    v = r + step * (problem_.b - v);
    if (problem_.penalty > 0) {
      v /= 1 + step * problem_.penalty;
    } else {
      Scratch inside(r.size());
      threshold_ = problem_.fit.norm->project(v, step * aim, inside, threshold_);
      v -= inside;
    }
    r += relaxation * (v - r);
    v = -r;
    problem_.adjoint(v, now.g);
  }

  Problem& problem_;
  std::unique_ptr<Metric> metric_;
  std::optional<Folding> folding_;
  Index terms_, leader_ = 0;  // the latter is the stiffest of them at the start
  Vector box_weights_;
  Steps steps_;
  std::vector<double> reaches_;
  double least_price_ = 0, threshold_ = 0;
};

}  // namespace linvex::analysis
