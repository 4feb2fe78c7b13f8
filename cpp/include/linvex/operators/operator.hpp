// The interface of a linear map. Implementations are immutable, so threads may share one.
#pragma once

#include <memory>

#include "linvex/runtime/random.hpp"
#include "linvex/runtime/scratch.hpp"
#include "linvex/runtime/simd.hpp"
#include "linvex/runtime/threads/interrupt.hpp"

namespace linvex {

struct OperatorForm;  // see form.hpp

// Sizes count doubles: a complex m x n matrix is a real map of size 2m x 2n.
class Operator {
 public:
  Operator(Index rows, Index cols) : rows_(rows), cols_(cols) {}
  virtual ~Operator() = default;

  static constexpr int kProbes = 24;  // products behind an estimate of the column norms

  Index rows() const { return rows_; }
  Index cols() const { return cols_; }

  // out = A x and out = A^H y. The output must not overlap the input.
  virtual void apply(In x, Out out) const = 0;
  virtual void adjoint(In y, Out out) const = 0;

  // Whether A^H A = I, and whether A A^H = I, are known from the type.
  virtual bool orthonormal_columns() const { return false; }
  virtual bool orthonormal_rows() const { return false; }

  // Whether entries are stored, which makes columns() and column_norms() cheap.
  virtual bool stored() const { return false; }

  // Tells what it is made of, if that is a stored matrix.
  virtual void describe(OperatorForm& /*form*/) const {}

  // Writes the chosen columns one after another.
  virtual void columns(const Indices& chosen, double* out) const {
    Scratch unit(cols_);
    unit.setZero();
    for (Index j : chosen) {
      Interrupt::poll();
      unit[j] = 1;
      apply(unit, VectorView(out, rows_));
      unit[j] = 0;
      out += rows_;
    }
  }

  // The lengths of the columns, exact where entries are stored and otherwise from random probes.
  virtual Vector column_norms() const {
    Random random;
    Vector probe(rows_), image(cols_), total = Vector::Zero(cols_);
    double scale = 0;
    for (int i = 0; i < kProbes; ++i) {
      Interrupt::poll();
      random.fill(probe);
      adjoint(probe, image);
      if (i == 0) scale = unit_scale(simd::max_abs(image.data(), cols_));
      total += (scale * image).cwiseAbs2();
    }
    // A fast transform leaves rounding errors in a zero column; do not mistake them for a scale.
    constexpr double kSquaredRounding = 1e-28;
    const double noise = kSquaredRounding * total.maxCoeff();
    for (double& entry : total) entry = entry > noise ? std::sqrt(entry / kProbes) / scale : 0;
    return total;
  }

 private:
  Index rows_, cols_;
};

using OperatorPtr = std::shared_ptr<const Operator>;

}  // namespace linvex
