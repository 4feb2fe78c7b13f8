// Vectors of the processor for any type of number, and the sum across one.
#pragma once

#include "linvex/runtime/simd.hpp"

namespace linvex::simd {

template <class Number, std::size_t kBytes>
struct Lanes {
  typedef Number Type __attribute__((vector_size(kBytes)));
};

template <class Number>
using PackOf = typename Lanes<Number, sizeof(Pack)>::Type;

// At any alignment.
template <class Number>
PackOf<Number> load(const Number* data) {
  PackOf<Number> pack;
  std::memcpy(&pack, data, sizeof(pack));
  return pack;
}

template <class Number>
void store(Number* data, PackOf<Number> pack) {
  std::memcpy(data, &pack, sizeof(pack));
}

// By halves, which takes fewer steps than lane by lane.
template <class Vector>
[[gnu::always_inline]] inline auto total(Vector lanes) {
  using Number = std::remove_cvref_t<decltype(lanes[0])>;
  if constexpr (sizeof(Vector) == 2 * sizeof(Number)) {
    return lanes[0] + lanes[1];
  } else {
    typename Lanes<Number, sizeof(Vector) / 2>::Type halves[2];
    std::memcpy(halves, &lanes, sizeof(Vector));
    return total(halves[0] + halves[1]);
  }
}

}  // namespace linvex::simd
