// The step of barrier Newton, from a model that needs no eigendecomposition. Each eigenvalue moves
// along its tangent, and the hinges and the barrier stay exact:
//   min over dy of  psi(y + dy) + sum h(theta - d' dy) - e sum log(y + dy)
//                   + tilt' dy + dy' R dy / 2
// R is the curvature that the turning of the eigenvectors adds. A plain Newton step has a quadratic
// in place of the barrier, and is then mostly cut short by y > 0.
#pragma once

#include "linvex/minimax/design/smoothing.hpp"
#include "linvex/minimax/support_function.hpp"

namespace linvex::design {

class StepModel {
 public:
  // `hessian` is that of all but psi and the barrier, at y and for the weight `last_e`.
  StepModel(const SupportFunction& psi, In y, In theta, const Matrix& d, In tilt,
            const Matrix& hessian, double last_e)
      : psi_(psi),
        d_(d),
        given_(hessian),
        y_(y),
        theta_(theta),
        tilt_(tilt),
        duals_(last_e * y.cwiseInverse()),
        included_(kSurelyIncluded * curvatures(last_e)),
        used_(included_),
        smooth_(hessian),
        at_(y.size()) {}

  // The point that primal-dual steps reach. Each of them lowers the model.
  Vector minimise(double e) {
    constexpr int kMostSteps = 20;  // it takes about three
    for (int steps = 0; steps < kMostSteps && step(e);) ++steps;
    return y_;
  }

 private:
  static constexpr double kToBoundary = 0.99;  // the share of the way to zero that a step may go
  // Of the hinges' curvature: the shared Hessian may be 9 % short, and R must stay semidefinite.
  static constexpr double kSurelyIncluded = 0.9;

  static double longest_step(In x, In dx) {
    return kToBoundary / std::max((-dx.cwiseQuotient(x)).maxCoeff(), kToBoundary);
  }

  Vector curvatures(double e) const {
    return theta_.unaryExpr([e](double theta) {
      const SmoothHinge h(theta, e);
      return e / (square(h.a) + square(h.excess));
    });
  }

  // A Hessian only steers the steps, so it follows a hinge once its curvature has moved far.
  void follow_hinges(double e) {
    constexpr double kFar = 1.5;
    const Vector now = curvatures(e);
    for (const double sign : {1.0, -1.0}) {
      Indices moved;
      for (Index i = 0; i < now.size(); ++i) {
        if (sign > 0 ? now[i] > kFar * used_[i] : used_[i] > kFar * now[i]) moved.push_back(i);
      }
      if (moved.empty()) continue;
      Matrix roots(d_.rows(), moved.size());
      for (Index j = 0; j < roots.cols(); ++j) {
        const Index i = moved[j];
        roots.col(j) = d_.col(i) * std::sqrt(std::abs(now[i] - used_[i]));
        used_[i] = now[i];
      }
      blas::gram('N', roots.rows(), roots.cols(), sign, roots.data(), roots.rows(), 1,
                 smooth_.data(), roots.rows());
    }
  }

  // False once another would gain too little, or if rounding has made the Hessian indefinite.
  bool step(double e) {
    constexpr double kRidge = 1e-13;
    // The model is too rough to deserve more than a nearly whole step, of this decrement for each
    // y.
    constexpr double kNearlyWhole = 0.9, kSmallDecrement = 0.01;
    const Index count = y_.size();
    const Vector w =
        theta_.unaryExpr([e](double theta) { return e / SmoothHinge(theta, e).excess; });
    psi_.differentiate(y_, at_);
    const Vector descent = times('N', d_, w) + e * y_.cwiseInverse() - at_.gradient - tilt_;
    follow_hinges(e);
    factor_ = smooth_;
    at_.add_hessian_to(factor_);
    factor_.diagonal() += duals_.cwiseQuotient(y_);
    factor_.diagonal() *= 1 + kRidge;
    if (!lapack::cholesky(count, factor_.data(), count)) return false;
    Vector dy = descent;
    lapack::cholesky_solve(count, factor_.data(), count, dy.data());
    const double decrement = descent.dot(dy) / e;
    if (!std::isnormal(decrement)) return false;

    const Vector fall = times('T', d_, dy);
    const Vector turn = times('N', given_, dy) - times('N', d_, included_.cwiseProduct(fall));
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
  const Matrix &d_, &given_;
  Vector y_, theta_, tilt_;  // all at the latest point
  Vector duals_;             // of y > 0
  Vector included_, used_;   // R = given - d diag(included) d', and smooth = R + d diag(used) d'
  Matrix smooth_, factor_;   // their lower triangles
  Derivatives at_;
};

}  // namespace linvex::design
