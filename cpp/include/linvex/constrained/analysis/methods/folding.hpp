// The exact step in x for data that are diagonal in the basis of the metric:
//   |b - A x|^2 = |coordinates - gains * X|^2 + unexplained^2,   X the coefficients of x.
// With G the coefficients of the gradient, the step minimises
//   <G, move> + <move, M move> / 2 + price |b - A (x + move)|^2 / 2.
// It needs two transforms and no product with A.
#pragma once

#include "linvex/constrained/analysis/metrics/diagonal.hpp"

namespace linvex::analysis {

struct Folding {
  Vector gains, coordinates;
  double unexplained;
};

// One step; M is `heat` times the metric's diagonal.
class FoldedStep {
 public:
  FoldedStep(const Folding& data, const DiagonalMetric& metric, double heat, In gradient,
             Vector& coefficients)
      : data_(data),
        metric_(metric),
        heat_(heat),
        coefficients_(coefficients),
        gradient_(coefficients.size()) {
    metric.analyse(gradient, gradient_);
  }

  // The price, at least `least`, at which the residual has the norm `radius`, by Newton's method
  // on its reciprocal. The last step starts within the relative `slack`.
  double price_for(double radius, double price, double least, double slack) const {
    constexpr int kMostSteps = 30;
    constexpr double kSteepestFall = 10;
    const double wanted = std::sqrt((radius - data_.unexplained) * (radius + data_.unexplained));
    for (int step = 0; step < kMostSteps; ++step) {
      const auto [squares, slope] = sweep(price, [](auto, auto, auto) {});
      const double excess = std::sqrt(squares) / wanted - 1;
      const double next = slope > 0 ? price + excess * squares / slope : 0;
      price = std::max({next, price / kSteepestFall, least});
      if (!(std::abs(excess) > slack) || price == least) break;
    }
    return price;
  }

  // Writes the move and relaxes the coefficients; returns the residual norm after the whole move.
  double take(double price, double relaxation, Out move) {
    double *gradient = gradient_.data(), *coefficients = coefficients_.data();
    const double squares = sweep(price, [=](auto at, auto pull, auto inverse) {
      const auto change = (price * pull - at(gradient)) * inverse;
      at.store(gradient, change);
      at.store(coefficients, at(coefficients) + relaxation * change);
    })[0];
    metric_.synthesise(gradient_, move);
    return std::sqrt(squares + square(data_.unexplained));
  }

 private:
  // The squared residual after the move, and minus half its derivative in the price.
  template <class Visit>
  std::array<double, 2> sweep(double price, Visit visit) const {
    const double *gains = data_.gains.data(), *coordinates = data_.coordinates.data();
    const double *diagonal = metric_.diagonal().data(), *gradient = gradient_.data();
    const double *coefficients = coefficients_.data(), heat = heat_;
    return simd::sums<2>(gradient_.size(), [=](auto at, auto& total) {
      const auto gain = at(gains), stiffness = heat * at(diagonal);
      const auto miss = at(coordinates) - gain * at(coefficients);
      const auto inverse = 1 / (stiffness + price * gain * gain);
      const auto residual = (stiffness * miss + gain * at(gradient)) * inverse;
      total[0] += residual * residual;
      total[1] += residual * residual * (gain * gain * inverse);
      visit(at, gain * miss, inverse);
    });
  }

  const Folding& data_;
  const DiagonalMetric& metric_;
  double heat_;
  Vector& coefficients_;
  Scratch gradient_;
};

}  // namespace linvex::analysis
