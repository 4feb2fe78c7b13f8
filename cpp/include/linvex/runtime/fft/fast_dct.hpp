// The orthonormal DCT-II of one vector by one real FFT, of the even samples followed by the odd
// ones in reverse:  c[k] - i c[n - k] = w_k bin[k],  with w_k = sqrt(2 / n) exp(-i pi k / (2 n)).
// It is several times faster than FFTW's own DCT.
#pragma once

#include "linvex/runtime/fft/fft.hpp"

namespace linvex {

// Both directions may work in place.
class FastDct {
 public:
  explicit FastDct(Index n)
      : n_(n),
        root_(std::sqrt(double(n))),
        twiddles_(-std::numbers::pi / double(2 * n), n / 2 + 1, std::numbers::sqrt2 / root_) {
    if (const std::optional<Index> width = lanes::LongRealFft::width_for(n)) {
      long_.emplace(n, *width);
    } else {
      plain_.emplace(Indices{n}, /*entry_width=*/1);
    }
  }

  void analyse(const double* x, double* out) const {
    Scratch folded(n_), spectrum(n_ + 2);
    double *first = folded.data(), *last = first + n_ - 1, *bins = spectrum.data();
    simd::each(n_ / 2, [=](auto at) {
      const auto [even, odd] = at.parts(x);
      at.store(first, even);
      at.store_backwards(last, odd);
    });
    if (n_ % 2) folded[n_ / 2] = x[n_ - 1];
    const Coefficients<double> c = coefficients(out);
    if (long_) {
      const Complex ends = long_->forward(first, bins, [=](auto at, auto z) { c.write(at, z); });
      out[0] = ends.real() / root_;
      out[n_ / 2] = ends.imag() / root_;
      return;
    }
    plain_->forward(first, bins);
    out[0] = bins[0] / root_;
    simd::each(n_ / 2, [=](auto at) {
      const auto [re, im] = at.parts(bins + 2);
      c.write_low(at, re, im);
    });
  }

  void synthesise(const double* in, double* out) const {
    Scratch folded(n_), spectrum(n_ + 2);
    double *first = folded.data(), *last = first + n_ - 1, *bins = spectrum.data();
    const Coefficients<const double> c = coefficients(in);
    if (long_) {
      long_->backward(
          Complex(in[0], in[n_ / 2]) / root_, [=](auto at) { return c.read(at); }, bins, first);
    } else {
      as_complex(bins)[0] = in[0] / root_;
      simd::each(n_ / 2, [=](auto at) {
        const auto [re, im] = c.read_low(at);
        at.store_parts(bins + 2, re, im);
      });
      plain_->backward(bins, first);
    }
    simd::each(n_ / 2, [=](auto at) { at.store_parts(out, at(first), at.backwards(last)); });
    if (n_ % 2) out[n_ - 1] = folded[n_ / 2];
  }

 private:
  // The coefficients as bins, in a loop from k = 1. The high bin, n / 2 - k, has the twiddle
  // exp(-i pi / 4) conj(w_k). A long transform hands over both at once, which spares it a pass.
  template <class Number>
  struct Coefficients {
    static constexpr double kCosine = std::numbers::sqrt2 / 2;
    Number *second, *middle, *last;
    const double *w_re, *w_im;

    template <class T>
    [[gnu::always_inline]] void write_low(simd::Cursor<T> at, T re, T im) const {
      const T c = at(w_re), s = at(w_im);
      at.store_backwards(last, -(c * im + s * re));
      at.store(second, c * re - s * im);
    }

    template <class T>
    [[gnu::always_inline]] void write(simd::Cursor<T> at, lanes::OppositeBins<T> z) const {
      const auto [c, s] = high_twiddle(at);
      at.store(middle + 1, -(c * z.high_im + s * z.high_re));
      at.store_backwards(middle - 1, c * z.high_re - s * z.high_im);
      write_low(at, z.low_re, z.low_im);
    }

    template <class T>
    [[gnu::always_inline]] std::array<T, 2> read_low(simd::Cursor<T> at) const {
      return bin(at(w_re), at(w_im), at(second), at.backwards(last));
    }

    template <class T>
    [[gnu::always_inline]] lanes::OppositeBins<T> read(simd::Cursor<T> at) const {
      const auto [c, s] = high_twiddle(at);
      const auto [low_re, low_im] = read_low(at);
      const auto [high_re, high_im] = bin(c, s, at.backwards(middle - 1), at(middle + 1));
      return {low_re, low_im, high_re, high_im};
    }

    template <class T>
    [[gnu::always_inline]] std::array<T, 2> high_twiddle(simd::Cursor<T> at) const {
      return {kCosine * (at(w_re) - at(w_im)), -kCosine * (at(w_re) + at(w_im))};
    }

    // Over n, for an unnormalised way back.
    template <class T>
    [[gnu::always_inline]] static std::array<T, 2> bin(T c, T s, T own, T mirrored) {
      return {0.5 * (c * own - s * mirrored), -0.5 * (c * mirrored + s * own)};
    }
  };

  template <class Number>
  Coefficients<Number> coefficients(Number* c) const {
    return {c + 1, c + n_ / 2, c + n_ - 1, twiddles_.re.data() + 1, twiddles_.im.data() + 1};
  }

  Index n_;
  double root_;
  SplitRoots twiddles_;
  std::optional<lanes::LongRealFft> long_;
  std::optional<FftPair> plain_;
};

}  // namespace linvex
