// Upper bounds on the nuclear and the spectral norm of matrices too large to form. Subspace
// iteration alone gives values from below, which prove nothing.
#pragma once

#include "linvex/runtime/linalg/leading_eigenpairs.hpp"
#include "linvex/splitting/hankel/matrices/products.hpp"

namespace linvex {

// For an orthonormal U: |H|_* <= |U^H H|_* + sqrt(short side) |H - U U^H H|_F.
template <class Scalar>
class NuclearBound {
 public:
  using Dense = MatrixOf<Scalar>;
  Vector values;  // the singular values of U^H H

  // `v` guesses the right singular vectors of H(x).
  NuclearBound(const HankelTransforms<Scalar>& transforms, In x, const Dense& v)
      : shape_(transforms.shape),
        point_(x),
        matrix_(transforms, x),
        left_vectors_(matrix_.times(v)) {
    tall::orthonormalise(left_vectors_);
    image_ = matrix_.adjoint_times(left_vectors_);
    Dense basis = image_;
    values = lapack::Svd<Scalar>(tall::orthonormalise(basis), false).values;
  }

  const Vector& point() const { return point_; }

  // With the last norm guessed from a few probes; only to decide when a proof is worth its cost.
  double estimate(Random& random) const {
    constexpr Index kProbes = 4;  // the tail is spread over many directions, so few will do
    Dense probes(shape_.columns(), 0);
    tall::resize_randomly(probes, kProbes, random);
    Dense rest = matrix_.times(probes);
    tall::multiply(-1, 'N', left_vectors_, tall::product('C', image_, probes), 1, rest);
    return with_tail(tall::doubles(rest).squaredNorm() / double(kProbes * shape_.width));
  }

  // Subtracting squared norms is free, but loses half the digits of the tail.
  double by_subtraction() {
    constexpr double kCancellation = 1e-13;  // the rounding of the two squared norms
    const double whole = shape_.copies().dot(point_.cwiseAbs2());
    return with_tail(std::max(whole - tall::doubles(image_).squaredNorm(), 0.0) +
                     kCancellation * whole);
  }

  // Sums the tail over strips of rows, in time n^2 times the rank. Only the columns of U that carry
  // nearly all of H need that; subtracting the others' share loses no digits that matter.
  double by_strips() {
    constexpr double kMinorShare = 1e-5;  // of |U^H H|_F^2: more would cost digits, less time
    constexpr Index kStripRows = 32;      // enough for BLAS, in little memory
    const double most = kMinorShare * tall::doubles(image_).squaredNorm();
    Index rank = left_vectors_.cols();
    double minor = 0;
    for (; rank > 1; --rank) {
      const double share = tall::column(image_, rank - 1).squaredNorm();
      if (minor + share > most) break;
      minor += share;
    }
    const Index columns = shape_.columns();
    const Hankel map(shape_);
    Dense strip(columns, kStripRows), conjugated = image_;
    for (Index i = 0; i < conjugated.size(); ++i)
      conjugated.data()[i] = Eigen::numext::conj(image_.data()[i]);
    double tail = 0;
    for (Index first = 0; first < shape_.rows(); first += kStripRows) {
      Interrupt::poll();
      const Index count = std::min(kStripRows, shape_.rows() - first);
      map.write_rows(point_, first, first + count, tall::doubles(strip).data());
      blas::gemm('N', 'T', columns, count, rank, -1, conjugated.data(), columns,
                 &left_vectors_(first, 0), left_vectors_.rows(), 1, strip.data(), columns);
      tail += tall::doubles(strip).head(columns * count * shape_.width).squaredNorm();
    }
    return with_tail(std::max(tail - minor, 0.0) + kSumRounding * tail);
  }

 private:
  static constexpr double kSumRounding = 1e-12;  // of a long sum of positive terms

  double with_tail(double squared) const {
    return values.sum() * (1 + kSumRounding) + std::sqrt(double(shape_.short_side()) * squared);
  }

