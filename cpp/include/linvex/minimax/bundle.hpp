// Both subproblems of the Composite Truncated Level method, by one primal-dual interior-point
// method from an infeasible start: Bekri, Juditsky and Nemirovski, "First Order Algorithms for
// Computing Linear and Polyhedral Estimates".
//
//   minimise l, or the distance from a centre with l fixed, over y in the domain and z >= 0,
//   subject to z_j >= offset_j + <slope_j, y>                                  for each hinge j,
//   and psi(y) + offset_i + <slope_i, y> + (the z_j of piece i) <= l           for each piece i.
//
// A simple term that all pieces share has one z for each of its parts, above all that part's
// hinges.
//
// Hessians are diagonal plus a few rank-one terms, so the variables are eliminated and a system of
// about one row per hinge remains.
#pragma once

#include "linvex/methods/interior_point.hpp"
#include "linvex/minimax/support_function.hpp"
#include "linvex/runtime/linalg/lapack.hpp"

namespace linvex {

struct Bundle {
  Vector offsets;    // the hinges, then the pieces
  Matrix slopes;     // one column for each
  Indices piece_of;  // of each hinge, or -1 - k for one of part k of the shared term

  Index parts() const {
    return piece_of.empty() ? 0 : std::max<Index>(-std::ranges::min(piece_of), 0);
  }

  // The z of each hinge: those of the shared parts come first.
  Indices levers() const {
    Indices found;
    Index next = parts();
    for (const Index piece : piece_of) found.push_back(piece < 0 ? -1 - piece : next++);
    return found;
  }
};

struct BundleDomain {
  Vector lower, upper;   // `upper` may be empty
  bool simplex = false;  // sum y = 1
  bool ball = false;     // |y|_2 <= 1
};

// The Bregman distance from `centre` of sum weights y^2 / 2, or without weights of |y|_p^2 / 2 with
// p = 1 + 1 / ln N, which needs y > 0.
struct ProxTerm {
  Vector centre, weights;
  double level;
};

class BundleSystem {
 public:
  // Without `prox` it minimises l, which must be positive at the optimum. Data are of order 1.
  BundleSystem(const Bundle& bundle, const BundleDomain& domain, const SupportFunction& psi,
               const ProxTerm* prox, In start)
      : bundle_(bundle),
        domain_(domain),
        psi_(psi),
        prox_(prox),
        n_(start.size()),
        hinges_(std::ssize(bundle.piece_of)),
        cuts_(bundle.offsets.size()),
        parts_(bundle.parts()),
        lever_of_(bundle.levers()),
        levers_(hinges_ > 0 ? std::ranges::max(lever_of_) + 1 : 0),
        variables_(n_ + levers_ + !prox),
        uppers_(domain.upper.size()),
        rows_(cuts_ + domain.ball),
        p_norm_({{0, n_, 1 + 1 / std::log(double(std::max<Index>(n_, 3)))}}),
        psi_at_(n_),
        prox_at_(n_),
        jacobian_(Matrix::Zero(variables_, rows_ + domain.simplex)),
        slack_(variables_ + uppers_ + rows_) {
    for (Index j = 0; j < hinges_; ++j) {
      jacobian_(n_ + lever_of_[j], j) = -1;
      if (bundle.piece_of[j] >= 0) jacobian_(n_ + lever_of_[j], hinges_ + bundle.piece_of[j]) = 1;
    }
    jacobian_.block(n_, hinges_, parts_, cuts_ - hinges_).setOnes();
    jacobian_.topLeftCorner(n_, cuts_) = bundle.slopes;
    if (!prox) jacobian_.row(variables_ - 1).segment(hinges_, cuts_ - hinges_).setConstant(-1);
    if (domain.simplex) jacobian_.col(rows_).head(n_).setOnes();
    if (prox && prox->weights.size() == 0) {
      const double norm = p_norm_.differentiate(prox->centre, prox_at_);
      centre_gradient_ = norm * prox_at_.gradient;
    }
    begin_at(start);
    dual_ = kInside * slack_.cwiseInverse();
  }

