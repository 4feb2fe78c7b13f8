// The interior-point system of a filter problem on a few bins. Its cones are |x_k| <= s_k for each
// bin, |r_j| <= weight_j t for each row of a uniform fit, and sum weight_k s_k <= R for a ball. The
// s_k are eliminated before the Cholesky factorisation, and every iterate is primal feasible.
#pragma once

#include "linvex/filtering/problem/objective.hpp"
#include "linvex/filtering/working_set/lorentz.hpp"
#include "linvex/methods/interior_point.hpp"
#include "linvex/runtime/linalg/lapack.hpp"

namespace linvex {

// With rows, the fit is max_j |(matrix x - vector)_j| / row_weight_j. Without, `matrix` is a Gram
// matrix and the gradient of the fit is matrix x - vector; or, if `unsquared`, the fit is
// |matrix x - vector|^2 / 2, which is slower and keeps twice the digits.
struct SmallProblem {
  const Matrix& matrix;
  Vector vector, weights, row_weights;
  Regulariser psi;
  bool unsquared = false;
};

class ConeSystem {
 public:
  // `sizes` guesses each |x_k| from above, and `at_zero` is the objective at x = 0.
  ConeSystem(const SmallProblem& problem, Vector sizes, double at_zero)
      : problem_(problem),
        bins_(problem.weights.size()),
        rows_(problem.row_weights.size()),
        ball_(problem.psi.kind == Regulariser::ball),
        x_(Vector::Zero(2 * bins_)),
        sizes_(std::move(sizes)),
        at_zero_(at_zero),
        level_(2 * at_zero),
        slacks_(bins_ + rows_ + ball_),
        multipliers_(slacks_.size()),
        goals_(slacks_.size()),
        moves_(slacks_.size()),
        extra_moves_(slacks_.size()),
        scalings_(slacks_.size()),
        misfit_(rows_ > 0 ? 2 * rows_ : 2 * bins_),
        image_(misfit_.size()) {
    if (problem_.unsquared) residual_ = -problem_.vector;
    if (ball_) {  // start at most half-way to its boundary
      sizes_ = sizes_.cwiseMin((0.5 * problem_.psi.size / double(bins_)) *
                               problem_.weights.cwiseInverse());
    }
    measure();
    for (std::size_t i = 0; i < slacks_.size(); ++i) {
      const double share = at_zero / double(slacks_.size());
      multipliers_[i] = slacks_[i].reflected() * (share / slacks_[i].determinant());
    }
  }

  const Vector& x() const { return x_; }

  // A uniform fit's residual, or else the gradient.
  const Vector& misfit() const { return misfit_; }

  // Of an unsquared problem. It is summed from the steps, so that it keeps the digits which
  // subtracting the data would lose, and makes a far better dual point.
  const Vector& residual() const { return residual_; }

  // The dual point of a uniform fit.
  Vector dual() const {
    Vector v(2 * rows_);
    for (Index j = 0; j < rows_; ++j) {
      v[2 * j] = -multipliers_[bins_ + j].x;
      v[2 * j + 1] = -multipliers_[bins_ + j].y;
    }
    return v;
  }

  double complementarity() const {
    double total = 0;
    for (std::size_t i = 0; i < slacks_.size(); ++i) total += slacks_[i].dot(multipliers_[i]);
    return total / double(slacks_.size());
  }

  bool factorize() {
    for (std::size_t i = 0; i < slacks_.size(); ++i) {
      if (!(slacks_[i].determinant() > 0 && multipliers_[i].determinant() > 0)) return false;
      scalings_[i] = ConeScaling(slacks_[i], multipliers_[i]);
    }
    delicate_ = complementarity() * double(slacks_.size()) < kDelicateGap * at_zero_;
    const Index order = 2 * bins_ + (rows_ > 0);
    // A ball or a squared penalty couples the s_k by the term stiffness * weights weights^T.
    const bool squared = problem_.psi.kind == Regulariser::squared;
    pivot_ = ball_ ? 1 / scalings_.back().head : squared ? 1 / (2 * problem_.psi.size) : kInfinity;
    border_.setZero(order);
    for (Index k = 0; k < bins_; ++k) {
      const ConeScaling& w = scalings_[k];
      border_[2 * k] = problem_.weights[k] * w.lean_x;
      border_[2 * k + 1] = problem_.weights[k] * w.lean_y;
      pivot_ += square(problem_.weights[k]) / w.head;
    }
    const bool by_root = problem_.unsquared || (delicate_ && rows_ > 0);
    return by_root ? factorize_root(order) : factorize_normal_matrix(order);
  }

  double predict() {
    for (std::size_t i = 0; i < goals_.size(); ++i) goals_[i] = scalings_[i].centre * -1;
    solve();
    return (1 - std::min(1.0, reach_)) * complementarity();
  }

