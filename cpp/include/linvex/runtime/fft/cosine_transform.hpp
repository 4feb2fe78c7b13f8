// The orthonormal DCT-II of a row-major array of any number of axes, by the reordering of Makhoul,
// "A Fast Cosine Transform in One and Two Dimensions".
#pragma once

#include <variant>

#include "linvex/runtime/fft/fast_dct.hpp"
#include "linvex/runtime/fft/panel_fft.hpp"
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

// Along a short axis, by products with that matrix.
class MatrixDct {
 public:
  explicit MatrixDct(AxisView axis) : axis_(axis), matrix_(dct_matrix(axis.length)) {}

  void forward(const double* in, double* out) const { multiply('N', in, out); }
  void inverse(const double* in, double* out) const { multiply('T', in, out); }

 private:
  void multiply(char transposition, const double* in, double* out) const {
    const auto [outer, n, inner] = axis_;
    if (in == out) {
      Scratch copy(axis_.size());
      std::copy_n(in, copy.size(), copy.data());
      return multiply(transposition, copy.data(), out);
    }
    if (inner == 1) {
      return blas::gemm(transposition, 'N', n, outer, n, 1, matrix_.data(), n, in, n, 0, out, n);
    }
    for (Index block = 0; block < axis_.size(); block += axis_.block()) {
      blas::gemm('N', transposition == 'N' ? 'T' : 'N', inner, n, n, 1, in + block, inner,
                 matrix_.data(), n, 0, out + block, inner);
    }
  }

  AxisView axis_;
  Matrix matrix_;
};

// Along an axis that has too few lines for a panel.
class LineDct {
 public:
  explicit LineDct(AxisView axis) : axis_(axis), dct_(axis.length) {}

  void forward(const double* in, double* out) const { each_line(&FastDct::analyse, in, out); }
  void inverse(const double* in, double* out) const { each_line(&FastDct::synthesise, in, out); }

 private:
  void each_line(void (FastDct::*transform)(const double*, double*) const, const double* in,
                 double* out) const {
    for (Index block = 0; block < axis_.size(); block += axis_.block()) {
      if (axis_.inner == 1) {
        (dct_.*transform)(in + block, out + block);
        continue;
      }
      Scratch line(axis_.length);
      for (Index first = block; first < block + axis_.inner; ++first) {
        for (Index j = 0; j < axis_.length; ++j) line[j] = in[first + j * axis_.inner];
        (dct_.*transform)(line.data(), line.data());
        for (Index j = 0; j < axis_.length; ++j) out[first + j * axis_.inner] = line[j];
      }
    }
  }

  AxisView axis_;
  FastDct dct_;
};

namespace lanes {

// With Z the DFT of the even samples followed by the odd ones in reverse, coefficient k is
// w_k Z_k + conj(w_k) Z_-k. That holds for complex samples, and so for two real lines at once.
class PanelDct {
 public:
  explicit PanelDct(AxisView axis)
      : axis_(axis),
        n_(axis.length),
        scale_(1 / std::sqrt(double(n_))),
        fft_(n_),
        in_order_(in_order(n_)),
        backward_slots_(fft_.backward_slots()) {
    for (Index j = 0; j < n_; ++j) {
      places_.push_back(j % 2 ? n_ - 1 - j / 2 : j / 2);
      sample_slots_.push_back(fft_.slots()[places_[j]]);
    }
    for (Index k = 0; 2 * k < n_; ++k) twiddles_.push_back(unit_root(k, 4 * n_) / std::sqrt(2.0));
  }

  // Entries 0 and n / 2 need no twiddle: there the two terms add up to Z_k.
  void forward(const double* in, double* out) const {
    const auto transform = [&](Entry* z) {
      fft_(z);
      for (Index k = 1; 2 * k < n_; ++k) {
        const double c = twiddles_[k].real(), s = twiddles_[k].imag();
        const Entry sum = z[k] + z[n_ - k], difference = times_i(z[k] - z[n_ - k]);
        z[k] = c * sum + s * difference;
        z[n_ - k] = c * difference - s * sum;
      }
    };
    transform_lines(axis_, {in, sample_slots_}, fft_.room(), transform, scale_, {out, in_order_});
  }

  void inverse(const double* in, double* out) const {
    const auto transform = [&](Entry* z) {
      for (Index k = 1; 2 * k < n_; ++k) {
        const double c = twiddles_[k].real(), s = twiddles_[k].imag();
        Entry &low = z[backward_slots_[k]], &high = z[backward_slots_[n_ - k]];
        const Entry sum = c * low - s * high, difference = times_i(s * low + c * high);
        low = sum - difference;
        high = sum + difference;
      }
      fft_(z);
    };
    transform_lines(axis_, {in, backward_slots_}, fft_.room(), transform, scale_, {out, places_});
  }

 private:
  AxisView axis_;
  Index n_;
  double scale_;
  PanelFft fft_;
  Indices in_order_, backward_slots_, places_, sample_slots_;
  std::vector<Complex> twiddles_;
};

}  // namespace lanes

class CosineTransform {
 public:
  explicit CosineTransform(const Indices& shape)
      : CosineTransform(shape, lanes::in_order(std::ssize(shape))) {}

  // Along the chosen axes only. Complex entries are a last side of 2 that is not chosen.
  CosineTransform(const Indices& shape, const Indices& axes) : size_(product(shape)) {
    for (auto axis = axes.rbegin(); axis != axes.rend(); ++axis) {
      const AxisView view = AxisView::of(shape, *axis);
      if (view.length == 1) continue;
      if (suits_matrix(view)) {
        axes_.emplace_back(MatrixDct(view));
      } else if (view.lines() >= lanes::kLanes) {
        axes_.emplace_back(lanes::PanelDct(view));
      } else {
        axes_.emplace_back(LineDct(view));
      }
    }
  }

  // `in` may be `out`.
  void forward(const double* in, double* out) const {
    each_axis(in, out, [=](const auto& dct, const double* from) { dct.forward(from, out); });
  }
  void inverse(const double* in, double* out) const {
    each_axis(in, out, [=](const auto& dct, const double* from) { dct.inverse(from, out); });
  }

 private:
  // A product beats the FFT of a very short length, and of a short one that has a large prime
  // factor or too few lines for a panel; but not if it must be cut into many thin products.
  static bool suits_matrix(AxisView axis) {
    constexpr Index kVeryShort = 15, kShort = 64;
    const bool few_lines = axis.lines() < lanes::kLanes;
    const bool thin = axis.inner > 1 && axis.inner < lanes::kLanes && !few_lines;
    if (axis.length > kShort || thin) return false;
    return axis.length <= kVeryShort || few_lines || fast_length(axis.length) != axis.length;
  }

  template <class Step>
  void each_axis(const double* in, double* out, Step step) const {
    for (const auto& axis : axes_) {
      std::visit([&](const auto& dct) { step(dct, in); }, axis);
      in = out;
    }
    if (in != out) std::copy_n(in, size_, out);
  }

  Index size_;
  std::vector<std::variant<MatrixDct, lanes::PanelDct, LineDct>> axes_;
};

}  // namespace linvex
