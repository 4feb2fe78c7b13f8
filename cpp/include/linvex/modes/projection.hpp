// One group's least squares on the columns B of a basis. Well separated modes need only their Gram
// matrix and a few passes over the samples; others need an orthonormal basis Q, with B = Q R.
#pragma once

#include <memory>
#include <optional>

#include "linvex/modes/basis.hpp"

namespace linvex::modes {

// a <- L^-1, for the Cholesky factor L of its lower triangle; false if it is not positive definite.
inline bool invert_factor(ComplexMatrix& a) {
  static const Routine potrf("zpotrf"), trtri("ztrtri");
  const Index n = a.rows(), lead = std::max<Index>(n, 1);
  int info = 0;
  potrf('L', n, a.data(), lead, &info);
  if (info == 0) trtri('L', 'N', n, a.data(), lead, &info);
  for (Index j = 1; j < n; ++j) a.col(j).head(j).setZero();
  return info == 0;
}

template <class Scalar>
ComplexMatrix gram_of(const MatrixOf<Scalar>& a) {
  MatrixOf<Scalar> gram(a.cols(), a.cols());
  blas::gram('C', a.cols(), a.rows(), 1, a.data(), a.rows(), 0, gram.data(), a.cols());
  for (Index j = 0; j < a.cols(); ++j) {
    for (Index i = 0; i < j; ++i) gram(i, j) = Eigen::numext::conj(gram(j, i));
  }
  return gram.template cast<Complex>();
}

// The Gram matrix of the poles' own columns, from one of Basis::columns().
inline ComplexMatrix between_poles(const Basis& basis, ComplexMatrix gram) {
  return basis.to_poles(tall::adjoint(basis.to_poles(std::move(gram))));
}

// The matrices B^H diag(t^p) B over a group's times, for p below `count`.
template <class Scalar>
std::vector<ComplexMatrix> moments(const Basis& basis, const Group& group, Index count) {
  const bool mostly_seen = group.missing.size() < group.times.size();
  const Indices& times = mostly_seen ? group.missing : group.times;
  std::vector<ComplexMatrix> sums =
      mostly_seen
          ? basis.moments(count)
          : std::vector<ComplexMatrix>(count, ComplexMatrix::Zero(basis.order(), basis.order()));
  if (times.empty()) return sums;
  MatrixOf<Scalar> rows = basis.columns<Scalar>(times);
  Vector roots(rows.rows());
  for (Index i = 0; i < roots.size(); ++i) roots[i] = std::sqrt(double(times[i]));
  for (Index p = 0; p < count; ++p) {
    for (Index k = 0; p > 0 && k < rows.cols(); ++k) rows.col(k).array() *= roots.array();
    sums[p] += (mostly_seen ? -1.0 : 1.0) * between_poles(basis, gram_of(rows));
  }
  return sums;
}

// Q and R, for the columns at a group's times and a last block of rows for a ridge. Poles that
// nearly coincide, as those of a trend do, have large amplitudes that cancel. The ridge stops them
// where rounding would take over.
template <class Scalar>
std::pair<MatrixOf<Scalar>, MatrixOf<Scalar>> factorise(const Basis& basis, const Group& group) {
  constexpr double kRidge = 16 * kEpsilon;
  const Index count = std::ssize(group.times);
  MatrixOf<Scalar> q = basis.columns<Scalar>(group.times, basis.order());
  for (Index k = 0; k < basis.order(); ++k) q(count + k, k) = kRidge * std::sqrt(double(count));
  MatrixOf<Scalar> r = basis.order() > 0 ? tall::orthonormalise(q) : MatrixOf<Scalar>();
  return {std::move(q), std::move(r)};
}

// Of the derivatives D = [t B, t^2 B, ...] by the rates, and of their part E outside the span of B.
// Each may have multiples of its own lower derivatives added.
struct Derivatives {
  ComplexMatrix overlaps;  // Q^H D
  ComplexMatrix gram;      // E^H E
  ComplexMatrix shares;    // E^H residual
};

class Projection {
 public:
  const Basis& basis;
  const Group& group;
  ComplexMatrix sizes;    // the amplitudes at the modes' peaks, a column for each channel
  ComplexMatrix inverse;  // R^-H
  Matrix residual;        // laid out as the group's values are
  Vector ridge_misfits;   // of each channel

  virtual ~Projection() = default;

  // At least to this degree, which is 1 or 2.
  const Derivatives& derivatives(Index degree) const {
    if (!known_ || known_->gram.rows() < degree * basis.order()) known_ = differentiate(degree);
    return *known_;
  }

 protected:
  Projection(const Basis& its_basis, const Group& its_group)
      : basis(its_basis),
        group(its_group),
        residual(group.values),
        ridge_misfits(Vector::Zero(residual.cols())) {}

 private:
  virtual Derivatives differentiate(Index degree) const = 0;

  mutable std::optional<Derivatives> known_;
};

template <class Scalar>
class GramProjection final : public Projection {
 public:
  // Null if the columns are too near to dependent.
  static std::unique_ptr<Projection> attempt(const Basis& basis, const Group& group) {
    // Of a column's energy, outside the others' span. The slopes' Gram matrix has about the cube
    // of it for an eigenvalue.
    constexpr double kLeastIndependence = 1e-3;
    ComplexMatrix inverse = std::move(moments<Scalar>(basis, group, 1)[0]);
    if (!invert_factor(inverse)) return {};
    const double span = double(basis.record.span), seen = double(group.times.size()) / span;
    for (Index k = 0; k < basis.order(); ++k) {
      // A mode that lies mostly in gaps counts as dependent.
      const double decay = 2 * std::abs(basis.rates[k].real()) + kTiny;
      const double energy = seen * std::expm1(-decay * span) / std::expm1(-decay);
      if (!(kLeastIndependence * energy * inverse.col(k).squaredNorm() < 1)) return {};
    }
    return std::make_unique<GramProjection>(basis, group, std::move(inverse));
  }

