// The recovery problem of a polyhedral estimate, min |c - D x|_inf over an ellitope, by ADMM on a
// chunk of observations at once. In a basis where F^T F = I and D^T D is diagonal, with F the
// stacked factors of the forms, every observation can have its own penalties at no cost.
// With a = D x and z = F x, their multipliers u and v, and their penalties r1 and r2:
//   x = inv(r1 D^T D + r2 I) (D^T (r1 a - u) + F^T (r2 z - v))
//   a = the prox of |c - .|_inf / r1 at D x + u / r1,  z = the projection of F x + v / r2
//   u += r1 (D x - a),  v += r2 (F x - z)
// where the last two lines see D x and F x over-relaxed.
#pragma once

#include "linvex/minimax/design/forms.hpp"
#include "linvex/minimax/recovery/packed_matrix.hpp"
#include "linvex/prox/lp.hpp"
#include "linvex/runtime/ledger.hpp"

namespace linvex {

struct RecoveryModel {
  // D, and the rows on which the forms have their weights; and their transposes.
  PackedMatrix<double> d, rows, d_adjoint, rows_adjoint;
  Vector curvatures;  // the diagonal of D^T D
  // Row e of F is factors[e] * rows.row(row_of[e]), and belongs to the form forms.block_of(e).
  Indices row_of;
  std::vector<double> factors;
  Blocks forms{0, 1};
  // The ellitope bounds a norm of the forms' roots in each of these consecutive ranges.
  std::vector<std::pair<Index, NormPtr>> ranges;

  // All in that basis.
  RecoveryModel(const Matrix& image, const design::Forms& signals, In diagonal)
      : d(image),
        rows(signals.factor()),
        d_adjoint(design::transposed(image)),
        rows_adjoint(design::transposed(signals.factor())),
        curvatures(diagonal) {
    Indices form_of;
    signals.weights().each([&](Index form, Index row, double weight) {
      form_of.push_back(form);
      row_of.push_back(row);
      factors.push_back(std::sqrt(weight));
    });
    forms = Blocks(signals.count(), std::move(form_of));
    for (const auto& [size, p] : signals.ranges())
      ranges.emplace_back(size, make_lp_norm(size, 1, 2 * p));
  }
};

// One column for each observation.
struct RecoveryData {
  const double* c;
  const double* rounding;  // how far a residual may be from the one that the caller computes
  double *x, *residual, *lower_bound;
  Index* iterations;
};

// A residual of 1 has the full guarantee. Above that, the gap decides.
inline State recovery_verdict(double residual, double bound, double tol) {
  const State state = verdict(residual, bound, tol);
  return state == State::running && residual <= 1 ? State::converged : state;
}

class RecoveryChunk {
 public:
  // With this r1, over the rows of D, the first step is a ridge estimate that already fits most
  // observations.
  static constexpr double kFirstPenalty = 30;

  RecoveryChunk(const RecoveryModel& model, RecoveryData data, Index first, Index last, double tol,
                Index max_iter)
      : model_(model),
        data_(data),
        tol_(tol),
        max_iter_(max_iter),
        m_(model.d.rows()),
        n_(model.d.cols()),
        stacked_rows_(std::ssize(model.factors)),
        l1_(Blocks(m_, 1)) {
    for (Index i = first; i < last; ++i) {
      Iterate start{Vector(target(i)), Vector::Zero(m_), Vector::Zero(stacked_rows_),
                    Vector::Zero(stacked_rows_)};
      live_.push_back({std::move(start), i, kFirstPenalty / double(m_), 1});
    }
    points_.resize(n_, count());
    work_.resize(n_, count());
    images_.resize(m_, count());
    row_values_.resize(model.rows.rows(), count());
  }

  // One iteration; false once every observation is finished.
  bool step() {
    ++steps_;
    if (steps_ > max_iter_ || live_.empty()) return false;
    adjoint([](const Column& s) { return Vector(s.r1 * s.a - s.u); },
            [](const Column& s) { return Vector(s.r2 * s.z - s.v); }, points_);
    for (Index j = 0; j < count(); ++j)
      points_.col(j).array() /= live_[j].r1 * model_.curvatures.array() + live_[j].r2;
    model_.d.multiply(points_.data(), count(), images_.data());
    model_.rows.multiply(points_.data(), count(), row_values_.data());
    for (Index j = 0; j < count(); ++j) update(j);
    if (steps_ % kStepsPerBound == 0) bound();
    if (steps_ % kStepsPerRebalance == 0 && steps_ <= kLastRebalance) {
      for (Column& s : live_) rebalance(s);
    }
    std::erase_if(live_, [&](const Column& s) { return finished(s.index); });
    return !live_.empty();
  }

 private:
  static constexpr Index kStepsPerBound = 10;      // a bound costs most of a step
  static constexpr Index kStepsPerRebalance = 20;  // the multipliers settle in about as many
  static constexpr Index kLastBySize = 100;        // most observations need no more steps
  static constexpr Index kLastRebalance = 5000;    // ADMM converges once its penalties are fixed

  struct Iterate {
    Vector a, u, z, v;  // a stands for D x and z for F x; u and v are their multipliers
  };

  struct Column : Iterate {
    Index index;
    double r1, r2;
    Iterate earlier{};  // at the last change of the penalties
  };

  Index count() const { return std::ssize(live_); }
  ConstVectorView target(Index index) const { return {data_.c + index * m_, m_}; }

  // Also where rounding is as large as the residual, so that no step can be seen to gain.
  bool finished(Index index) const {
    const double residual = data_.residual[index], rounding = data_.rounding[index];
    return residual <= rounding ||
           recovery_verdict(residual + rounding, data_.lower_bound[index], tol_) != State::running;
  }

