// min |a * (x - y)|_p subject to |H(x)|_* <= radius, and its side of the ledger. A proof costs as
// much as several steps, so methods choose the moment, and every candidate is audited at once.
#pragma once

#include "linvex/prox/nuclear.hpp"
#include "linvex/runtime/ledger.hpp"
#include "linvex/splitting/hankel/matrices/norm_bounds.hpp"
#include "linvex/splitting/hankel/problem/fit.hpp"

namespace linvex {

struct HankelPoint {
  Vector x, singular_values;  // the leading ones of H(x), from its audit
};

// A dense matrix, or else H(sequence) + left right^H. Factors are column-major.
struct HankelWitness {
  Vector dense{}, sequence{}, left{}, right{};
};

class HankelProblem final : public HankelFit, private Auditor<HankelPoint, HankelWitness> {
 public:
  Progress progress;
  const Hankel map;
  const NormPtr nuclear;

  // Until set_radius() the ledger holds x = 0 and the bound 0, which are valid for any radius.
  HankelProblem(HankelShape its_shape, In data, In weights, int exponent, double tol)
      : HankelFit(its_shape, data, weights, exponent),
        map(shape),
        nuclear(make_nuclear_norm(shape.rows(), shape.columns(), shape.width)),
        ledger_(progress, *this, tol, {}, {}) {
    const Vector zero = Vector::Zero(y.size());
    ledger_.enter_point(HankelPoint{zero, {}}, {cost(zero)});
  }

  // Called once. Bounds that need no decomposition settle the two extreme radii.
  void set_radius(double radius) {
    radius_ = radius;
    if (frobenius(y) * std::sqrt(double(shape.short_side())) <= radius) {
      ledger_.enter_point(HankelPoint{y, {}}, {cost(y)});
    } else if (radius < kEpsilon * frobenius(y)) {
      test_zero();
    }
    ledger_.audit();
  }

  const Ledger<HankelPoint, HankelWitness>& ledger() const { return ledger_; }
  double radius() const { return radius_; }
  double tol() const { return ledger_.tol(); }
  double violation() const { return 0; }
  void certify() { ledger_.audit(); }

  // That one of the probabilistic bounds so far is too high.
  double chance_of_failure() const { return double(random_proofs_) * kChanceOfFailure; }

  Vector matrix_of(In x) const {
    Vector matrix(map.rows());
    map.apply(x, matrix);
    return matrix;
  }

  Vector antidiagonal_sums(In matrix) const {
    Vector z(map.cols());
    map.adjoint(matrix, z);
    return z;
  }

  // The lower bound from a witness M with z = H^*(M), if nothing were rounded or missing.
  double ideal_bound(In z, double spectral_norm) const {
    const double value = z.dot(y) - radius_ * spectral_norm;
    return value > 0 ? value / dual_norm(z) : 0;
  }

  double feasible_scale(double nuclear_norm) const {
    constexpr double kSumRounding = 1e-14;  // of the singular values
    return std::min(1.0, radius_ / (nuclear_norm * (1 + kSumRounding)));
  }

  // Audits by decomposing the whole matrix.
  void test_point(In x) {
    HankelPoint point{x, {}};
    const Worth worth = audit_point(point);
    enter(std::move(point), worth);
  }

  void test_witness(Vector matrix) {
    HankelWitness witness{.dense = std::move(matrix)};
    const double bound = audit_witness(witness);
    enter(std::move(witness), bound);
  }

  // While nothing bounds the cost away from 0, the point with the data put back may well be
  // feasible.
  void test_candidates(In x) {
    test_point(x);
    if (progress.lower_bound <= 0 && progress.objective > 0) test_point(completed(x));
  }

  void test_pair(In x, Vector witness) {
    test_witness(std::move(witness));
    test_candidates(x);
  }

  // Audits the point that `bound` was made for without forming its matrix. The cheap form of the
  // bound will do if it leaves the point at most `allowed` outside the ball.
  template <class Scalar>
  void test_point(NuclearBound<Scalar>& bound, double allowed) {
    const double rough = bound.by_subtraction();
    HankelPoint point{bound.point(), bound.values};
    const Worth worth =
        move_into_ball(point, rough <= radius_ + allowed ? rough : bound.by_strips());
    enter(std::move(point), worth);
  }

