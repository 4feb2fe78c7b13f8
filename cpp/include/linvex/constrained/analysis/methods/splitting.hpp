// The general method. Its main run nears the optimum well before either bound shows that: the dual
// norm suffers from the worst entry of z, and the cost from ripples in x. So once the Lagrangian is
// close to the cost, a copy of the run is cooled, with steps that shrink and settle z, and another
// is heated, with steps that grow and smooth x. The constants were tuned on photographs of 64 to
// 128 pixels a side. Changing steps have no proof of convergence, but the ledger needs none.
#pragma once

#include "linvex/constrained/analysis/methods/iteration.hpp"
#include "linvex/constrained/analysis/problem/repair.hpp"
#include "linvex/constrained/analysis/problem/restoration.hpp"

namespace linvex::analysis {

class Splitting final : public Stepper {
 public:
  // The run starts at `start` and the ledger's witness if that point is given and plausible, and
  // else one step of steepest descent from `flat`, the best fit of zero cost.
  Splitting(Problem& problem, const Metric& metric, std::optional<Folding> folding,
            std::shared_ptr<const Repair> repair, In flat, In start)
      : Stepper(problem.progress),
        problem_(problem),
        iteration_(problem, metric, std::move(folding)),
        repair_(std::move(repair)) {
    problem.refine = [&problem, repair = repair_](Witness& w) { (*repair)(problem, w, 0); };
    const Vector typical = descend_from(flat);
    main_ = is_near(start, typical) ? iteration_.start(typical, start, problem.ledger().witness())
                                    : iteration_.start(typical, typical, Witness());
    mark_ = main_;
    problem.settle();
  }

  void step() override {
    if (phase_ == Phase::main) {
      step_main();
    } else {
      step_ramp();
    }
    problem_.settle();
  }

  void publish() override {
    if (!problem_.running()) return;
    Iterate settled = main_;
    iteration_.step(settled, 1);
    offer_point(settled);
    offer_witness(settled);
  }

 private:
  enum class Phase { main, heating, cooling };

  static constexpr double kRelaxation = 1.8;
  static constexpr double kCoolRelaxation = 1.3;  // larger ones diverge as the steps shrink
  static constexpr Index kLeastInterval = 5;      // between two looks, or two balancings

  // Of a copy of the main run, whose steps change by `total` in `length` steps.
  struct Ramp {
    Index length = 0, steps = 0, next_look = 0;
    double total = 1, last_excess = kInfinity;
  };

  // If `flat` costs less than the point found, it may be optimal, and its residual the witness.
  Vector descend_from(In flat) {
    Scratch r(problem_.a.rows()), image(r.size());
    Vector x(flat.size());
    const double size = problem_.residual(flat, r);
    problem_.adjoint(r, x);
    problem_.apply(x, image);
    const double length = image.squaredNorm() > 0 ? x.squaredNorm() / image.squaredNorm() : 0;
    x = flat + length * x;
    if (problem_.penalty > 0 &&
        problem_.cost(flat, size) <= problem_.cost(x, (r - length * image).norm())) {
      witness_.r = r / problem_.penalty;
      for (const TermPtr& term : problem_.terms) witness_.z.push_back(Vector::Zero(term->rows));
      if (problem_.box) witness_.s.setZero(x.size());
      repair_and_offer();
    }
    return x;
  }

  // The steps are of the size that the data suggest, and would never return from far beyond it.
  bool is_near(In start, In typical) {
    constexpr double kRougher = 100, kFarther = 10;
    return start.size() > 0 && problem_.cost(start, 0) <= kRougher * problem_.cost(typical, 0) &&
           problem_.residual_norm(start) <= kFarther * problem_.b_norm;
  }

  void step_main() {
    constexpr double kBalancingShare = 0.36;  // of the steps so far, between two balancings
    constexpr Index kLooksPerDoubling = 10;
    ++steps_;
    const bool balances =
        steps_ - balanced_ >= std::max<double>(kLeastInterval, kBalancingShare * double(steps_));
    const bool looks = steps_ >= next_look_;
    if (balances || looks) {
      iteration_.step(main_, 1);
    } else {
      step_relaxed();
    }
    if (balances) {
      iteration_.rebalance(main_, mark_);
      mark_ = main_;
      balanced_ = steps_;
    }
    if (looks) {
      next_look_ = steps_ + std::max(kLeastInterval, steps_ / kLooksPerDoubling);
      look();
    }
  }

