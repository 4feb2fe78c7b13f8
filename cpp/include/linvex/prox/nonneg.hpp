// A sum of the lengths of blocks, on x >= 0. Every map is that of the sum at the positive part of
// its argument, since the sum keeps signs.
#pragma once

#include "linvex/prox/norm.hpp"

namespace linvex {

class NonNegative final : public Norm {
 public:
  explicit NonNegative(NormPtr sum) : sum_(std::move(sum)) {}

  NormForm form() const override {
    NormForm form = sum_->form();
    form.nonneg = true;
    return form;
  }

  double value(In x) const override { return x.minCoeff() < 0 ? kInfinity : sum_->value(x); }
  double dual(In g) const override { return sum_->dual(Positive(g)); }
  double prox(In v, double t, Out out) const override { return sum_->prox(Positive(v), t, out); }
  void atom(In g, Out out) const override { sum_->atom(Positive(g), out); }

  double project(In v, double radius, Out out, double hint = 0) const override {
    return sum_->project(Positive(v), radius, out, hint);
  }

  void shrink(In v, double distance, Out x, Out rest) const override {
    const double left = square(distance) - v.cwiseMin(0.0).squaredNorm();
    sum_->shrink(Positive(v), std::sqrt(std::max(left, 0.0)), x, rest);
    rest += v.cwiseMin(0.0);
  }

  NormPtr equilibrated(In column_norms, Vector& scales) const override {
    return std::make_shared<NonNegative>(sum_->equilibrated(column_norms, scales));
  }

  // The entries that are held at zero do not move.
  bool prox_derivative(In v, double t, SparseColumns& z) const override {
    const std::size_t first = z.rows.size();
    if (!sum_->prox_derivative(Positive(v), t, z)) return false;
    for (std::size_t k = first; k < z.rows.size(); ++k) {
      if (v[z.rows[k]] <= 0) z.entries[k] = 0;
    }
    return true;
  }

 private:
  struct Positive : Scratch {
    explicit Positive(In v) : Scratch(v.size()) { Scratch::operator=(v.cwiseMax(0.0)); }
  };

  NormPtr sum_;
};

}  // namespace linvex
