// The active-set method for the real l1 norm. An iteration is one full product, a choice of
// candidate columns, and pivots among those.
#pragma once

#include "linvex/constrained/pivoting.hpp"
#include "linvex/constrained/problem.hpp"
#include "linvex/prox/l1.hpp"
#include "linvex/runtime/gram.hpp"
#include "linvex/runtime/selection.hpp"

namespace linvex {

// The chosen columns divided by their weights, which leaves a problem in the plain l1 norm.
inline void weighted_columns(const Operator& a, const L1Norm& norm, const Indices& chosen,
                             double* out) {
  a.columns(chosen, out);
  for (Index c = 0; norm.weighted() && c < std::ssize(chosen); ++c) {
    VectorView(out + c * a.rows(), a.rows()) /= norm.weight(chosen[c]);
  }
}

class ActiveSet final : public Stepper {
 public:
  // It stalls when the support outgrows `largest_support`, beyond which pivots are too dear.
  ActiveSet(RecoveryProblem& problem, Index largest_support)
      : Stepper(problem.progress),
        problem_(problem),
        norm_(dynamic_cast<const L1Norm&>(problem.norm())),
        m_(problem.matrix().rows()),
        n_(problem.matrix().cols()),
        largest_support_(largest_support),
        pivoting_(std::min(m_, n_), norm_.nonneg()),
        r_(problem.target()),
        g_(problem.correlation()),
        x_(Vector::Zero(n_)),
        scores_(n_) {
    adopt(problem.best_point());
    top_ = offer_dual();
    lowest_floor_ = std::max(problem.penalty(), 1e-18 * top_);
    problem.test_infeasible(r_, g_, 0);
  }

  void step() override {
    // The floor falls with the residual, so that every round starts near its own answer.
    const bool quiet = rounds_++ > 0 && 8 * pivoting_.pivots() <= pivoting_.size();
    floor_ = std::max(std::min(floor_, (quiet ? 0.002 : 0.2) * top_), lowest_floor_);
    const WorkingSet set = extend(choose_candidates());
    const Index affordable = 50 + Index(2e8 / square(double(set.end)));
    pivoting_.descend(set, r_.squaredNorm(),
                      {problem_.aim(), floor_, std::min(20 * set.end + 50, affordable)});
    // Updating r, rather than forming b - A x, keeps its relative accuracy when it is tiny.
    for (Index slot = 0; slot < set.end; ++slot) {
      const double change = pivoting_.change()[slot];
      if (change != 0) simd::add_scaled(-change, column(slot), r_.data(), m_);
    }
    keep_support();

    top_ = problem_.price(r_, g_);
    problem_.offer_primal(x_, image_ = problem_.target() - r_);
    if (problem_.within_tol() && problem_.finish_with(x_)) return;
    problem_.settle();
    problem_.test_infeasible(r_, g_, norm_.value(x_));
    if (progress_.state == State::running && pivoting_.size() > largest_support_) {
      progress_.state = State::stalled;
    }
  }

 private:
  double* column(Index slot) { return columns_.data() + slot * m_; }

  double offer_dual() {
    const double top = norm_.dual(g_);
    problem_.offer_dual(r_, top);
    return top;
  }

  Indices choose_candidates() {
    if (norm_.nonneg()) {
      scores_ = g_;
    } else {
      scores_ = g_.cwiseAbs();
    }
    for (Index j = 0; norm_.weighted() && j < n_; ++j) scores_[j] /= norm_.weight(j);
    for (Index j : indices_) scores_[j] = 0;
    const Index k = pivoting_.size();
    const double level = pivoting_.level() > last_floor_ ? pivoting_.level() : floor_;
    const Index violators = (scores_.array() > level).count();
    const Index affordable = std::max<Index>(16, Index(4e9 / (double(m_) * (k + 64))));
    last_floor_ = floor_;
    // Where neighbouring columns are alike, as in an oversampled dictionary, a peak of g has many
    // violators on its slopes, and its top speaks for them all.
    const bool coherent = g_.head(n_ - 1).dot(g_.tail(n_ - 1)) > 0.5 * g_.squaredNorm();
    if (coherent) demote_slopes(level);
    const Index wanted = std::max<Index>(coherent ? 64 : 40, k / 2);
    return largest_positive(scores_, std::min({wanted, 2 * violators + 8, affordable}));
  }

