// The nuclear norm: the sum of the singular values of a row-major matrix.
#pragma once

#include <functional>

#include "linvex/prox/norm.hpp"
#include "linvex/prox/threshold.hpp"
#include "linvex/runtime/lapack.hpp"

namespace linvex {

// LAPACK sees the transpose, which has the same singular values.
template <class Scalar>
class NuclearNorm final : public Norm {
 public:
  NuclearNorm(Index rows, Index cols) : m_(cols), n_(rows) {}

  double value(In x) const override { return decompose(x, false).values.sum(); }
  double dual(In g) const override { return decompose(g, false).values[0]; }
  bool costly() const override { return true; }

  double prox(In v, double t, Out out) const override {
    return soften(v, [=](In) { return t; }, out).size;
  }

  double project(In v, double radius, Out out, double /*hint*/ = 0) const override {
    const auto rule = [=](In values) {
      return ThresholdSearch::solve(values.data(), nullptr, values.size(), radius);
    };
    return soften(v, rule, out).threshold;
  }

  void shrink(In v, double distance, Out x, Out rest) const override {
    const lapack::Svd<Scalar> svd = decompose(v, true);
    const double t = clipping_level(svd.values.data(), nullptr, svd.values.size(), distance);
    compose(svd, (svd.values.array() - t).max(0.0), x);
    compose(svd, svd.values.cwiseMin(t), rest);
  }

  void atom(In g, Out out) const override { compose(decompose(g, true), Vector::Ones(1), out); }

 private:
  struct Softened {
    double threshold, size;
  };

  static const Scalar* entries(In v) { return reinterpret_cast<const Scalar*>(v.data()); }

  lapack::Svd<Scalar> decompose(In v, bool vectors) const {
    return {Eigen::Map<const MatrixOf<Scalar>>(entries(v), m_, n_), vectors};
  }

  // out = U diag(values) Vh, for descending values.
  void compose(const lapack::Svd<Scalar>& svd, In values, Out out) const {
    const Index rank = (values.array() > 0).count();
    MatrixOf<Scalar> left(m_, rank);
    for (Index k = 0; k < rank; ++k) left.col(k) = values[k] * svd.u.col(k);
    blas::gemm('N', 'N', m_, n_, rank, 1, left.data(), m_, svd.vh.data(), svd.vh.rows(), 0,
               reinterpret_cast<Scalar*>(out.data()), m_);
  }

  // Lowers the singular values by the threshold that `rule` gives for them.
  Softened soften(In v, const std::function<double(In)>& rule, Out out) const {
    const lapack::Svd<Scalar> svd = decompose(v, true);
    const double t = rule(svd.values);
    const Vector lowered = (svd.values.array() - t).max(0.0);
    compose(svd, lowered, out);
    return {t, lowered.sum()};
  }

  Index m_, n_;
};

}  // namespace linvex
