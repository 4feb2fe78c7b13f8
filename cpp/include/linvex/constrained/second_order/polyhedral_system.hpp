// The interior-point system of the linear program
//   min |x|_1 + price e  subject to  |A x - b|_p <= radius + e,  e >= 0,  p = 1 or infinity,
// which is always feasible. With |x| <= u and |A x - b| <= v its slacks are u - x, u + x,
// v - (A x - b), v + (A x - b), e and, for p = 1, radius + e - sum v; otherwise v = radius + e.
#pragma once

#include "linvex/methods/interior_point.hpp"
#include "linvex/runtime/linalg/lapack.hpp"
#include "linvex/runtime/scratch.hpp"

namespace linvex {

class PolyhedralSystem {
 public:
  // `columns` is m x k, column-major, and must outlive the system. Data should be of order 1.
  PolyhedralSystem(const double* columns, Index k, In b, double radius, bool sum, double price)
      : columns_(columns),
        m_(b.size()),
        k_(k),
        is_sum_(sum),
        price_(price),
        slacks_(size()),
        multipliers_(size()) {
    const double top = b.cwiseAbs().maxCoeff(), mean = b.cwiseAbs().mean();
    const Vector v =
        sum ? Vector(b.cwiseAbs().array() + mean) : Vector::Constant(m_, 2 * top + radius);
    const double e = sum ? v.sum() : 2 * top, each = price / (sum ? 4 : 4.0 * m_);
    slacks_ << Vector::Ones(2 * k), v + b, v - b, e, Vector::Constant(sum, radius + e - v.sum());
    if (sum) slacks_.tail(2).array() += e;
    multipliers_ << Vector::Constant(2 * k, 0.5), Vector::Constant(2 * m_, each),
        Vector::Constant(1 + sum, price / 2);
  }

  Vector x() const { return (part(slacks_, 1) - part(slacks_, 0)) / 2; }
  Vector dual() const { return part(multipliers_, 3) - part(multipliers_, 2); }
  double excess() const { return slacks_[2 * (k_ + m_)]; }
  double duality_gap() const { return slacks_.dot(multipliers_); }
  double complementarity() const { return duality_gap() / double(size()); }

  // Takes in the last columns of `columns` at x = 0, with multipliers that suit their gradients.
  void append(const double* columns, In gradients) {
    const Index added = gradients.size(), tail = size() - 2 * k_;
    constexpr double kSlack = 4, kMostLean = 0.8;  // these keep the new products near the mean
    const Vector u = Vector::Constant(added, kSlack * complementarity());
    const Vector lean = gradients.cwiseMin(kMostLean).cwiseMax(-kMostLean);
    Vector s(size() + 2 * added), z(s.size());
    s << part(slacks_, 0), u, part(slacks_, 1), u, slacks_.tail(tail);
    z << part(multipliers_, 0), (1 + lean.array()) / 2, part(multipliers_, 1),
        (1 - lean.array()) / 2, multipliers_.tail(tail);
    slacks_.swap(s);
    multipliers_.swap(z);
    columns_ = columns;
    k_ += added;
  }

  bool factorize() {
    ratios_ = multipliers_.cwiseQuotient(slacks_);
    const auto w1 = part(ratios_, 0), w2 = part(ratios_, 1), w3 = part(ratios_, 2),
               w4 = part(ratios_, 3);
    const double w_e = ratios_[2 * (k_ + m_)];
    both_ = w3 + w4;
    Vector root;
    if (is_sum_) {
      skew_ = (w4 - w3).cwiseQuotient(both_);
      root = 2 * w3.cwiseProduct(w4).cwiseQuotient(both_).cwiseSqrt();
      pivot_ = 1 / ratios_[size() - 1] + 1 / w_e + both_.cwiseInverse().sum();
    } else {
      skew_ = w4 - w3;
      root = both_.cwiseSqrt();
      pivot_ = -(both_.sum() + w_e);
    }
    Scratch scaled(m_ * k_);
    for (Index j = 0; j < k_; ++j) {
      scaled.segment(j * m_, m_) = root.cwiseProduct(ConstVectorView(columns_ + j * m_, m_));
    }
    border_ = transposed(skew_);
    normal_.resize(k_, k_);
    blas::gram('C', k_, m_, 1, scaled.data(), m_, 0, normal_.data(), k_);
    for (Index j = 0; j < k_; ++j) {
      normal_(j, j) = normal_(j, j) * (1 + kRounding) + 4 * w1[j] * w2[j] / (w1[j] + w2[j]);
      normal_.col(j).tail(k_ - j) += (border_[j] / pivot_) * border_.tail(k_ - j);
    }
    return lapack::cholesky(k_, normal_.data(), k_);
  }

