// The step of barrier Newton, from a model that needs no eigendecomposition. Each eigenvalue moves
// along its tangent, and the hinges and the barrier stay exact:
//   min over dy of  psi(y + dy) + sum h(theta - d' dy) - e sum log(y + dy) + tilt' dy + dy' R dy /
//   2
// R is the curvature that the turning of the eigenvectors adds. A plain Newton step has a quadratic
// in place of the barrier, and is then mostly cut short by y > 0.
#pragma once

#include "linvex/minimax/smooth_hinge.hpp"
#include "linvex/minimax/support_function.hpp"
#include "linvex/runtime/linalg/lapack.hpp"

namespace linvex {

class StepModel {
 public:
  // `hessian` is that of all but psi and the barrier, at y and for the weight `last_e`.
  StepModel(const SupportFunction& psi, In y, In theta, Eigen::Map<const Matrix> d, In tilt,
            Matrix hessian, double last_e)
      : psi_(psi),
        d_(d),
        y_(y),
        theta_(theta),
        tilt_(tilt),
        duals_(last_e * y.cwiseInverse()),
        rest_(std::move(hessian)),
        at_(y.size()) {
    // The shared Hessian may be 9 % short, and R must stay semidefinite.
    constexpr double kSurelyIncluded = 0.9;
    add_hinges(rest_, -kSurelyIncluded, last_e);
    blas::mirror_lower(rest_.data(), y_.size());
  }

  // The point that primal-dual steps reach. Each of them lowers the model.
  Vector minimise(double e) {
    constexpr int kMostSteps = 20;  // it takes about three
    for (int steps = 0; steps < kMostSteps && step(e);) ++steps;
    return y_;
  }

 private:
  static constexpr double kToBoundary = 0.99;  // the share of the way to zero that a step may go

  static double longest_step(In x, In dx) {
    return kToBoundary / std::max((-dx.cwiseQuotient(x)).maxCoeff(), kToBoundary);
  }

  // Adds factor d diag(h'') d' to the lower triangle.
  void add_hinges(Matrix& hessian, double factor, double e) const {
    Matrix scaled(d_.rows(), d_.cols());
    for (Index i = 0; i < d_.cols(); ++i) {
      const SmoothHinge h(theta_[i], e);
      scaled.col(i) = d_.col(i) * std::sqrt(e / (square(h.a) + square(h.excess)));
    }
    blas::gram('N', d_.rows(), d_.cols(), factor, scaled.data(), d_.rows(), 1, hessian.data(),
               d_.rows());
  }

  template <class Dense>
  static Vector times(char op, const Dense& a, In x) {
    Vector out(op == 'N' ? a.rows() : a.cols());
    blas::gemv(op, a.rows(), a.cols(), 1, a.data(), a.rows(), x.data(), 0, out.data());
    return out;
  }

  // False once another would gain too little, or if rounding has made the Hessian indefinite.
  bool step(double e) {
    constexpr double kRidge = 1e-13;
    // The model is too rough to deserve more than a nearly whole step, of this decrement for each
    // y.
    constexpr double kNearlyWhole = 0.9, kSmallDecrement = 0.01;
    const Index count = y_.size();
    Vector w(theta_.size()), v(theta_.size());
    smooth_hinges(theta_, e, w, v);
    psi_.differentiate(y_, at_);
    const Vector descent = times('N', d_, w) + e * y_.cwiseInverse() - at_.gradient - tilt_;
    Matrix hessian = rest_;
    at_.add_hessian_to(hessian);
    add_hinges(hessian, 1, e);
    hessian.diagonal() += duals_.cwiseQuotient(y_);
    hessian.diagonal() *= 1 + kRidge;
    if (!lapack::cholesky(count, hessian.data(), count)) return false;
    Vector dy = descent;
    lapack::cholesky_solve(count, hessian.data(), count, dy.data());
    const double decrement = descent.dot(dy) / e;
    if (!std::isnormal(decrement)) return false;

    const Vector fall = times('T', d_, dy), turn = times('N', rest_, dy);
    const double length = search(dy, fall, std::max(turn.dot(dy), 0.0), e);
    if (!(length > 0)) return false;
    const Vector change = (e - duals_.array() * (y_ + dy).array()) / y_.array();
    duals_ += longest_step(duals_, change) * change;
    y_ += length * dy;
    theta_ -= length * fall;
    tilt_ += length * turn;
    return length < kNearlyWhole || decrement > kSmallDecrement * double(count);
  }

  // The best length of the step, up to 1.
  double search(In dy, In fall, double bend, double e) {
    constexpr double kFlat = 1e-4;  // of the first slope
    const double tilt = tilt_.dot(dy);
    Vector point;
    const auto slope = [&](double t) {
      point = y_ + t * dy;
      psi_.differentiate(point, at_);
      double total = at_.gradient.dot(dy) - e * dy.cwiseQuotient(point).sum() + tilt + t * bend;
      for (Index i = 0; i < theta_.size(); ++i)
        total -= fall[i] * e / SmoothHinge(theta_[i] - t * fall[i], e).excess;
      return total;
    };
    const double longest = longest_step(y_, dy), first = slope(0), last = slope(longest);
    if (!(first < 0)) return 0;
    return last <= 0 ? longest : increasing_root(slope, 0, first, longest, last, -kFlat * first);
  }

  const SupportFunction& psi_;
  const Eigen::Map<const Matrix> d_;
  Vector y_, theta_, tilt_;  // all at the latest point
  Vector duals_;             // of y > 0
  Matrix rest_;              // R
  Derivatives at_;
};

}  // namespace linvex