  // out = D^T first(s) + F^T second(s) for each live column s.
  template <class First, class Second>
  void adjoint(First first, Second second, Matrix& out) {
    for (Index j = 0; j < count(); ++j) {
      images_.col(j) = first(live_[j]);
      const Vector stacked = second(live_[j]);
      row_values_.col(j).setZero();
      for (Index e = 0; e < stacked_rows_; ++e)
        row_values_(model_.row_of[e], j) += model_.factors[e] * stacked[e];
    }
    model_.d_adjoint.multiply(images_.data(), count(), out.data());
    if (steps_ == 1) return;  // z and v start at zero
    model_.rows_adjoint.multiply(row_values_.data(), count(), out.data(), /*add=*/true);
  }

  Vector stacked(Index j) const {
    Vector out(stacked_rows_);
    for (Index e = 0; e < stacked_rows_; ++e)
      out[e] = model_.factors[e] * row_values_(model_.row_of[e], j);
    return out;
  }

  // Calls visit(norm, position, size) for each range of the forms.
  template <class Visit>
  void each_range(Visit visit) const {
    Index first = 0;
    for (const auto& [size, norm] : model_.ranges) {
      visit(*norm, first, size);
      first += size;
    }
  }

  void update(Index j) {
    constexpr double kRelaxation = 1.6;  // within the usual range for ADMM, 1.5 to 1.8
    Column& s = live_[j];
    const Vector fx = stacked(j);
    Scratch lengths(model_.forms.count()), wanted(lengths.size());
    double gauge = 1;
    model_.forms.lengths(fx, lengths);
    each_range([&](const Norm& norm, Index first, Index size) {
      gauge = std::max(gauge, norm.value(lengths.segment(first, size)));
    });
    const double residual = (images_.col(j) / gauge - target(s.index)).cwiseAbs().maxCoeff();
    if (residual < data_.residual[s.index]) {
      data_.residual[s.index] = residual;
      VectorView(data_.x + s.index * n_, n_) = points_.col(j) / gauge;
    }
    data_.iterations[s.index] = steps_;
    if (finished(s.index)) return;

    s.a += kRelaxation * (images_.col(j) - s.a) + s.u / s.r1;
    l1_.project(s.r1 * (s.a - target(s.index)), 1, s.u);
    s.a -= s.u / s.r1;
    const Vector trial = s.z + kRelaxation * (fx - s.z) + s.v / s.r2;
    model_.forms.lengths(trial, lengths);
    each_range([&](const Norm& norm, Index first, Index size) {
      norm.project(lengths.segment(first, size), 1, wanted.segment(first, size));
    });
    model_.forms.resize(trial, lengths, wanted, s.z);
    s.v = s.r2 * (trial - s.z);
  }

  // With v repaired so that D^T u + F^T v = 0, the minimum is at least -<u, c> less the support
  // function of the ellitope's image at v.
  void bound() {
    adjoint([](const Column& s) { return s.u; }, [](const Column& s) { return s.v; }, work_);
    model_.rows.multiply(work_.data(), count(), row_values_.data());
    Scratch lengths(model_.forms.count());
    for (Index j = 0; j < count(); ++j) {
      const Column& s = live_[j];
      double value = -s.u.dot(target(s.index));
      model_.forms.lengths(s.v - stacked(j), lengths);
      each_range([&](const Norm& norm, Index first, Index size) {
        value -= norm.dual(lengths.segment(first, size));
      });
      const double proven = value / std::max(1.0, l1_.value(s.u)) - data_.rounding[s.index];
      double& best = data_.lower_bound[s.index];
      if (std::isfinite(proven)) best = std::max(best, proven);
    }
  }

  // Moves each penalty towards the ratio of its multiplier to its variable: at first of their
  // sizes, and then of their recent moves. With little noise z needs far finer moves than its size
  // tells.
  void rebalance(Column& s) const {
    // So that 0 / 0 asks for a penalty of 1.
    constexpr double kLeastSize = 1e-12, kLeastMove = 1e-30;
    constexpr double kSetBias = 3;  // measured to save steps
    if (steps_ <= kLastBySize) {
      const double misfit = (s.a - target(s.index)).norm();
      s.r1 = towards(s.r1, (s.u.norm() + kLeastSize) / (misfit + kLeastSize));
      s.r2 = towards(s.r2, (kSetBias * s.v.norm() + kLeastSize) / (s.z.norm() + kLeastSize));
    } else {
      const auto move = [&](const Vector& now, const Vector& before) {
        return (now - before).norm() + kLeastMove;
      };
      s.r1 = towards(s.r1, move(s.u, s.earlier.u) / move(s.a, s.earlier.a));
      s.r2 = towards(s.r2, move(s.v, s.earlier.v) / move(s.z, s.earlier.z));
    }
    // r1 is about 1 / residual, and r2 up to the square of the ratio of signal to noise.
    constexpr double kLargestR1 = 1e3, kLeastR2 = 1e-6, kLargestR2 = 1e32;
    s.r1 = std::clamp(s.r1, kTiny, kLargestR1);
    s.r2 = std::clamp(s.r2, kLeastR2, kLargestR2);
    s.earlier = s;
  }

  // Halfway in logarithms, to a goal that is first brought within reach.
  static double towards(double old, double goal) {
    constexpr double kReach = 10;  // one stray ratio must not throw the penalty far
    return std::sqrt(old * std::clamp(goal, old / kReach, old * kReach));
  }

  const RecoveryModel& model_;
  RecoveryData data_;
  double tol_;
  Index max_iter_, m_, n_, stacked_rows_, steps_ = 0;
  L1Norm l1_;
  std::vector<Column> live_;
  Matrix points_, work_;        // one column for each live observation
  Matrix images_, row_values_;  // D x and the rows at x, or the inputs of the adjoint
};

}  // namespace linvex
