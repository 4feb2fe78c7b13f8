// The exact minimiser over one block of several entries: of  <d, H d> / 2 - <g, d> + level |x + d|.
// In the eigenvectors of H it is v_i s / (e_i s + level), with v = g + H x and s its own length.
#pragma once

#include "linvex/constrained/blocks/curvature.hpp"
#include "linvex/runtime/linalg/lapack.hpp"

namespace linvex {

class BlockStep {
 public:
  BlockStep(const Subproblem& problem, const Curvature& curvature, Index block)
      : channels_(problem.channels), width_(problem.width(block)), nonneg_(problem.nonneg) {
    constexpr double kFlattest = 1e-6;  // of the largest curvature: the error of single precision
    constexpr double kRound = 0.9;      // a block this near a sphere is taken for one
    const Index first = problem.starts[block];
    axes_.resize(width_, width_);
    for (Index j = 0; j < width_; ++j) {
      for (Index i = j; i < width_; ++i) axes_(i, j) = curvature.entry(first + i, first + j);
      axes_(j, j) += problem.ridges[first];
    }
    const bool finite = std::isfinite(axes_.trace());
    values_ = width_ > 1 && finite ? lapack::hermitian_eigen(width_, axes_.data(), /*vectors=*/true)
                                   : Vector(axes_.diagonal());
    largest_ = values_.maxCoeff();
    values_ = values_.cwiseMax(kFlattest * largest_);
    // With x >= 0 the axes cannot turn, so the largest curvature stands for all.
    round_ = nonneg_ || values_.minCoeff() >= kRound * largest_;
  }

  double curvature() const { return largest_; }

  // Each has width * channels entries; `spare` is overwritten.
  void take(const double* x, const double* g, double level, double* out, double* spare) const {
    const Index size = width_ * channels_;
    if (!(largest_ > 0)) return (void)std::fill_n(out, size, 0.0);
    if (round_) return shrink(x, g, level, out);
    for (Index i = 0; i < width_; ++i) {
      double* v = spare + i * channels_;
      std::fill_n(v, channels_, 0.0);
      for (Index c = 0; c < width_; ++c) {
        for (Index t = 0, k = c * channels_; t < channels_; ++t, ++k) {
          v[t] += axes_(c, i) * (g[k] + values_[i] * x[k]);
        }
      }
      out[i] = simd::dot(v, v, channels_);
    }
    const double length = solve_length(out, level);
    std::fill_n(out, size, 0.0);
    for (Index i = 0; length > 0 && i < width_; ++i) {
      const double gain = length / (values_[i] * length + level);
      for (Index c = 0; c < width_; ++c) {
        for (Index t = 0; t < channels_; ++t) {
          out[c * channels_ + t] += gain * axes_(c, i) * spare[i * channels_ + t];
        }
      }
    }
  }

 private:
  void shrink(const double* x, const double* g, double level, double* out) const {
    VectorView v(out, width_ * channels_);
    v = ConstVectorView(g, v.size()) + largest_ * ConstVectorView(x, v.size());
    if (nonneg_) v = v.cwiseMax(0.0);
    const double length = v.norm();
    v *= length > level ? (1 - level / length) / largest_ : 0;
  }

  // The s with f(s) = sum squares_i / (e_i s + level)^2 = 1, or 0. Since f^-1/2 is concave,
  // Newton's steps on it rise to the root.
  double solve_length(const double* squares, double level) const {
    constexpr int kMostSteps = 40;
    constexpr double kLastStep = 1e-7;  // it leaves an error of about its square
    double s = (std::sqrt(ConstVectorView(squares, width_).sum()) - level) / largest_;
    for (int step = 0; s > 0 && step < kMostSteps; ++step) {
      double f = 0, slope = 0;
      for (Index i = 0; i < width_; ++i) {
        const double inverse = 1 / (values_[i] * s + level), term = squares[i] * inverse * inverse;
        f += term;
        slope += term * values_[i] * inverse;
      }
      const double change = f * (std::sqrt(f) - 1) / slope;
      s += change;
      if (!(change > kLastStep * s)) break;
    }
    return std::max(s, 0.0);
  }

  Index channels_, width_;
  bool nonneg_, round_;
  Matrix axes_;
  Vector values_;
  double largest_;
};

}  // namespace linvex
