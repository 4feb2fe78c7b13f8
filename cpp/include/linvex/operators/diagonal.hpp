// Diagonal matrices.
#pragma once

#include "linvex/operators/operator.hpp"
#include "linvex/runtime/fft/fft.hpp"

namespace linvex {

class Identity final : public Operator {
 public:
  explicit Identity(Index size) : Operator(size, size) {}

  void apply(In x, Out out) const override { out = x; }
  void adjoint(In y, Out out) const override { out = y; }
  bool orthonormal_columns() const override { return true; }
  bool orthonormal_rows() const override { return true; }
  Vector column_norms() const override { return Vector::Ones(cols()); }
};

class Diagonal final : public Operator {
 public:
  // Each of the `entries` is `entry_width` doubles, and multiplies `width` doubles of a vector.
  Diagonal(In entries, Index entry_width, Index width)
      : Operator(entries.size() / entry_width * width, entries.size() / entry_width * width),
        is_complex_(entry_width == 2),
        factors_(rows()) {
    double* factor = factors_.data();
    for (Index i = 0; i < entries.size(); i += entry_width) {
      for (Index k = 0; k < width; ++k) *factor++ = entries[i + (is_complex_ ? k % 2 : 0)];
      const double squared = square(entries[i]) + (is_complex_ ? square(entries[i + 1]) : 0);
      unitary_ = unitary_ && std::abs(squared - 1) <= 2 * kEpsilon;
    }
  }

  void apply(In x, Out out) const override { multiply(x, /*conjugate=*/false, out); }
  void adjoint(In y, Out out) const override { multiply(y, /*conjugate=*/true, out); }
  bool orthonormal_columns() const override { return unitary_; }
  bool orthonormal_rows() const override { return unitary_; }

  Vector column_norms() const override {
    if (!is_complex_) return factors_.cwiseAbs();
    Vector norms(cols());
    for (Index i = 0; i < cols(); i += 2) {
      norms.segment<2>(i).setConstant(std::hypot(factors_[i], factors_[i + 1]));
    }
    return norms;
  }

 private:
  void multiply(In in, bool conjugate, Out out) const {
    if (is_complex_) {
      multiply_spectra(in.data(), factors_.data(), conjugate, out.data(), rows() / 2);
    } else {
      out = in.cwiseProduct(factors_);
    }
  }

  bool is_complex_, unitary_ = true;
  Vector factors_;
};

}  // namespace linvex
