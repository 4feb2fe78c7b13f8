// Householder's QR factorisation of a tall matrix, in panels between which it can be interrupted.
#pragma once

#include "linvex/runtime/linalg/blas.hpp"
#include "linvex/runtime/threads/interrupt.hpp"

namespace linvex {

class Qr {
 public:
  Qr(Index rows, Index cols)
      : factors_(rows, cols), tau_(cols), work_(kBlock * (cols + 2 * kBlock)) {}

  // To be filled before factorize(), which overwrites it.
  Matrix& matrix() { return factors_; }

  void factorize() {
    static const Routine dgeqrf("dgeqrf");
    for (Index first = 0; first < factors_.cols(); first += kPanel) {
      Interrupt::poll();
      const Index width = std::min(kPanel, factors_.cols() - first), next = first + width;
      int info = 0;
      dgeqrf(factors_.rows() - first, width, &factors_(first, first), factors_.rows(), &tau_[first],
             work_.data(), work_.size(), &info);
      if (next < factors_.cols())
        reflect('T', first, width, &factors_(first, next), factors_.cols() - next);
    }
  }

  // v <- its orthogonal projection on the range of the matrix, or on the complement of that.
  void project(Out v, bool on_range) {
    const Index k = factors_.cols();
    reflect('T', 0, k, v.data(), 1);
    (on_range ? v.tail(v.size() - k) : v.head(k)).setZero();
    reflect('N', 0, k, v.data(), 1);
  }

 private:
  static constexpr Index kBlock = 64;   // LAPACK's largest
  static constexpr Index kPanel = 128;  // wide enough for its blocked code

  // Applies `count` reflectors from `first` on to columns that start at that row.
  void reflect(char op, Index first, Index count, double* columns, Index n_columns) {
    static const Routine dormqr("dormqr");
    int info = 0;
    // The least workspace selects the unblocked code, which is the quicker for one vector.
    dormqr('L', op, factors_.rows() - first, n_columns, count, &factors_(first, first),
           factors_.rows(), &tau_[first], columns, factors_.rows(), work_.data(),
           n_columns == 1 ? 1 : work_.size(), &info);
  }

  Matrix factors_;
  Vector tau_, work_;
};

}  // namespace linvex
