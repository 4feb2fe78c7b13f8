// Newton's method on the lengths of the blocks, for a subproblem on which sweeps crawl. After Poon
// and Peyre, "Smooth Bilevel Programming for Sparse Regularization".
//
// As level |x_b| is the least (|x_b|^2 / t_b + level^2 t_b) / 2 over t_b >= 0, and x = t g at the
// best x for given t, what remains is a smooth convex function of one number for each block:
//   F(t) = |r|^2 / 2 + sum_b t_b (|g_b|^2 + level^2) / 2,   dF / dt_b = (level^2 - |g_b|^2) / 2.
// A step minimises its quadratic model over t >= 0, by pivots.
#pragma once

#include <numeric>

#include "linvex/constrained/blocks/set_pivots.hpp"
#include "linvex/runtime/linalg/lapack.hpp"

namespace linvex {

class LengthNewton {
 public:
  LengthNewton(Subproblem& problem, const Matrix& gram)
      : problem_(problem), gram_(gram), n_(problem.slots()), channels_(problem.channels) {}

  static double cost(const Subproblem& problem) {
    constexpr double kSteps = 8, kFixed = 1e4;
    const double n = double(problem.slots()), blocks = double(problem.size());
    const double products = Cost::kBlocked * n * n * (n + 4 * double(problem.channels));
    return kSteps * (kFixed + products + Cost::kStreamed * (10 * n * n + std::pow(blocks, 3) / 3));
  }

  // Under a radius: secant steps on |r|^2 against level^2, which is nearly a straight line.
  void solve(Goal goal) {
    constexpr int kMostLevels = 30;
    constexpr double kLargestChange = 16;  // of level^2
    double last_square = 0, last_residual = 0, low = 0, high = kInfinity;
    for (int i = 0; i < kMostLevels; ++i) {
      solve_at_level(goal.gap / 2);
      const double own = square(problem_.level), wanted = square(goal.radius);
      const bool outside = problem_.squared > wanted;
      if (outside && problem_.level <= goal.floor) return;
      if (problem_.level > goal.floor && GapMeter::of(problem_).gap(problem_.squared, goal) <= goal.gap) {
        return;
      }
      (outside ? high : low) = own;
      const double slope = (problem_.squared - last_residual) / (own - last_square);
      double next = slope > 0 ? own + (wanted - problem_.squared) / slope : outside ? 0 : kInfinity;
      next = std::clamp(next, own / kLargestChange, own * kLargestChange);
      if (!(next > low && next < high)) next = (low + high) / 2;
      if (next == own || next == kInfinity) return;
      last_square = own;
      last_residual = problem_.squared;
      problem_.level = std::max(goal.floor, std::sqrt(next));
    }
  }

 private:
  // The best x for some t, with the factor L L^T = I + S H S, where S = sqrt(t) on the active slots.
  struct Trial {
    Vector t, roots;
    Indices active;
    Matrix factor, x, g;
    double growth, paid;  // of |r|^2 since the subproblem's point, and the sum in F
  };

  void solve_at_level(double gap) {
    constexpr int kMostSteps = 60;
    const Goal goal{0, problem_.level, gap};
    Vector t(problem_.size());
    for (Index b = 0; b < t.size(); ++b) t[b] = problem_.part(problem_.x.data(), b).norm();
    std::optional<Trial> current = evaluate(t / problem_.level);
    for (int step = 0; current && step < kMostSteps; ++step) {
      problem_.x = current->x;
      problem_.g = current->g;
      problem_.squared = std::max(problem_.squared + current->growth, 0.0);
      if (!(GapMeter::of(problem_).gap(problem_.squared, goal) > gap)) return;
      current = search(*current, newton_point(*current));
    }
  }

  std::optional<Trial> search(const Trial& from, const Vector& towards) const {
    constexpr double kRounding = 1e-14, kShortest = 1e-3, kCut = 0.3;
    for (double share = 1; share > kShortest && towards != from.t; share *= kCut) {
      std::optional<Trial> trial = evaluate((1 - share) * from.t + share * towards);
      if (trial && trial->growth / 2 + trial->paid <= from.paid * (1 + kRounding)) return trial;
    }
    return std::nullopt;
  }

  // g <- the subproblem's g less H d.
  void bend(const Matrix& d, Matrix& g) const {
    g = problem_.g;
    blas::gemm('N', 'N', channels_, n_, n_, -1, d.data(), channels_, gram_.data(), n_, 1, g.data(),
               channels_);
  }