  // Returns y. `weights` combine the hinges and pieces into a cut that is valid however rough the
  // solve was: those of the pieces sum to 1, a hinge has at most its piece's, and those of a shared
  // part sum to at most 1.
  Vector solve(double tol, Vector& weights) {
    const bool curved = !psi_.linear() || domain_.ball || centre_gradient_.size() > 0;
    const InteriorPointOptions options = curved ? kCurvedSteps : kLinearSteps;
    double least = kInfinity;
    Vector best = y();
    weights = multipliers().head(cuts_);
    for (int i = 0; i < kMostSteps; ++i) {
      const double error = measure();
      if (error < least) {
        least = error;
        best = y();
        weights = multipliers().head(cuts_);
      }
      if (error < tol || slack_.dot(dual_) < kSpentShare * tol) break;
      if (!predictor_corrector_step(*this, options)) break;
    }
    weights /= weights.tail(cuts_ - hinges_).sum();
    Vector totals = Vector::Zero(levers_);
    for (Index j = 0; j < hinges_; ++j) totals[lever_of_[j]] += weights[j];
    for (Index j = 0; j < hinges_; ++j) {
      const Index piece = bundle_.piece_of[j];
      weights[j] = piece < 0 ? weights[j] / std::max(totals[lever_of_[j]], 1.0)
                             : std::min(weights[j], weights[hinges_ + piece]);
    }
    return best;
  }

  double complementarity() const { return slack_.dot(dual_) / double(slack_.size()); }

  bool factorize() {
    const Vector ratio = dual_.cwiseQuotient(slack_);
    const double piece_weight = multipliers().segment(hinges_, cuts_ - hinges_).sum();
    inverse_ = ratio.head(variables_);
    inverse_.head(uppers_) += ratio.segment(variables_, uppers_);
    inverse_.head(n_) += piece_weight * psi_at_.diagonal + prox_at_.diagonal;
    if (domain_.ball) inverse_.head(n_).array() += multipliers()[cuts_];
    inverse_ = inverse_.cwiseInverse();

    const Index fixed = jacobian_.cols();
    const Index order = fixed + std::ssize(psi_at_.rank_ones) + std::ssize(prox_at_.rank_ones);
    bordered_.setZero(variables_, order);
    bordered_.leftCols(fixed) = jacobian_;
    Vector extra = Vector::Zero(order);
    extra.head(rows_) = ratio.tail(rows_).cwiseInverse();
    Index column = fixed;
    for (const auto& [terms, weight] :
         {std::pair{&psi_at_, piece_weight}, std::pair{&prox_at_, 1.0}}) {
      for (const auto& [coefficient, vector] : terms->rank_ones) {
        bordered_.col(column).head(n_) = vector;
        extra[column] = 1 / (weight * coefficient);
        ++column;
      }
    }
    const Vector root = inverse_.cwiseSqrt();
    Matrix scaled(variables_, order);
    for (Index j = 0; j < order; ++j) scaled.col(j) = bordered_.col(j).cwiseProduct(root);
    schur_.resize(order, order);
    scale_.resize(order);
    blas::gram('C', order, variables_, 1, scaled.data(), variables_, 0, schur_.data(), order);
    for (Index j = 0; j < order; ++j) {
      schur_(j, j) += extra[j];
      scale_[j] = 1 / std::sqrt(std::abs(schur_(j, j)) + kNearZero);
    }
    for (Index j = 0; j < order; ++j) {
      for (Index i = j; i < order; ++i) {
        schur_(i, j) *= scale_[i] * scale_[j];
        schur_(j, i) = schur_(i, j);
      }
      if (j < rows_) schur_(j, j) += kRidge;
    }
    return lu_.factorize(schur_);
  }

  double predict() {
    direct(-dual_);
    affine_step_ = std::min(1.0, reach());
    return (slack_ + affine_step_ * slack_change_).dot(dual_ + affine_step_ * dual_change_) /
           double(slack_.size());
  }

