// Temporary vectors from a per-thread pool. They let operators and norms be immutable, and so
// shared between threads, without allocating in every call.
#pragma once

#include <utility>

#include "linvex/runtime/types.hpp"

namespace linvex {

// An uninitialised, aligned vector that is valid until the end of its scope.
class Scratch : public VectorView {
 public:
  explicit Scratch(Index size) : Scratch(borrow(size), size) {}
  Scratch(const Scratch&) = delete;
  ~Scratch() {
    if (storage_.size() <= kLargestKept && pool().size() < pool().capacity()) {
      pool().push_back(std::move(storage_));
    }
  }
  using VectorView::operator=;
  Scratch& operator=(const Scratch& other) {  // the entries, never the storage
    VectorView::operator=(other);
    return *this;
  }

 private:
  // These bound the memory that a thread keeps after a solve.
  static constexpr Index kLargestKept = Index{1} << 21;
  static constexpr std::size_t kMostKept = 12;

  Scratch(Vector storage, Index size)
      : VectorView(storage.data(), size), storage_(std::move(storage)) {}

  static std::vector<Vector>& pool() {
    thread_local std::vector<Vector> spare;
    return spare;
  }

  static Vector borrow(Index size) {
    std::vector<Vector>& spare = pool();
    spare.reserve(kMostKept);
    if (spare.empty()) return Vector(size);
    Vector storage = std::move(spare.back());
    spare.pop_back();
    if (storage.size() < size) storage.resize(size);
    return storage;
  }

  Vector storage_;
};

}  // namespace linvex