  // Audits H(sequence) + left right^H without forming it; see spectral_bound() for the rest.
  template <class Scalar>
  void test_witness(const HankelTransforms<Scalar>& transforms, const Vector& sequence,
                    MatrixOf<Scalar> left, MatrixOf<Scalar> right, const MatrixOf<Scalar>& v,
                    Random& random) {
    const HankelPlusLowRank<Scalar> matrix(transforms, sequence, &left, &right);
    const Vector z = copies.cwiseProduct(sequence) + transforms.fold(left, right);
    // The parts may nearly cancel, so rounding follows their sizes and not that of their sum.
    double parts = frobenius(sequence);
    for (Index k = 0; k < left.cols(); ++k) {
      parts += tall::column(left, k).norm() * tall::column(right, k).norm();
    }
    if (!std::isfinite(parts)) return;
    ++random_proofs_;
    const double bound = proven_bound(z, spectral_bound(matrix, v, random), kRounding * parts);
    enter(
        HankelWitness{
            .sequence = sequence, .left = tall::doubles(left), .right = tall::doubles(right)},
        bound);
  }

 private:
  static constexpr double kRounding = 8 * kEpsilon;  // of a product by FFT, or of a decomposition

  Worth audit_point(HankelPoint& point) override {
    if (!point.x.allFinite()) return {kInfinity, kInfinity};
    ++progress.products;
    point.singular_values =
        singular_values(matrix_of(point.x), shape.rows(), shape.columns(), shape.width);
    return move_into_ball(point, point.singular_values.sum());
  }

  double audit_witness(HankelWitness& witness) override {
    Vector& matrix = witness.dense;
    if (!complete)
      matrix -= matrix_of(where_missing(antidiagonal_sums(matrix)).cwiseQuotient(copies));
    const double size = matrix.norm();
    if (!std::isfinite(size)) return 0;
    ++progress.products;
    const double long_sums = kEpsilon * std::sqrt(double(shape.short_side()));
    return proven_bound(antidiagonal_sums(matrix), nuclear->dual(matrix),
                        (kRounding + long_sums) * size);
  }

  // `nuclear_norm` is at least that of H(x).
  Worth move_into_ball(HankelPoint& point, double nuclear_norm) const {
    if (!std::isfinite(nuclear_norm)) return {kInfinity, kInfinity};
    const double scale = feasible_scale(nuclear_norm);
    point.x *= scale;
    point.singular_values *= scale;
    return {cost(point.x)};
  }

  // The same as ideal_bound(), for a z and a norm that are exact only for some matrix within
  // `error` of the witness in the Frobenius norm. What is left of z at missing samples counts as
  // one more such change.
  double proven_bound(In z, double spectral_norm, double error) const {
    const double stray = complete ? 0 : frobenius(where_missing(z).cwiseQuotient(copies));
    const double value =
        z.dot(y) - error * frobenius(y) - radius_ * (spectral_norm + error + stray);
    return value > 0 ? value / dual_norm(z.cwiseAbs() + error * copies.cwiseSqrt()) : 0;
  }

  // Proves x = 0 optimal, where the radius moves the cost by less than its last digit.
  void test_zero() {
    const Vector z = slope_at_zero(), sequence = z.cwiseQuotient(copies);
    const double at_zero = ledger_.worth().cost;
    const double gain = radius_ * frobenius(sequence) / dual_norm(z);
    if (gain <= kEpsilon * at_zero) enter(HankelWitness{.sequence = sequence}, at_zero - gain);
  }

  void enter(HankelPoint point, Worth worth) {
    ledger_.enter_point(std::move(point), worth);
    ledger_.audit();
  }

  void enter(HankelWitness witness, double bound) {
    ledger_.enter_witness(std::move(witness), bound);
    ledger_.audit();
  }

  Ledger<HankelPoint, HankelWitness> ledger_;
  double radius_ = 0;
  Index random_proofs_ = 0;
};

}  // namespace linvex