  void correct(double target) {
    for (std::size_t i = 0; i < goals_.size(); ++i) {
      const Lorentz& centre = scalings_[i].centre;
      goals_[i] = centre.into(Lorentz{target} - moves_[i].times(goals_[i] - moves_[i])) - centre;
    }
    solve();
  }

  bool move(double share) {
    const double step = std::min(1.0, share * reach_);
    if (!(step > 0) || !std::isfinite(dx_.sum())) return false;
    x_ += step * dx_.head(2 * bins_);
    sizes_ += step * d_sizes_;
    if (rows_ > 0) level_ += step * dx_[2 * bins_];
    if (problem_.unsquared) residual_ = residual_after(step * dx_);
    for (std::size_t i = 0; i < goals_.size(); ++i) {
      multipliers_[i] = multipliers_[i] + scalings_[i](goals_[i] - moves_[i]) * step;
    }
    measure();
    return true;
  }

 private:
  // Once the gap is this share of the cost at zero, as happens with little noise, rounding in a
  // Newton step would swamp the dual equations, so each is refined, and the normal matrix is not
  // formed where its root is known.
  static constexpr double kDelicateGap = 1e-7;
  static constexpr int kRefinements = 2;
  static constexpr double kLeastInverseReach = 1e-12;  // a direction may meet no boundary
  static constexpr double kRidge = 1e-14;    // keeps the rounded normal matrix positive definite
  static constexpr Index kLapackBlock = 64;  // the workspace that lets LAPACK work in blocks

  void multiply(char op, const double* in, double beta, double* out) const {
    const Matrix& a = problem_.matrix;
    blas::gemv(op, a.rows(), a.cols(), 1, a.data(), a.rows(), in, beta, out);
  }

  // The cones' entries for these x, s and t, with `rows` standing for matrix x.
  void to_cones(const double* x, In sizes, double level, In rows, double radius,
                std::vector<Lorentz>& out) const {
    for (Index k = 0; k < bins_; ++k) out[k] = {sizes[k], x[2 * k], x[2 * k + 1]};
    for (Index j = 0; j < rows_; ++j)
      out[bins_ + j] = {problem_.row_weights[j] * level, rows[2 * j], rows[2 * j + 1]};
    if (ball_) out.back() = {radius - problem_.weights.dot(sizes)};
  }

  Vector residual_after(const Vector& dx) const {
    Vector residual = residual_;
    multiply('N', dx.data(), 1, residual.data());
    return residual;
  }

  void measure() {
    if (problem_.unsquared) {
      multiply('T', residual_.data(), 0, misfit_.data());
    } else {
      misfit_ = problem_.vector;
      multiply('N', x_.data(), -1, misfit_.data());
    }
    to_cones(x_.data(), sizes_, level_, misfit_, problem_.psi.size, slacks_);
  }

  // The rows' part of the normal matrix in (x, t) is the Gram matrix of three columns for each.
  void write_row_roots(double* factor) {
    const Index n = 2 * bins_, order = n + 1;
    if (transposed_.size() == 0) transposed_ = problem_.matrix.transpose();
    for (Index j = 0; j < rows_; ++j) {
      const ConeScaling& w = scalings_[bins_ + j];
      const auto [xx, xy, yy] = w.block_root();
      const double root = std::sqrt(w.head), *re = &transposed_(0, 2 * j), *im = re + n;
      const std::array<std::array<double, 2>, 3> mix{
          {{xx, xy}, {xy, yy}, {root * w.lean_x, root * w.lean_y}}};
      for (Index c = 0; c < 3; ++c) {
        double* out = &factor[(3 * j + c) * order];
        simd::each(n, [=, f = mix[c]](auto at) { at.store(out, f[0] * at(re) + f[1] * at(im)); });
        out[n] = c == 2 ? root * problem_.row_weights[j] : 0;
      }
    }
  }

  bool factorize_normal_matrix(Index order) {
    if (rows_ > 0) {
      Scratch roots(order * 3 * rows_);
      write_row_roots(roots.data());
      normal_.resize(order, order);
      blas::gram('N', order, 3 * rows_, 1, roots.data(), order, 0, normal_.data(), order);
    } else {
      normal_ = problem_.matrix;
    }
    for (Index k = 0; k < bins_; ++k) {
      const auto [xx, xy, yy] = scalings_[k].block();
      normal_(2 * k, 2 * k) += xx;
      normal_(2 * k + 1, 2 * k) += xy;
      normal_(2 * k + 1, 2 * k + 1) += yy;
    }
    for (Index j = 0; j < order; ++j) {
      normal_(j, j) *= 1 + kRidge;
      if (pivot_ < kInfinity)
        simd::add_scaled(border_[j] / pivot_, &border_[j], &normal_(j, j), order - j);
    }
    return lapack::cholesky(order, normal_.data(), order);
  }

