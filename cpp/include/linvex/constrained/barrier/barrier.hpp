// Path following with smoothed norms, for small problems that resist every other method. After
// Nesterov and Nemirovski, "Interior-Point Polynomial Algorithms in Convex Programming".
//
//   minimise phi_mu(x) + f_mu(y)  subject to  A x + y = b,
//
// where phi_mu smooths c, and f_mu is the Lasso's fit or smooths price * max(|y|_p, eps). Each step
// is a Newton step with a line search. At a centred point the price rises, while the residual is
// outside the ball, and otherwise mu falls. The multiplier of the constraint is the dual point; if
// the price rises without end, it becomes a proof of infeasibility.
#pragma once

#include "linvex/constrained/barrier/block_terms.hpp"
#include "linvex/constrained/barrier/envelope_term.hpp"
#include "linvex/constrained/barrier/newton_system.hpp"
#include "linvex/constrained/barrier/spectral_term.hpp"
#include "linvex/constrained/problem/registry.hpp"

namespace linvex {

class Barrier final : public Stepper {
 public:
  explicit Barrier(RecoveryProblem& problem)
      : Stepper(problem.progress),
        problem_(problem),
        m_(problem.matrix().rows()),
        n_(problem.matrix().cols()),
        system_(problem),
        point_(Vector::Zero(n_ + m_)),
        multiplier_(Vector::Zero(n_ + m_)),
        pull_(n_ + m_),
        direction_(n_ + m_),
        trial_(n_ + m_),
        image_(m_) {
    const Vector& b = problem.target();
    const double top = problem.norm().dual(problem.correlation());
    // A lower bound on the cost of fitting b, and so the scale of everything.
    const double cost = top > 0 ? b.squaredNorm() / top : 1;
    cost_term_ = smoothed_norm(top > 0 ? problem.correlation().norm() / top : 1);
    fit_term_ = smoothed_fit();
    cost_softness_.mu = kFirstSoftness * cost / blocks();
    fit_softness_ = {cost_softness_.mu, kPriceGrowth * cost / problem.fit()(b), problem.aim()};
    fit_softness_.corner = fit_softness_.mu / fit_softness_.price;
    last_price_ = kPriceRange * fit_softness_.price;
    start_inside();
  }

  void step() override {
    if (!differentiate(point_)) return give_up();
    cost_term_->factorize(cost_softness_);
    fit_term_->factorize(fit_softness_);
    const double decrement = system_.solve(*cost_term_, *fit_term_, pull_, direction_, r());
    if (!std::isfinite(decrement) || !simd::all_finite(r().data(), m_)) return give_up();
    problem_.price(r(), g());
    if (problem_.within_tol()) finish();
    if (progress_.state != State::running) return;
    const double length = search();
    offer();
    ++steps_at_level_;
    // After a rise of the price, a second step removes the rounding of the multiplier's jump.
    if (progress_.state != State::running || (price_rose_ && steps_at_level_ < 2)) return;
    const bool centred = decrement < kCentred * cost_softness_.mu;
    if (centred || length == 0 || steps_at_level_ >= kMostStepsAtLevel) next_level();
  }

 private:
  // These are the quickest of those that solved every one of some thousand random problems.
  static constexpr double kFirstSoftness = 3, kSharpening = 10, kPriceGrowth = 30, kCentred = 1;
  static constexpr int kMostStepsAtLevel = 30;
  // Beyond this the multiplier is rounding error.
  static constexpr double kPriceRange = 1e17;

  VectorView x() { return {point_.data(), n_}; }
  VectorView y() { return {point_.data() + n_, m_}; }
  VectorView g() { return {multiplier_.data(), n_}; }
  VectorView r() { return {multiplier_.data() + n_, m_}; }
  double blocks() const { return double(m_ + n_); }  // at most
  void give_up() { progress_.state = State::stalled; }

  std::unique_ptr<SmoothTerm> smoothed_norm(double slope_length) const {
    const NormForm form = problem_.norm().form();
    switch (form.kind) {
      case NormForm::sum:
        if (form.nonneg && !form.blocks->scalar()) {
          return std::make_unique<EnvelopeTerm>(problem_.norm(), slope_length);
        }
        if (form.nonneg) return std::make_unique<OrthantTerm>(*form.weights);
        return std::make_unique<SumTerm>(*form.blocks, *form.weights);
      case NormForm::largest:
        return std::make_unique<LargestTerm>(*form.blocks, form.weights->cwiseInverse());
      case NormForm::spectral:
        if (form.is_complex) return std::make_unique<SpectralTerm<Complex>>(form.cols, form.rows);
        return std::make_unique<SpectralTerm<double>>(form.cols, form.rows);
      default:
        return std::make_unique<EnvelopeTerm>(problem_.norm(), slope_length);
    }
  }

  std::unique_ptr<SmoothTerm> smoothed_fit() const {
    constexpr double kLargestPower = 1e9;  // beyond it the norm is the largest entry, to rounding
    if (problem_.penalty() > 0) return std::make_unique<QuadraticTerm>(problem_.penalty());
    const Fit& fit = problem_.fit();
    if (fit.p == 2) return std::make_unique<LargestTerm>(Blocks(1, m_), Vector());
    const Blocks entries(m_ / fit.width, fit.width);
    if (fit.p > kLargestPower) return std::make_unique<LargestTerm>(entries, Vector());
    return std::make_unique<PowerTerm>(entries, fit.p);
  }

  void start_inside() {
    const NormForm form = problem_.norm().form();
    for (Index j = 0; form.nonneg && j < n_; ++j) {
      const Index block = form.blocks->block_of(j);
      point_[j] = cost_softness_.mu / (form.weights->size() ? (*form.weights)[block] : 1);
    }
    problem_.apply(x(), image_);
    y() = problem_.target() - image_;
  }

