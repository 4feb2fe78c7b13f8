// The proximal method of multipliers on A x - y = b, |y|_p <= eps, with each subproblem's dual
// maximised by semismooth Newton steps. For 1 < p < infinity and any norm with a prox derivative;
// complex data only at p = 2. An iteration is one Newton step and one full product.
#pragma once

#include "linvex/constrained/min_norm_problem.hpp"
#include "linvex/runtime/lapack.hpp"

namespace linvex {

// The columns of an operator that have been asked for so far.
class ColumnCache {
 public:
  explicit ColumnCache(CompositeProblem& problem)
      : problem_(problem), m_(problem.matrix().rows()), slots_(problem.matrix().cols(), -1) {}

  const double* operator[](Index j) const { return entries_.data() + slots_[j] * m_; }

  void fetch(const Indices& wanted) {
    Indices missing;
    const Index old = count_;
    for (Index j : wanted) {
      if (slots_[j] < 0) slots_[j] = count_++, missing.push_back(j);
    }
    if (entries_.size() < count_ * m_) {
      entries_.conservativeResize(std::min(2 * count_, std::ssize(slots_)) * m_);
    }
    problem_.matrix().columns(missing, entries_.data() + old * m_);
    if (!problem_.matrix().stored()) problem_.progress.products += count_ - old;
  }

 private:
  CompositeProblem& problem_;
  Index m_, count_ = 0;
  Indices slots_;
  Vector entries_;
};

class SemismoothNewton final : public Stepper {
 public:
  explicit SemismoothNewton(MinNormProblem& problem)
      : Stepper(problem.progress), problem_(problem), columns_(problem) {
    problem.equilibrate();
    const Vector& b = problem.target();
    column_squared_ =
        std::max(problem.column_norms().squaredNorm() / problem.matrix().cols(), 1e-100);
    now_.dual = problem.first_dual();
    x_.setZero(problem.matrix().cols());
    now_.g.resize(x_.size()), g_direction_.resize(x_.size()), y_.resize(b.size()),
        ax_.resize(b.size());
    problem.adjoint(now_.dual, now_.g);
    radius_ = problem.aim();
    problem.fit().norm->project(-b, radius_, y_);
    tau_ = first_tau_ = b.norm() / (column_squared_ * now_.dual.norm());
    open_subproblem();
    measure();
  }

  void step() override {
    if (inner_steps_ > 0 && (subproblem_solved() || inner_steps_ >= 40)) {
      x_ = now_.x, y_ = now_.y;
      const double growth = inner_steps_ <= 8 ? 4 : inner_steps_ < 20 ? 2 : 1;
      // Rounding in x grows with tau, and must stay far below the radius.
      const double most = std::clamp(1e14 * radius_ / problem_.target().norm(), 100.0,
                                     problem_.fit().p == 2 ? 1e8 : 1e5);
      tau_ = std::min(tau_ * growth, most * first_tau_);
      radius_ = problem_.inner_radius();
      open_subproblem();
      measure();
    }
    ++inner_steps_;
    if (!find_direction()) return void(progress_.state = State::stalled);
    problem_.adjoint(direction_, g_direction_);
    const double slope = gradient_.dot(direction_), noise = 1e-14 * std::abs(now_.value);
    for (double length = 1;; length *= 0.4) {
      next_.dual = now_.dual + length * direction_, next_.g = now_.g + length * g_direction_;
      evaluate(next_);
      if (next_.value >= now_.value + 1e-4 * length * slope - noise || length < 1e-10) break;
    }
    std::swap(now_, next_);
    measure();
    problem_.offer_primal(now_.x, ax_);
    problem_.offer_dual(now_.dual, problem_.norm().dual(now_.g));
    problem_.settle();
  }

 private:
  struct Point {
    Vector dual, g;      // the multiplier and A^H of it
    Vector trial, x, y;  // x = prox(trial), and y in the ball
    double value = 0, threshold = 0;
  };

  void open_subproblem() {
    kappa_ = 0.3 * tau_ * column_squared_;
    ridge_ =
        (problem_.fit().p == 2 ? 1e-7 : 1e-4) * column_squared_ * first_tau_ * (first_tau_ / tau_);
    centre_ = now_.dual;
    inner_steps_ = 0;
    evaluate(now_);
  }

  // The Lagrangian with its three proximal terms, minimised over x and y.
  void evaluate(Point& at) const {
    at.trial = x_ + tau_ * at.g;
    at.x.resize(x_.size()), at.y.resize(y_.size());
    const double cost = problem_.norm().prox(at.trial, tau_, at.x);
    at.threshold =
        problem_.fit().norm->project(y_ - kappa_ * at.dual, radius_, at.y, now_.threshold);
    at.value = cost + (at.x - x_).squaredNorm() / (2 * tau_) - at.g.dot(at.x) +
               (at.y - y_).squaredNorm() / (2 * kappa_) + at.dual.dot(problem_.target() + at.y) -
               ridge_ / 2 * (at.dual - centre_).squaredNorm();
  }

