// The nuclear norm: the sum of the singular values of a row-major matrix.
#pragma once

#include <functional>
#include <optional>

#include "linvex/prox/norm.hpp"
#include "linvex/prox/threshold.hpp"
#include "linvex/runtime/linalg/leading_eigenpairs.hpp"
#include "linvex/runtime/linalg/low_rank.hpp"

namespace linvex {

// LAPACK sees the transpose, which has the same singular values.
template <class Scalar>
class NuclearNorm final : public Norm {
 public:
  NuclearNorm(Index rows, Index cols) : m_(cols), n_(rows) {}

  Vector singular_values(In x) const {
    return lapack::Svd<Scalar>(matrix(x), /*vectors=*/false).values;
  }
  double value(In x) const override {
    if (diverged(x)) return kInfinity;
    if constexpr (!kIsComplex<Scalar>) {
      if (const std::optional<double> quick = low_rank_nuclear_norm(x.data(), m_, n_))
        return *quick;
    }
    return singular_values(x).sum();
  }
  double dual(In g) const override {
    if (diverged(g)) return kInfinity;
    const double scale = unit_scale(simd::max_abs(g.data(), g.size()));
    return std::sqrt(gram(g, scale).largest()) / scale;
  }
  double dual_below(In g, double ceiling) const override {
    return !kIsComplex<Scalar> && spectral_norm_is_below(g.data(), m_, n_, ceiling) ? ceiling
                                                                                    : dual(g);
  }
  bool costly() const override { return true; }
  double dual_of_unit_entries(Index size) const override { return std::sqrt(double(size)); }
  NormForm form() const override {
    return {.kind = NormForm::spectral, .rows = n_, .cols = m_, .is_complex = kIsComplex<Scalar>};
  }

  double prox(In v, double t, Out out) const override {
    if (t == 0) {
      out = v;
      return value(v);
    }
    return soften(v, [=](In) { return t; }, out).size;
  }

  double project(In v, double radius, Out out, double /*hint*/ = 0) const override {
    const auto rule = [=](In values) {
      return ThresholdSearch::solve(values.data(), nullptr, values.size(), radius);
    };
    return soften(v, rule, out).threshold;
  }

  void shrink(In v, double distance, Out x, Out rest) const override {
    if (diverged(v)) {
      x = v;
      rest = v;
      return;
    }
    const lapack::Svd<Scalar> svd = decompose(v);
    const double t = clipping_level(svd.values.data(), nullptr, svd.values.size(), distance);
    compose(svd, (svd.values.array() - t).max(0.0), x);
    compose(svd, svd.values.cwiseMin(t), rest);
  }

  // Lowering the singular values to the second largest leaves the first pair alone. If the two
  // nearly tie, that difference is too inexact.
  void atom(In g, Out out) const override {
    if (diverged(g)) {
      out = g;
      return;
    }
    constexpr double kLeastSeparation = 1e-3;
    const auto second = [](In values) { return std::max(values[1], values[0] / 2); };
    const std::optional<Softened> top =
        std::min(m_, n_) >= kLeastGramOrder ? soften_by_gram(g, second, out) : std::nullopt;
    if (top && top->size > kLeastSeparation * top->threshold) {
      out /= top->size;
    } else {
      compose(decompose(g), Vector::Ones(1), out);
    }
  }

 private:
  static constexpr Index kLeastGramOrder = 16;  // below it, a whole SVD is cheap enough
  // A singular value at this share of the largest keeps about nine digits through its square.
  static constexpr double kLeastGramThreshold = 3e-4;

  struct Softened {
    double threshold, size;
  };

  // LAPACK would throw on a method that has overflowed. It is for the ledger to refuse its points.
  static bool diverged(In v) { return !simd::all_finite(v.data(), v.size()); }

  static const Scalar* entries(In v) { return reinterpret_cast<const Scalar*>(v.data()); }

  Eigen::Map<const MatrixOf<Scalar>> matrix(In v) const { return {entries(v), m_, n_}; }

  lapack::Svd<Scalar> decompose(In v) const { return {matrix(v), /*vectors=*/true}; }

