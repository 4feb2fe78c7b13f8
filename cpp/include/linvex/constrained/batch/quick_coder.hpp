// The quick way through a row of a batch whose support is small, and whose eps is not. Pivots find
// the support from single-precision data, and Newton's steps on fresh residuals refine the values.
// The proof computes in double precision every entry of A^T r that could be the largest.
#pragma once

#include "linvex/constrained/batch/single_gram.hpp"
#include "linvex/constrained/batch/tableau.hpp"

namespace linvex {

class QuickCoder {
 public:
  QuickCoder(const Dictionary& atoms, const SingleGram& singles)
      : atoms_(atoms),
        singles_(singles),
        capacity_(std::min({atoms.m() + 1, atoms.n(), kLargestSupport})),
        tableau_(capacity_),
        scores_(singles.height()),
        tops_(singles.blocks()),
        priced_residual_(atoms.m()),
        residual_(atoms.m()) {}

  // Below this eps, rounding to single precision misleads the pivots of many rows.
  static bool suits(const ScaledRow& row) {
    constexpr double kLeastShare = 5e-3;
    return row.radius.eps > kLeastShare * row.size;
  }

  // Records the row if it can certify it. c = A^T b is overwritten.
  bool solve(const ScaledRow& row, float* c, double tol, const BatchData& data) {
    if (!find_support(row, c)) return false;
    std::copy_n(priced_x_.begin(), size(), x_.begin());
    atoms_.residual(row.b, code(), priced_residual_.data());
    const double priced_cost = code().cost();
    if (!refine(row, tol)) return false;
    const double top = dual_norm(row, priced_cost);
    if (!atoms_.certify(row, code().cost(), residual_, top, tol, data)) return false;
    atoms_.write(row, code(), data);
    return true;
  }

  // Where the last row ended.
  Index size() const { return tableau_.size(); }
  SparseCode code() const { return {{support_.data(), std::size_t(size())}, x_.data()}; }

 private:
  static constexpr Index kLargestSupport = 128;  // its tableau still fits a second-level cache

  template <class T>
  using OnSupport = std::array<T, kLargestSupport>;

  // On success the scores are those of priced_x_, and no column outside the support violates.
  bool find_support(const ScaledRow& row, float* c) {
    // Until x is feasible the level stays at a floor, which starts at this share of the level that
    // the answer would have if r stayed parallel to b. Without one, more columns must leave again.
    constexpr double kFirstFloor = 0.2, kFloorCut = 0.1;
    constexpr int kMostCuts = 3;
    // A chunk cannot be interrupted, and rounding could make the pivots cycle.
    constexpr Index kRoundsPerColumn = 3, kMostPriced = 30'000'000;
    tableau_.clear();
    c_ = c;
    room_ = square(row.radius.aim) - square(row.size);
    on_boundary_ = false;
    price();
    level_ = floor_ = kFirstFloor * largest_score_ * row.radius.aim / row.size;
    Index cuts = 0, priced = 0;
    for (Index round = 0; round < kRoundsPerColumn * capacity_ && priced < kMostPriced; ++round) {
      if (!enter_violators()) {
        if (on_boundary_) return true;
        if (++cuts > kMostCuts) return false;
        floor_ *= kFloorCut;
        settle();
      }
      if (size() == kLargestSupport) return false;
      price();
      priced += size() * singles_.height();
    }
    return false;
  }

  void price() {
    for (Index i = 0; i < size(); ++i) priced_x_[i] = float(x_[i]);
    singles_.price(c_, code().support, priced_x_.data(), scores_.data(), tops_.data());
    largest_score_ = *std::ranges::max_element(tops_);
  }

  // Enters the column that most exceeds the level, if any does. As pricing grows dearer with the
  // support, the best of other blocks follow it if they were nearly as good, and still violate.
  bool enter_violators() {
    constexpr Index kSupportPerCompanion = 2, kMostCompanions = 3;
    constexpr double kNearlyAsGood = 0.3;  // of the best one's violation
    const double wanted = level_ + kNearlyAsGood * std::max(largest_score_ - level_, 0.0);
    const Index companions = std::min(size() / kSupportPerCompanion, kMostCompanions);
    for (Index tried = 0; tried <= companions; ++tried) {
      const Index block = std::ranges::max_element(tops_) - tops_.begin();
      const float score = std::exchange(tops_[block], 0);
      if (!(score > wanted) || size() == capacity_) return tried > 0;
      if (!enter(SingleGram::find(scores_.data(), block, score)) && tried == 0) return false;
    }
    return true;
  }

  // False if the column does not violate.
  bool enter(Index j) {
    // A column in the span of the support counts as lying this far from it, which is within the
    // rounding of the data. The long step that follows trades it for another.
    constexpr double kLeastSquaredSine = 2 * SingleGram::kRounding;
    const Index k = size();
    for (Index i = 0; i < k; ++i) work_[i] = singles_.column(support_[i])[j];
    const Tableau::Product product = tableau_.multiply(work_.data());
    const double g = c_[j] - product.along_correlations + level_ * product.along_signs;
    if (!((atoms_.nonneg() ? g : std::abs(g)) > level_)) return false;
    const double squared_length = atoms_.squared_length(j);
    double distance = squared_length;
    for (Index i = 0; i < k; ++i) distance -= work_[i] * product.entries[i];
    support_[k] = j;
    signs_[k] = std::copysign(1.0, g);
    x_[k] = 0;
    correlations_[k] = std::exchange(c_[j], std::numeric_limits<float>::quiet_NaN());
    tableau_.append(correlations_[k], signs_[k],
                    std::max(distance, kLeastSquaredSine * squared_length));
    settle();
    return true;
  }