  // A x and the gradient, from the few columns that x uses.
  void measure() {
    support_.clear();
    for (Index j = 0; j < x_.size(); ++j) {
      if (now_.x[j] != 0) support_.push_back(j);
    }
    columns_.fetch(support_);
    ax_.setZero();
    for (Index j : support_) simd::add_scaled(now_.x[j], columns_[j], ax_.data(), ax_.size());
    gradient_ = problem_.target() + now_.y - ax_ - ridge_ * (now_.dual - centre_);
  }

  bool subproblem_solved() const {
    const double moved = column_squared_ * (now_.x - x_).squaredNorm() +
                         (now_.y - y_).squaredNorm() +
                         ridge_ * kappa_ * (now_.dual - centre_).squaredNorm();
    return gradient_.squaredNorm() <= 0.01 * moved;
  }

  // The derivative of the projection on the ball, as diag(diagonal) - u u^T.
  void differentiate_projection(Vector& diagonal, Vector& u) const {
    const double p = problem_.fit().p, mu = now_.threshold / radius_;
    diagonal.setOnes(y_.size()), u.setZero(y_.size());
    if (mu == 0) return;
    const Vector sizes = now_.y.cwiseAbs() / radius_;
    raise(u = sizes, p - 1);
    for (Index i = 0; i < u.size(); ++i) {
      const double at_zero = p > 2 ? 1 : p == 2 ? 1 / (1 + mu) : 0;
      diagonal[i] = sizes[i] > 0 ? sizes[i] / (sizes[i] + mu * (p - 1) * u[i]) : at_zero;
      u[i] = std::copysign(u[i], now_.y[i]);
    }
    u = diagonal.cwiseProduct(u) / std::sqrt(diagonal.dot(u.cwiseAbs2()) + 1e-300);
  }

  // Solves (E - kappa u u^T + tau A Z Z^T A^T) d = gradient, with E diagonal: by the smaller of the
  // two Gram matrices of B = E^-1/2 A Z, and Sherman-Morrison for u.
  bool find_direction() {
    SparseColumns z;
    if (!problem_.norm().prox_derivative(now_.trial, tau_, z)) return false;
    columns_.fetch(z.rows);
    Vector scale, u;
    differentiate_projection(scale, u);
    scale = (kappa_ * scale.array() + ridge_).sqrt().inverse();
    const Index m = y_.size(), k = z.cols(), order = std::min(m, k);
    Scratch b(m * k), gram(order * order), small(k);
    for (Index c = 0; c < k; ++c) {
      auto column = b.segment(c * m, m);
      for (Index e = z.starts[c]; e < z.starts[c + 1]; ++e) {
        const auto term =
            z.entries[e] * scale.cwiseProduct(ConstVectorView(columns_[z.rows[e]], m));
        if (e == z.starts[c]) {
          column = term;
        } else {
          column += term;
        }
      }
      if (z.starts[c] == z.starts[c + 1]) column.setZero();
    }
    blas::gram(k < m ? 'C' : 'N', order, std::max(m, k), tau_, b.data(), m, 0, gram.data(), order);
    for (Index i = 0; i < order; ++i)
      gram[i * (order + 1)] = gram[i * (order + 1)] * (1 + 1e-14) + 1;
    if (!lapack::cholesky(order, gram.data(), order)) return false;
    const auto solve = [&](In rhs) {
      Vector v = scale.cwiseProduct(rhs);
      if (k >= m) {
        lapack::cholesky_solve(m, gram.data(), m, v.data());
      } else if (k > 0) {
        blas::gemv('T', m, k, tau_, b.data(), m, v.data(), 0, small.data());
        lapack::cholesky_solve(k, gram.data(), k, small.data());
        blas::gemv('N', m, k, -1, b.data(), m, small.data(), 1, v.data());
      }
      return Vector(scale.cwiseProduct(v));
    };
    direction_ = solve(gradient_);
    const Vector along = solve(u);
    direction_ += along * (kappa_ * u.dot(direction_) / std::max(1 - kappa_ * u.dot(along), 1e-15));
    return simd::all_finite(direction_.data(), m);
  }

  MinNormProblem& problem_;
  ColumnCache columns_;
  Point now_, next_;
  Vector x_, y_, centre_;  // the proximal centres
  Vector ax_, gradient_, direction_, g_direction_;
  Indices support_;
  double column_squared_, radius_, tau_, first_tau_, kappa_, ridge_;
  int inner_steps_ = 0;
};

}  // namespace linvex
