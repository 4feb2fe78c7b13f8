// Total variation of one real signal, for a unitary A, p = 2 and no box, exactly and in linear
// time. A step solves for one penalty. Under eps that is the root of |b - x|^2 = eps^2, which is
// linear in the squared penalty as long as the segments of x stay the same.
#pragma once

#include "linvex/constrained/analysis/problem/problem.hpp"
#include "linvex/constrained/analysis/problem/spares.hpp"

namespace linvex::analysis {

// x = argmin |x - b|^2 / 2 + penalty sum |x[k + 1] - x[k]|. Sums are taken of b less `offset`,
// which keeps their digits.
class LineSolver {
 public:
  explicit LineSolver(Index n) : n_(n) {}

  void solve(const double* b, double offset, double penalty, double* x, double* work) {
    is_smooth_ = is_smooth_ || !scan(b, offset, penalty, x);
    if (is_smooth_) programme(b, offset, penalty, x, work);
  }

 private:
  // Condat, "A Direct Algorithm for 1-D Total Variation Denoising". The running sum of b - x must
  // stay within the penalty, so each entry narrows the range of a segment's level. When none is
  // left, the segment ends at the entry that set the violated end, and the scan goes back there.
  // It is the quickest on noisy signals but quadratic on smooth ones, for which it gives up.
  bool scan(const double* b, double offset, double penalty, double* x) const {
    constexpr Index kMostVisits = 4;  // of an entry, on average; the programme then costs less
    Index visits = 0;
    double carried = 0, level = 0;
    for (Index start = 0; start < n_;) {
      double sum = carried, length = 0, low = -kInfinity, high = kInfinity;
      Index k = start, low_end = start, high_end = start;
      bool rises = false, falls = false;
      for (; k < n_; ++k) {
        sum += b[k] - offset;
        length += 1;
        const double room = k + 1 < n_ ? penalty : 0, share = 1 / length;
        const double least = (sum - room) * share, most = (sum + room) * share;
        rises = least > high;
        falls = most < low;
        if (rises || falls) break;
        low_end = least >= low ? k : low_end;
        high_end = most <= high ? k : high_end;
        low = std::max(low, least);
        high = std::min(high, most);
      }
      const double found = rises ? high : low;  // rounding must not turn a jump round
      level = carried < 0 ? std::max(found, level) : carried > 0 ? std::min(found, level) : found;
      const Index end = 1 + (rises ? high_end : falls ? low_end : n_ - 1);
      std::fill(x + start, x + end, level + offset);
      visits += k - start;
      if (visits > kMostVisits * end + n_) return false;
      carried = rises ? -penalty : penalty;
      start = end;
    }
    return true;
  }

  // Johnson, "A Dynamic Programming Algorithm for the Fused Lasso and L0-Segmentation". The
  // derivative of the least cost up to entry k is piecewise linear in that entry. A deque holds its
  // knots, and x and `high` the points where it is -penalty and penalty.
  void programme(const double* b, double offset, double penalty, double* x, double* high) {
    if (!knots_) knots_.reset(new Knot[2 * n_]);
    Knot *first = knots_.get() + n_, *last = first - 1;
    for (Index k = 0;; ++k) {
      const double edge = k > 0 ? penalty : 0, level = k + 1 < n_ ? penalty : 0;
      Knot left{0, 1, offset - b[k] - edge}, right{0, 1, offset - b[k] + edge};
      for (; first <= last && left.at(first->place) < -level; ++first) {
        left.slope += first->slope;
        left.height += first->height;
      }
      x[k] = (-level - left.height) / left.slope;
      if (k + 1 == n_) break;
      for (; first <= last && right.at(last->place) > penalty; --last) {
        right.slope -= last->slope;
        right.height -= last->height;
      }
      high[k] = (penalty - right.height) / right.slope;
      *--first = {x[k], left.slope, left.height + penalty};
      *++last = {high[k], -right.slope, penalty - right.height};
    }
    double next = x[n_ - 1];
    for (Index k = n_ - 1; k > 0; --k) {
      x[k] = next + offset;
      next = std::min(std::max(next, x[k - 1]), high[k - 1]);
    }
    x[0] = next + offset;
  }

