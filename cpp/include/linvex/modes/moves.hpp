// Rates from which a better fit may be found, with modes more or a mode less.
#pragma once

#include "linvex/modes/scan.hpp"

namespace linvex::modes {

// The expected fall of the cost, which is negative for a rise, and the rates.
using Move = std::pair<double, Rates>;

// A matrix W with W^H W the inverse of the slopes' Gram matrix; zero if rounding leaves none.
inline ComplexMatrix slope_whitener(const Derivatives& derivatives, Index order) {
  constexpr double kRidge = 1e-12;  // for slopes that depend on one another
  constexpr double kFactor = 1e3;
  for (double ridge = kRidge; ridge < 1; ridge *= kFactor) {
    ComplexMatrix gram = derivatives.gram.topLeftCorner(order, order);
    for (Index k = 0; k < order; ++k)
      gram(k, k) += ridge * std::max(gram(k, k).real(), square(kRidge));
    if (invert_factor(gram)) return gram;
  }
  return ComplexMatrix::Zero(order, order);
}

// New rates, in the place of one mode or of none.
struct Change {
  Peak peak;
  Index replaced = -1;
  Rates rates{peak.rate};
};

// For each mode, two that may stand for it. The mean of two modes at rate +- d is the middle one
// times 1 + (d t)^2 / 2, so the residual's share of t^2 times a mode gives both the gain and d.
inline std::vector<Change> splits(const Fit& fit) {
  constexpr double kNearest = 0.1, kFarthest = 0.5;  // limits of d, in reaches
  constexpr double kRounding = 1e-12;                // of a bend's energy
  const Index order = fit.order();
  Vector gains = Vector::Zero(fit.basis.modes), stiffness = Vector::Zero(order);
  Rates pulls(order);
  for (const auto& part : fit.parts) {
    const Derivatives& both = part->derivatives(2);
    const ComplexMatrix whitener = slope_whitener(both, order);
    const ComplexMatrix cross =
        tall::product<Complex>('N', whitener, both.gram.topRightCorner(order, order));
    ComplexMatrix shares = both.shares.bottomRows(order);
    tall::multiply(-1, 'C', cross,
                   tall::product<Complex>('N', whitener, both.shares.topRows(order)), 1, shares);
    for (Index k = 0; k < order; ++k) {
      const double slope = both.gram(k, k).real(), whole = both.gram(order + k, order + k).real();
      const double bend = std::max(whole - cross.col(k).squaredNorm(), kRounding * whole);
      for (Index c = 0; c < shares.cols() && slope > 0 && bend > 0; ++c) {
        const double weight = fit.weight(*part, c);
        // The slope counts if the two differ between channels.
        gains[fit.basis.owners[k]] +=
            weight * (std::norm(both.shares(k, c)) / slope + std::norm(shares(k, c)) / bend);
        pulls[k] += weight * std::conj(part->sizes(k, c)) * shares(k, c);
        stiffness[k] += weight * bend * std::norm(part->sizes(k, c));
      }
    }
  }
  const Record& record = *fit.record;
  std::vector<Change> changes;
  for (Index k = 0; k < fit.basis.modes; ++k) {
    const Complex rate = fit.basis.rates[k],
                  squared = stiffness[k] > 0 ? 2.0 * pulls[k] / stiffness[k] : 0;
    const double reach = record.reach(rate);
    const double distance =
        std::clamp(std::sqrt(std::abs(squared)), kNearest * reach, kFarthest * reach);
    const bool real = record.is_real() && !record.is_pair(rate);
    const Complex step = real ? distance : std::polar(distance, std::arg(squared) / 2);
    changes.push_back({{gains[k], rate},
                       k,
                       real && squared.real() <= 0 ? Rates{rate + Complex(0, distance)}
                                                   : Rates{rate + step, rate - step}});
  }
  return changes;
}

// Those of the descending changes that gain `least`, and far more than the earlier ones may lend
// them through the tails of their lines and through gaps.
inline std::vector<Change> independent(const Record& record, const std::vector<Change>& changes,
                                       double least) {
  constexpr double kMargin = 4;
  std::vector<Change> chosen;
  for (const Change& change : changes) {
    const auto [gain, rate] = change.peak;
    if (gain <= least) break;
    double lent = 0;
    for (auto other = chosen.begin(); other != chosen.end() && kMargin * lent < gain; ++other) {
      const double turn = std::remainder(rate.imag() - other->peak.rate.imag(), 2 * pi);
      const double tail =
          4 * record.reach(rate) * record.reach(other->peak.rate) / (square(turn) + kTiny);
      lent += other->peak.gain * (tail + record.leakage);
    }
    if (kMargin * lent < gain) chosen.push_back(change);
  }
  return chosen;
}

inline Move applied(const Fit& fit, const std::vector<Change>& changes) {
  Move move{0, fit.rates()};
  for (const auto& [peak, replaced, rates] : changes) {
    move.first += peak.gain;
    if (replaced >= 0) move.second[replaced] = rates[0];
    move.second.insert(move.second.end(), rates.begin() + (replaced >= 0), rates.end());
  }
  return move;
}

// The best split, the best further mode and for real data the best of each kind. All independent
// changes that gain `clear_gain` make one more move, if it has at most `most` poles.
inline std::vector<Move> additions(const Fit& fit, double clear_gain, Index most) {
  const Record& record = *fit.record;
  std::vector<Change> changes = splits(fit);
  for (const Peak& peak :
       record.is_real() ? scan<double>(fit, clear_gain) : scan<Complex>(fit, clear_gain))
    changes.push_back({peak});
  std::erase_if(changes, [](const Change& change) { return std::isnan(change.peak.gain); });
  std::ranges::stable_sort(changes, std::greater{},
                           [](const Change& change) { return change.peak.gain; });
  const auto kind = [&](const Change& change) {
    return change.replaced >= 0 ? 2 : int(record.is_pair(change.peak.rate));
  };
  std::vector<Move> moves;
  for (int wanted = 0; wanted < 3; ++wanted) {
    const auto best = std::ranges::find(changes, wanted, kind);
    if (best != changes.end()) moves.push_back(applied(fit, {*best}));
  }
  std::vector<Change> batch = independent(record, changes, clear_gain);
  if (std::ssize(batch) > most) batch.resize(most);
  while (batch.size() > 1 && record.order_of(applied(fit, batch).second) > most) batch.pop_back();
  if (batch.size() > 1) moves.push_back(applied(fit, batch));
  return moves;
}

// For each mode, the rise of the cost without it. The other rates may make up for it.
inline Vector losses(const Fit& fit) {
  const Index order = fit.order();
  Vector totals = Vector::Zero(fit.basis.modes);
  for (const auto& part : fit.parts) {
    const Derivatives& slopes = part->derivatives(1);
    const ComplexMatrix whitener = slope_whitener(slopes, order);
    // Column k says how much of mode k each other slope holds.
    ComplexMatrix held =
        tall::product<Complex>('C', slopes.overlaps.leftCols(order), part->inverse);
    held.diagonal().setZero();
    const ComplexMatrix whitened = tall::product('N', whitener, held);
    for (Index k = 0; k < order; ++k) {
      const double own = std::norm(whitener.col(k).dot(whitened.col(k))) /
                         (whitener.col(k).squaredNorm() + kNearZero);
      const double variance =
          part->inverse.col(k).squaredNorm() + std::max(whitened.col(k).squaredNorm() - own, 0.0);
      for (Index c = 0; c < part->sizes.cols(); ++c)
        totals[fit.basis.owners[k]] +=
            fit.weight(*part, c) * std::norm(part->sizes(k, c)) / variance;
    }
  }
  return totals;
}

}  // namespace linvex::modes
