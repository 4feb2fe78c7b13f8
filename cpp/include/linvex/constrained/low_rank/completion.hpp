// Matrix completion on X = L V^T and the sparse S = A^T r, which forms X only to offer it. After
// Hastie, Mazumder, Lee and Zadeh, "Matrix Completion and Low-Rank SVD via Fast Alternating Least
// Squares". An iteration is
//   a step of subspace iteration on X + S / |A|^2, whose singular values above the penalty's
//   threshold give the rank and V;  then ridge regressions for L, V and L again.
// They minimise |r|^2 + penalty (|L|^2 + |V|^2), which is twice the cost at balanced factors.
#pragma once

#include "linvex/constrained/low_rank/seen_entries.hpp"
#include "linvex/constrained/problem/registry.hpp"
#include "linvex/runtime/linalg/lapack.hpp"
#include "linvex/runtime/linalg/product.hpp"

namespace linvex {

class Completion final : public Stepper {
 public:
  // It stalls when the rank stays above its limit.
  struct Limits {
    Index rank, loose_rank;
  };

  Completion(RecoveryProblem& problem, const Picks& picks, Limits limits)
      : Stepper(problem.progress),
        problem_(problem),
        m_(problem.norm().form().rows),
        n_(problem.norm().form().cols),
        limits_(limits),
        rows_(picks, problem.target(), m_, [n = n_](Index k) { return std::pair(k / n, k % n); }),
        cols_(picks, problem.target(), n_, [n = n_](Index k) { return std::pair(k % n, k / n); }),
        gain_(rows_.largest_gain(n_)),
        left_(m_, 0),
        basis_(n_, 0),
        residual_(problem.target()),
        level_(problem.penalty()) {
    widen(kFirstWidth);
  }

  void step() override {
    constexpr Index kOfferEvery = 16;  // so that a long run shows its progress
    ++steps_;
    const Vector values = refine_basis();
    if (level_ == 0) level_ = kLevelCut * gain_ * values[0];
    const Index rank = std::max<Index>((values.array() > level_ / gain_).count(), 1);
    crowded_steps_ = is_crowded(rank) ? crowded_steps_ + 1 : 0;
    if (crowded_steps_ > kMostCrowdedSteps || !(level_ > 0) || idle_steps_ > kMostIdleSteps) {
      progress_.state = State::stalled;
      return;
    }
    regress((values.head(rank).array() - level_ / gain_).abs().sqrt());
    if (progress_.state != State::running) return;
    const double gap = estimate_gap();
    idle_steps_ = gap < kLeastGain * best_gap_ ? 0 : idle_steps_ + 1;
    if (idle_steps_ == 0) best_gap_ = gap;
    if (gap <= wanted_share_ * problem_.tol()) {
      prove(kSlackShare * problem_.tol());
      wanted_share_ /= kCaution;
    } else if (steps_ % kOfferEvery == 0) {
      problem_.offer_known(point(), residual_.norm(), cost_);
    }
    if (problem_.penalty() == 0) steer_level();
  }

  void publish() override {
    constexpr double kRoughSlack = 0.01;
    if (std::exchange(published_, steps_) != steps_ && left_.cols() > 0) prove(kRoughSlack);
  }

  bool resume() override {
    if (problem_.penalty() > 0) level_ = problem_.penalty();
    wanted_share_ = kWantedShare;
    best_gap_ = kInfinity;
    idle_steps_ = 0;
    published_ = steps_;
    first_step_ = steps_;
    return true;
  }

 private:
  static constexpr Index kFirstWidth = 8, kSpare = 4;  // spare vectors find new directions
  static constexpr double kLevelCut = 0.3;             // a deeper cut lets in noise
  // Shares of the tolerance: for the estimated gap, and for the ceiling on |S| over its estimate.
  static constexpr double kWantedShare = 0.6, kSlackShare = 0.15;
  static constexpr double kCaution = 3;  // after a proof has failed
  static constexpr double kLeastGain = 0.9;
  static constexpr Index kMostIdleSteps = 40;
  static constexpr Index kMostCrowdedSteps = 5;  // a falling level lets in noise for a few

