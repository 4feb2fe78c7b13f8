// The orthonormal DCT-II of a vector or a row-major image.
#pragma once

#include <numbers>
#include <optional>

#include "linvex/operators/operator.hpp"
#include "linvex/runtime/fft/fft.hpp"
#include "linvex/runtime/linalg/blas.hpp"

namespace linvex {

// Entry (k, j) is c_k cos(pi k (j + 1/2) / n).
inline Matrix dct_matrix(Index n) {
  Matrix matrix(n, n);
  for (Index j = 0; j < n; ++j) {
    for (Index k = 0; k < n; ++k) {
      const double angle = std::numbers::pi * double(k * (2 * j + 1) % (4 * n)) / double(2 * n);
      matrix(k, j) = std::sqrt((k == 0 ? 1.0 : 2.0) / n) * std::cos(angle);
    }
  }
  return matrix;
}

// Makhoul's reordering onto one real FFT, several times faster than FFTW's own DCT.
class FastDct {
 public:
  explicit FastDct(Index n)
      : n_(n),
        forward_(FftKind::real_to_complex, {n}),
        backward_(FftKind::complex_to_real, {n}),
        twiddles_(n / 2 + 1) {
    fill_unit_roots(-std::numbers::pi / double(2 * n), n / 2 + 1, twiddles_.data());
    for (Complex& twiddle : twiddles_) twiddle *= std::sqrt(2.0 / n);
  }

  void analyse(const double* __restrict x, double* __restrict out) const {
    Scratch folded(n_), spectrum(n_ + 2);
    double* __restrict v = folded.data();
    for (Index j = 0; j < n_ / 2; ++j) {
      v[j] = x[2 * j];
      v[n_ - 1 - j] = x[2 * j + 1];
    }
    if (n_ % 2) v[n_ / 2] = x[n_ - 1];
    forward_(v, spectrum.data());
    const double* __restrict bins = spectrum.data();
    const double* __restrict w = reinterpret_cast<const double*>(twiddles_.data());
    out[0] = bins[0] / std::sqrt(double(n_));
    // out[k] - i out[n - k] = twiddle[k] * bin[k]
    for (Index k = 1; k <= n_ / 2; ++k) {
      out[k] = w[2 * k] * bins[2 * k] - w[2 * k + 1] * bins[2 * k + 1];
    }
    for (Index k = 1; k < (n_ + 1) / 2; ++k) {
      out[n_ - k] = -(w[2 * k] * bins[2 * k + 1] + w[2 * k + 1] * bins[2 * k]);
    }
  }

  void synthesise(const double* __restrict c, double* __restrict out) const {
    Scratch folded(n_), spectrum(n_ + 2);
    double* __restrict bins = spectrum.data();
    const double* __restrict w = reinterpret_cast<const double*>(twiddles_.data());
    bins[0] = c[0] / std::sqrt(double(n_));
    bins[1] = 0;
    for (Index k = 1; k <= n_ / 2; ++k) {
      bins[2 * k] = 0.5 * (w[2 * k] * c[k] - w[2 * k + 1] * c[n_ - k]);
      bins[2 * k + 1] = -0.5 * (w[2 * k] * c[n_ - k] + w[2 * k + 1] * c[k]);
    }
    backward_(bins, folded.data());
    const double* __restrict v = folded.data();
    for (Index j = 0; j < n_ / 2; ++j) {
      out[2 * j] = v[j];
      out[2 * j + 1] = v[n_ - 1 - j];
    }
    if (n_ % 2) out[n_ - 1] = v[n_ / 2];
  }

 private:
  Index n_;
  Fft forward_, backward_;
  std::vector<Complex> twiddles_;
};

// Transforms the rows of a row-major array and transposes it; twice, that is a 2-D transform.
class RowDct {
 public:
  enum Direction { analysis, synthesis };

  explicit RowDct(Index n) : n_(n) {
    if (n <= kLargestMatrix) {
      matrix_ = dct_matrix(n);
    } else {
      fast_.emplace(n);
    }
  }

  void operator()(Direction direction, const double* in, Index count, double* out) const {
    const bool inverse = direction == synthesis;
    if (!fast_) {
      return blas::gemm('T', inverse ? 'N' : 'T', count, n_, n_, 1, in, n_, matrix_.data(), n_, 0,
                        out, count);
    }
    const auto transform = inverse ? &FastDct::synthesise : &FastDct::analyse;
    if (count == 1) return (*fast_.*transform)(in, out);
    constexpr Index kTile = 8;  // rows transposed together fill whole cache lines
    Scratch tile(kTile * n_);
    for (Index first = 0; first < count; first += kTile) {
      const Index rows = std::min(kTile, count - first);
      for (Index i = 0; i < rows; ++i) (*fast_.*transform)(in + (first + i) * n_, &tile[i * n_]);
      for (Index k = 0; k < n_; ++k) {
        for (Index i = 0; i < rows; ++i) out[k * count + first + i] = tile[i * n_ + k];
      }
    }
  }

 private:
  static constexpr Index kLargestMatrix = 64;  // short rows go quicker in one product than in FFTs
  Index n_;
  Matrix matrix_;
  std::optional<FastDct> fast_;
};

class Dct final : public Operator {
 public:
  // A vector is an image of height 1.
  Dct(Index height, Index width)
      : Operator(height * width, height * width),
        height_(height),
        width_(width),
        across_(width),
        down_(height) {}

  void apply(In x, Out out) const override { transform(RowDct::analysis, x, out); }
  void adjoint(In y, Out out) const override { transform(RowDct::synthesis, y, out); }
  bool orthonormal_columns() const override { return true; }
  bool orthonormal_rows() const override { return true; }

 private:
  void transform(RowDct::Direction direction, In in, Out out) const {
    if (height_ == 1) return across_(direction, in.data(), 1, out.data());
    Scratch transposed(rows());
    across_(direction, in.data(), height_, transposed.data());
    down_(direction, transposed.data(), width_, out.data());
  }

  Index height_, width_;
  RowDct across_, down_;
};

}  // namespace linvex