  // A line, or the change of one at a place.
  struct Knot {
    double place, slope, height;
    double at(double x) const { return slope * x + height; }
  };

  Index n_;
  bool is_smooth_ = false;
  std::unique_ptr<Knot[]> knots_;  // only the pages that the deque reaches are ever touched
};

class ExactLine final : public Stepper {
 public:
  ExactLine(Problem& problem, double weight)
      : Stepper(problem.progress),
        problem_(problem),
        n_(problem.b.size()),
        solver_(n_),
        noisy_(problem.noisy()),
        weight_(weight),
        penalty_(problem.penalty > 0 ? problem.penalty * weight
                                     : problem.radius.aim / (2 * std::sqrt(double(n_)))),
        offset_(noisy_.mean()) {}

  void step() override {
    constexpr Index kMostSteps = 100;  // far beyond the 20 that 10^6 samples take
    Interrupt::poll_before(double(n_));
    if (x_.size() == 0) {
      x_ = Spares::take(n_);
      z_ = Spares::take(n_);
    }
    solver_.solve(noisy_.data(), offset_, penalty_, x_.data(), z_.data());
    solved_for_ = penalty_;
    ++steps_;
    if (problem_.penalty == 0 && steps_ < kMostSteps && update_penalty()) return;
    publish();
    problem_.certify();
    if (problem_.running()) progress_.state = State::stalled;
  }

  // z is the running sum of (x - b) / penalty. It is set anew at each jump, where it is known, so
  // that rounding errors do not add up.
  void publish() override {
    if (x_.size() == 0) return;
    Vector g = Spares::take(n_);
    const double scale = weight_ / solved_for_, weight = weight_;
    const double *x = x_.data(), *b = noisy_.data();
    double* __restrict z = z_.data(), * __restrict difference = g.data(), before = 0;
    for (Index k = 0; k < n_; ++k) {
      for (double sum = before; k + 1 < n_ && x[k + 1] == x[k]; ++k) {
        sum += scale * (x[k] - b[k]);
        z[k] = simd::clip(sum, weight);
        difference[k] = std::exchange(before, z[k]) - z[k];
      }
      z[k] = k + 1 < n_ ? std::copysign(weight, x[k + 1] - x[k]) : 0;
      difference[k] = std::exchange(before, z[k]) - z[k];
    }
    problem_.enter_point(std::exchange(x_, {}));
    problem_.enter_denoising_witness(std::exchange(z_, {}), std::move(g));
  }

 private:
  // False if the residual is on the boundary already.
  bool update_penalty() {
    constexpr double kInside = 1e-12;  // of eps: the middle of the accepted band
    double moving = 0, sum = 0;        // the former is the part of |r|^2 that the penalty causes
    for (Index k = 0, start = 0; k < n_; ++k) {
      sum += noisy_[k] - x_[k];
      if (k + 1 < n_ && x_[k + 1] == x_[k]) continue;
      moving += square(sum) / double(k + 1 - start);
      sum = 0;
      start = k + 1;
    }
    const double size = (noisy_ - x_).norm(), aim = problem_.radius.aim;
    const double band = kInside * aim + kEpsilon * problem_.b_norm;
    if (std::abs(aim - band - size) <= band) return false;
    (size > aim ? too_high_ : too_low_) = penalty_;
    const double next = penalty_ * std::sqrt(1 + (square(aim - band) - square(size)) / moving);
    penalty_ = next > too_low_ && next < too_high_ ? next : (too_low_ + too_high_) / 2;
    return penalty_ > too_low_ && penalty_ < too_high_;
  }

  Problem& problem_;
  Index n_, steps_ = 0;
  LineSolver solver_;
  const ConstVectorView noisy_;
  Vector x_, z_;
  double weight_, penalty_, offset_, solved_for_ = 0, too_low_ = 0, too_high_ = kInfinity;
};

}  // namespace linvex::analysis
