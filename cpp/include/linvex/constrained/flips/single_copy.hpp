// A dense real matrix in single precision, whose products read half as much. Their errors are some
// 1e-7 of the vector, so they suit the changes of a residual and its gradient, not their values.
#pragma once

#include <numeric>

#include "linvex/constrained/problem/problem.hpp"
#include "linvex/runtime/linalg/blas.hpp"
#include "linvex/runtime/singles.hpp"

namespace linvex {

class SingleCopy {
 public:
  // A smaller matrix is in the second-level cache as it is, and a larger one is never copied.
  static bool suits(const Operator& a) {
    constexpr Index kFewestEntries = 1 << 17, kMostEntries = 1 << 22;
    const Index entries = a.rows() * a.cols();
    if (!a.stored() || entries < kFewestEntries || entries > kMostEntries) return false;
    const OperatorForm form = OperatorForm::of(a);
    return form.dense && form.width == 1 && form.channels == 1;
  }

  explicit SingleCopy(RecoveryProblem& problem)
      : problem_(problem),
        scale_(unit_scale(problem.column_norms().maxCoeff())),
        entries_(problem.matrix().rows(), problem.matrix().cols()) {
    constexpr Index kStripEntries = 1 << 15;  // that are read and narrowed within the cache
    const Index m = entries_.rows(), n = entries_.cols(), width = kStripEntries / m + 1;
    Scratch strip(m * width);
    for (Index first = 0; first < n; first += width) {
      Indices chosen(std::min(width, n - first));
      std::iota(chosen.begin(), chosen.end(), first);
      problem.matrix().columns(chosen, strip.data());
      simd::narrow(strip.data(), scale_, &entries_(0, first), m * std::ssize(chosen));
    }
  }

  // out = A x. The matrix itself is quicker if it can skip nearly all of its columns.
  void apply(In x, Out out) {
    constexpr Index kSkippingShare = 16;
    if (kSkippingShare * (x.array() != 0).count() < x.size()) return problem_.apply(x, out);
    multiply('N', x, out);
  }

  void adjoint(In r, Out out) { multiply('T', r, out); }

 private:
  void multiply(char op, In in, Out out) {
    static const Routine sgemv("sgemv");
    const double scale = unit_scale(simd::max_abs(in.data(), in.size()));
    Eigen::VectorXf from(in.size()), to(out.size());
    simd::narrow(in.data(), scale, from.data(), in.size());
    sgemv(op, entries_.rows(), entries_.cols(), 1.0F, entries_.data(), entries_.rows(), from.data(),
          1, 0.0F, to.data(), 1);
    out = to.cast<double>() * (1 / scale / scale_);
    ++problem_.progress.products;
  }

  RecoveryProblem& problem_;
  double scale_;
  Eigen::MatrixXf entries_;
};

}  // namespace linvex
