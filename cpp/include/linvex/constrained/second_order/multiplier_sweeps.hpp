// The real l1 norm under a smooth lp bound, on a working set of columns. It is ADMM on
// b - A x = y, |y|_p <= eps, with one sweep of coordinate descent in place of the exact step in x:
//   x = a sweep on kappa |x|_1 + |A x - (b - y + kappa r)|^2 / 2
//   v = b - A x + kappa r,  y = project(v),  r = (v - y) / kappa,
// and Anderson mixing of (x, v). A few dozen sweeps solve a well-conditioned problem, for far less
// than its Gram matrices cost. Nothing guarantees that, so it soon gives way to Newton's method.
// An iteration is a run of sweeps and one full product.
#pragma once

#include "linvex/constrained/problem/min_norm_problem.hpp"
#include "linvex/constrained/second_order/column_cache.hpp"
#include "linvex/methods/anderson.hpp"
#include "linvex/methods/working_set.hpp"
#include "linvex/runtime/selection.hpp"

namespace linvex {

class MultiplierSweeps final : public WorkingSetMethod {
 public:
  static bool suits(const MinNormProblem& problem) {
    const NormForm form = problem.norm().form();
    return problem.fit().p != 2 && !problem.exact() && form.kind == NormForm::sum &&
           form.blocks->count() == problem.matrix().cols();
  }

  explicit MultiplierSweeps(MinNormProblem& problem)
      : WorkingSetMethod(problem.progress),
        problem_(problem),
        weights_(problem.norm()),
        m_(problem.matrix().rows()),
        columns_(problem, weights_),
        point_(Vector::Zero(problem.matrix().cols())),
        correlation_(point_.size()),
        residual_(problem.target()),
        inside_(m_),
        dual_(m_) {
    problem.fit().norm->project(residual_, problem.aim(), inside_);
    problem.fit().gradient(residual_, dual_);
    top_ = problem.price(dual_, correlation_);
    weights_.score(correlation_, scores_);
  }

 private:
  static constexpr Index kMostSweeps = 250;  // in all: about what Newton's method would cost
  static constexpr Index kMostInRun = 60;    // before the next look at all columns
  static constexpr Index kMixedSweeps = 8;

  // Keeps the support, and fills the set with the best of the other columns.
  bool grow() override {
    constexpr double kNearlyViolated = 0.85;  // a score that is likely to pass 1
    constexpr double kGrowth = 1.5;           // of the support
    constexpr Index kFewestColumns = 30, kRowsPerFirstColumn = 8;
    if (sweeps_ >= kMostSweeps || !(top_ > 0 && top_ < kInfinity)) return false;
    const Index support = (point_.array() != 0).count();
    const Index room =
        std::max({kFewestColumns, m_ / kRowsPerFirstColumn, Index(kGrowth * double(support))});
    for (Index j = 0; j < scores_.size(); ++j) {
      if (point_[j] != 0 || (support > 0 && scores_[j] < kNearlyViolated)) scores_[j] = 0;
    }
    const double outside = scores_.maxCoeff();
    const Indices fresh = keep_only(largest_positive(scores_, room - support));
    const bool violated = std::ranges::any_of(fresh, [&](Index j) { return scores_[j] > 1; });
    columns_.append(fresh);
    aim(support == 0 ? 1 : violated ? std::min(outside - 1, 1.0) : 0);
    // The multiplier of a poor set is too large, and the first one has no scale at all.
    constexpr double kFarFromFeasible = 1.5;
    if (support == 0 || top_ > kFarFromFeasible) dual_ /= top_;
    return true;
  }

  // Drops the unused columns that are not wanted, and returns the wanted ones that it lacks.
  Indices keep_only(Indices wanted) {
    std::vector<bool> lacking(point_.size());
    for (Index j : wanted) lacking[j] = true;
    for (Index slot = columns_.size() - 1; slot >= 0; --slot) {
      const Index j = columns_.indices()[slot], last = columns_.size() - 1;
      if (point_[j] == 0 && !lacking[j]) {
        if (slot < last) columns_.move(last, slot);
        columns_.truncate(last);
      }
      lacking[j] = false;
    }
    std::erase_if(wanted, [&](Index j) { return !lacking[j]; });
    return wanted;
  }

