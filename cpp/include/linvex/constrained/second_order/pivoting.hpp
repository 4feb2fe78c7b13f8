// The pivots of the active-set method for the real l1 norm, from Gram entries alone. They descend
// on |x|_1 + (|r|^2 - radius^2)_+ / (2 floor), which is exact for a low enough floor.
#pragma once

#include "linvex/constrained/second_order/support_factor.hpp"

namespace linvex {

// Columns are known by their slots. Only the candidates, slots [first, end), may enter.
struct PivotSet {
  const double* gram;  // column-major: the candidates against every slot
  Index first, end;
  double* x;
  double* g;  // A^T r: given for every slot, and kept up to date for the candidates

  Index candidates() const { return end - first; }
  const double* column(Index slot) const { return gram + slot * candidates(); }
  double entry(Index candidate, Index slot) const { return column(slot)[candidate - first]; }
};

class Pivoting {
 public:
  struct Goal {
    double radius, floor;
    Index most_pivots;
    double blur = 0;  // a squared sine below which the Gram entries are too rough to go on
  };

  Pivoting(Index most_columns, bool nonneg) : most_columns_(most_columns), nonneg_(nonneg) {}

  Index size() const { return factor_.size(); }
  const Indices& slots() const { return slots_; }
  void clear() {
    factor_.clear();
    slots_.clear();
    signs_.clear();
  }
  void move_slot(Index position, Index slot) { slots_[position] = slot; }

  // After descend(): the change of x in each slot, to full relative accuracy; the size of g on the
  // support; how many columns came or went; and whether it stopped at the blur.
  const std::vector<double>& change() const { return change_; }
  double level() const { return level_; }
  Index pivots() const { return pivots_; }
  bool blurred() const { return blurred_; }

  // Takes a candidate into the support as it stands; false if it depends on the others.
  bool adopt(const PivotSet& set, Index slot) {
    const double squared = project(set, slot);
    if (!independent(set, slot, squared)) return false;
    append(slot, set.x[slot] > 0 ? 1 : -1, std::sqrt(squared));
    return true;
  }

  void descend(const PivotSet& set, double squared_residual, Goal goal) {
    change_.assign(set.end, 0);
    unpriced_.assign(set.end, 0);
    departed_.clear();
    blur_ = goal.blur;
    blurred_ = false;
    // With a = R^-T g and b = R^-T signs, the best step for a level L is R^-1 (a - L b).
    turned_gradient_.resize(size());
    turned_signs_ = signs_;
    for (Index i = 0; i < size(); ++i) turned_gradient_[i] = set.g[slots_[i]];
    factor_.solve_lower(turned_gradient_.data());
    factor_.solve_lower(turned_signs_.data());
    unexplained_ = squared_residual - dot(turned_gradient_, turned_gradient_);
    for (pivots_ = 0; pivots_ < goal.most_pivots; ++pivots_) {
      if (!step_on_support(set, goal)) continue;
      price(set);
      if (!enter_violators(set)) return;
    }
  }

 private:
  // The candidates are searched in stretches, so that their best are far apart.
  static constexpr Index kMostStretches = 8, kLargeSupport = 24;
  // More companions than these would mostly have to leave again.
  static constexpr Index kMostCompanions = 3, kSupportPerCompanion = 3;
  static constexpr double kNearlyAsGood = 0.5;      // of the best one's violation
  static constexpr double kLeastViolation = 1e-10;  // above the rounding of g
  // The squared sine between a column and the support: lost in rounding, and safe for a companion.
  static constexpr double kDependent = 1e-12, kWellApart = 0.01;

  double dot(const std::vector<double>& u, const std::vector<double>& v) const {
    return simd::dot(u.data(), v.data(), size());
  }

  void shift(const PivotSet& set, Index slot, double amount) {
    set.x[slot] += amount;
    change_[slot] += amount;
    unpriced_[slot] += amount;
  }

  // Moves by at most `longest` directions; returns that step, and the position that reached 0.
  std::pair<double, Index> move_while_signs_hold(const PivotSet& set, double longest) {
    Index blocked = -1;
    for (Index i = 0; i < size(); ++i) {
      const double room = signs_[i] * set.x[slots_[i]], rate = -signs_[i] * direction_[i];
      if (rate > 0 && room < longest * rate) {
        longest = std::max(room, 0.0) / rate;
        blocked = i;
      }
    }
    if (std::isinf(longest)) return {0, -1};
    for (Index i = 0; i < size(); ++i) shift(set, slots_[i], longest * direction_[i]);
    return {longest, blocked};
  }

  // False if an entry reached zero, and left, before the best point of the support.
  bool step_on_support(const PivotSet& set, Goal goal) {
    const double room = square(goal.radius) - std::max(unexplained_, 0.0);
    level_ = room > 0 && size() > 0
                 ? std::max(goal.floor, std::sqrt(room / dot(turned_signs_, turned_signs_)))
                 : goal.floor;
    direction_.resize(size());
    for (Index i = 0; i < size(); ++i)
      direction_[i] = turned_gradient_[i] - level_ * turned_signs_[i];
    factor_.solve_upper(direction_.data());
    const auto [step, blocked] = move_while_signs_hold(set, 1);
    for (Index i = 0; i < size(); ++i)
      turned_gradient_[i] = (1 - step) * turned_gradient_[i] + step * level_ * turned_signs_[i];
    if (blocked >= 0) leave(set, blocked);
    return blocked < 0;
  }