  void leave(Index position) {
    const Index last = size() - 1;
    c_[support_[position]] = correlations_[position];
    support_[position] = support_[last];
    signs_[position] = signs_[last];
    x_[position] = x_[last];
    correlations_[position] = correlations_[last];
    tableau_.remove(position);
  }

  // Moves to the best point of the support, H c - level H s. Entries that reach 0 on the way leave.
  void settle() {
    while (true) {
      const Index k = size();
      const double squared = (room_ + tableau_.explained()) / tableau_.sign_energy();
      on_boundary_ = k > 0 && squared > square(floor_);
      const double level = level_ = on_boundary_ ? std::sqrt(squared) : floor_;
      const double *fit = tableau_.least_squares(), *drift = tableau_.drift();
      double step = 1;
      Index blocked = -1;
      for (Index i = 0; i < k; ++i) {
        const double best = work_[i] = fit[i] - level * drift[i];
        if (signs_[i] * best < 0 && x_[i] / (x_[i] - best) < step) [[unlikely]] {
          step = x_[i] / (x_[i] - best);
          blocked = i;
        }
      }
      if (blocked < 0) {
        std::copy_n(work_.begin(), k, x_.begin());
        return;
      }
      for (Index i = 0; i < k; ++i) x_[i] += step * (work_[i] - x_[i]);
      leave(blocked);
    }
  }

  // Newton's steps on A^T r = level s over the support, and |r| = aim; false unless they converge.
  // Then the residual is that of x, and support_top_ the largest of those correlations.
  bool refine(const ScaledRow& row, double tol) {
    constexpr int kMostSteps = 4;  // each gains some five digits
    constexpr double kShareOfTol = 0.1, kLoosest = 1e-10, kTightest = 1e-13;
    constexpr double kInset = 0.01;  // of the error allowed, so that a step seldom ends outside
    const double allowed = std::clamp(kShareOfTol * tol, kTightest, kLoosest);
    const double goal = square(row.radius.aim) * (1 - kInset * allowed);
    residual_ = priced_residual_;
    for (int step = 0; step <= kMostSteps; ++step) {
      double worst = 0;
      for (Index i = 0; i < size(); ++i) {
        work_[i] = atoms_.correlate(support_[i], residual_.data()) - level_ * signs_[i];
        worst = std::max(worst, std::abs(work_[i]));
      }
      support_top_ = level_ + worst;
      const double squared = residual_.squaredNorm(), excess = squared - goal;
      const bool on_sphere = squared <= square(row.radius.accept) && -excess <= allowed * goal;
      if (worst <= allowed * level_ && on_sphere) return keeps_signs();
      // With e those errors, x gains H (e - rise s), and |r|^2 loses 2 level s^T of that.
      const Tableau::Product product = tableau_.multiply(work_.data());
      const double rise = (product.along_signs - excess / (2 * level_)) / tableau_.sign_energy();
      for (Index i = 0; i < size(); ++i) x_[i] += product.entries[i] - rise * tableau_.drift()[i];
      level_ += rise;
      atoms_.residual(row.b, code(), residual_.data());
    }
    return false;
  }

  bool keeps_signs() const {
    for (Index i = 0; i < size(); ++i) {
      if (!(signs_[i] * x_[i] > 0)) return false;
    }
    return true;
  }

  // c°(A^T r). A score is a sum of m + k rounded products, and belongs to the priced residual.
  double dual_norm(const ScaledRow& row, double priced_cost) const {
    constexpr double kSpareRoundings = 8;  // of the factors, and for what was flushed to zero
    constexpr double kHigherOrder = 2;     // as long as terms * kRounding < 1/2
    const double terms = double(atoms_.m() + size()) + kSpareRoundings, longest = atoms_.longest();
    const double rounding =
        kHigherOrder * terms * SingleGram::kRounding * (row.size + longest * priced_cost);
    const double doubt = longest * (rounding + (residual_ - priced_residual_).norm());
    double top = support_top_;
    if (largest_score_ + doubt <= top) return top;
    for (Index j = 0; j < atoms_.n(); ++j) {
      if (scores_[j] + doubt <= top) continue;
      const double g = atoms_.correlate(j, residual_.data());
      top = std::max(top, atoms_.nonneg() ? g : std::abs(g));
    }
    return top;
  }

  const Dictionary& atoms_;
  const SingleGram& singles_;
  Index capacity_;
  Tableau tableau_;
  OnSupport<Index> support_;
  OnSupport<double> x_, signs_, work_;
  OnSupport<float> priced_x_, correlations_;
  float* c_ = nullptr;  // NaN on the support, whose entries wait in correlations_
  std::vector<float> scores_, tops_;
  Scratch priced_residual_, residual_;
  double room_ = 0;  // aim^2 - |b|^2
  double level_ = 0, floor_ = 0, largest_score_ = 0, support_top_ = 0;
  bool on_boundary_ = false;
};

}  // namespace linvex
