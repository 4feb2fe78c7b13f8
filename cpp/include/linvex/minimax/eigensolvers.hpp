// Symmetric eigensolvers that beat dsyevd where a design spends its time. They read the lower
// triangle, overwrite the matrix with its eigenvectors, and return the eigenvalues, ascending.
#pragma once

#include "linvex/minimax/divide_and_conquer.hpp"
#include "linvex/minimax/fresh_matrix.hpp"
#include "linvex/runtime/linalg/tridiagonal.hpp"

namespace linvex {

// Householder's reduction to a tridiagonal matrix, and the way back. Both work on strips of a few
// packs, and apply one reflection I - v v' in the same pass that finds the products with the next.
class SmallEigensolver {
 public:
  // From about here the matrix leaves the cache, and LAPACK is as quick.
  static constexpr Index kLargest = 400;

  SmallEigensolver(Index n, const double* a)
      : n_(n),
        rows_((n + kStrip - 1) / kStrip * kStrip),
        strips_(rows_ * n),
        reflections_(rows_ * (n + 1)),
        diagonal_(n),
        off_(Vector::Zero(n)) {
    Interrupt::poll_before(blas::flops<double>(n, n, n));
    double top = 0;
    for (Index j = 0; j < n; ++j) top = std::max(top, simd::max_abs(a + j * (n + 1), n - j));
    scale_ = unit_scale(top);
    strips_.tail(kStrip * n).setZero();
    for (Index j = 0; j < n; ++j) {
      for (Index i = j; i < n; ++i) entry(i, j) = entry(j, i) = scale_ * a[i + j * n];
    }
    reduce();
    is_sound_ = std::isnormal(top) && simd::all_finite(diagonal_.data(), n);
  }

  // Nothing if the matrix is zero or not finite.
  std::optional<double> largest() const {
    if (!is_sound_) return std::nullopt;
    return largest_tridiagonal_eigenvalue(diagonal_, off_) / scale_;
  }

  // Nothing, and no vectors, likewise or if an iteration fails.
  std::optional<Vector> solve(double* vectors) {
    DivideAndConquer tridiagonal(n_, diagonal_.data(), off_.data());
    if (!is_sound_ || !tridiagonal.solve()) return std::nullopt;
    Indices order(n_);
    std::iota(order.begin(), order.end(), 0);
    std::ranges::sort(order, {}, [&](Index j) { return diagonal_[j]; });
    Vector values(n_);
    Scratch strip(kTogether * n_);
    for (Index first = 0; first < n_; first += kTogether) {
      const Index count = std::min(kTogether, n_ - first);
      if (count < kTogether) strip.setZero();
      for (Index k = 0; k < count; ++k) {
        values[first + k] = diagonal_[order[first + k]] / scale_;
        const double* column = tridiagonal.column(order[first + k]);
        for (Index i = 0; i < n_; ++i) strip[i * kTogether + k] = column[i];
      }
      reflect_back(strip.data());
      for (Index k = 0; k < count; ++k) {
        for (Index i = 0; i < n_; ++i) vectors[(first + k) * n_ + i] = strip[i * kTogether + k];
      }
    }
    return values;
  }

 private:
  using Pack = simd::Pack;
  using At = simd::Cursor<Pack>;
  static constexpr Index kLanes = simd::kLanes;
  static constexpr Index kStrip = 2 * kLanes;     // rows of the matrix
  static constexpr Index kTogether = 4 * kLanes;  // eigenvectors

  double& entry(Index i, Index j) {
    return strips_[(i - i % kStrip) * n_ + j * kStrip + i % kStrip];
  }

  // Reflection k + 1 clears column k, and is zero down to row k. Reflection 0 is zero.
  double* reflection(Index k) { return reflections_.data() + k * rows_; }

