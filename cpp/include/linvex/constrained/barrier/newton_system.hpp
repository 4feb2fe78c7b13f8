// Newton's direction for phi(x) + f(y) subject to A x + y = b, by QR. Normal equations would square
// a condition number that the barrier already drives to 1e8.
#pragma once

#include "linvex/constrained/barrier/smooth_term.hpp"
#include "linvex/methods/composite.hpp"
#include "linvex/runtime/linalg/qr.hpp"

namespace linvex {

// In the variables u = (R_x dx, R_y dy) the direction is minus the scaled gradient, projected on
// the range of [R_x; -R_y A], which is the complement of the range of [R_x^-T A^T; R_y^-T]. The
// narrower of the two is factorised.
class NewtonSystem {
 public:
  explicit NewtonSystem(CompositeProblem& problem)
      : m_(problem.matrix().rows()),
        n_(problem.matrix().cols()),
        tall_(n_ < m_),
        lines_(std::max(m_, n_), std::min(m_, n_)),
        qr_(m_ + n_, lines_.cols()) {
    Vector unit = Vector::Zero(lines_.cols());
    for (Index j = 0; j < lines_.cols(); ++j) {
      Interrupt::poll();
      unit[j] = 1;
      if (tall_) {
        problem.matrix().columns({j}, &lines_(0, j));
        problem.progress.products += !problem.matrix().stored();
      } else {
        problem.adjoint(unit, lines_.col(j));
      }
      unit[j] = 0;
    }
  }

  // `pull` is the gradient less (A^T r, r), for the multiplier r so far. Writes the direction, adds
  // its correction to r, and returns the squared Newton decrement.
  double solve(const SmoothTerm& phi, const SmoothTerm& f, In pull, Out direction, Out r) {
    factorize(phi, f);
    Vector scaled = pull;
    phi.transposed_solve(scaled.head(n_));
    f.transposed_solve(scaled.tail(m_));
    direction = -scaled;
    qr_.project(direction, tall_);
    const double decrement = direction.squaredNorm();
    scaled += direction;
    f.transposed_times(scaled.tail(m_));
    r += scaled.tail(m_);
    phi.solve(direction.head(n_));
    f.solve(direction.tail(m_));
    return decrement;
  }

  // After solve(): the change of (x, y) nearest to this one that keeps A x + y.
  void keep_constraint(const SmoothTerm& phi, const SmoothTerm& f, Out change) {
    phi.times(change.head(n_));
    f.times(change.tail(m_));
    qr_.project(change, tall_);
    phi.solve(change.head(n_));
    f.solve(change.tail(m_));
  }

 private:
  void factorize(const SmoothTerm& phi, const SmoothTerm& f) {
    for (Index j = 0; j < lines_.cols(); ++j) {
      Interrupt::poll();
      VectorView of_x(&qr_.matrix()(0, j), n_), of_y(&qr_.matrix()(n_, j), m_);
      (tall_ ? of_y : of_x) = lines_.col(j);
      (tall_ ? of_x : of_y).setZero();
      if (tall_) {
        of_x[j] = -1;
        phi.times(of_x);
        f.times(of_y);
      } else {
        of_y[j] = 1;
        phi.transposed_solve(of_x);
        f.transposed_solve(of_y);
      }
    }
    qr_.factorize();
  }

  Index m_, n_;
  bool tall_;
  Matrix lines_;  // the columns of a tall A, or else its rows
  Qr qr_;
};

}  // namespace linvex