  // Moves the scores that are no local maximum most of the way down to the level.
  void demote_slopes(double level) {
    double before = 0;
    for (Index j = 0; j < n_; ++j) {
      const double own = scores_[j], after = j + 1 < n_ ? scores_[j + 1] : 0;
      if (own > level && own < std::max(before, after)) scores_[j] = level + 0.1 * (own - level);
      before = own;
    }
  }

  // Appends columns to the working set as its candidates.
  WorkingSet extend(const Indices& candidates) {
    const Index first = std::ssize(indices_), count = std::ssize(candidates), end = first + count;
    indices_.insert(indices_.end(), candidates.begin(), candidates.end());
    if (columns_.size() < end * m_) columns_.conservativeResize(std::min(2 * end + 64, n_) * m_);
    weighted_columns(problem_.matrix(), norm_, candidates, column(first));
    if (!problem_.matrix().stored()) progress_.products += count;
    if (gram_.size() < count * end) gram_.resize(2 * count * end);
    trailing_gram(column(0), m_, first, end, gram_.data());
    values_.resize(end, 0), gradient_.resize(end);
    for (Index slot = 0; slot < end; ++slot) {
      gradient_[slot] = g_[indices_[slot]] / norm_.weight(indices_[slot]);
    }
    return {gram_.data(), first, end, values_.data(), gradient_.data()};
  }

  // Writes x, and packs the support into the first slots.
  void keep_support() {
    const Index k = pivoting_.size();
    std::vector<bool> used(indices_.size());
    for (Index j : indices_) x_[j] = 0;
    for (Index slot : pivoting_.slots()) {
      used[slot] = true;
      if (norm_.nonneg()) values_[slot] = std::max(values_[slot], 0.0);
      x_[indices_[slot]] = values_[slot] / norm_.weight(indices_[slot]);
    }
    for (Index position = 0, hole = 0; position < k; ++position) {
      const Index slot = pivoting_.slots()[position];
      if (slot < k) continue;
      while (used[hole]) ++hole;
      std::copy_n(column(slot), m_, column(hole));
      indices_[hole] = indices_[slot], values_[hole] = values_[slot];
      pivoting_.move_slot(position, hole++);
    }
    indices_.resize(k), values_.resize(k);
  }

  // Starts from a point if its support is small enough to factorise.
  void adopt(In start) {
    Indices support;
    for (Index j = 0; j < n_; ++j) {
      if (start[j] != 0) support.push_back(j);
    }
    if (support.empty() || std::ssize(support) > std::min({m_, largest_support_, Index{1500}}))
      return;
    const WorkingSet set = extend(support);
    for (Index slot = 0; slot < set.end; ++slot) {
      set.x[slot] = start[support[slot]] * norm_.weight(support[slot]);
      if (pivoting_.adopt(set, slot)) simd::add_scaled(-set.x[slot], column(slot), r_.data(), m_);
    }
    keep_support();
    problem_.adjoint(r_, g_);
  }

  RecoveryProblem& problem_;
  const L1Norm& norm_;
  Index m_, n_, largest_support_, rounds_ = 0;
  Pivoting pivoting_;
  Vector r_, g_, x_, scores_, image_;
  Indices indices_;  // the column in each slot
  Vector columns_, gram_;
  std::vector<double> values_, gradient_;
  double top_, lowest_floor_, floor_ = kInfinity, last_floor_ = kInfinity;
};

}  // namespace linvex