  // The same factor L, from root = L Q for a wide matrix with root root^T = the normal matrix.
  bool factorize_root(Index order) {
    static const Routine dgelqf("dgelqf");
    const Index fit = problem_.unsquared ? problem_.matrix.rows() : 3 * rows_;
    Matrix root = Matrix::Zero(order, fit + 2 * bins_ + 1);
    if (problem_.unsquared) {
      root.leftCols(fit) = problem_.matrix.transpose();
    } else {
      write_row_roots(root.data());
    }
    for (Index k = 0; k < bins_; ++k) {
      const auto [xx, xy, yy] = scalings_[k].block_root();
      root.block<2, 2>(2 * k, fit + 2 * k) << xx, xy, xy, yy;
    }
    root.col(fit + 2 * bins_) = border_ / std::sqrt(pivot_);
    Vector reflectors(order), work(kLapackBlock * order);
    int info = 0;
    dgelqf(order, root.cols(), root.data(), order, reflectors.data(), work.data(), work.size(),
           &info);
    normal_ = root.leftCols(order);
    return info == 0;
  }

  // The direction with W ds + W^-1 dz = goals. It leaves W ds in `moves`.
  void solve() {
    dx_.setZero(normal_.rows());
    d_sizes_.setZero(bins_);
    std::ranges::fill(moves_, Lorentz{});
    for (int pass = delicate_ ? kRefinements : 0; pass >= 0; --pass) improve_direction();
    double inverse = kLeastInverseReach;
    for (std::size_t i = 0; i < moves_.size(); ++i) {
      const Lorentz& centre = scalings_[i].centre;
      inverse = std::max(
          {inverse, centre.inverse_reach(moves_[i]), centre.inverse_reach(goals_[i] - moves_[i])});
    }
    reach_ = 1 / inverse;
  }

  // Adds the Newton step for what the direction so far leaves of the dual equations.
  void improve_direction() {
    const Index n = 2 * bins_, order = normal_.rows();
    const auto pull = [&](Index i) {
      return multipliers_[i] + scalings_[i](goals_[i] - moves_[i]);
    };
    Vector &dx = extra_x_, &d_sizes = extra_sizes_;
    dx.resize(order);
    d_sizes.resize(bins_);
    if (rows_ > 0) {
      dx[n] = -1;
      for (Index j = 0; j < rows_; ++j) {
        const Lorentz force = pull(bins_ + j);
        dx[n] += problem_.row_weights[j] * force.t;
        image_[2 * j] = force.x;
        image_[2 * j + 1] = force.y;
      }
      multiply('T', image_.data(), 0, dx.data());
    } else if (problem_.unsquared) {
      multiply('T', residual_after(dx_).data(), 0, dx.data());
      dx = -dx;
    } else {
      dx = misfit_;
      if (delicate_) multiply('N', dx_.data(), 1, dx.data());
      dx = -dx;
    }
    const bool squared = problem_.psi.kind == Regulariser::squared;
    const double price =
        ball_ ? pull(bins_ + rows_).t
              : problem_.psi.size * (squared ? 2 * problem_.weights.dot(sizes_ + d_sizes_) : 1);
    double coupled = 0;
    for (Index k = 0; k < bins_; ++k) {
      const Lorentz force = pull(k);
      const ConeScaling& w = scalings_[k];
      const double surplus = force.t - price * problem_.weights[k];
      dx[2 * k] += force.x - w.lean_x * surplus;
      dx[2 * k + 1] += force.y - w.lean_y * surplus;
      d_sizes[k] = surplus / w.head;
      coupled += problem_.weights[k] * d_sizes[k];
    }
    dx += (coupled / pivot_) * border_;
    lapack::cholesky_solve(order, normal_.data(), order, dx.data());
    const double nu = (coupled - border_.dot(dx)) / pivot_;
    for (Index k = 0; k < bins_; ++k) {
      const ConeScaling& w = scalings_[k];
      d_sizes[k] -=
          w.lean_x * dx[2 * k] + w.lean_y * dx[2 * k + 1] + problem_.weights[k] * nu / w.head;
    }
    if (rows_ > 0) multiply('N', dx.data(), 0, image_.data());
    to_cones(dx.data(), d_sizes, rows_ > 0 ? dx[n] : 0, image_, 0, extra_moves_);
    for (std::size_t i = 0; i < moves_.size(); ++i)
      moves_[i] = moves_[i] + scalings_[i](extra_moves_[i]);
    dx_ += dx;
    d_sizes_ += d_sizes;
  }

  const SmallProblem& problem_;
  Index bins_, rows_;  // how many there are
  bool ball_;
  Vector x_, sizes_;  // x and s
  double at_zero_;
  double level_;  // t
  std::vector<Lorentz> slacks_, multipliers_, goals_, moves_, extra_moves_;
  std::vector<ConeScaling> scalings_;
  Vector misfit_, residual_, image_, dx_, d_sizes_, extra_x_, extra_sizes_, border_;
  Matrix normal_, transposed_;
  double pivot_ = 0, reach_ = 0;
  bool delicate_ = false;
};

}  // namespace linvex