  // Leaves in `pull_` the gradient less the multipliers, which is small near the path.
  bool differentiate(In point) {
    if (!cost_term_->differentiate(point.head(n_), cost_softness_, pull_.head(n_))) return false;
    fit_term_->differentiate(point.tail(m_), fit_softness_, pull_.tail(m_));
    pull_ -= multiplier_;
    return simd::all_finite(pull_.data(), pull_.size());
  }

  double slope_at(double length) {
    trial_ = point_ + length * direction_;
    return differentiate(trial_) ? pull_.dot(direction_) : kInfinity;
  }

  // Moves nearly to the minimum along the direction. Slopes keep their digits; values would not.
  double search() {
    constexpr double kFlat = 0.01, kFlatEnough = 0.1, kLongest = 100;
    constexpr int kMostHalvings = 50;
    const double first = slope_at(0);
    if (!(first < 0)) return 0;
    double low = 0, high = 1, slope = slope_at(high);
    while (slope < kFlat * first && high < kLongest) {
      low = high;
      high *= 2;
      slope = slope_at(high);
    }
    if (slope <= -kFlat * first) low = high;
    for (int i = 0; i < kMostHalvings && high - low > kFlat * low; ++i) {
      const double middle = (low + high) / 2;
      slope = slope_at(middle);
      (slope > 0 ? high : low) = middle;
      if (slope <= 0 && slope > kFlatEnough * first) break;
    }
    point_ += low * direction_;
    return low;
  }

  void offer() {
    Vector inside(n_);
    problem_.norm().prox(x(), 0, inside);
    problem_.apply(inside, image_);
    problem_.offer_primal(inside, image_);
    cost_ = problem_.norm().value(inside);
    // An infeasible problem is owed the point of least residual, which r then nearly matches.
    const double least = r().dot(problem_.target()) / problem_.fit().dual(r());
    if (least >= (1 - problem_.tol()) * problem_.violation())
      problem_.offer_infeasibility(r(), g());
  }

  // The interior has no exact zeros. A proximal step restores them, and the other entries make up
  // for what that does to A x.
  void finish() {
    constexpr int kMostAttempts = 4;  // a level or two more, before the interior point must do
    const double step = std::sqrt(cost_softness_.mu * cost_) / g().squaredNorm();
    if (std::isfinite(step)) {
      Vector sparse(n_), change = Vector::Zero(n_ + m_);
      problem_.norm().prox(x() + step * g(), step, sparse);
      change.head(n_) = sparse - x();
      system_.keep_constraint(*cost_term_, *fit_term_, change);
      for (Index j = 0; j < n_; ++j) sparse[j] = sparse[j] == 0 ? 0 : point_[j] + change[j];
      if (problem_.finish_with(sparse)) return;
    }
    ++attempts_;
    if (attempts_ >= kMostAttempts) problem_.settle();
  }

  void next_level() {
    constexpr double kPressed = 0.1;  // a slope of this share of the price may be held down by it
    constexpr double kFinest = 1e-6;  // of the tolerance: a smaller mu can gain nothing
    constexpr double kLeastBlur = 1e-9;   // the residual need not be minimised more exactly
    constexpr double kCornerShare = 0.3;  // of the ball, that round corners may take
    steps_at_level_ = 0;
    ++levels_;
    differentiate(point_);
    const bool constrained = problem_.penalty() == 0;
    const double residual = problem_.fit()(y());
    double mu = cost_softness_.mu, slope = fit_term_->slope();
    price_rose_ = constrained && slope > kPressed * fit_softness_.price;
    if (price_rose_) {
      fit_softness_.price *= kPriceGrowth;
      slope *= std::sqrt(kPriceGrowth);
      mu = std::max({mu, cost_ / blocks(), kLeastBlur * slope * residual / blocks()});
    } else {
      mu /= kSharpening;
    }
    if (fit_softness_.price > last_price_ || levels_ > kMostLevels) return give_up();
    if (mu * blocks() < kFinest * problem_.tol() * cost_) return give_up();
    cost_softness_.mu = fit_softness_.mu = mu;
    if (constrained) {
      const double aim = problem_.aim();
      fit_softness_.floor = std::max(aim - 2 * problem_.residual_noise(x()), aim / 2);
      const double widest = kCornerShare * std::max(residual, aim) / double(m_);
      fit_softness_.corner = std::min({fit_softness_.corner, mu / slope, widest});
    }
    extrapolate();
  }

  // Near its end the path is a straight line in mu.
  void extrapolate() {
    const Vector previous = std::exchange(last_centre_, point_);
    if (price_rose_ || previous.size() == 0) return;
    direction_ = (point_ - previous) * (1 / kSharpening);
    search();
  }

  static constexpr int kMostLevels = 50;  // twice what the ranges of mu and the price need

  RecoveryProblem& problem_;
  Index m_, n_;
  NewtonSystem system_;
  std::unique_ptr<SmoothTerm> cost_term_, fit_term_;
  Softness cost_softness_, fit_softness_;
  Vector point_, multiplier_;  // (x, y) and (A^T r, r)
  Vector pull_, direction_, trial_, last_centre_, image_;
  double cost_ = 0, last_price_;
  int steps_at_level_ = 0, levels_ = 0, attempts_ = 0;
  bool price_rose_ = false;
};

inline const RecoveryMethod kBarrier("barrier", Patience::kDescent,
                                     [](RecoveryProblem& problem,
                                        const MethodOptions&) -> StepperPtr {
                                       return std::make_unique<Barrier>(problem);
                                     });

}  // namespace linvex