  // A long run mostly spirals, as on a linear programme. Halpern's pull towards the mark damps
  // that, but halves the pace of a short run.
  void step_relaxed() {
    constexpr Index kLongRun = 400;
    constexpr double kReflection = 2;
    if (balanced_ < kLongRun) return iteration_.step(main_, kRelaxation);
    iteration_.step(main_, kReflection);
    main_.move_towards(mark_, 1 / double(steps_ - balanced_ + 1));
  }

  void look() {
    constexpr double kNear = 1.4, kNearIfDenoising = 10;  // tolerances, from which ramps are tried
    constexpr double kWait = 1.4;                         // times the steps at the last attempt
    const bool denoising = problem_.is_denoising();
    const double cost = rough_cost(main_);
    if (!(cost < kInfinity) && !simd::all_finite(main_.x.data(), main_.x.size())) return stall();
    iteration_.aim = problem_.inner_radius(cost, iteration_.price_of_radius(main_));
    guess_ = denoising ? offer_witness(main_) : iteration_.estimate(main_);
    const double near = (denoising ? kNearIfDenoising : kNear) * problem_.tol * cost;
    if (steps_ < next_attempt_ || !(std::abs(cost - guess_) <= near)) return review();
    next_attempt_ = Index(kWait * double(steps_));
    ++attempts_;
    if (!offered_) offer_point(main_);
    denoising ? begin_heating() : begin_cooling();
  }

  // Each time that the steps have doubled: offers what there is. If the gap has not halved, larger
  // steps are allowed, and if it has not narrowed for long, the run gives up.
  void review() {
    constexpr Index kPatience = 4000;
    constexpr double kLeastGain = 0.01, kLift = 10;
    if (steps_ < next_review_) return;
    next_review_ = 2 * steps_;
    if (!offered_) offer_point(main_);
    offer_witness(main_);
    problem_.certify();
    const double open =
        problem_.has_feasible_point() ? progress_.objective - progress_.lower_bound : kInfinity;
    const bool gained = open < (1 - kLeastGain) * least_open_ || open == kInfinity;
    if (open < kInfinity && open > least_open_ / 2) iteration_.ceiling *= kLift;
    least_open_ = std::min(least_open_, open);
    idle_reviews_ = gained ? 0 : idle_reviews_ + 1;
    if (idle_reviews_ >= 2 && steps_ >= kPatience) stall();
  }

  void stall() {
    if (problem_.running()) progress_.state = State::stalled;
  }

  void begin(Phase phase, Ramp ramp) {
    phase_ = phase;
    ramp_ = ramp;
    copy_ = main_;
  }

  void begin_heating() {
    constexpr double kTotal = 30, kShare = 0.3, kLeast = 15;
    const Index length = Index(std::max(kLeast, kShare * double(steps_)));
    begin(Phase::heating, {.length = length, .next_look = kLeastInterval, .total = kTotal});
  }

  void begin_cooling() {
    constexpr double kTotal = 1e-4, kShare = 0.4, kLeast = 18;
    const Index length = Index(std::max(kLeast, kShare * double(steps_)));
    begin(Phase::cooling, {.length = length, .next_look = 2 * length / 3, .total = kTotal});
  }

  void end_attempt() {
    phase_ = Phase::main;
    review();
  }

  void step_ramp() {
    ++ramp_.steps;
    const bool looks = ramp_.steps >= ramp_.next_look, heats = phase_ == Phase::heating;
    copy_.heat *= std::pow(ramp_.total, 1 / double(ramp_.length));
    iteration_.step(copy_, looks ? 1 : heats ? kRelaxation : kCoolRelaxation);
    if (looks) heats ? look_heated() : look_cooled();
  }

  // Whether a ramp should end, though its side of the gap is still `excess`.
  bool is_spent(double excess) {
    constexpr double kLeastGain = 0.1;  // between two looks
    const double before = std::exchange(ramp_.last_excess, excess);
    return ramp_.next_look > 2 * ramp_.length ||
           (ramp_.steps >= 2 * ramp_.length / 3 && !(excess < (1 - kLeastGain) * before));
  }

  void look_heated() {
    offer_point(copy_);
    ramp_.next_look = ramp_.steps + std::max(kLeastInterval, ramp_.length / 10);
    if (is_spent(progress_.gap() - problem_.tol)) end_attempt();
  }

