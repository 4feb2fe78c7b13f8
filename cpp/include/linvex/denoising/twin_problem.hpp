// Penalised least squares on one window of data with unit noise, and in lock-step on its perturbed
// twin. The two are stacked into one problem, so they share every step size, restart and stop, and
// their difference measures how the fit depends on the noise.
#pragma once

#include "linvex/filtering/problem/objective.hpp"
#include "linvex/methods/composite.hpp"
#include "linvex/runtime/ledger.hpp"

namespace linvex {

struct FitRule {
  double tol;  // a relative gap; 0 asks only for the accuracy that the noise makes meaningful
  Index max_iter;
  bool working_sets;
  double slack = 0;  // that accuracy, as a share of the penalty paid

  State judge(double cost, double bound, double penalty_paid) const {
    const State state = verdict(cost, bound, tol);
    const bool early = tol == 0 && cost - bound <= slack * (penalty_paid + 1);
    return state == State::running && early ? State::stopped : state;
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
              FilterRounding rounding, double squared_target = 0)
      : matrix_(a),
        target_(std::move(b)),
        norm_(norm),
        objective_{.uniform = false, .psi = {Regulariser::penalty, penalty}},
        rule_(rule),
        rounding_(rounding),
        squared_target_(squared_target) {}

  const Operator& matrix() const override { return matrix_; }
  const Vector& target() const override { return target_; }
  void prox_dual(In v, double step, Out out) override { out = v / (1 + step); }

  void prox_primal(In v, double step, Out out) override {
    const Index n = v.size() / 2;
    size_ = norm_.prox(v.head(n), step * objective_.psi.size, out.head(n));
    norm_.prox(v.tail(n), step * objective_.psi.size, out.tail(n));
  }

  void offer(In x, In ax, In r, In g) override {
    const Index m = target_.size() / 2, n = x.size() / 2;
    if (squared_target_ == 0) {
      judge((ax - target_).head(m).norm(), size_, -r.head(m).dot(target_.head(m)), r.head(m).norm(),
            g.head(n));
      return;
    }
    if (progress.iterations % 2 == 0) return;  // on a few bins, judging costs much of a step
    Scratch gradient(n);
    gradient = (ax - target_).head(n);
    const double c = squared_target_ - target_.head(n).dot(x.head(n));
    const double fit = std::sqrt(std::max(c + gradient.dot(x.head(n)), 0.0));
    judge(fit, size_, c, fit, gradient);
  }

  // From |r| and |u|_1 at the point, and -<v, b>, |v| and A^H v at a dual point.
  void judge(double fit, double size, double c, double v_norm, In g) {
    progress.objective = objective_.value(fit, size);
    const double bound = objective_.lower_bound(c - rounding_.in_correlation(v_norm), v_norm,
                                                norm_.dual(g) + rounding_.in_adjoint(v_norm));
    progress.lower_bound = std::max(progress.lower_bound, bound);
    progress.state =
        rule_.judge(progress.objective, progress.lower_bound, objective_.psi.value(size));
  }

 private:
  const Operator& matrix_;
  Vector target_;
  const L1Norm& norm_;
  FilterObjective objective_;
  FitRule rule_;
  FilterRounding rounding_;
  double squared_target_;
  double size_ = 0;  // |u|_1 of the first twin, from the last prox
};

}  // namespace linvex
