// The exact metric, by a Cholesky factor, for parts that are banded in one order of the unknowns.
// A small dense matrix is a band too.
#pragma once

#include "linvex/constrained/analysis/metrics/metric.hpp"
#include "linvex/runtime/linalg/blas.hpp"
#include "linvex/runtime/scratch.hpp"
#include "linvex/runtime/simd.hpp"

namespace linvex::analysis {

class BandedMetric final : public Metric {
 public:
  // Entry (i, j) of a part joins the unknowns order[j] and order[i + j], as in LAPACK's lower band.
  BandedMetric(Indices order, std::vector<Matrix> parts)
      : order_(std::move(order)),
        parts_(std::make_shared<const std::vector<Matrix>>(std::move(parts))) {}

  std::unique_ptr<Metric> copy() const override { return std::make_unique<BandedMetric>(*this); }
  bool is_factorised() const override { return true; }

  // A singular sum needs a larger diagonal; how much depends on its rounding errors.
  void set_steps(const Steps& steps) override {
    constexpr double kFirstShift = 1e-13, kGrowth = 100;
    for (double shift = kFirstShift; shift < 1; shift *= kGrowth) {
      if (factorise(steps, shift)) return;
    }
    factor_.setZero();
    factor_.row(0).setConstant(kInfinity);  // the steps are not finite; nothing will move
  }

  void solve(In g, Out out) const override {
    const Index n = size();
    Interrupt::poll_before(4 * double(factor_.size()));
    Scratch v(n);
    for (Index j = 0; j < n; ++j) v[j] = g[order_[j]];
    for (Index j = 0; j < n; ++j) {
      v[j] /= factor_(0, j);
      simd::add_scaled(-v[j], &factor_(0, j) + 1, &v[j] + 1, below(factor_, j));
    }
    for (Index j = n - 1; j >= 0; --j) {
      v[j] = (v[j] - simd::dot(&factor_(0, j) + 1, &v[j] + 1, below(factor_, j))) / factor_(0, j);
      out[order_[j]] = v[j];
    }
  }

  double mean(Index part) const override { return (*parts_)[part].row(0).mean(); }

  Vector entries(Index part) const override {
    Vector diagonal(size());
    for (Index j = 0; j < size(); ++j) diagonal[order_[j]] = (*parts_)[part](0, j);
    return diagonal;
  }

  std::vector<double> lengths(In x) const override {
    Scratch v(size());
    for (Index j = 0; j < size(); ++j) v[j] = x[order_[j]];
    std::vector<double> lengths;
    for (const Matrix& part : *parts_) {
      double sum = 0;
      for (Index j = 0; j < size(); ++j) {
        sum +=
            v[j] * (part(0, j) * v[j] + 2 * simd::dot(&part(0, j) + 1, &v[j] + 1, below(part, j)));
      }
      lengths.push_back(std::sqrt(std::max(sum, 0.0)));
    }
    return lengths;
  }

 private:
  Index size() const { return std::ssize(order_); }
  Index below(const Matrix& band, Index j) const { return std::min(band.rows(), size() - j) - 1; }

  bool factorise(const Steps& steps, double shift) {
    static const Routine dpbtrf("dpbtrf");
    Index rows = 1;
    for (const Matrix& part : *parts_) rows = std::max(rows, part.rows());
    factor_.setZero(rows, size());
    for (std::size_t j = 0; j < steps.size(); ++j) {
      factor_.topRows((*parts_)[j].rows()) += steps[j] * (*parts_)[j];
    }
    const double typical = factor_.row(0).mean();
    for (Index j = 0; j < size(); ++j) {
      double& entry = factor_(0, j);
      entry = entry > square(shift) * typical ? entry * (1 + shift) : typical;
    }
    Interrupt::poll_before(double(factor_.size()) * double(rows));
    int info = 0;
    dpbtrf('L', size(), rows - 1, factor_.data(), rows, &info);
    return info == 0;
  }

  Indices order_;
  std::shared_ptr<const std::vector<Matrix>> parts_;
  Matrix factor_;
};

}  // namespace linvex::analysis
