// Large work arrays. The first touch of every page is a fault, which can cost more than a solve's
// own work on that page.
#pragma once

#include <sys/mman.h>

#include <cstdint>

#include "linvex/runtime/types.hpp"

namespace linvex {

// Asks for the whole huge pages within an array that has not been touched yet.
template <class Array>
void prefer_huge_pages([[maybe_unused]] Array& array) {
#ifdef MADV_HUGEPAGE
  constexpr std::uintptr_t kHugePage = 1 << 21;
  const std::uintptr_t first = (std::uintptr_t(array.data()) + kHugePage - 1) & -kHugePage;
  const std::uintptr_t end = std::uintptr_t(array.data() + array.size()) & -kHugePage;
  if (first < end) madvise(reinterpret_cast<void*>(first), end - first, MADV_HUGEPAGE);
#endif
}

// Gives a vector this size, and keeps its first entries.
template <class Array>
void enlarge(Array& vector, Index size, Index kept = 0) {
  if (kept == 0) vector.resize(0);
  Array larger(size);
  prefer_huge_pages(larger);
  larger.head(kept) = vector.head(kept);
  vector.swap(larger);
}

}  // namespace linvex