  GramProjection(const Basis& its_basis, const Group& its_group, ComplexMatrix its_inverse)
      : Projection(its_basis, its_group) {
    constexpr double kNearlyExact = 1e-8;  // of the energy: the error of one solve would then show
    inverse = std::move(its_inverse);
    sizes = take_out();
    for (Index c = 0; c < sizes.cols(); ++c) {
      if (residual.col(c).squaredNorm() < kNearlyExact * group.energies[c]) {
        sizes += take_out();
        break;
      }
    }
  }

 private:
  // Takes the best fit out of the residual, and returns its amplitudes.
  ComplexMatrix take_out() {
    ComplexMatrix found =
        tall::product('C', inverse, tall::product('N', inverse, basis.correlate(residual)));
    basis.subtract(found, group, residual);
    return found;
  }

  Derivatives differentiate(Index degree) const override {
    const Index order = basis.order(), all = degree * order;
    const std::vector<ComplexMatrix> sums = moments<Scalar>(basis, group, 2 * degree + 1);
    Derivatives out{ComplexMatrix(order, all), ComplexMatrix(all, all),
                    ComplexMatrix(all, sizes.cols())};
    Matrix ramped(residual.rows(), residual.cols());
    for (Index p = 0; p < degree; ++p) {
      out.overlaps.middleCols(p * order, order) = tall::product('N', inverse, sums[p + 1]);
      for (Index q = 0; q < degree; ++q)
        out.gram.block(p * order, q * order, order, order) = sums[p + q + 2];
      for (Index c = 0; c < ramped.cols(); ++c)
        ramped.col(c) = (p == 0 ? residual : ramped).col(c).cwiseProduct(basis.record.clock);
      out.shares.middleRows(p * order, order) = basis.correlate(ramped);
    }
    tall::multiply(-1, 'C', out.overlaps, out.overlaps, 1, out.gram);
    return out;
  }
};

template <class Scalar>
class OrthogonalProjection final : public Projection {
 public:
  OrthogonalProjection(const Basis& its_basis, const Group& its_group)
      : Projection(its_basis, its_group) {
    static const Routine trtri("ztrtri");
    const Index order = basis.order(), count = std::ssize(group.times);
    MatrixOf<Scalar> r;
    std::tie(q_, r) = factorise<Scalar>(basis, group);
    ComplexMatrix solver = r.template cast<Complex>();
    int info = 0;
    trtri('U', 'N', order, solver.data(), order, &info);
    lapack::check(info, "the inversion of a triangle");

    Eigen::Map<MatrixOf<Scalar>> series(reinterpret_cast<Scalar*>(residual.data()),
                                        residual.rows() / basis.record.width, residual.cols());
    rest_.setZero(count + order, series.cols());
    for (Index c = 0; c < series.cols(); ++c) {
      for (Index i = 0; i < count; ++i) rest_(i, c) = series(group.times[i], c);
    }
    MatrixOf<Scalar> shares = take_out(rest_);
    shares += take_out(rest_);  // what rounding has left in the span
    for (Index c = 0; c < series.cols(); ++c) {
      for (Index i = 0; i < count; ++i) series(group.times[i], c) = rest_(i, c);
      ridge_misfits[c] = rest_.col(c).tail(order).squaredNorm();
    }
    sizes = basis.sizes_of(tall::product<Complex>('N', solver, shares.template cast<Complex>()));
    inverse = tall::adjoint(basis.sizes_of(std::move(solver)));
  }

 private:
  // Leaves the columns' part outside the span, and returns Q^H times them.
  MatrixOf<Scalar> take_out(MatrixOf<Scalar>& columns) const {
    MatrixOf<Scalar> shares = tall::product('C', q_, columns);
    tall::multiply(-1, 'N', q_, shares, 1, columns);
    return shares;
  }

  Derivatives differentiate(Index degree) const override {
    const Index order = basis.order();
    MatrixOf<Scalar> all = basis.columns<Scalar>(group.times, order);
    if (degree > 1) tall::append(all, all);
    for (Index k = 0; k < all.cols(); ++k) {
      const Index origin = basis.record.origin(basis.rates[k % order]);
      for (Index i = 0; i < std::ssize(group.times); ++i) {
        const double time = double(group.times[i] - origin);
        all(i, k) *= k < order ? time : time * time;
      }
    }
    const ComplexMatrix overlaps = take_out(all).template cast<Complex>();
    return {tall::adjoint(basis.to_poles(tall::adjoint(overlaps))),
            between_poles(basis, gram_of(all)),
            basis.to_poles(tall::product('C', all, rest_).template cast<Complex>())};
  }

  MatrixOf<Scalar> q_, rest_;  // at the group's times, and then the ridge's rows
};

template <class Scalar>
std::unique_ptr<Projection> project(const Basis& basis, const Group& group) {
  if (auto quick = GramProjection<Scalar>::attempt(basis, group)) return quick;
  return std::make_unique<OrthogonalProjection<Scalar>>(basis, group);
}

}  // namespace linvex::modes
