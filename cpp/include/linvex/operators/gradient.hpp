// Forward differences of a row-major array. Each chosen axis gives one array of the same shape,
// whose last `order` entries along that axis are zero.
#pragma once

#include "linvex/operators/operator.hpp"
#include "linvex/runtime/arrays.hpp"

namespace linvex {

class Gradient final : public Operator {
 public:
  // An entry is `width` doubles.
  Gradient(const Indices& shape, const Indices& axes, Index order, Index width)
      : Operator(std::ssize(axes) * AxisView::of(shape, 0, width).size(),
                 AxisView::of(shape, 0, width).size()),
        order_(order) {
    for (Index axis : axes) axes_.push_back(AxisView::of(shape, axis, width));
  }

  void apply(In x, Out out) const override {
    Interrupt::poll_before(double(order_ * rows()));
    double* target = out.data();
    for (const AxisView& axis : axes_) {
      for (Index block = 0; block < cols(); block += axis.block()) {
        differentiate(axis, x.data() + block, target);
        target += axis.block();
      }
    }
  }

  void adjoint(In y, Out out) const override {
    Interrupt::poll_before(double(order_ * rows()));
    const double* source = y.data();
    out.setZero();
    for (const AxisView& axis : axes_) {
      Scratch work(order_ > 1 ? 2 * axis.block() : 0);
      for (Index block = 0; block < cols(); block += axis.block()) {
        if (order_ < axis.length) add_adjoint(axis, source, work.data(), out.data() + block);
        source += axis.block();
      }
    }
  }

 private:
  // Differences of differences, unlike one binomial stencil, give exactly zero on a constant.
  void differentiate(AxisView axis, const double* in, double* out) const {
    Index count = axis.block();
    for (Index pass = 0; pass < order_ && count > 0; ++pass) {
      count -= axis.inner;
      simd::each(count, [=](auto at) { at.store(out, at(in + axis.inner) - at(in)); });
      in = out;
    }
    std::fill(out + count, out + axis.block(), 0.0);
  }

  void add_adjoint(AxisView axis, const double* in, double* work, double* out) const {
    const Index row = axis.inner;
    for (Index remaining = order_; remaining > 0; --remaining) {
      const Index count = axis.block() - remaining * row;
      double* sum = remaining == 1 ? out : work + remaining % 2 * axis.block();
      if (remaining > 1) std::fill_n(sum, count + row, 0.0);
      simd::add_scaled(-1, in, sum, row);
      simd::each(count - row,
                 [=](auto at) { at.store(sum + row, at(sum + row) + (at(in) - at(in + row))); });
      simd::add_scaled(1, in + count - row, sum + count, row);
      in = sum;
    }
  }

  Index order_;
  std::vector<AxisView> axes_;
};

}  // namespace linvex
