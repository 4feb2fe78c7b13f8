// A view of a matrix in compressed sparse columns. The caller keeps the arrays alive.
#pragma once

#include "linvex/operators/operator.hpp"
#include "linvex/runtime/linalg/blas.hpp"
#include "linvex/runtime/threads/interrupt.hpp"

namespace linvex {

template <class Scalar>
class Sparse final : public Operator {
 public:
  Sparse(const Scalar* entries, const Index* row_of, const Index* starts, Index m, Index n)
      : Operator(m * kWidth, n * kWidth), entries_(entries), row_of_(row_of), starts_(starts) {}

  void apply(In x, Out out) const override {
    poll();
    out.setZero();
    const auto* in = reinterpret_cast<const Scalar*>(x.data());
    for (Index j = 0; j < cols() / kWidth; ++j) {
      if (in[j] != Scalar(0)) add_column(j, in[j], out.data());
    }
  }

  void adjoint(In y, Out out) const override {
    poll();
    const auto* in = reinterpret_cast<const Scalar*>(y.data());
    for (Index j = 0; j < cols() / kWidth; ++j) {
      Scalar total = 0;
      for (Index k = starts_[j]; k < starts_[j + 1]; ++k) {
        total += Eigen::numext::conj(entries_[k]) * in[row_of_[k]];
      }
      reinterpret_cast<Scalar*>(out.data())[j] = total;
    }
  }

  bool stored() const override { return true; }

  void columns(const Indices& chosen, double* out) const override {
    std::fill_n(out, std::ssize(chosen) * rows(), 0.0);
    for (Index j : chosen) {
      Scalar unit = 1;
      if constexpr (kIsComplex<Scalar>) unit = j % 2 ? Complex(0, 1) : 1;
      add_column(j / kWidth, unit, out);
      out += rows();
    }
  }

  Vector column_norms() const override {
    Vector norms(cols());
    for (Index j = 0; j < cols() / kWidth; ++j) {
      const ConstVectorView column(reinterpret_cast<const double*>(entries_ + starts_[j]),
                                   (starts_[j + 1] - starts_[j]) * kWidth);
      const double scale = unit_scale(simd::max_abs(column.data(), column.size()));
      norms.segment(j * kWidth, kWidth).setConstant((scale * column).norm() / scale);
    }
    return norms;
  }

 private:
  static constexpr Index kWidth = kIsComplex<Scalar> ? 2 : 1;

  void poll() const { Interrupt::poll_before(2 * double(starts_[cols() / kWidth])); }

  void add_column(Index j, Scalar factor, double* output) const {
    auto* out = reinterpret_cast<Scalar*>(output);
    for (Index k = starts_[j]; k < starts_[j + 1]; ++k) out[row_of_[k]] += factor * entries_[k];
  }

  const Scalar* entries_;
  const Index *row_of_, *starts_;
};

}  // namespace linvex
