// Path following on psi(y) + sum h_e(theta_i) - e sum log y, where h_e is a smoothed hinge. A step
// minimises the model of step_model.hpp, and costs one eigendecomposition and about as much again.
// There is no complexity proof.
#pragma once

#include "linvex/minimax/design/hessians.hpp"
#include "linvex/minimax/design/refined_cut.hpp"
#include "linvex/minimax/design/schedule.hpp"
#include "linvex/minimax/design/step_model.hpp"

namespace linvex::design {

class BarrierNewton {
 public:
  // It starts near the best point that `reduced` has seen, or else at `start`, or else afresh.
  BarrierNewton(std::shared_ptr<Reduced> reduced, double tol, std::optional<Vector> start)
      : reduced_(std::move(reduced)),
        tol_(tol),
        start_(std::move(start)),
        single_(reduced_->weights().height() >= kFewestRowsForSingle) {}

  // False if it can make no more progress.
  bool step() {
    if (!point_) {
      begin();
      return true;
    }
    const std::shared_ptr<const Point> held = point_;
    const Point& point = *held;
    schedule_->begin_step(point.value, reduced_->gap());
    const double e = schedule_->weight();
    const Smoothed smooth(reduced_->price(), point.theta, e);
    const Vector pull = times('N', point.d, smooth.weights);
    reduced_->offer_cut({point.b.dot(smooth.weights), pull});
    if (reduced_->gap() <= tol_) return tighten();

    Matrix curvature;
    const std::optional<NewtonEquations> equations = linearise(point, smooth, pull, curvature);
    if (!equations) return std::exchange(single_, false);  // it may retry in double precision

    const double decrement = equations->gradient.dot(equations->solve(equations->gradient)) / e;
    if (schedule_->wants_bound({point.value, decrement, reduced_->gap(), tol_})) {
      const double sought = std::max(tol_, schedule_->path_gap(point.value));
      if (auto cut = RefinedCut(*reduced_, point, smooth).find(*equations, sought))
        reduced_->offer_cut(std::move(*cut));
      if (reduced_->gap() <= tol_) return true;
    }
    const Vector tilt = -times('N', point.d, smooth.tilts);
    const auto direction = [&]() -> Vector {
      StepModel model(reduced_->psi(), point.y, point.theta, point.d, tilt, curvature, e);
      return model.minimise(schedule_->weight()) - point.y;
    };
    if (schedule_->fall({point.value, decrement, reduced_->gap(), tol_})) {
      if (search(point, direction(), 1)) return true;
      schedule_->relent();
    }
    return search(point, direction(), kMostTrials);
  }

 private:
  static constexpr int kMostTrials = 8;  // each costs an eigendecomposition, so a search is short
  static constexpr Index kFewestRowsForSingle = 256;  // for the shared Hessian

  void begin() {
    // With little noise, the eigenvalues of the null space of A are so steep that they are walls:
    // from this least eigenvalue, in multiples of Phi, and this ratio of signal to noise.
    constexpr double kWallSteepness = 100, kLittleNoise = 1e3;
    constexpr double kLift = 0.1;  // times the gap: takes another method's point off the boundary
    const double gap = std::min(1.0, reduced_->gap());
    if (const auto& best = reduced_->best())
      start_ = best->y.array() + kLift * gap * best->value / double(best->y.size());
    const auto point = evaluate(start_ ? *start_ : reduced_->start(), gap);
    const bool has_walls = -point->theta[0] > kWallSteepness * point->value &&
                           reduced_->design().signal_to_noise() > kLittleNoise;
    schedule_.emplace(point->theta.size() + point->y.size(), point->value,
                      std::max(reduced_->gap(), tol_), has_walls);
    point_ = point;
  }

  std::shared_ptr<const Point> evaluate(In y, double path_gap) {
    // An eigendecomposition may err by this share of the path gap, while that is over so many times
    // the tolerance: a rough point is then not the last.
    constexpr double kOracleShare = 0.05, kFarFromDone = 100;
    const bool is_far = path_gap > kFarFromDone * tol_;
    const double accuracy = is_far ? kOracleShare * std::min(path_gap, 1.0) : 0;
    return reduced_->evaluate(y, accuracy, reduced_->design().signals.n());
  }

  // Asked to go on although the gap looks met: the check on the data found it wider.
  bool tighten() {
    constexpr double kFinestTol = 1e-15;  // double precision shows no smaller gap
    tol_ = std::min(tol_, reduced_->gap()) / 2;
    return tol_ > kFinestTol;
  }

  // Nothing if rounding has made the Hessian indefinite. `curvature` receives the Hessian of all
  // but psi and the barrier.
  std::optional<NewtonEquations> linearise(const Point& point, const Smoothed& smooth, In pull,
                                           Matrix& curvature) const {
    constexpr double kRidge = 1e-13;  // keeps the rounded Hessian positive definite
    const Index count = point.y.size();
    const Vector push = schedule_->weight() * point.y.cwiseInverse();  // of the barrier
    Derivatives at(count);
    reduced_->psi().differentiate(point.y, at);
    at.diagonal += push.cwiseQuotient(point.y);
    curvature.setZero(count, count);
    add_loss_curvature(point, smooth.weights, curvature);
    if (smooth.relief) curvature -= gram('N', times('N', point.d, *smooth.relief));
    Matrix known = curvature;
    at.add_hessian_to(known);
    for (const Kernel& kernel : smooth.kernels) curvature += spectral_hessian(point, kernel);
    curvature.diagonal() += kRidge * (curvature.diagonal() + at.diagonal);
    Matrix hessian = curvature;
    at.add_hessian_to(hessian);
    std::optional<Matrix> factor = cholesky(std::move(hessian));
    if (!factor) return std::nullopt;
    return NewtonEquations{at.gradient - pull - push, std::move(known), std::move(*factor)};
  }

