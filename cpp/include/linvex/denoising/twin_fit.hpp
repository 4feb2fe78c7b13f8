// Solves the twin problems of one window size: on working sets while the filter is sparse, and else
// by FISTA on the whole spectrum.
#pragma once

#include <numeric>

#include "linvex/denoising/twin_problem.hpp"
#include "linvex/filtering/problem/entries.hpp"
#include "linvex/filtering/working_set/small_solvers.hpp"
#include "linvex/filtering/working_set/violators.hpp"
#include "linvex/methods/fista.hpp"

namespace linvex {

// Each fit starts from the last one since aim().
class TwinFit {
 public:
  TwinFit(std::shared_ptr<const WindowShape> shape, FitRule rule)
      : rule_(rule),
        filters_{FilterOperator(shape), FilterOperator(shape)},
        both_(filters_[0], filters_[1]),
        spectrum_(shape->spectrum),
        norm_(spectrum_.norm()),
        target_(both_.rows()),
        output_(both_.rows()),
        point_(both_.cols()),
        correlation_(both_.cols()),
        gradient_(spectrum_.rows()) {
    if (rule.working_sets && spectrum_.height() == 1) kernel_.emplace(spectrum_.taps());
  }

  // The outputs of both twins, one after the other.
  const Vector& output() const { return output_; }

  // The first twin's filter. `taps` is aligned.
  void filter(Out taps) const { spectrum_.synthesise(point_.head(spectrum_.rows()), taps); }

  // Of the current fit.
  const Progress& progress() const { return whole_->progress; }

  void load(const double* data, const double* twin, Index line_step) {
    filters_[0].load(data, line_step);
    filters_[1].load(twin, line_step);
    rounding_.data_norm = filters_[0].samples().norm();
    for (auto& entries : entries_) entries.reset();
    bins_.clear();
    grams_ = {};
    lipschitz_ = 0;
  }

  void aim(Index row_delay, Index column_delay) {
    for (int t : {0, 1}) filters_[t].target(row_delay, column_delay, half(target_, t));
    rounding_.target_norm = half(target_, 0).norm();
    both_.adjoint(target_, correlation_);
    point_.setZero();
    output_.setZero();
    gradient_ = -half(correlation_, 0);
    residual_ = -half(target_, 0);
    dense_ = !kernel_;
  }

  void begin(double penalty, double slack) {
    penalty_ = penalty;
    rule_.slack = slack;
    rounds_ = 0;
    fista_.reset();
    whole_.emplace(both_, target_, norm_, penalty, rule_, rounding_);
  }

  // A short piece of the fit; false once that has ended.
  bool step() { return dense_ ? step_on_all_bins() : step_on_working_set(); }

 private:
  static constexpr int kMostRounds = 40;       // a set that doubles is complete long before
  static constexpr Index kStepsAtOnce = 32;    // of FISTA: milliseconds, in the longest window
  static constexpr Index kFewestNewBins = 32;  // fewer would not repay a round's two products
  static constexpr Index kLargestExact = 600;  // doubles; beyond, a rescue costs more than the fit
  // Gram entries for each double of the taps. Beyond, a product by FFT is the cheaper one.
  static constexpr double kMostGramEntries = 40;

  static Out half(Vector& both, int twin) {
    return both.segment(twin * both.size() / 2, both.size() / 2);
  }

  // The FISTA steps that cost about as much as the interior-point method on n doubles.
  static Index patience(Index n) {
    constexpr Index kFewestSteps = 200;
    return kFewestSteps + n;
  }

  Index steps_left() const { return rule_.max_iter - progress().iterations; }

  bool step_on_all_bins() {
    if (!fista_) fista_.emplace(*whole_, point_, FistaOptions{.lipschitz = lipschitz_});
    fista_->advance(std::min(kStepsAtOnce, steps_left()), Deadline(kInfinity));
    if (progress().state == State::running && steps_left() > 0) return true;
    point_ = fista_->point();
    output_ = fista_->image();
    lipschitz_ = fista_->lipschitz();
    const bool had_its_chance = progress().iterations > patience(spectrum_.rows());
    if (progress().state == State::running && had_its_chance && rule_.working_sets &&
        spectrum_.rows() <= kLargestExact) {
      finish_exactly();
    }
    return false;
  }

  // Rescues a fit that FISTA has not finished, by the interior-point method on all bins.
  void finish_exactly() {
    const Index n = spectrum_.rows();
    bins_.resize(spectrum_.bins());
    std::iota(bins_.begin(), bins_.end(), 0);
    for (int t : {1, 0}) {
      grams_[t].resize(n, n);
      for (Index j = 0; j < n; ++j) {
        filters_[t].apply(Vector::Unit(n, j), residual_);
        filters_[t].adjoint(residual_, grams_[t].col(j));
      }
      half(point_, t) = solve_exactly(t, Vector(half(point_, t)), spectrum_.weights(), penalty_);
      filters_[t].apply(half(point_, t), half(output_, t));
    }
    whole_->progress.products += 2 * n + 2;
    measure_first_twin();
    judge();
  }