  void look_cooled() {
    constexpr Index kInterval = 4;
    constexpr double kShareOfTol = 0.6;  // that the bound may use at the first attempt
    constexpr double kCooling = 4;       // of the main run, if the bound has left no room at all
    const double excess = 1 - offer_witness(copy_) / guess_;
    ramp_.next_look = ramp_.steps + std::max({kInterval, repair_steps_, ramp_.length / 20});
    if (excess > kShareOfTol * problem_.tol / double(attempts_) && !is_spent(excess)) return;
    if (progress_.lower_bound > (1 - problem_.tol) * guess_) return begin_heating();
    main_.heat /= kCooling;
    end_attempt();
  }

  // The cost of x, with the price of any excess of its residual; x is offered if there is none.
  double rough_cost(const Iterate& now) {
    Scratch x(now.x.size());
    x = now.x;
    double residual = now.residual;
    if (problem_.box || !iteration_.is_folded()) {
      problem_.box.clip(x);
      residual = problem_.residual_norm(x);
    }
    const double cost = problem_.cost(x, residual);
    const double excess = problem_.penalty > 0 ? 0 : residual - problem_.radius.accept;
    offered_ = excess <= 0 && !offer_sharpened(now);
    if (offered_) problem_.offer_point(x, residual, cost);
    return cost + std::max(excess, 0.0) * iteration_.price_of_radius(now);
  }

  Restoration restoration() const {
    constexpr Index kLeastSteps = 9, kLeastIfExact = 30, kShare = 20;
    const Index least = problem_.radius.eps > 0 ? kLeastSteps : kLeastIfExact;
    const Metric& metric = iteration_.metric();
    return {.aim = iteration_.aim,
            .most_steps = std::max(least, steps_ / kShare),
            .metric = metric.is_factorised() ? &metric : nullptr};
  }

  void offer_point(const Iterate& now) {
    if (offer_sharpened(now)) return;
    const bool allowed = problem_.penalty > 0 || now.residual <= problem_.radius.accept;
    if (iteration_.is_folded() && !problem_.box && allowed) {
      return problem_.offer_point(now.x, now.residual, problem_.cost(now.x, now.residual));
    }
    Scratch x(now.x.size());
    x = now.x;
    const double residual = restoration()(problem_, x);
    problem_.offer_point(x, residual, problem_.cost(x, residual));
  }

  // Offers the point with exact zeros that a plain norm gives; false unless it is feasible.
  bool offer_sharpened(const Iterate& now) {
    Scratch x(now.x.size());
    for (Index k = 0; k < std::ssize(problem_.terms); ++k) {
      if (!problem_.terms[k]->sharpen(now.x, now.dual.z[k], iteration_.step_of(now, k), x)) {
        continue;
      }
      Restoration restore = restoration();
      restore.keeps_zeros = true;
      const double residual = restore(problem_, x);
      problem_.offer_point(x, residual, problem_.cost(x, residual));
      return problem_.penalty > 0 || residual <= problem_.radius.accept;
    }
    return false;
  }

  // Returns the bound that the dual point is expected to prove.
  double offer_witness(const Iterate& now) {
    iteration_.write_dual(now, witness_);
    if (problem_.is_denoising()) return problem_.offer_witness(witness_, witness_.s);
    if (problem_.box.ridge() == 0) return repair_and_offer();
    Scratch s(now.x.size());  // a ridge takes any remainder, at the price of its square
    problem_.remainder(witness_, s);
    const double bound = problem_.offer_witness(witness_, s);
    return std::max(bound, repair_and_offer());
  }

  // The audit finishes the repair, for the few witnesses that reach it.
  double repair_and_offer() {
    constexpr double kReduction = 1e-3;
    repair_steps_ = (*repair_)(problem_, witness_, kReduction);
    return problem_.offer_witness(witness_, witness_.s);
  }

  Problem& problem_;
  Iteration iteration_;
  std::shared_ptr<const Repair> repair_;
  Iterate main_, mark_, copy_;  // the mark is the main run as it was last balanced
  Witness witness_;
  Phase phase_ = Phase::main;
  Ramp ramp_;
  Index steps_ = 0, balanced_ = 0, attempts_ = 0, repair_steps_ = 0, idle_reviews_ = 0;
  Index next_look_ = kLeastInterval, next_attempt_ = 0, next_review_ = 100;
  double guess_ = 0, least_open_ = kInfinity;
  bool offered_ = false;  // whether the last look has offered its point
};

}  // namespace linvex::analysis