  static Matrix as_factor(const Eigen::Ref<const Matrix>& columns) {
    Matrix factor = Matrix::Zero(padded(columns.cols()), columns.rows());
    factor.topRows(columns.cols()) = columns.transpose();
    return factor;
  }

  // Orthonormal columns with the same span, as C R^-1 for C^T C = R^T R. That squares the condition
  // number, so it is done twice, and only where the columns are far from dependent.
  static Matrix orthonormal(Matrix columns) {
    static const Routine dtrsm("dtrsm");
    constexpr double kLeastSine = 1e-4;
    const Index m = columns.rows(), k = columns.cols();
    for (int pass = 0; pass < 2; ++pass) {
      Matrix factor = blas::product('T', columns, 'N', columns);
      const Vector least = kLeastSine * factor.diagonal().cwiseSqrt();
      if (!lapack::cholesky(k, factor.data(), k) ||
          !(factor.diagonal().array() > least.array()).all()) {
        return lapack::Svd<double>(columns, /*vectors=*/true).u;
      }
      dtrsm('R', 'L', 'T', 'N', m, k, 1.0, factor.data(), k, columns.data(), m);
    }
    return columns;
  }

  Matrix times_s(const SeenEntries& lines, const Matrix& columns) const {
    return lines.multiply(residual_, as_factor(columns)).topRows(columns.cols()).transpose();
  }

  // A loose fit has many singular values near its threshold. They slow the regressions, and not the
  // dense steps.
  bool is_crowded(Index rank) const {
    constexpr double kLoose = 0.15;  // of |b|
    const bool loose = residual_.norm() > kLoose * problem_.target().norm();
    return rank > (loose ? limits_.loose_rank : limits_.rank);
  }

  // Adds random vectors to the basis, or drops its last ones.
  void widen(Index width) {
    const Index old = basis_.cols();
    basis_.conservativeResize(n_, std::min({width, m_, n_}));
    for (Index k = old; k < basis_.cols(); ++k) random_.fill(basis_.col(k));
    basis_ = orthonormal(basis_);
    image_ = times_s(rows_, basis_);
  }

  // Returns the leading singular values of X + S / |A|^2, whose right vectors the basis becomes.
  Vector refine_basis() {
    Matrix range = image_ / gain_;
    if (left_.cols() > 0)
      range += blas::product('N', left_, 'N', blas::product('T', right_, 'N', basis_));
    range = orthonormal(range);
    Matrix back = times_s(cols_, range) / gain_;
    if (left_.cols() > 0)
      back += blas::product('N', right_, 'N', blas::product('T', left_, 'N', range));
    lapack::Svd<double> svd(back, /*vectors=*/true);
    basis_ = std::move(svd.u);
    return svd.values;
  }

  // From V = the basis times these roots. Leaves X = left right^T with orthonormal `right`.
  void regress(const Vector& roots) {
    // Going beyond each minimiser saves a quarter of a long run's steps, but lengthens a short one.
    constexpr double kRelaxation = 1.5;
    constexpr Index kShortRun = 6;
    const double relaxation = steps_ - first_step_ > kShortRun ? kRelaxation : 1;
    const Index rank = roots.size();
    Matrix v = as_factor(basis_.leftCols(rank) * roots.asDiagonal());
    Matrix l = rows_.regress(v, rank, level_);
    v += relaxation * (cols_.regress(l, rank, level_) - v);
    l += relaxation * (rows_.regress(v, rank, level_) - l);
    if (!l.allFinite() || !v.allFinite()) {
      progress_.state = State::stalled;
      return;
    }
    rows_.write_residual(l, v, residual_);
    right_ = orthonormal(v.topRows(rank).transpose());
    left_ =
        blas::product('T', l.topRows(rank), 'N', blas::product('N', v.topRows(rank), 'N', right_));
    cost_ = lapack::Svd<double>(left_, /*vectors=*/false).values.sum();
    const bool full = rank == basis_.cols();
    basis_.leftCols(rank) = right_;
    widen(rank + (full ? std::max(kSpare, rank / 2) : std::max(kSpare, rank / 8)));
  }