  // The set need only be solved somewhat better than the columns outside it are satisfied.
  void aim(double violation) {
    constexpr double kShareOfViolation = 0.1, kShareOfTol = 0.3;
    const double finest = std::min(kShareOfTol * problem_.tol(), kShareOfTol * accuracy_);
    accuracy_ = std::max(kShareOfViolation * violation, finest);
  }

  bool solve() override {
    constexpr double kBalance = 0.6;  // |kappa r| over |b - A x|, as was quickest from p = 1.2 to 4
    constexpr double kSetback = 2;    // mixing is not monotone, so a smaller rise is let pass
    const Index k = columns_.size();
    const double kappa = kBalance * std::max(residual_.norm(), inside_.norm()) / dual_.norm();
    // x is held times the lengths of its columns, so that all of the state has the units of b.
    Vector lengths(k), state(k + 2 * m_), move(k + m_), pull(m_);
    auto x = state.head(k), v = state.segment(k, m_), residual = state.tail(m_);
    for (Index slot = 0; slot < k; ++slot) {
      const Index j = columns_.indices()[slot];
      lengths[slot] = ConstVectorView(columns_.column(slot), m_).norm();
      x[slot] = point_[j] * weights_[j] * lengths[slot];
    }
    v = inside_ + kappa * dual_;
    residual = residual_;
    AndersonMixing mixing(state.size(), move.size(), kMixedSweeps);
    double last_move = kInfinity;
    for (Index left = std::min(kMostInRun, kMostSweeps - sweeps_); left > 0; --left) {
      Interrupt::poll_before(2 * blas::flops<double>(m_, k, 1));
      move = state.head(k + m_);
      pull = residual + v - 2 * inside_;
      const double worst = sweep(kappa, lengths, x, pull);
      residual = pull + 2 * inside_ - v;
      v = pull + inside_;
      move = state.head(k + m_) - move;
      ++sweeps_;
      const double error = std::max(worst, move.tail(m_).norm() / (v - inside_).norm());
      if (error <= accuracy_) left = 1;
      if (move.norm() > kSetback * last_move) mixing.clear();
      last_move = move.norm();
      if (left > 1) mixing.mix(state, move);
      if (!state.allFinite()) {
        progress_.state = State::stalled;
        return false;
      }
      threshold_ = problem_.fit().norm->project(v, problem_.aim(), inside_, threshold_);
    }
    dual_ = (v - inside_) / kappa;
    for (Index slot = 0; slot < k; ++slot) {
      const Index j = columns_.indices()[slot];
      point_[j] = x[slot] / (weights_[j] * lengths[slot]);
    }
    return true;
  }

  // `pull` is the residual of the sweep's lasso. Returns the largest error that it met in a score.
  double sweep(double kappa, In lengths, Out x, Out pull) {
    double worst = 0;
    for (Index slot = 0; slot < x.size(); ++slot) {
      const double* column = columns_.column(slot);
      const double inverse = 1 / lengths[slot], level = kappa * inverse;
      const double free = x[slot] + inverse * simd::dot(column, pull.data(), m_);
      const double next =
          weights_.nonneg() ? std::max(free - level, 0.0) : free - simd::clip(free, level);
      if (next == x[slot]) continue;
      simd::add_scaled((x[slot] - next) * inverse, column, pull.data(), m_);
      worst = std::max(worst, std::abs(next - x[slot]) * lengths[slot]);
      x[slot] = next;
    }
    return worst / kappa;
  }

  void price() override {
    Vector image = Vector::Zero(m_);
    for (Index slot = 0; slot < columns_.size(); ++slot) {
      const Index j = columns_.indices()[slot];
      if (point_[j] == 0) continue;
      simd::add_scaled(point_[j] * weights_[j], columns_.column(slot), image.data(), m_);
    }
    residual_ = problem_.target() - image;
    top_ = problem_.price(dual_, correlation_);
    weights_.score(correlation_, scores_);
    problem_.offer_primal(point_, image);
    problem_.settle();
  }

  MinNormProblem& problem_;
  EntryWeights weights_;
  Index m_;
  ColumnCache columns_;
  Vector point_, correlation_, scores_;
  Vector residual_, inside_, dual_;                        // b - A x, y and r
  double top_ = 0, threshold_ = 0, accuracy_ = kInfinity;  // top_ is the largest score
  Index sweeps_ = 0;
};

}  // namespace linvex