  void correct(double target) {
    direct((target - affine_step_ * slack_change_.array() * dual_change_.array()) / slack_.array() -
           dual_.array());
  }

  bool move(double share) {
    if (!std::isfinite(slack_change_.sum() + dual_change_.sum())) return false;
    const double step = std::min(1.0, share * reach());
    slack_ += step * slack_change_;
    dual_ += step * dual_change_;
    equality_ += step * equality_change_;
    return true;
  }

 private:
  // Newton's model of a curved constraint is rough, so those steps keep farther from the boundary.
  static constexpr InteriorPointOptions kLinearSteps{.to_boundary = 0.99, .least_centring = 0};
  static constexpr InteriorPointOptions kCurvedSteps{.to_boundary = 0.9, .least_centring = 0.02};
  static constexpr int kMostSteps = 60;  // a solve takes 10 to 25, and a rough one is still valid
  // With the complementarity at this share of the tolerance, the residuals have stalled.
  static constexpr double kSpentShare = 1e-3;
  static constexpr double kRidge = 1e-14;  // on a unit diagonal, for cuts that repeat one another
  // The first slacks and complementarity: clear of the boundary, yet small beside data of order 1.
  static constexpr double kInside = 0.1;

  Vector y() const { return slack_.head(n_) + domain_.lower; }
  ConstVectorView multipliers() const { return {dual_.data() + variables_ + uppers_, rows_}; }
  double reach() const {
    return std::min(step_to_boundary(slack_, slack_change_), step_to_boundary(dual_, dual_change_));
  }

  void begin_at(In start) {
    slack_.setZero();
    auto shifted = slack_.head(n_);
    if (uppers_ > 0) {
      const Vector width = domain_.upper - domain_.lower;
      shifted = (1 - 2 * kInside) * (start - domain_.lower) + kInside * width;
      slack_.segment(variables_, uppers_) = width - shifted;
    } else {
      shifted = (start - domain_.lower).cwiseMax(0.0).array() + kInside * start.mean();
    }
    const Vector heights = constraints();
    for (Index j = 0; j < hinges_; ++j) {
      double& z = slack_[n_ + lever_of_[j]];
      z = std::max(z, std::max(heights[j], 0.0) + kInside);
    }
    if (!prox_) {
      slack_[variables_ - 1] =
          std::max(constraints().segment(hinges_, cuts_ - hinges_).maxCoeff(), 0.0) + kInside;
    }
    slack_.tail(rows_) = (-constraints()).head(rows_).cwiseMax(kInside);
  }

  // The values that must be at most 0, and then the simplex's that must be 0.
  Vector constraints() {
    const Vector point = y();
    Vector values(jacobian_.cols());
    values.head(cuts_) = bundle_.offsets;
    blas::gemv('T', n_, cuts_, 1, bundle_.slopes.data(), n_, point.data(), 1, values.data());
    const double level = prox_ ? prox_->level : slack_[variables_ - 1];
    values.segment(hinges_, cuts_ - hinges_).array() += psi_.differentiate(point, psi_at_) - level;
    for (Index j = 0; j < hinges_; ++j) {
      const double z = slack_[n_ + lever_of_[j]];
      values[j] -= z;
      if (bundle_.piece_of[j] >= 0) values[hinges_ + bundle_.piece_of[j]] += z;
    }
    values.segment(hinges_, cuts_ - hinges_).array() += slack_.segment(n_, parts_).sum();
    if (domain_.ball) values[cuts_] = (point.squaredNorm() - 1) / 2;
    if (domain_.simplex) values[rows_] = point.sum() - 1;
    return values;
  }