  // The matrix lags one step behind: it lacks - v p' - p v'.
  void reduce() {
    reflections_.setZero();
    Scratch work(2 * rows_);
    work.setZero();
    double *p = work.data(), *next_p = p + rows_;
    for (Index k = 0; k < n_; ++k) {
      const double* const v = reflection(k);
      double* const u = reflection(k + 1);
      for (Index i = k - k % kLanes; i < rows_; i += kLanes)
        At{i}.store(u, At{0}(&entry(i, k)) - At{i}(v)*p[k] - At{i}(p)*v[k]);
      diagonal_[k] = u[k];
      std::fill(u + k - k % kLanes, u + k + 1, 0.0);
      if (k + 1 == n_) break;
      const Index top = (k + 1) - (k + 1) % kStrip, count = rows_ - top;
      double* const own = u + top;
      const double length = std::sqrt(simd::dot(own, own, count));
      double factor = 0;
      if (length >= DivideAndConquer::kNegligible) {
        off_[k] = -std::copysign(length, u[k + 1]);
        u[k + 1] -= off_[k];
        factor = 1 / std::sqrt(length * std::abs(u[k + 1]));
      }
      simd::each(count, [=](auto at) { at.store(own, factor * at(own)); });
      for (Index i = top; i < rows_; i += kStrip) update_strip(i, k + 1, v, p, u, next_p);
      simd::add_scaled(-simd::dot(next_p + top, own, count) / 2, own, next_p + top, count);
      std::swap(p, next_p);
    }
  }

  // From column `first` on, subtracts v p' + p v' from the strip, and writes its product with u.
  void update_strip(Index row, Index first, const double* v, const double* p, const double* u,
                    double* image) {
    const At upper{0}, lower{kLanes};
    const Pack upper_v = upper(v + row), lower_v = lower(v + row);
    const Pack upper_p = upper(p + row), lower_p = lower(p + row);
    double* const strip = &entry(row, 0);
    const auto update = [&](Index j, std::array<Pack, 2>& sums) {
      double* const column = strip + j * kStrip;
      const double own_p = p[j], own_v = v[j], own_u = u[j];
      const Pack above = upper(column) - upper_v * own_p - upper_p * own_v;
      const Pack below = lower(column) - lower_v * own_p - lower_p * own_v;
      upper.store(column, above);
      lower.store(column, below);
      sums[0] += above * own_u;
      sums[1] += below * own_u;
    };
    std::array<Pack, 2> even{}, odd{};
    const Index n = n_;
    for (; first + 1 < n; first += 2) {
      update(first, even);
      update(first + 1, odd);
    }
    if (first < n) update(first, even);
    upper.store(image + row, even[0] + odd[0]);
    lower.store(image + row, even[1] + odd[1]);
  }

  // The strip has a row of kTogether numbers for each row of the matrix.
  void reflect_back(double* strip) {
    const Index n = n_;
    std::array<Pack, 4> products{};
    for (Index k = n; k > 0; --k) {
      const double *const v = reflection(k), *const next = reflection(k - 1);
      std::array<Pack, 4> sums{};
      for (Index i = k - 1; i < n; ++i) {
        const double own = v[i], later = next[i];
#pragma GCC unroll 4
        for (Index pack = 0; pack < 4; ++pack) {
          const At at{i * kTogether + pack * kLanes};
          const Pack reflected = at(strip) - products[pack] * own;
          at.store(strip, reflected);
          sums[pack] += reflected * later;
        }
      }
      products = sums;
    }
  }