  HankelShape shape_;
  Vector point_;
  HankelPlusLowRank<Scalar> matrix_;
  Dense left_vectors_, image_;  // image = H^H U
};

// The chance, over the random start, that one spectral_bound() is too low.
inline constexpr double kChanceOfFailure = 1e-12;

// A bound on |M|_2. On the orthonormal block v it is exact. On the rest, the largest Ritz value of
// k Lanczos steps from a random start is below (1 - e) times the truth with probability at most
// 1.648 sqrt(n) exp(-(2k - 1) sqrt(e)): Kuczynski and Wozniakowski, "Estimating the Largest
// Eigenvalue by the Power and Lanczos Algorithms with a Random Start". The event that
// must not happen is the same for every k, so the steps go on until e is small enough to do no
// harm.
template <class Scalar>
double spectral_bound(const HankelPlusLowRank<Scalar>& matrix, const MatrixOf<Scalar>& v,
                      Random& random) {
  using Dense = MatrixOf<Scalar>;
  // Steps cost products. The fewest keep the slack below 1; beyond the most it falls too slowly.
  constexpr Index kFewestSteps = 40, kMostSteps = 240, kStepsPerLook = 10;
  constexpr double kRoomShare = 3;  // e may take one such part of the distance to the block's top
  constexpr double kExhausted = 1e-14;  // so little of a vector is left only by rounding
  constexpr double kRounding = 1e-10;   // of the products and the eigenvalue, with a wide margin
  const auto normal = [&](const Dense& in) { return matrix.adjoint_times(matrix.times(in)); };
  Dense leak = normal(v);
  const Dense inside = tall::product('C', v, leak);
  tall::multiply(-1, 'N', v, inside, 1, leak);
  const Dense coupling = tall::orthonormalise(leak);

  // A complex vector counts as a real one of twice the length, on which the theorem is the same.
  const Index k = v.cols(), width = kIsComplex<Scalar> ? 2 : 1, n = v.rows() * width,
              free = n - k * width;
  const double exponent = std::log(1.648 * std::sqrt(double(n)) / kChanceOfFailure);
  const auto slack_after = [&](Index count) {
    return count == free ? 0 : square(exponent / double(2 * count - 1));
  };
  const double top = LeadingEigenpairs<Scalar>(inside).largest();
  Index steps = std::min(free, kMostSteps);
  Matrix basis(n, steps);
  Vector diagonal = Vector::Zero(steps + 1), off = diagonal, overlaps(steps);
  Dense q(v.rows(), 0);
  tall::resize_randomly(q, 1, random);
  for (Index j = 0; j < steps; ++j) {
    const double before = tall::doubles(q).norm();
    for (int pass = 0; pass < 2; ++pass) {
      tall::multiply(-1, 'N', v, tall::product('C', v, q), 1, q);
      blas::gemv('T', n, j, 1, basis.data(), n, tall::doubles(q).data(), 0, overlaps.data());
      if (j > 0)
        blas::gemv('N', n, j, -1, basis.data(), n, overlaps.data(), 1, tall::doubles(q).data());
    }
    const double length = tall::doubles(q).norm();
    if (j > 0) off[j - 1] = length;
    if (!(length > kExhausted * before)) break;
    tall::doubles(q) /= length;
    basis.col(j) = tall::doubles(q);
    q = normal(q);
    diagonal[j] = basis.col(j).dot(tall::doubles(q));
    if (j + 1 < kFewestSteps || (j + 1) % kStepsPerLook != 0) continue;
    const double distance = 1 - largest_tridiagonal_eigenvalue(diagonal, off) / top;
    if (kRoomShare * slack_after(j + 1) <= distance) steps = j + 1;
  }
  const double rest = largest_tridiagonal_eigenvalue(diagonal, off) / (1 - slack_after(steps));

  Dense both = Dense::Zero(2 * k, 2 * k);
  for (Index j = 0; j < k; ++j) {
    std::copy_n(&inside(0, j), k, &both(0, j));
    std::copy_n(&coupling(0, j), k, &both(k, j));
    both(k + j, k + j) = rest;
  }
  return (1 + kRounding) * std::sqrt(LeadingEigenpairs<Scalar>(std::move(both)).largest());
}

}  // namespace linvex
