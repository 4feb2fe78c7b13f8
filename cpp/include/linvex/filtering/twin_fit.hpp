// Penalised least squares on one window of data with unit noise, and in lock-step on its perturbed
// twin. The two are stacked into one problem, so they share every step size, restart and stop, and
// their difference measures how the fit depends on the noise.
#pragma once

#include "linvex/filtering/working_set.hpp"
#include "linvex/methods/fista.hpp"

namespace linvex {

struct FitRule {
  double tol;  // a relative gap; 0 asks only for the accuracy that the noise makes meaningful
  Index max_iter;
  bool working_sets;
  double slack = 0;  // that accuracy, as a share of the penalty paid

  double allowed_gap(double value, double penalty_paid) const {
    return tol > 0 ? tol * value : slack * (penalty_paid + 1);
  }
};

// A small Gram matrix over bins. It skips the bins that are zero, as most are.
class Symmetric final : public Operator {
 public:
  explicit Symmetric(const Matrix& gram)
      : Operator(gram.rows(), gram.rows()), entries_(gram.data()) {}

  void apply(In x, Out out) const override {
    const Index n = rows();
    double* result = out.data();
    std::fill_n(result, n, 0.0);
    const auto next = [&](Index j) {
      while (j < n && x[j] == 0 && x[j + 1] == 0) j += 2;
      return j;
    };
    for (Index j = next(0), k; j < n; j = next(k + 2)) {
      k = next(j + 2);
      const double *a = entries_ + j * n, *b = entries_ + (k < n ? k : j) * n;
      const double a0 = x[j], a1 = x[j + 1], b0 = k < n ? x[k] : 0, b1 = k < n ? x[k + 1] : 0;
      simd::each(n, [=](auto at) {
        at.store(result, at(result) + a0 * at(a) + a1 * at(a + n) + b0 * at(b) + b1 * at(b + n));
      });
    }
  }
  void adjoint(In y, Out out) const override { apply(y, out); }

 private:
  const double* entries_;
};

// Two halves of a vector, each under its own operator.
class TwinOperator final : public Operator {
 public:
  TwinOperator(const Operator& first, const Operator& second)
      : Operator(2 * first.rows(), 2 * first.cols()), first_(first), second_(second) {}

  void apply(In x, Out out) const override {
    first_.apply(x.head(cols() / 2), out.head(rows() / 2));
    second_.apply(x.tail(cols() / 2), out.tail(rows() / 2));
  }
  void adjoint(In y, Out out) const override {
    first_.adjoint(y.head(rows() / 2), out.head(cols() / 2));
    second_.adjoint(y.tail(rows() / 2), out.tail(cols() / 2));
  }

 private:
  const Operator &first_, &second_;
};

// The stacked problem, on whole spectra or, for `squared_target` > 0, on the Gram matrices of some
// bins. Only the first twin is judged, and the last point counts rather than the best.
class TwinProblem final : public CompositeProblem {
 public:
  TwinProblem(const Operator& a, Vector b, const L1Norm& norm, double penalty, FitRule rule,
              double squared_target = 0)
      : a_(a),
        b_(std::move(b)),
        norm_(norm),
        objective_{false, {Regulariser::penalty, penalty}},
        rule_(rule),
        squared_target_(squared_target) {}

  const Operator& matrix() const override { return a_; }
  const Vector& target() const override { return b_; }
  void prox_dual(In v, double step, Out out) override { out = v / (1 + step); }

  void prox_primal(In v, double step, Out out) override {
    const Index n = v.size() / 2;
    size_ = norm_.prox(v.head(n), step * objective_.psi.size, out.head(n));
    norm_.prox(v.tail(n), step * objective_.psi.size, out.tail(n));
  }

  void offer(In x, In ax, In r, In g) override {
    const Index m = b_.size() / 2, n = x.size() / 2;
    if (squared_target_ == 0) {
      return judge((ax - b_).head(m).norm(), size_, -r.head(m).dot(b_.head(m)), r.head(m).norm(),
                   g.head(n));
    }
    if (progress.iterations % 2 == 0) return;
    Scratch gradient(n);
    gradient = (ax - b_).head(n);
    const double c = squared_target_ - b_.head(n).dot(x.head(n));
    const double fit = std::sqrt(std::max(c + gradient.dot(x.head(n)), 0.0));
    judge(fit, size_, c, fit, gradient);
  }

  // From |r| and |u|_1 at the point, and -<v, b>, |v| and A^H v at a dual point.
  void judge(double fit, double size, double c, double v_norm, In g) {
    progress.objective = objective_.value(fit, size);
    progress.lower_bound =
        std::max(progress.lower_bound, objective_.lower_bound(c, v_norm, norm_.dual(g)));
    const double allowed = rule_.allowed_gap(progress.objective, objective_.psi.value(size));
    if (progress.objective - progress.lower_bound <= allowed) {
      progress.state = State::converged;
    }
  }

 private:
  const Operator& a_;
  Vector b_;
  const L1Norm& norm_;
  FilterObjective objective_;
  FitRule rule_;
  double squared_target_, size_ = 0;
};

// Fits on windows of one size. Each fit starts from the last one since aim().
class TwinFit {
 public:
  TwinFit(std::shared_ptr<const WindowShape> shape, FitRule rule)
      : rule_(rule),
        filters_{FilterOperator(shape), FilterOperator(shape)},
        both_(filters_[0], filters_[1]),
        spectrum_(shape->spectrum),
        norm_(spectrum_.norm()),
        b_(both_.rows()),
        output_(both_.rows()),
        u_(both_.cols()),
        correlation_(both_.cols()),
        g_(spectrum_.rows()) {
    if (rule.working_sets && spectrum_.height() == 1) kernel_.emplace(spectrum_.taps());
  }