  // Updates the Jacobian and both residuals; returns the largest error.
  double measure() {
    primal_residual_ = constraints();
    primal_residual_.head(rows_) += slack_.tail(rows_);
    for (Index i = hinges_; i < cuts_; ++i)
      jacobian_.col(i).head(n_) = bundle_.slopes.col(i) + psi_at_.gradient;
    if (domain_.ball) jacobian_.col(cuts_).head(n_) = y();
    dual_residual_ = -dual_.head(variables_);
    dual_residual_.head(uppers_) += dual_.segment(variables_, uppers_);
    if (prox_) {
      differentiate_prox();
      dual_residual_.head(n_) += prox_at_.gradient;
    } else {
      dual_residual_[variables_ - 1] += 1;
    }
    blas::gemv('N', variables_, rows_, 1, jacobian_.data(), variables_, multipliers().data(), 1,
               dual_residual_.data());
    if (domain_.simplex) dual_residual_.head(n_).array() += equality_;
    return std::max({slack_.dot(dual_), primal_residual_.cwiseAbs().maxCoeff(),
                     dual_residual_.cwiseProduct(slack_.head(variables_)).cwiseAbs().maxCoeff()});
  }

  void differentiate_prox() {
    if (prox_->weights.size() > 0) {
      prox_at_.diagonal = prox_->weights;
      prox_at_.gradient = prox_->weights.cwiseProduct(y() - prox_->centre);
      return;
    }
    const double norm = p_norm_.differentiate(y(), prox_at_);
    prox_at_.rank_ones[0].first = 1 + norm * prox_at_.rank_ones[0].first;
    prox_at_.gradient = norm * prox_at_.gradient - centre_gradient_;
    prox_at_.diagonal *= norm;
  }

  // The Newton direction with dual_change + (dual / slack) slack_change = goal.
  void direct(const Vector& goal) {
    Vector force = goal.head(variables_) - dual_residual_;
    force.head(uppers_) -= goal.segment(variables_, uppers_);
    const Vector ratio = slack_.tail(rows_).cwiseQuotient(dual_.tail(rows_)),
                 eased = inverse_.cwiseProduct(force);
    Vector rhs = Vector::Zero(scale_.size());
    rhs.head(primal_residual_.size()) = primal_residual_;
    rhs.head(rows_) += goal.tail(rows_).cwiseProduct(ratio);
    blas::gemv('T', variables_, rhs.size(), 1, bordered_.data(), variables_, eased.data(), 1,
               rhs.data());
    rhs.array() *= scale_.array();
    lu_.solve(schur_, rhs.data());
    rhs.array() *= scale_.array();
    blas::gemv('N', variables_, rhs.size(), -1, bordered_.data(), variables_, rhs.data(), 1,
               force.data());
    slack_change_.resize(slack_.size());
    slack_change_.head(variables_) = inverse_.cwiseProduct(force);
    slack_change_.segment(variables_, uppers_) = -slack_change_.head(uppers_);
    slack_change_.tail(rows_) = (goal.tail(rows_) - rhs.head(rows_)).cwiseProduct(ratio);
    dual_change_ = goal - dual_.cwiseQuotient(slack_).cwiseProduct(slack_change_);
    dual_change_.tail(rows_) = rhs.head(rows_);
    equality_change_ = domain_.simplex ? rhs[rows_] : 0;
  }

  const Bundle& bundle_;
  const BundleDomain& domain_;
  const SupportFunction& psi_;
  const ProxTerm* prox_;
  Index n_, hinges_, cuts_, parts_;
  Indices lever_of_;
  Index levers_, variables_, uppers_, rows_;
  SupportFunction p_norm_;
  Derivatives psi_at_, prox_at_;
  Matrix jacobian_, bordered_, schur_;  // one column for each constraint
  Vector slack_, dual_;  // (y - lower, z, l), then upper - y, then the constraints' slacks
  Vector slack_change_, dual_change_, primal_residual_, dual_residual_, centre_gradient_;
  Vector inverse_;  // of the diagonal part of the Hessian
  Vector scale_;    // gives the Schur complement a unit diagonal
  lapack::Lu lu_;
  double equality_ = 0, equality_change_ = 0;  // the multiplier of sum y = 1
  double affine_step_ = 0;
};

}  // namespace linvex
