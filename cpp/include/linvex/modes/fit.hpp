// The best amplitudes for given rates, and the refinement of the rates by Golub and Pereyra's
// variable projection, with Kaufman's Jacobian and Levenberg-Marquardt steps.
#pragma once

#include "linvex/modes/projection.hpp"

namespace linvex::modes {

class Fit {
 public:
  const std::shared_ptr<const Record> record;
  const Basis basis;
  const Vector weights;  // of the channels' squared residuals
  std::vector<std::unique_ptr<Projection>> parts;
  Vector misfits;  // of each channel, with the ridge's share
  double cost = 0, ridge_cost = 0;
  bool crawled = false;  // whether its refinement ran out of steps

  Fit(std::shared_ptr<const Record> its_record, Rates rates, In its_weights)
      : record(std::move(its_record)),
        basis(*record, std::move(rates)),
        weights(its_weights),
        misfits(weights.size()) {
    for (const Group& group : record->groups) {
      Interrupt::poll();
      const Projection& part = *parts.emplace_back(
          record->is_real() ? project<double>(basis, group) : project<Complex>(basis, group));
      for (Index c = 0; c < part.residual.cols(); ++c) {
        misfits[group.channels[c]] = part.residual.col(c).squaredNorm() + part.ridge_misfits[c];
        ridge_cost += weight(part, c) * part.ridge_misfits[c];
      }
    }
    cost = weights.dot(misfits);
  }
  Fit(const Fit&) = delete;

  Index order() const { return basis.order(); }
  Rates rates() const { return {basis.rates.begin(), basis.rates.begin() + basis.modes}; }
  double weight(const Projection& part, Index c) const { return weights[part.group.channels[c]]; }

  // Of the poles' modes, summed over the groups.
  ComplexMatrix gram() const {
    ComplexMatrix sum = ComplexMatrix::Zero(order(), order());
    for (const Group& group : record->groups)
      sum += (record->is_real() ? moments<double> : moments<Complex>)(basis, group, 1)[0];
    return sum;
  }
};

// The Gauss-Newton equations for the poles' rates, scaled to a diagonal of at most 1.
class NormalEquations {
 public:
  NormalEquations(const Fit& fit, double variance)
      : basis_(fit.basis),
        matrix_(ComplexMatrix::Zero(fit.order(), fit.order())),
        gradient_(Eigen::VectorXcd::Zero(fit.order())),
        scale_(fit.order()) {
    const Index order = fit.order();
    for (const auto& part : fit.parts) {
      const Derivatives& slopes = part->derivatives(1);
      ComplexMatrix sizes = part->sizes.transpose();
      for (Index c = 0; c < sizes.rows(); ++c) {
        const double weight = fit.weight(*part, c);
        gradient_ +=
            weight * part->sizes.col(c).conjugate().cwiseProduct(slopes.shares.col(c).head(order));
        sizes.row(c) *= std::sqrt(weight);
      }
      matrix_ +=
          slopes.gram.topLeftCorner(order, order).cwiseProduct(tall::product('C', sizes, sizes));
    }
    for (Index k = 0; k < order; ++k) {
      // The second term holds back a mode too weak for the data to place it.
      const double prior = variance / square(fit.record->reach(basis_.rates[k]));
      scale_[k] = 1 / std::sqrt(std::abs(matrix_(k, k)) + prior + kNearZero);
    }
    gradient_.array() *= scale_.array();
    for (Index k = 0; k < order; ++k) matrix_.col(k).array() *= scale_[k] * scale_.array();
  }

  struct Step {
    double promise = kInfinity;  // the expected gain
    std::optional<Rates> rates;  // none if the damping is too low
  };

  Step solve(double damping) const {
    static const Routine posv("zposv");
    const Index order = basis_.order();
    ComplexMatrix system = matrix_;
    system.diagonal().array() += damping;
    Eigen::VectorXcd moves = gradient_;
    int info = 0;
    posv('L', order, 1, system.data(), order, moves.data(), order, &info);
    if (info != 0) return {};
    const double promise = gradient_.dot(moves).real();
    moves.array() *= scale_.array();
    for (Index k = basis_.modes; k < order; ++k)
      moves[basis_.owners[k]] = (moves[basis_.owners[k]] + std::conj(moves[k])) / 2.0;
    const Record& record = basis_.record;
    Rates rates(basis_.modes);
    for (Index k = 0; k < basis_.modes; ++k) {
      const Complex rate = basis_.rates[k];
      if (record.is_real() && !record.is_pair(rate)) moves[k].imag(0);
      if (!(std::abs(moves[k]) <= record.reach(rate))) return {promise, {}};
      rates[k] = rate + moves[k];
    }
    return {promise, std::move(rates)};
  }

 private:
  const Basis& basis_;
  ComplexMatrix matrix_;
  Eigen::VectorXcd gradient_;
  Vector scale_;
};

// Moves the rates until a step promises less than `accuracy` times the noise's variance.
inline std::shared_ptr<Fit> refined(std::shared_ptr<Fit> fit, double accuracy, Index most_steps) {
  constexpr double kFirstDamping = 1e-6, kLeastDamping = 1e-14, kMostDamping = 1e4, kFactor = 10;
  constexpr double kRounding = 1e-13;  // of the cost
  const double spare = double(std::max<Index>(fit->record->spare(fit->order()), 1));
  double damping = kFirstDamping;
  for (Index step = 0; step < most_steps && fit->order() > 0; ++step) {
    const NormalEquations equations(*fit, fit->cost / spare);
    const double negligible = std::max(accuracy / spare, kRounding) * fit->cost;
    std::shared_ptr<Fit> trial;
    for (;; damping *= kFactor) {
      auto [promise, rates] = equations.solve(damping);
      if (promise <= negligible || damping > kMostDamping) return fit;
      if (!rates) continue;
      trial = std::make_shared<Fit>(fit->record, std::move(*rates), fit->weights);
      if (trial->cost < fit->cost && trial->order() == fit->order()) break;
    }
    const double gain = fit->cost - trial->cost;
    fit = std::move(trial);
    damping = std::max(damping / kFactor, kLeastDamping);
    if (gain <= negligible) break;
    fit->crawled = step + 1 == most_steps;
  }
  return fit;
}

}  // namespace linvex::modes
