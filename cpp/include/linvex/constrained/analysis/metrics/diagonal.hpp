// A metric whose parts are all diagonal in one orthonormal basis.
#pragma once

#include "linvex/constrained/analysis/metrics/metric.hpp"
#include "linvex/operators/operator.hpp"

namespace linvex::analysis {

class DiagonalMetric final : public Metric {
 public:
  // `basis` maps x to its coefficients, and is null for the identity. A part has one entry for
  // each coefficient, or one for all.
  DiagonalMetric(OperatorPtr basis, Index size, std::vector<Vector> parts)
      : basis_(std::move(basis)),
        size_(size),
        parts_(std::make_shared<const std::vector<Vector>>(std::move(parts))) {}

  std::unique_ptr<Metric> copy() const override { return std::make_unique<DiagonalMetric>(*this); }

  const Vector& diagonal() const { return diagonal_; }

  void analyse(In x, Out coefficients) const {
    if (basis_) return basis_->apply(x, coefficients);
    coefficients = x;
  }
  void synthesise(In coefficients, Out x) const {
    if (basis_) return basis_->adjoint(coefficients, x);
    x = coefficients;
  }

  // A coefficient that no part sees gets the least of the others, so that rounding stays small.
  void set_steps(const Steps& steps) override {
    constexpr double kUnseen = 1e-15;
    diagonal_.setZero(size_);
    for (std::size_t j = 0; j < steps.size(); ++j) {
      const Vector& part = (*parts_)[j];
      if (part.size() == size_) {
        diagonal_ += steps[j] * part;
      } else {
        diagonal_.array() += steps[j] * part[0];
      }
    }
    const double *entries = diagonal_.data(), top = simd::max_abs(entries, size_);
    const double largest_inverse = simd::largest(
        size_, [=](auto at) { return at(entries) > kUnseen * top ? 1 / at(entries) : at.all(0); });
    diagonal_ = diagonal_.cwiseMax(top > 0 ? 1 / largest_inverse : 1.0);
  }

  void solve(In g, Out out) const override {
    Scratch coefficients(size_);
    analyse(g, coefficients);
    coefficients.array() /= diagonal_.array();
    synthesise(coefficients, out);
  }

  double mean(Index part) const override { return (*parts_)[part].mean(); }

  std::vector<double> lengths(In x) const override {
    Scratch squares(size_);
    analyse(x, squares);
    squares = squares.cwiseAbs2();
    std::vector<double> lengths;
    for (const Vector& part : *parts_) {
      lengths.push_back(
          std::sqrt(part.size() == size_ ? part.dot(squares) : part[0] * squares.sum()));
    }
    return lengths;
  }

 private:
  OperatorPtr basis_;
  Index size_;
  std::shared_ptr<const std::vector<Vector>> parts_;
  Vector diagonal_;
};

}  // namespace linvex::analysis
