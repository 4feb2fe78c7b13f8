// Decides whether any point is feasible: it ends with one, or with a proof that there is none and
// the point of least residual.
//
// Least squares comes first, which settles p = 2; then primal-dual steps on the true residual norm.
// If those are slow, as when A is ill-conditioned, the barrier method has a turn. The search
// stalls, so that another method may go on, as soon as it has a feasible point.
#pragma once

#include "linvex/constrained/barrier/limits.hpp"
#include "linvex/constrained/feasibility/least_squares.hpp"
#include "linvex/constrained/problem/registry.hpp"
#include "linvex/methods/pdhg.hpp"

namespace linvex {

// min |b - A x|_p over the domain of the norm. It keeps only the last dual point.
class LeastResidualProblem final : public CompositeProblem {
 public:
  Vector witness, correlation;  // r and A^H r

  explicit LeastResidualProblem(MinNormProblem& outer) : outer_(outer) {}

  const Operator& matrix() const override { return outer_.matrix(); }
  const Vector& target() const override { return outer_.target(); }
  void prox_primal(In v, double, Out out) override { outer_.norm().prox(v, 0, out); }
  void prox_dual(In v, double, Out out) override { outer_.fit().polar->project(v, 1, out); }
  void offer(In x, In ax, In y, In aty) override {
    outer_.offer_primal(x, ax);
    witness = -y;
    correlation = -aty;
  }

 private:
  MinNormProblem& outer_;
};

class FeasibilitySearch final : public Stepper {
 public:
  explicit FeasibilitySearch(MinNormProblem& problem)
      : Stepper(problem.progress),
        problem_(problem),
        inner_(problem),
        barrier_due_(worth_of_barrier(problem)) {
    if (problem.has_feasible_point()) return;
    // With eps = 0 the first feasible point is likely to be returned, so it is sought near the best.
    origin_ = problem.exact() ? problem.best_point() : Vector::Zero(problem.matrix().cols());
    Vector image = Vector::Zero(problem.target().size());
    if (!origin_.isZero(0)) problem.apply(origin_, image);
    least_squares_.emplace(problem, problem.target() - image);
  }

  void step() override {
    ++steps_;
    if (least_squares_ && !pdhg_) {
      fit_least_squares();
    } else if (problem_.has_feasible_point()) {
      progress_.state = State::stalled;
    } else if (steps_ >= barrier_due_) {
      follow_barrier();
    } else if (least_squares_) {
      clean_witness();
    } else {
      lower_residual();
    }
  }

 private:
  // The paper's methods start well inside the ball, unless A is too ill-conditioned for that.
  static constexpr double kDeepInside = 1e-3, kInside = 0.5;
  static constexpr Index kStepsToGoDeep = 50;
  static constexpr Index kFirstCleaning = 64;  // later ones come at twice the steps each
  // After this many steps a proof of infeasibility no longer waits for the least residual.
  static constexpr Index kStepsToBeExact = 8192;

  // The steps that cost about as much as the barrier method; endless if that is too large.
  static Index worth_of_barrier(const RecoveryProblem& problem) {
    constexpr Index kSetUp = 200, kStepsPerLine = 10;
    const Index m = problem.matrix().rows(), n = problem.matrix().cols();
    const bool opaque = problem.norm().form().kind == NormForm::opaque;
    if (!barrier_is_affordable(m, n, opaque)) return std::numeric_limits<Index>::max();
    return kSetUp + kStepsPerLine * std::min(m, n);
  }

  void fit_least_squares() {
    LeastSquares& fit = *least_squares_;
    const bool going = fit.step();
    const double wanted = (steps_ < kStepsToGoDeep ? kDeepInside : kInside) * problem_.aim();
    if (going && problem_.fit()(fit.residual()) > wanted) return;
    problem_.offer_primal(origin_ + fit.point(), problem_.target() - fit.residual());
    if (problem_.has_feasible_point()) {
      progress_.state = State::stalled;
      return;
    }
    judge(fit.residual(), fit.correlation());
    const Vector zero = Vector::Zero(fit.residual().size());
    const double gain = problem_.column_norms().maxCoeff();
    const PdhgOptions options{.weight = gain > 0 ? gain / problem_.target().norm() : 1};
    pdhg_.emplace(inner_, problem_.best_point(), zero, options);
    least_squares_.reset();
  }

  void lower_residual() {
    pdhg_->step();
    ++pdhg_steps_;
    progress_.products += std::exchange(inner_.progress.products, 0);
    if (pdhg_steps_ == next_cleaning_) least_squares_.emplace(problem_, inner_.witness);
  }

  void follow_barrier() {
    if (!barrier_) barrier_ = RecoveryMethod::named("barrier").start(problem_);
    barrier_->step();
    if (progress_.state != State::stalled) return;
    barrier_.reset();
    barrier_due_ = std::numeric_limits<Index>::max();
    progress_.state = State::running;
  }

  // Removes from the dual point its part in the range of A, which leaves a witness.
  void clean_witness() {
    judge(inner_.witness, inner_.correlation);
    if (progress_.state != State::running || least_squares_->step()) return;
    judge(least_squares_->residual(), least_squares_->correlation());
    least_squares_.reset();
    next_cleaning_ *= 2;
  }

  void judge(In r, In g) {
    const bool tight = problem_.residual_bound(r, g) >= (1 - problem_.tol()) * problem_.violation();
    if (tight || pdhg_steps_ >= kStepsToBeExact) problem_.offer_infeasibility(r, g);
  }

  MinNormProblem& problem_;
  LeastResidualProblem inner_;
  std::optional<LeastSquares> least_squares_;
  std::optional<Pdhg> pdhg_;
  Vector origin_;  // of the first least-squares fit
  StepperPtr barrier_;
  Index barrier_due_;
  Index steps_ = 0, pdhg_steps_ = 0, next_cleaning_ = kFirstCleaning;
};

inline const RecoveryMethod kFeasibilitySearch("feasibility-search", Patience::kSlow,
                                               [](RecoveryProblem& problem,
                                                  const MethodOptions&) -> StepperPtr {
                                                 return std::make_unique<FeasibilitySearch>(
                                                     problem.min_norm());
                                               });

}  // namespace linvex