  double predict() {
    solve(Vector::Zero(size()));
    const double primal = std::min(1.0, step_to_boundary(slacks_, slack_step_));
    const double dual = std::min(1.0, step_to_boundary(multipliers_, multiplier_step_));
    return (slacks_ + primal * slack_step_).dot(multipliers_ + dual * multiplier_step_) /
           double(size());
  }

  void correct(double target) {
    solve((target - slack_step_.array() * multiplier_step_.array()) / slacks_.array());
  }

  bool move(double share) {
    if (!std::isfinite(slack_step_.sum() + multiplier_step_.sum())) return false;
    slacks_ += std::min(1.0, share * step_to_boundary(slacks_, slack_step_)) * slack_step_;
    multipliers_ +=
        std::min(1.0, share * step_to_boundary(multipliers_, multiplier_step_)) * multiplier_step_;
    return true;
  }

 private:
  static constexpr double kRounding = 1e-14;  // added to the diagonal, to keep it definite

  Index size() const { return 2 * (k_ + m_) + 1 + is_sum_; }

  ConstVectorView part(const Vector& v, Index which) const {
    return which < 2 ? ConstVectorView(v.data() + which * k_, k_)
                     : ConstVectorView(v.data() + 2 * k_ + (which - 2) * m_, m_);
  }

  Vector transposed(const Vector& y) const {
    Vector out(k_);
    blas::gemv('T', m_, k_, 1, columns_, m_, y.data(), 0, out.data());
    return out;
  }

  // The Newton direction towards s z = s t, after eliminating u, v and e.
  void solve(const Vector& t) {
    const auto t1 = part(t, 0), t2 = part(t, 1), t3 = part(t, 2), t4 = part(t, 3);
    const Vector w_u = part(ratios_, 0) + part(ratios_, 1);
    const Vector lean = (part(ratios_, 1) - part(ratios_, 0)).cwiseQuotient(w_u);
    const Index e = 2 * (k_ + m_);
    const Vector r_u = (t1 + t2).array() - 1;
    const Vector r_v = (t3 + t4).array() - (is_sum_ ? t[e + 1] : 0);
    const double r_e = (is_sum_ ? t[e + 1] : r_v.sum()) + t[e] - price_;
    const double r_border = is_sum_ ? r_v.cwiseQuotient(both_).sum() - r_e / ratios_[e] : r_e;
    Vector pull = t4 - t3;
    if (is_sum_) pull -= skew_.cwiseProduct(r_v);
    Vector dx = t2 - t1 - lean.cwiseProduct(r_u) + transposed(pull) + border_ * (r_border / pivot_);
    lapack::cholesky_solve(k_, normal_.data(), k_, dx.data());
    Vector image(m_), dv;
    blas::gemv('N', m_, k_, 1, columns_, m_, dx.data(), 0, image.data());
    const double nu = (r_border - border_.dot(dx)) / pivot_,
                 de = is_sum_ ? (r_e + nu) / ratios_[e] : -nu;
    if (is_sum_) {
      dv = (r_v.array() - nu) / both_.array() - skew_.array() * image.array();
    } else {
      dv.setConstant(m_, de);
    }
    const Vector du = r_u.cwiseQuotient(w_u) - lean.cwiseProduct(dx);
    slack_step_.resize(size());
    slack_step_ << du - dx, du + dx, dv - image, dv + image, de,
        Vector::Constant(is_sum_, de - dv.sum());
    multiplier_step_ = t - multipliers_ - ratios_.cwiseProduct(slack_step_);
    if (is_sum_)
      multiplier_step_[e + 1] =
          t[e + 1] - multipliers_[e + 1] + nu;  // the same, without the cancellation
  }

  const double* columns_;
  Index m_, k_;
  bool is_sum_;
  double price_, pivot_ = 0;
  Vector slacks_, multipliers_, ratios_, slack_step_,
      multiplier_step_;  // s, z, z / s, and the direction
  Vector both_, skew_, border_;
  Matrix normal_;
};

}  // namespace linvex
