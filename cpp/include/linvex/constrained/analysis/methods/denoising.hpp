// Total variation for a unitary A, p = 2 and no box, by the accelerated method of Chambolle and
// Pock, "A First-Order Primal-Dual Algorithm for Convex Problems with Applications to Imaging".
// With x = b + keep * d, a step is one pass over the arrays, and needs no transform:
//   z = project(z + D (x + theta (x - x_before)) / (tau |D|^2)),   d = keep * d - tau D^H z,
//   keep = penalty / (penalty + tau) or min(1, eps / |d|),   theta = sqrt(keep),   tau *= theta.
// Single precision halves the traffic. The points that it finds are audited in double precision.
#pragma once

#include "linvex/constrained/analysis/problem/problem.hpp"
#include "linvex/constrained/analysis/problem/spares.hpp"
#include "linvex/constrained/analysis/terms/total_variation.hpp"

namespace linvex::analysis {

template <class T>
class Denoising final : public Stepper {
 public:
  Denoising(Problem& problem, const TotalVariation& term)
      : Stepper(problem.progress),
        problem_(problem),
        term_(term),
        grid_(term.grid),
        noisy_(problem.noisy()),
        d_(Array::Zero(grid_.size())),
        other_(d_),
        z_(Array::Zero(term.rows)),
        work_(grid_.work_size()),
        penalty_(problem.penalty * term.weight) {
    centred_ = (noisy_.array() - noisy_.mean()).template cast<T>();  // an offset would cost digits
    tau_ = penalty_ > 0 ? penalty_ : problem.radius.aim / std::sqrt(double(grid_.size()));
  }

  void step() override {
    Interrupt::poll_before(double(term_.rows));
    ++steps_;
    const bool looks = steps_ >= next_look_;
    const Sums sums = sweep(looks);
    keep_before_ = keep_;
    keep_ = penalty_ > 0 ? penalty_ / (penalty_ + tau_) : share_within_ball(sums.squared_distance);
    tau_ *= std::sqrt(keep_);
    if (looks) look(sums);
  }

  void publish() override {
    if (!problem_.running() || steps_ == 0) return;
    const auto d = d_.matrix().template cast<double>();
    Vector x = Spares::take(d.size()), g = Spares::take(d.size()), z = Spares::take(z_.size());
    x = noisy_ + (penalty_ > 0 ? keep_ : share_within_ball(d.squaredNorm())) * d;
    problem_.enter_point(std::move(x));
    z = term_.weight * z_.template cast<double>();
    g.setZero();
    term_.add_adjoint(1, z, g);
    problem_.enter_denoising_witness(std::move(z), std::move(g));
  }

 private:
  using Array = Eigen::Array<T, Eigen::Dynamic, 1>;

  // |d|^2, and for g = D^H z, <g, b> and |g|^2.
  struct Sums {
    double squared_distance = 0, along = 0, squared_dual = 0;
  };

  double share_within_ball(double squared_distance) const {
    constexpr double kRounding = 1e-13;
    return std::min(1.0, (1 - kRounding) * problem_.radius.aim / std::sqrt(squared_distance));
  }

  // `other_` holds the d before. Some lines ahead it becomes the extrapolated point, and once a
  // line of that has been used, the new d.
  Sums sweep(bool looks) {
    const std::vector<Grid::Line>& lines = grid_.lines();
    const Index count = std::ssize(lines), length = grid_.length();
    const T step = T(1 / (tau_ * square(term_.gain))), keep = T(keep_), tau = T(tau_);
    Sums sums;
    for (Index k = 0, ready = 0; k < count; ++k) {
      for (; ready < std::min(count, k + grid_.lookahead() + 1); ++ready) extrapolate(lines[ready]);
      grid_.ascend(lines[k], other_.data(), step, T(1), T(1), z_.data(), work_.data());
      for (Index plane : grid_.planes()) {
        const Index first = plane + lines[k].offset;
        const T* __restrict old = &d_[first];
        T* __restrict next = &other_[first];
        for (Index i = 0; i < length; ++i) next[i] = keep * old[i];
        grid_.add_adjoint(lines[k], plane, -tau, z_.data(), next);
        if (looks || penalty_ == 0) sums.squared_distance += Grid::row(next, length).square().sum();
        if (!looks) continue;
        std::fill_n(work_.data(), length, T(0));
        grid_.add_adjoint(lines[k], plane, T(1), z_.data(), work_.data());
        sums.along += (work_.head(length) * centred_.segment(first, length)).sum();
        sums.squared_dual += work_.head(length).square().sum();
      }
    }
    d_.swap(other_);
    return sums;
  }

  void extrapolate(const Grid::Line& line) {
    const double theta = std::sqrt(keep_);
    const T now = T((1 + theta) * keep_), before = T(theta * keep_before_);
    for (Index plane : grid_.planes()) {
      const Index first = plane + line.offset, length = grid_.length();
      const T* __restrict b = &centred_[first], * __restrict d = &d_[first];
      T* __restrict out = &other_[first];
      for (Index i = 0; i < length; ++i) out[i] = b[i] + (now * d[i] - before * out[i]);
    }
  }

  // The gap falls about as the third power of the steps, which tells when to look next.
  void look(const Sums& sums) {
    constexpr double kMargin = 0.98;  // of tol, for the error of these sums
    constexpr double kLeastGrowth = 1.03, kMostGrowth = 2;
    point_ = centred_ + T(keep_) * d_;
    double cost = grid_.total(point_.data(), work_.data()), bound = sums.along;
    if (penalty_ > 0) {
      cost += square(keep_) * sums.squared_distance / (2 * penalty_);
      bound -= penalty_ * sums.squared_dual / 2;
    } else {
      bound -= problem_.radius.eps * std::sqrt(sums.squared_dual);
    }
    const double excess = relative_gap(cost, bound) / (kMargin * problem_.tol);
    const double growth = std::clamp(std::cbrt(excess), kLeastGrowth, kMostGrowth);
    next_look_ = 1 + Index(growth * double(steps_));
    if (excess > 1 && excess < kInfinity) {
      return problem_.show(term_.weight * cost, term_.weight * bound);
    }
    publish();
    problem_.certify();
    const bool is_hopeless = excess == kInfinity || ++failed_audits_ == kMostFailedAudits;
    if (problem_.running() && is_hopeless) progress_.state = State::stalled;
  }

  static constexpr int kMostFailedAudits = 5;  // the precision is then too low

  Problem& problem_;
  const TotalVariation& term_;
  const Grid& grid_;
  const ConstVectorView noisy_;
  Array centred_, d_, other_, z_, work_, point_;
  double penalty_, tau_, keep_ = 1, keep_before_ = 1;
  Index steps_ = 0, next_look_ = 10;
  int failed_audits_ = 0;
};

}  // namespace linvex::analysis