  void leave(const PivotSet& set, Index position) {
    const Index slot = slots_[position];
    shift(set, slot, -set.x[slot]);
    departed_.push_back(slot);
    factor_.remove(position, turned_gradient_.data(), turned_signs_.data());
    unexplained_ += square(turned_gradient_.back());
    turned_gradient_.pop_back();
    turned_signs_.pop_back();
    slots_.erase(slots_.begin() + position);
    signs_.erase(signs_.begin() + position);
  }

  // Updates g on the candidates.
  void price(const PivotSet& set) {
    double* g = set.g + set.first;
    const Index n = set.candidates();
    departed_.insert(departed_.end(), slots_.begin(), slots_.end());
    for (std::size_t i = 0; i < departed_.size(); i += 4) {
      std::array<const double*, 4> c;
      std::array<double, 4> f;
      for (std::size_t k = 0; k < 4; ++k) {
        const Index slot = departed_[std::min(i + k, departed_.size() - 1)];
        c[k] = set.column(slot);
        f[k] = std::exchange(unpriced_[slot], 0);
      }
      simd::each(n, [=](auto at) {
        at.store(g,
                 at(g) - (f[0] * at(c[0]) + f[1] * at(c[1]) + f[2] * at(c[2]) + f[3] * at(c[3])));
      });
    }
    departed_.clear();
    for (Index i = 0; i < size(); ++i) set.g[slots_[i]] = level_ * signs_[i];
  }

  // Enters the candidate that most exceeds the level. A large support makes a step dear, so then
  // the best of the other stretches of candidates come along, if they are nearly as good.
  bool enter_violators(const PivotSet& set) {
    const Index stretches = size() < kLargeSupport ? kMostStretches / 2 : kMostStretches,
                length = (set.candidates() + stretches - 1) / stretches;
    std::array<double, kMostStretches> tops{};
    const auto score = [nonneg = nonneg_](auto g) { return nonneg ? g : simd::abs(g); };
    const auto start = [&](Index k) { return std::min(set.first + k * length, set.end); };
    for (Index k = 0; k < stretches; ++k) {
      const double* g = set.g + start(k);
      tops[k] = simd::largest(start(k + 1) - start(k), [=](auto at) { return score(at(g)); });
    }
    double wanted = level_ * (1 + kLeastViolation);
    for (Index entered = 0; entered <= std::min(size() / kSupportPerCompanion, kMostCompanions);
         ++entered) {
      const Index k = std::ranges::max_element(tops) - tops.begin();
      const double top = std::exchange(tops[k], 0), *g = set.g + start(k);
      if (!(top > wanted)) return entered > 0;
      const Index slot = start(k) + simd::find(start(k + 1) - start(k), top,
                                               [=](auto at) { return score(at(g)); });
      if (!enter(set, slot, entered == 0)) return entered > 0;
      if (set.x[slot] != 0) break;  // it came by a trade
      if (entered == 0) wanted += kNearlyAsGood * (top - wanted);
      pivots_ += entered > 0;
    }
    return true;
  }

  // column = R^-T (the Gram entries of a candidate); returns its squared distance from the support.
  double project(const PivotSet& set, Index slot) {
    column_.resize(size());
    for (Index i = 0; i < size(); ++i) column_[i] = set.entry(slot, slots_[i]);
    factor_.solve_lower(column_.data());
    return set.entry(slot, slot) - dot(column_, column_);
  }

  bool independent(const PivotSet& set, Index slot, double squared) const {
    return size() < most_columns_ && squared > kDependent * set.entry(slot, slot);
  }

  void append(Index slot, double sign, double diagonal) {
    factor_.append(column_.data(), diagonal);
    slots_.push_back(slot);
    signs_.push_back(sign);
  }

  bool enter(const PivotSet& set, Index slot, bool may_trade) {
    const double sign = set.g[slot] > 0 ? 1 : -1;
    double squared = project(set, slot);
    if (!may_trade && !(size() < most_columns_ && squared > kWellApart * set.entry(slot, slot)))
      return false;
    blurred_ = blur_ > 0 && !(size() < most_columns_ && squared > blur_ * set.entry(slot, slot));
    if (blurred_) return false;
    while (!independent(set, slot, squared)) {
      // The column lies in the span of the support: trade for it at a constant residual.
      direction_ = column_;
      factor_.solve_upper(direction_.data());
      for (double& entry : direction_) entry *= -sign;
      const auto [step, blocked] = move_while_signs_hold(set, kInfinity);
      if (blocked < 0) {
        shift(set, slot, -set.x[slot]);
        return false;
      }
      shift(set, slot, sign * step);
      leave(set, blocked);
      squared = project(set, slot);
    }
    const double diagonal = std::sqrt(squared);
    const double a = (set.g[slot] - dot(column_, turned_gradient_)) / diagonal;
    const double b = (sign - dot(column_, turned_signs_)) / diagonal;
    turned_gradient_.push_back(a);
    turned_signs_.push_back(b);
    unexplained_ -= square(a);
    append(slot, sign, diagonal);
    return true;
  }

  Index most_columns_;
  bool nonneg_;
  SupportFactor factor_;
  Indices slots_, departed_;
  std::vector<double> turned_gradient_, turned_signs_;  // a and b
  std::vector<double> signs_, direction_, column_, change_, unpriced_;
  double unexplained_ = 0;  // the squared residual of least squares on the support
  double level_ = 0, blur_ = 0;
  bool blurred_ = false;
  Index pivots_ = 0;
};

}  // namespace linvex