  void measure_first_twin() {
    residual_ = half(output_, 0) - half(target_, 0);
    filters_[0].adjoint(residual_, gradient_);
  }

  void judge() {
    const double fit = residual_.norm();
    whole_->judge(fit, norm_.value(half(point_, 0)), -residual_.dot(half(target_, 0)), fit,
                  gradient_);
  }

  bool step_on_working_set() {
    judge();
    if (rounds_are_over()) {
      if (progress().iterations > 0) filters_[1].apply(half(point_, 1), half(output_, 1));
      return false;
    }
    ++rounds_;
    Progress& progress = whole_->progress;
    progress.state = State::running;
    add_violators(spectrum_, gradient_, penalty_, std::max(kFewestNewBins, std::ssize(bins_)),
                  bins_);
    dense_ = square(double(bins_.size())) > kMostGramEntries * double(spectrum_.cols());
    if (dense_) return true;
    progress.iterations += solve_on_bins(penalty_, steps_left());
    filters_[0].apply(half(point_, 0), half(output_, 0));
    measure_first_twin();
    progress.products += 2;
    return true;
  }

  bool rounds_are_over() const {
    // A start that passes by luck is still improved once: doing nothing is a poor estimate.
    const bool passed =
        progress().state != State::running && (rounds_ > 0 || norm_.dual(gradient_) <= penalty_);
    return passed || steps_left() <= 0 || rounds_ == kMostRounds;
  }

  // Returns the number of steps. Where FISTA is slow, as at a high signal-to-noise ratio, the
  // interior-point method solves both twins so accurately that they need no lock-step.
  Index solve_on_bins(double penalty, Index most_steps) {
    const Index n = 2 * std::ssize(bins_);
    Vector x(2 * n), c(2 * n);
    for (int t : {0, 1}) {
      if (!entries_[t]) {
        entries_[t].emplace(filters_[t], *kernel_);
        entries_[t]->prepare_gram(filters_[t]);
      }
      entries_[t]->extend_gram(bins_, grams_[t]);
      half(x, t) = gather_bins(half(point_, t), bins_);
      half(c, t) = gather_bins(half(correlation_, t), bins_);
    }
    const Vector weights = pick(spectrum_.weights(), bins_);
    const L1Norm norm(Blocks(n / 2, 2), spectrum_.real() ? weights : Vector());
    const Symmetric first(grams_[0]), second(grams_[1]);
    const TwinOperator both(first, second);
    TwinProblem small(both, c, norm, penalty, rule_, {}, half(target_, 0).squaredNorm());
    Fista fista(small, x, {.lipschitz = lipschitz_, .gram = true});
    fista.advance(std::min(most_steps, patience(n)), Deadline(kInfinity));
    x = fista.point();
    lipschitz_ = fista.lipschitz();
    const bool slow = small.progress.state == State::running && most_steps > patience(n);
    for (int t : {0, 1}) {
      if (slow) half(x, t) = solve_exactly(t, half(x, t), weights, penalty);
      scatter_bins(half(x, t), bins_, half(point_, t));
    }
    return slow ? 1 : small.progress.iterations;
  }

  Vector solve_exactly(int twin, In x, const Vector& weights, double penalty) {
    Scratch r(spectrum_.cols()), g(spectrum_.rows());
    scatter_bins(x, bins_, half(point_, twin));
    filters_[twin].apply(half(point_, twin), r);
    r -= half(target_, twin);
    filters_[twin].adjoint(r, g);
    return solve_small_least_squares(grams_[twin], x, gather_bins(g, bins_), r.squaredNorm(),
                                     half(target_, twin).squaredNorm(), weights,
                                     {Regulariser::penalty, penalty}, exact_accuracy());
  }

  // Twins that are solved apart must err by far less than they differ.
  Accuracy exact_accuracy() const {
    constexpr double kShareOfTol = 0.1, kLoosestTol = 1e-5;
    constexpr double kShareOfVariance = 0.01;  // of one sample's noise, if there is no tol
    if (rule_.tol > 0) {
      return {.relative = kShareOfTol * std::min(rule_.tol, kLoosestTol), .absolute = 0};
    }
    return {.relative = 0, .absolute = kShareOfVariance};
  }

  FitRule rule_;
  std::array<FilterOperator, 2> filters_;
  TwinOperator both_;
  const Spectrum& spectrum_;
  L1Norm norm_;
  std::optional<CauchyKernel> kernel_;
  std::array<std::optional<FilterEntries>, 2> entries_;
  Vector target_, output_, point_, correlation_;  // b, A u, u and A^H b of both twins
  Vector residual_, gradient_;                    // of the first twin
  Indices bins_;
  std::array<Matrix, 2> grams_;
  FilterRounding rounding_;
  std::optional<TwinProblem> whole_;
  std::optional<Fista> fista_;
  double penalty_ = 0, lipschitz_ = 0;
  int rounds_ = 0;
  bool dense_ = false;
};

}  // namespace linvex