  // It solves for the move, which keeps the digits of a g that is small beside A^H b.
  std::optional<Trial> evaluate(Vector t) const {
    Trial trial{std::move(t), Vector(n_), {}, {}, {}, {}, 0, 0};
    Matrix d = -problem_.x;
    for (Index b = 0; b < problem_.size(); ++b) {
      for (Index slot = problem_.starts[b]; trial.t[b] > 0 && slot < problem_.starts[b + 1]; ++slot) {
        trial.roots[std::ssize(trial.active)] = std::sqrt(trial.t[b]);
        trial.active.push_back(slot);
        d.col(slot).setZero();
      }
    }
    const Index k = std::ssize(trial.active);
    const Vector& s = trial.roots;
    bend(d, trial.g);
    Matrix right(k, channels_);
    trial.factor.resize(k, k);
    for (Index j = 0; j < k; ++j) {
      const Index slot = trial.active[j];
      for (Index i = j; i < k; ++i) trial.factor(i, j) = s[i] * s[j] * gram_(trial.active[i], slot);
      trial.factor(j, j) += 1;
      right.row(j) = s[j] * trial.g.col(slot) - problem_.x.col(slot) / s[j];
    }
    if (!lapack::cholesky(k, trial.factor.data(), k)) return std::nullopt;
    for (char op : {'N', 'T'}) {
      blas::solve_lower(op, k, channels_, trial.factor.data(), k, right.data(), k);
    }
    for (Index j = 0; j < k; ++j) d.col(trial.active[j]) = s[j] * right.row(j);
    bend(d, trial.g);
    trial.x = problem_.x + d;
    trial.growth = -(problem_.g + trial.g).cwiseProduct(d).sum();
    for (Index b = 0; b < problem_.size(); ++b) {
      const double pull = problem_.part(trial.g.data(), b).squaredNorm();
      trial.paid += trial.t[b] * (pull + square(problem_.level)) / 2;
    }
    if (!std::isfinite(trial.growth + trial.paid)) return std::nullopt;
    return trial;
  }

  // Of 2 F / level^2: for two blocks, the sum of N_ij <g_i, g_j> over their slots, where
  // N = H - H S (I + S H S)^-1 S H.
  Matrix hessian(const Trial& at) const {
    const Index k = std::ssize(at.active);
    Matrix part(k, n_), damped = gram_, overlaps(n_, n_);
    for (Index j = 0; j < n_; ++j) {
      for (Index i = 0; i < k; ++i) part(i, j) = at.roots[i] * gram_(at.active[i], j);
    }
    blas::solve_lower('N', k, n_, at.factor.data(), k, part.data(), k);
    blas::gram('C', n_, k, -1, part.data(), k, 1, damped.data(), n_);
    const Matrix unit = at.g / problem_.level;
    blas::gram('C', n_, channels_, 2, unit.data(), channels_, 0, overlaps.data(), n_);
    const Indices& starts = problem_.starts;
    Matrix sums = Matrix::Zero(problem_.size(), problem_.size());
    for (Index b = 0; b < sums.cols(); ++b) {
      for (Index j = starts[b]; j < starts[b + 1]; ++j) {
        for (Index a = b; a < sums.rows(); ++a) {
          for (Index i = std::max(j, starts[a]); i < starts[a + 1]; ++i) {
            sums(a, b) += (a == b && i != j ? 2 : 1) * damped(i, j) * overlaps(i, j);
          }
        }
      }
    }
    blas::mirror_lower(sums.data(), sums.rows());
    return sums;
  }

  Vector newton_point(const Trial& at) const {
    // Neighbouring blocks can be nearly alike, which leaves the Hessian singular but for rounding.
    constexpr double kDamping = 1e-11, kWeakestPull = 0.1;
    const Index count = problem_.size();
    Subproblem model;
    model.columns.resize(count);
    std::iota(model.columns.begin(), model.columns.end(), 0);
    model.x = at.t.transpose();
    model.g.resize(1, count);
    Vector stretch(count);  // makes the step that of Newton on 1 / |g_b|, exact for one block
    for (Index b = 0; b < count; ++b) {
      const double pull = problem_.part(at.g.data(), b).norm() / problem_.level;
      model.g(b) = square(pull);
      stretch[b] = std::sqrt((pull + 1) / 2) / std::max(pull, kWeakestPull);
    }
    Matrix curvature = hessian(at);
    for (Index b = 0; b < count; ++b) {
      curvature.col(b).array() *= stretch[b] * stretch.array();
      curvature(b, b) += kDamping * gram_(problem_.starts[b], problem_.starts[b]) /
                         (1 + at.t[b] * gram_(problem_.starts[b], problem_.starts[b]));
    }
    SetPivots(count, /*nonneg=*/true).solve(model, curvature, {.radius = 0, .floor = 1, .gap = 0});
    return model.x.transpose();
  }

  Subproblem& problem_;
  const Matrix& gram_;
  Index n_, channels_;
};

}  // namespace linvex