  // Adds 2 Tr(S_k inv(Lam) S_l sum w_i f_i f_i'), the curvature of inv(Lam) itself.
  void add_loss_curvature(const Point& point, In w, Matrix& hessian) const {
    if (!reduced_->n_lam()) return;
    const Forms& loss = reduced_->design().loss;
    const FormWeights& weights = loss.weights();
    const Vector lam = reduced_->lam_of(point.y);
    const Matrix rows = point.rows().topRows(weights.height());
    if (loss.only_diagonal()) {
      const Vector ratios = 2 * row_energies(rows, w).cwiseQuotient(weights.on_rows(lam));
      const SparseColumns& columns = weights.columns;
      weights.each([&](Index k, Index r, double weight) {
        for (Index e = columns.starts[r]; e < columns.starts[r + 1]; ++e)
          hessian(columns.rows[e], k) += weight * ratios[r] * columns.entries[e];
      });
      return;
    }
    Matrix on_rows = gram('T', divide('N', loss.root(lam), transposed(loss.rows())));
    on_rows.array() *= gram('N', columns_scaled(rows, w.cwiseSqrt())).array();
    Matrix half = Matrix::Zero(weights.height(), weights.count);
    weights.each([&](Index k, Index r, double weight) { half.col(k) += weight * on_rows.col(r); });
    for (Index k = 0; k < weights.count; ++k)
      hessian.col(k).head(weights.count) += 2 * weights.on_forms(half.col(k));
  }

  Matrix spectral_hessian(const Point& point, const Kernel& kernel) const {
    // Beside their products, the flops that the exact Hessian spends on each entry of a form, and
    // the shared one on each pair of rows.
    constexpr double kExactOverhead = 10, kSharedOverhead = 900;
    // The exact Hessian stores count n^2 / 2 numbers. So count n is held to this many for each row
    // of the forms, or to a size that is small anyway.
    constexpr double kExactSizePerRow = 8, kSmallExactSize = 1 << 14;
    constexpr double kWidestOddsForSingle = 1.3e9;  // w / v: the shared kernel then stays in range
    const FormWeights& weights = reduced_->weights();
    const double n = point.theta.size(), count = weights.count, height = weights.height();
    const double entries = weights.columns.entries.size();
    const double exact_cost = (count * (count / 2 + kExactOverhead) + entries) * n * n;
    const bool is_cheaper = exact_cost < square(height) * (2 * n + kSharedOverhead);
    if (is_cheaper && count * n <= std::max(kExactSizePerRow * height, kSmallExactSize))
      return exact_hessian(weights, point.rows(), kernel);
    const Vector odds = kernel.w.cwiseQuotient(kernel.v);
    const bool is_rough = single_ && !schedule_->has_jammed() &&
                          largest(odds.cwiseMax(odds.cwiseInverse())) < kWidestOddsForSingle;
    return is_rough ? shared_hessian<float>(weights, point.rows(), kernel)
                    : shared_hessian<double>(weights, point.rows(), kernel);
  }

  double merit(const Point& point) const {
    const double e = schedule_->weight();
    double logs = 0;
    for (const double entry : point.y) logs += std::log(entry);
    return reduced_->psi().value(point.y) + Smoothed(reduced_->price(), point.theta, e).value -
           e * logs;
  }

  // Of the merit.
  double slope(const Point& point, In dy) const {
    const double e = schedule_->weight();
    Derivatives at(dy.size());
    reduced_->psi().differentiate(point.y, at);
    const Vector pull = times('N', point.d, Smoothed(reduced_->price(), point.theta, e).weights);
    return dy.dot(at.gradient - e * point.y.cwiseInverse() - pull);
  }

  bool search(const Point& from, Vector dy, int trials) {
    // A step that is too long has mostly met a wall, about where the tangents at its two ends
    // cross. The next trial goes this share of the way there; the others limit the share that it
    // keeps.
    constexpr double kShortOfWall = 0.7, kSharpestCut = 0.1, kMildestCut = 0.9;
    const double before = merit(from), path_gap = schedule_->path_gap(from.value);
    for (int trial = 0; trial < trials; ++trial) {
      point_ = evaluate(from.y + dy, path_gap);
      const double rise = merit(*point_) - before;
      if (rise <= from.noise) return true;
      const double first = slope(from, dy), last = slope(*point_, dy);
      const double crossing = (last - rise) / (last - first);
      dy *= std::fmin(std::fmax(kShortOfWall * crossing, kSharpestCut), kMildestCut);
    }
    return false;
  }

  const std::shared_ptr<Reduced> reduced_;
  double tol_;
  std::optional<Vector> start_;
  bool single_;
  std::shared_ptr<const Point> point_;
  std::optional<Schedule> schedule_;
};

}  // namespace linvex::design