  // With |S| taken on the basis alone, which is too low until that has settled.
  double estimate_gap() {
    Matrix gram = blas::product('T', image_, 'N', image_);
    top_ =
        std::sqrt(lapack::hermitian_eigen(gram.rows(), gram.data(), /*vectors=*/false).maxCoeff());
    const double bound = problem_.bound_of(residual_, top_);
    if (problem_.penalty() > 0) return 1 - bound / (residual_.squaredNorm() / 2 + level_ * cost_);
    const auto scale = problem_.min_norm().ray(problem_.target() - residual_, problem_.aim());
    if (scale) return 1 - bound / (*scale * cost_);
    return 2 - problem_.aim() / residual_.norm();  // above every gap, and falling with |r|
  }

  // A secant step on |r|^2 against level^2, at least as long as if they were proportional.
  void steer_level() {
    constexpr double kLongest = 5;  // times that step; the secant of two rough solves is rough
    const double squared = residual_.squaredNorm(), own = square(level_), steepest = squared / own;
    const double secant = (squared - last_squared_) / (own - square(last_level_));
    const double slope = secant > 0 ? std::clamp(secant, steepest / kLongest, steepest) : steepest;
    last_squared_ = squared;
    last_level_ = level_;
    const double next = own + (square(problem_.aim()) - squared) / slope;
    level_ = std::sqrt(std::clamp(next, square(kLevelCut) * own, own / square(kLevelCut)));
  }

  Vector point() const {
    Vector x(m_ * n_);
    blas::gemm('N', 'T', n_, m_, left_.cols(), 1, right_.data(), n_, left_.data(), m_, 0, x.data(),
               n_);
    return x;
  }

  void prove(double slack) {
    published_ = steps_;
    double scale = 1, residual = residual_.norm();
    if (problem_.penalty() == 0) {
      const auto ray = problem_.min_norm().ray(problem_.target() - residual_, problem_.aim());
      scale = ray.value_or(1);
      if (ray) residual = problem_.aim();
    }
    Vector x = point();
    if (scale != 1) x *= scale;
    problem_.offer_known(x, residual, scale * cost_);
    problem_.price_below(residual_, top_ * (1 + slack), x);
    problem_.settle();
  }

  RecoveryProblem& problem_;
  Index m_, n_;
  Limits limits_;
  SeenEntries rows_, cols_;
  double gain_;
  Matrix left_, right_;
  Matrix basis_, image_;  // orthonormal columns that span V and a little more, and S times them
  Vector residual_;
  Random random_;
  double level_, last_level_ = 0, last_squared_ = 0;
  double cost_ = 0, top_ = 0;  // the nuclear norm of X, and the estimate of |S|
  double wanted_share_ = kWantedShare, best_gap_ = kInfinity;
  Index steps_ = 0, first_step_ = 0, idle_steps_ = 0, crowded_steps_ = 0, published_ = 0;
};

inline const RecoveryMethod kCompletion(
    "completion", Patience::kDescent,
    [](RecoveryProblem& problem, const MethodOptions& given) -> StepperPtr {
      const Completion::Limits limits{given.count("rank"), given.count("loose_rank")};
      const std::optional<Picks> picks = Picks::of(problem);
      if (picks && is_moderate(picks->weights.norm())) {
        return std::make_unique<Completion>(problem, *picks, limits);
      }
      problem.progress.state = State::stalled;
      return nullptr;
    });

}  // namespace linvex