  // The outputs of both twins, one after the other.
  const Vector& output() const { return output_; }

  void load(const double* data, const double* twin, Index line_step) {
    filters_[0].load(data, line_step), filters_[1].load(twin, line_step);
    entries_[0].reset(), entries_[1].reset();
    bins_.clear(), grams_ = {}, lipschitz_ = 0;
  }

  void aim(Index row_delay, Index column_delay) {
    for (int t : {0, 1}) filters_[t].target(row_delay, column_delay, half(b_, t));
    both_.adjoint(b_, correlation_);
    u_.setZero(), output_.setZero();
    g_ = -half(correlation_, 0), r_ = -half(b_, 0);
    dense_ = !kernel_;
  }

  Progress solve(double penalty, double slack) {
    rule_.slack = slack;
    TwinProblem whole(both_, b_, norm_, penalty, rule_);
    Progress& progress = whole.progress;
    if (!dense_) solve_on_working_sets(whole, penalty);
    if (dense_ && progress.state == State::running) {
      Fista fista(whole, u_, {.lipschitz = lipschitz_});
      fista.advance(rule_.max_iter - progress.iterations, Deadline(kInfinity));
      u_ = fista.point(), output_ = fista.image(), lipschitz_ = fista.lipschitz();
    }
    return progress;
  }

 private:
  static Out half(Vector& both, int twin) {
    return both.segment(twin * both.size() / 2, both.size() / 2);
  }

  void solve_on_working_sets(TwinProblem& whole, double penalty) {
    Progress& progress = whole.progress;
    for (int round = 0;; ++round) {
      const double fit = r_.norm();
      whole.judge(fit, norm_.value(half(u_, 0)), -r_.dot(half(b_, 0)), fit, g_);
      // A start that passes by luck is still improved once: doing nothing is a poor estimate.
      const bool pointless = round > 0 || norm_.dual(g_) <= penalty;
      if (pointless && progress.state != State::running) break;
      if (progress.iterations >= rule_.max_iter || round == 40) break;
      progress.state = State::running;
      add_violators(spectrum_, g_, penalty, std::max<Index>(32, std::ssize(bins_)), bins_);
      // Beyond this size a product by FFT is cheaper than one with the Gram matrix.
      dense_ = square(double(bins_.size())) > 40 * double(spectrum_.cols());
      if (dense_) return;
      progress.iterations += solve_on_bins(penalty, rule_.max_iter - progress.iterations);
      filters_[0].apply(half(u_, 0), half(output_, 0));
      r_ = half(output_, 0) - half(b_, 0);
      filters_[0].adjoint(r_, g_);
      progress.products += 2;
    }
    if (progress.iterations > 0) filters_[1].apply(half(u_, 1), half(output_, 1));
  }

  // Returns the number of steps. Where FISTA is slow, as at a high signal-to-noise ratio, the
  // interior-point method solves both twins so accurately that they need no lock-step.
  Index solve_on_bins(double penalty, Index most_steps) {
    const Index n = 2 * std::ssize(bins_);
    Vector x(2 * n), c(2 * n);
    for (int t : {0, 1}) {
      if (!entries_[t]) entries_[t].emplace(filters_[t], *kernel_, true);
      entries_[t]->extend_gram(bins_, grams_[t]);
      half(x, t) = gather_bins(half(u_, t), bins_);
      half(c, t) = gather_bins(half(correlation_, t), bins_);
    }
    const Vector weights = pick(spectrum_.weights(), bins_);
    const L1Norm norm(Blocks(n / 2, 2), spectrum_.real() ? weights : Vector());
    const Symmetric first(grams_[0]), second(grams_[1]);
    const TwinOperator both(first, second);
    TwinProblem small(both, c, norm, penalty, rule_, half(b_, 0).squaredNorm());
    Fista fista(small, x, {.lipschitz = lipschitz_, .gram = true});
    const Index patience = 200 + n;
    fista.advance(std::min(most_steps, patience), Deadline(kInfinity));
    x = fista.point(), lipschitz_ = fista.lipschitz();
    const bool slow = small.progress.state == State::running && most_steps > patience;
    for (int t : {0, 1}) {
      if (slow) half(x, t) = solve_exactly(t, half(x, t), weights, penalty);
      scatter_bins(half(x, t), bins_, half(u_, t));
    }
    return slow ? 1 : small.progress.iterations;
  }

  Vector solve_exactly(int twin, In x, const Vector& weights, double penalty) {
    Scratch r(spectrum_.cols()), g(spectrum_.rows());
    scatter_bins(x, bins_, half(u_, twin));
    filters_[twin].apply(half(u_, twin), r);
    filters_[twin].adjoint(r -= half(b_, twin), g);
    const Accuracy accuracy =
        rule_.tol > 0 ? Accuracy{0.1 * std::min(rule_.tol, 1e-5), 0} : Accuracy{0, 0.01};
    return solve_small_least_squares(grams_[twin], x, gather_bins(g, bins_), r.squaredNorm(),
                                     half(b_, twin).squaredNorm(), weights,
                                     {Regulariser::penalty, penalty}, accuracy);
  }

  FitRule rule_;
  std::array<FilterOperator, 2> filters_;
  TwinOperator both_;
  const Spectrum& spectrum_;
  L1Norm norm_;
  std::optional<CauchyKernel> kernel_;
  std::array<std::optional<FilterEntries>, 2> entries_;
  Vector b_, output_, u_, correlation_;  // both twins
  Vector r_, g_;                         // the first twin's residual and gradient
  Indices bins_;
  std::array<Matrix, 2> grams_;
  double lipschitz_ = 0;
  bool dense_ = false;
};

}  // namespace linvex
