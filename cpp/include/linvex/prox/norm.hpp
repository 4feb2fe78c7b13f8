// The interface of a norm, or more generally a gauge c. Implementations are immutable.
#pragma once

#include <memory>

#include "linvex/runtime/root.hpp"
#include "linvex/runtime/scratch.hpp"

namespace linvex {

// A matrix in compressed sparse columns.
struct SparseColumns {
  Indices starts{0}, rows;
  std::vector<double> entries;

  Index cols() const { return std::ssize(starts) - 1; }
  void add(Index row, double entry) {
    rows.push_back(row);
    entries.push_back(entry);
  }
  void end_column() { starts.push_back(std::ssize(rows)); }
};

class Blocks;

// What a norm is made of, for the methods that use its structure. It points into the norm.
struct NormForm {
  enum Kind {
    opaque,    // known only by its methods
    sum,       // of weight * length over the blocks
    largest,   // of length / weight
    spectral,  // the sum of the singular values of a row-major matrix
  } kind = opaque;
  const Blocks* blocks = nullptr;
  const Vector* weights = nullptr;  // one for each block; those of a sum may be empty for ones
  bool nonneg = false;
  Index rows = 0, cols = 0;
  bool is_complex = false;
};

// Outputs must not overlap inputs.
class Norm {
 public:
  virtual ~Norm() = default;

  virtual double value(In x) const = 0;

  // max <g, x> over c(x) <= 1. Certificates rest on it, so it must not be an underestimate.
  virtual double dual(In g) const = 0;

  // The same for an audit. A norm that the caller wrote tests its answer here.
  virtual double checked_dual(In g) const { return dual(g); }

  // The ceiling, if it is quicker to prove that the dual norm is below it; else the dual norm.
  virtual double dual_below(In g, double /*ceiling*/) const { return dual(g); }

  // About the largest dual norm of a vector of this size with entries in [-1, 1].
  virtual double dual_of_unit_entries(Index size) const {
    Scratch ones(size);
    ones.setOnes();
    const double upwards = dual(ones);
    if (form().kind != NormForm::opaque) return upwards;
    ones *= -1;
    return std::max(upwards, dual(ones));
  }

  virtual NormForm form() const { return {}; }

  // out = argmin t c(x) + |x - v|^2 / 2; returns c(out). With t = 0, projects on the domain of c.
  virtual double prox(In v, double t, Out out) const = 0;

  // Projects v on {c <= radius}; returns the t at which the prox does the same. `hint` guesses t.
  virtual double project(In v, double radius, Out out, double /*hint*/ = 0) const {
    const double excess = prox(v, 0, out) - radius;
    if (excess <= 0) return 0;
    const double t = increasing_root([&](double s) { return radius - prox(v, s, out); }, 0, -excess,
                                     dual(v), radius, 4 * kEpsilon * radius);
    const double size = prox(v, t, out);
    if (size > radius) out *= radius / size;
    return t;
  }

  // x = argmin c(x) over |v - x| <= distance, and rest = v - x, to full relative accuracy if known.
  virtual void shrink(In v, double distance, Out x, Out rest) const {
    const auto excess = [&](double t) {
      prox(v, t, x);
      rest = v - x;
      return rest.norm() - distance;
    };
    const double at_zero = excess(0);
    const double t =
        increasing_root(excess, 0, at_zero, dual(v), v.norm() - distance, 4 * kEpsilon * distance);
    excess(t);  // leaves x and rest at the root
  }

  // A maximiser of <g, x> over c(x) <= 1. Projecting a far point gives one to eight digits.
  virtual void atom(In g, Out out) const {
    constexpr double kFar = 1e8;  // the error of a finite distance then equals that of rounding
    const double size = dual(g);
    if (size > 0) {
      project(g * (kFar * size / g.squaredNorm()), 1, out);
    } else {
      out.setZero();
    }
  }

  // Whether value() costs about as much as prox(), so that a method should track it instead.
  virtual bool costly() const { return false; }

  // For the change of variables x = scales * z that about equalises columns of these lengths: the
  // norm of z, or null if there is none of the same kind. Scales are powers of two.
  virtual std::shared_ptr<const Norm> equilibrated(In /*column_norms*/, Vector& /*scales*/) const {
    return nullptr;
  }

  // Z such that Z Z^T is the derivative of the prox at v; false if it is not known.
  virtual bool prox_derivative(In /*v*/, double /*t*/, SparseColumns& /*z*/) const { return false; }
};

using NormPtr = std::shared_ptr<const Norm>;

}  // namespace linvex
