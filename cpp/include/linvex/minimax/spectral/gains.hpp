// Passes over the gains of a filter, or over coefficients. An entry is `width` doubles.
#pragma once

#include "linvex/runtime/simd.hpp"

namespace linvex::spectral {

// power = |factor * gains|^2, plus what it holds if `add`. Returns the largest modulus, or a part
// within a factor of the root of 2 of it where the squares are out of range.
inline double write_power(const double* gains, Index size, Index width, double factor, bool add,
                          double* power) {
  const auto [top_square, top_part] = simd::reduce<2>(
      size,
      [=](auto at, auto& tops) {
        const auto [re, im] = width == 2 ? at.parts(gains) : std::array{at(gains), at.all(0)};
        const auto x = factor * re, y = factor * im, squared = x * x + y * y;
        at.store(power, add ? at(power) + squared : squared);
        tops[0] = simd::max(tops[0], squared);
        tops[1] = simd::max(tops[1], simd::max(simd::abs(x), simd::abs(y)));
      },
      [](auto a, auto b) { return simd::max(a, b); });
  return std::isnormal(top_square) ? std::sqrt(top_square) : top_part;
}

// Sets to zero the gains whose parts are all below this share of the largest part.
inline void drop_small(double* gains, Index size, Index width, double share) {
  const double least = share * simd::max_abs(gains, size * width);
  simd::each(size, [=](auto at) {
    if (width == 1) return at.store(gains, simd::abs(at(gains)) < least ? at.all(0) : at(gains));
    const auto [re, im] = at.parts(gains);
    const auto size = simd::max(simd::abs(re), simd::abs(im));
    if (simd::greater(-size, -least) == 0) return;
    at.store_parts(gains, size < least ? at.all(0) : re, size < least ? at.all(0) : im);
  });
}

// out = factor * gains * diagonal * factor, in an order that stays in range.
inline void write_weighted(const double* gains, Index size, Index width, double factor,
                           const double* diagonal, double* out) {
  simd::each(size, [=](auto at) {
    const auto weighted = [=](auto part) { return factor * part * at(diagonal) * factor; };
    if (width == 1) return at.store(out, weighted(at(gains)));
    const auto [re, im] = at.parts(gains);
    at.store_parts(out, weighted(re), weighted(im));
  });
}

// The largest of a row's coordinates, which are re - im and re + im for complex coefficients, and a
// bound on their length. The first is infinite unless all are finite.
inline std::array<double, 2> measure(const double* row, Index size, Index width) {
  const double squares = simd::dot(row, row, size * width);
  const double top = simd::largest(size, [=](auto at) {
    if (width == 1) return simd::abs(at(row));
    const auto [re, im] = at.parts(row);
    return simd::abs(re) + simd::abs(im);
  });
  return {std::isnan(squares) ? kInfinity : top, std::sqrt(double(width) * squares)};
}

}  // namespace linvex::spectral
