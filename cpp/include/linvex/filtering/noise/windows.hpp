// Where windows go on a signal (a height of 1) or an image.
#pragma once

#include <numbers>

#include "linvex/runtime/types.hpp"

namespace linvex {

// A row-major array whose entries are `entry_width` doubles.
struct SignalShape {
  Index height, width, entry_width;

  Index samples() const { return height * width; }
  Index doubles() const { return samples() * entry_width; }
  Index line() const { return width * entry_width; }
};

// Evenly spread starts, at most `spacing` apart, of windows that touch both ends.
inline Indices spread_windows(Index length, Index window, double spacing) {
  const Index room = length - window,
              gaps = std::min(room, Index(std::ceil(double(room) / spacing)));
  Indices starts{0};
  for (Index i = 1; i <= gaps; ++i) starts.push_back((2 * i * room + gaps) / (2 * gaps));
  return starts;
}

// sin(pi (j + 1/2) / n)^power.
inline Vector sine_taper(Index n, int power) {
  Vector taper(n);
  for (Index j = 0; j < n; ++j) {
    const double sine = std::sin(std::numbers::pi * (double(j) + 0.5) / double(n));
    taper[j] = power == 2 ? sine * sine : sine;
  }
  return taper;
}

}  // namespace linvex
