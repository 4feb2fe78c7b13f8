// The radius for a given order: the sum of that many of the largest singular values of H(y), by
// subspace iteration. Missing samples are filled in by alternating between that rank and the data.
#pragma once

#include "linvex/splitting/hankel/matrices/ball_projection.hpp"
#include "linvex/splitting/hankel/matrices/products.hpp"
#include "linvex/splitting/hankel/problem/fit.hpp"

namespace linvex {

class OrderSearch {
 public:
  virtual ~OrderSearch() = default;

  // The estimate so far, and a hair more, so that data of exactly this order are feasible.
  double radius() const { return sum_ * (1 + kHair); }
  bool done() const { return settled_ || passes_ == kMostPasses; }

  void step() {
    const double sum = refine();
    settled_ = std::abs(sum - sum_) <= kAccuracy * sum;
    sum_ = sum;
    ++passes_;
  }

 private:
  static constexpr double kAccuracy = 1e-10;  // a pass that changes the sum by less is the last
  static constexpr double kHair = 10 * kAccuracy;  // covers what later passes would have added
  // Only noise needs more, and there the last digits are idle.
  static constexpr int kMostPasses = 200;

  // One pass; returns the sum.
  virtual double refine() = 0;

  double sum_ = 0;
  int passes_ = 0;
  bool settled_ = false;
};

template <class Scalar>
class OrderSearchIn final : public OrderSearch {
 public:
  OrderSearchIn(const HankelFit& fit, Index order)
      : fit_(fit),
        order_(order),
        transforms_(fit.shape, &products_),
        filled_(fit.y),
        right_vectors_(fit.shape.columns(), 0) {
    Random random;
    tall::resize_randomly(right_vectors_, std::min(tall::block_for(order), fit.shape.short_side()),
                          random);
  }

 private:
  double refine() override {
    auto [u, values] =
        linvex::refine(HankelPlusLowRank<Scalar>(transforms_, filled_), right_vectors_);
    if (!fit_.complete) {
      for (Index k = 0; k < order_; ++k) tall::column(u, k) *= values[k];
      const Vector sums = transforms_.fold(tall::columns(u, 0, order_), right_vectors_);
      filled_ = fit_.completed(sums.cwiseQuotient(fit_.copies));
    }
    return values.head(order_).sum();
  }

  const HankelFit& fit_;
  Index order_, products_ = 0;
  HankelTransforms<Scalar> transforms_;
  Vector filled_;
  MatrixOf<Scalar> right_vectors_;
};

inline std::unique_ptr<OrderSearch> make_order_search(const HankelFit& fit, Index order) {
  if (fit.shape.width == 1) return std::make_unique<OrderSearchIn<double>>(fit, order);
  return std::make_unique<OrderSearchIn<Complex>>(fit, order);
}

}  // namespace linvex