  const Index n_, rows_;
  Scratch strips_, reflections_;
  Vector diagonal_, off_;  // off_[i] joins rows i and i + 1
  double scale_;
  bool is_sound_;
};

// z <- Q z, for the reflections that ?sytrd has left below the diagonal of a. LAPACK applies them
// in blocks too narrow for BLAS to reach its speed. A block is I - V T V', where inv(T) is the
// strict upper triangle of V' V with the diagonal 1 / tau: Joffrain and others, "Accumulating
// Householder Transformations, Revisited".
template <class Real>
void reflect_in_blocks(Index n, Real* a, const Real* tau, Real* z) {
  constexpr Index kBlock = 96;
  const std::string prefix = std::is_same_v<Real, float> ? "s" : "d";
  static const Routine gemm(prefix + "gemm"), trsm(prefix + "trsm");
  std::vector<Real> inverse_t(kBlock * kBlock), products(kBlock * n);
  Real *const t = inverse_t.data(), *const w = products.data();
  const Real one = 1, zero = 0;
  for (Index end = n - 1; end > 0; end -= kBlock) {
    const Index first = std::max<Index>(end - kBlock, 0), width = end - first, rows = n - first - 1;
    Real *const v = a + first * (n + 1) + 1, *const own = z + first + 1;
    for (Index k = 0; k < width; ++k) {
      const bool is_identity = tau[first + k] == 0;
      std::fill_n(v + k * n, is_identity ? rows : k, zero);
      v[k * (n + 1)] = is_identity ? zero : one;
    }
    gemm('T', 'N', width, width, rows, one, v, n, v, n, zero, t, width);
    for (Index k = 0; k < width; ++k)
      t[k * (width + 1)] = tau[first + k] == 0 ? 1 : 1 / tau[first + k];
    gemm('T', 'N', n, width, rows, one, own, n, v, n, zero, w, n);
    trsm('R', 'U', 'T', 'N', n, width, one, t, width, w, n);
    gemm('N', 'T', rows, n, width, -one, v, n, w, n, one, own, n);
  }
}

// By LAPACK's reduction and its divide and conquer, in the precision of `Real`.
template <class Real>
Vector large_eigen(Index n, double* a) {
  // Far below the rounding; smaller floats would be slow.
  constexpr double kFlushed = std::is_same_v<Real, float> ? 1e-12 : 0;
  constexpr Index kFixedWork = 8192, kWorkPerRow = 200;
  Eigen::Map<Matrix> matrix(a, n, n);
  matrix.triangularView<Eigen::StrictlyUpper>().setZero();
  const double scale = unit_scale(simd::max_abs(a, n * n));
  MatrixOf<Real> scaled = fresh_matrix<Real>(n, n);
  scaled = matrix.unaryExpr(
      [&](double entry) { return Real(std::abs(entry * scale) < kFlushed ? 0 : entry * scale); });
  auto decompose = [n, reflections = std::move(scaled)]() mutable {
    const std::string prefix = std::is_same_v<Real, float> ? "s" : "d";
    static const Routine sytrd(prefix + "sytrd"), stedc(prefix + "stedc");
    MatrixOf<Real> vectors = fresh_matrix<Real>(n, n);
    MatrixOf<Real> work = fresh_matrix<Real>(kFixedWork + kWorkPerRow * n + n * n, 1);
    std::vector<Real> values(n), off(n), tau(n);
    std::vector<int> integers(3 + 5 * n);
    int info = 0;
    sytrd('L', n, reflections.data(), n, values.data(), off.data(), tau.data(), work.data(),
          work.size(), &info);
    stedc('I', n, values.data(), off.data(), vectors.data(), n, work.data(), work.size(),
          integers.data(), std::ssize(integers), &info);
    lapack::check(info, "the symmetric eigendecomposition");
    reflect_in_blocks(n, reflections.data(), tau.data(), vectors.data());
    return std::pair(std::move(values), std::move(vectors));
  };
  const auto [values, vectors] =
      Abandonable::run(3 * blas::flops<double>(n, n, n), std::move(decompose));
  std::copy_n(vectors.data(), n * n, a);
  Vector unscaled(n);
  for (Index i = 0; i < n; ++i) unscaled[i] = values[i] / scale;
  return unscaled;
}

inline Vector symmetric_eigen(Index n, double* a) {
  if (n > SmallEigensolver::kLargest) return large_eigen<double>(n, a);
  if (n > 0) {
    if (auto values = SmallEigensolver(n, a).solve(a)) return std::move(*values);
  }
  return lapack::hermitian_eigen(n, a, true);
}

// Of a positive semidefinite matrix, which may be overwritten.
inline double largest_eigenvalue(Index n, double* a) {
  if (n <= SmallEigensolver::kLargest) {
    if (const auto value = SmallEigensolver(n, a).largest()) return *value;
  }
  return std::max(lapack::hermitian_eigen(n, a, false)[n - 1], 0.0);
}

// To about seven digits.
inline Vector rough_eigen(Index n, double* a) { return large_eigen<float>(n, a); }

}  // namespace linvex
