// Whether a vector is orthogonal to the range of A up to rounding, as a proof of infeasibility must
// be. Rows and columns far smaller than the others must not pass for zeros.
#pragma once

#include "linvex/constrained/problem/problem.hpp"

namespace linvex {

class NullSpaceTest {
 public:
  explicit NullSpaceTest(RecoveryProblem& problem) : problem_(problem) {}

  // From g = A^H r alone: a necessary condition that costs no product.
  bool seems_orthogonal(In r, In g, double cosine = kCosine) {
    Scratch inward(g.size());
    problem_.norm().prox(g, 0, inward);  // a cone in the domain of c leaves part of g to vanish
    const Vector& sizes = problem_.column_norms();
    const double allowed = cosine * r.norm();
    for (Index j = 0; j < g.size(); ++j) {
      if (sizes[j] > 0 && !(std::abs(inward[j]) <= allowed * sizes[j])) return false;
    }
    return true;
  }

  // The part of r that is orthogonal beyond doubt: all of it, less any on faint rows, or nothing.
  std::optional<Vector> orthogonal_part(In r, In g) {
    if (!seems_orthogonal(r, g) || meets_faint_columns(r, g)) return std::nullopt;
    const Vector faint = on_faint_rows(r);
    if (faint.isZero(0)) return r;
    Vector g_faint(g.size());
    problem_.adjoint(faint, g_faint);
    if (!real_image(faint, g_faint)) return r;
    const Vector rest = r - faint;
    if (!seems_orthogonal(rest, g - g_faint, 10 * kFaintRow)) return std::nullopt;
    return rest;
  }

 private:
  static constexpr double kCosine = 1e-12;   // with a column; some thousand units of rounding
  static constexpr double kFaintRow = 1e-9;  // a row this small can hide under that cosine

  // A g, if g is truly A^H r, and not the rounding error of a transform that maps r to zero.
  std::optional<Vector> real_image(In r, In g) {
    constexpr double kAgreement = 1e-3;
    if (g.isZero(0)) return std::nullopt;
    Vector unit = g, image(r.size());
    Units::shift(unit, Units::exponent_for(unit));
    problem_.apply(unit, image);
    const double expected = unit.dot(g);
    if (std::abs(r.dot(image) - expected) > kAgreement * expected) return std::nullopt;
    return image;
  }

  // Probes cannot tell a column under 1e-14 of the longest from zero, but a product with it can.
  bool meets_faint_columns(In r, In g) {
    Vector faint(g.size());
    problem_.norm().prox(g, 0, faint);
    faint = (problem_.column_norms().array() > 0).select(0, faint);
    std::optional<Vector> image = real_image(r, faint);
    if (!image) return false;
    Units::shift(*image, Units::exponent_for(*image));
    return std::abs(r.dot(*image)) > kCosine * r.norm() * image->norm();
  }

  Vector on_faint_rows(In r) {
    const Vector& sizes = problem_.column_norms();
    Vector probe(sizes.size()), rows(r.size());
    Random().fill(probe);
    for (Index j = 0; j < probe.size(); ++j) {
      probe[j] = sizes[j] > Units::kSmallest ? probe[j] / sizes[j] : 0;
    }
    problem_.apply(probe, rows);
    const double faint = kFaintRow * simd::max_abs(rows.data(), rows.size());
    return (rows.array().abs() < faint).select(r, 0);
  }

  RecoveryProblem& problem_;
};

}  // namespace linvex
