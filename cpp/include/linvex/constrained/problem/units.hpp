// The powers of two between the caller's units and those of order 1 in which methods work.
#pragma once

#include <stdexcept>

#include "linvex/runtime/simd.hpp"

namespace linvex {

// Methods see 2^b_exponent b and 2^a_exponent A diag(column_scales).
struct Units {
  // Below this a number is too near the subnormal range to keep all its digits beside smaller ones.
  static constexpr double kSmallest = 1e-305;

  int b_exponent = 0, a_exponent = 0;
  Vector column_scales;  // empty for ones

  static int exponent_for(In v) {
    return std::ilogb(unit_scale(simd::max_abs(v.data(), v.size())));
  }

  // v <- 2^exponent v, in two halves if that power is no double.
  static void shift(Out v, int exponent) {
    constexpr int kLargest = 1000;
    const int first = std::abs(exponent) > kLargest ? exponent / 2 : 0;
    if (first != 0) v *= std::ldexp(1.0, first);
    if (exponent != first) v *= std::ldexp(1.0, exponent - first);
  }

  int x_exponent() const { return a_exponent - b_exponent; }

  void point_to_caller(Out x) const {
    if (column_scales.size()) x.array() *= column_scales.array();
    const bool is_zero = x.isZero(0);
    shift(x, x_exponent());
    if (!is_zero) require_in_range(simd::max_abs(x.data(), x.size()), "the answer");
  }

  void point_from_caller(Out x) const {
    shift(x, -x_exponent());
    if (column_scales.size()) x.array() /= column_scales.array();
  }

  // Drops the digits that the caller's units cannot hold, so that an audit sees what is returned.
  void round_to_caller(Out x) const {
    constexpr int kSafeExponent = -400;  // above it, no entry that matters can underflow
    if (x_exponent() > kSafeExponent) return;
    point_to_caller(x);
    point_from_caller(x);
  }

  // A witness proves the same at any scale, so it keeps its own where the caller's cannot hold it.
  void witness_to_caller(Out r) const {
    constexpr int kWidest = 900;
    if (std::abs(exponent_for(r) + b_exponent) < kWidest) shift(r, -b_exponent);
  }

  static void require_in_range(double size, const std::string& what) {
    if (size >= kSmallest && size < kInfinity) return;
    throw std::range_error(what + (size < kSmallest ? " underflows" : " overflows") +
                           " double precision; rescale A or b");
  }
};

}  // namespace linvex