  // out = U diag(values) Vh, for descending values.
  void compose(const lapack::Svd<Scalar>& svd, In values, Out out) const {
    const Index rank = (values.array() > 0).count();
    MatrixOf<Scalar> left(m_, rank);
    for (Index k = 0; k < rank; ++k) left.col(k) = values[k] * svd.u.col(k);
    blas::gemm('N', 'N', m_, n_, rank, 1, left.data(), m_, svd.vh.data(), svd.vh.rows(), 0,
               reinterpret_cast<Scalar*>(out.data()), m_);
  }

  // The smaller Gram matrix of scale * v.
  LeadingEigenpairs<Scalar> gram(In v, double scale) const {
    const Index order = std::min(m_, n_);
    Scratch scaled(v.size());
    scaled = scale * v;
    MatrixOf<Scalar> product(order, order);
    blas::gram(m_ <= n_ ? 'N' : 'C', order, std::max(m_, n_), 1, entries(scaled), m_, 0,
               product.data(), order);
    return LeadingEigenpairs<Scalar>(std::move(product));
  }

  // From the few eigenvectors of the Gram matrix that survive. Squaring costs digits in the small
  // singular values, so this declines a threshold far below the largest.
  std::optional<Softened> soften_by_gram(In v, const std::function<double(In)>& rule,
                                         Out out) const {
    const double scale = unit_scale(simd::max_abs(v.data(), v.size()));
    LeadingEigenpairs<Scalar> reduced = gram(v, scale);
    const Index order = std::min(m_, n_);
    Vector values;
    double t;
    do {
      values = reduced.more_values().cwiseMax(0.0).cwiseSqrt() / scale;
      t = rule(values);
    } while (values.size() < order && t < values[values.size() - 1]);
    const Index rank = (values.array() > t).count();
    MatrixOf<Scalar> basis;
    if (t < kLeastGramThreshold * values[0] || !reduced.vectors(rank, basis)) return {};
    // out = W W^H v or v W W^H, with W = basis diag(1 - t / value)^1/2.
    for (Index k = 0; k < rank; ++k) basis.col(k) *= std::sqrt(1 - t / values[k]);
    MatrixOf<Scalar> other(std::max(m_, n_), rank);
    const bool wide = m_ <= n_;
    blas::gemm(wide ? 'C' : 'N', 'N', other.rows(), rank, order, 1, entries(v), m_, basis.data(),
               order, 0, other.data(), other.rows());
    blas::gemm('N', 'C', m_, n_, rank, 1, (wide ? basis : other).data(), m_,
               (wide ? other : basis).data(), n_, 0, reinterpret_cast<Scalar*>(out.data()), m_);
    return Softened{t, (values.head(rank).array() - t).sum()};
  }

  // Lowers the singular values by the threshold that `rule` gives for the leading ones.
  Softened soften(In v, const std::function<double(In)>& rule, Out out) const {
    if (diverged(v)) {
      out = v;
      return {0, kInfinity};
    }
    if (std::min(m_, n_) >= kLeastGramOrder) {
      if (const std::optional<Softened> quick = soften_by_gram(v, rule, out)) return *quick;
    }
    const lapack::Svd<Scalar> svd = decompose(v);
    const double t = rule(svd.values);
    const Vector lowered = (svd.values.array() - t).max(0.0);
    compose(svd, lowered, out);
    return {t, lowered.sum()};
  }

  Index m_, n_;  // the rows and columns that LAPACK sees
};

// For a matrix whose entries are `width` doubles.
inline NormPtr make_nuclear_norm(Index rows, Index cols, Index width) {
  if (width == 2) return std::make_shared<NuclearNorm<Complex>>(rows, cols);
  return std::make_shared<NuclearNorm<double>>(rows, cols);
}

inline Vector singular_values(In x, Index rows, Index cols, Index width) {
  if (width == 2) return NuclearNorm<Complex>(rows, cols).singular_values(x);
  return NuclearNorm<double>(rows, cols).singular_values(x);
}

}  // namespace linvex
