// Fourier transforms by FFTW.
#pragma once

#include <numbers>

#include "linvex/runtime/fft/fft_planner.hpp"
#include "linvex/runtime/fft/lengths.hpp"
#include "linvex/runtime/scratch.hpp"
#include "linvex/runtime/threads/interrupt.hpp"

namespace linvex {

inline Index product(const Indices& shape) {
  Index size = 1;
  for (Index side : shape) size *= side;
  return size;
}

// The number of complex bins in the real transform of a row-major array.
inline Index half_spectrum_size(const Indices& shape) {
  return product(shape) / shape.back() * (shape.back() / 2 + 1);
}

// out[k] = exp(i angle k). A product of two table entries is as accurate as a sine, and far
// quicker.
inline void fill_unit_roots(double angle, Index n, Complex* out) {
  constexpr Index kBlock = 64;  // costs kBlock + n / kBlock sines
  for (Index k = 0; k < std::min(n, kBlock); ++k) out[k] = std::polar(1.0, angle * double(k));
  for (Index first = kBlock; first < n; first += kBlock) {
    const Complex base = std::polar(1.0, angle * double(first));
    for (Index k = first; k < std::min(n, first + kBlock); ++k) out[k] = base * out[k - first];
  }
}

// out = a * b, or a * conj(b), for n complex entries. `out` may be `a`.
inline void multiply_spectra(const double* a, const double* b, bool conjugate, double* out,
                             Index n) {
  using Spectrum = Eigen::Map<const Eigen::ArrayXcd>;
  const Spectrum left(as_complex(a), n), right(as_complex(b), n);
  Eigen::Map<Eigen::ArrayXcd> result(as_complex(out), n);
  if (conjugate) {
    result = left * right.conjugate();
  } else {
    result = left * right;
  }
}

// An unnormalised, out-of-place transform of `batch` consecutive row-major arrays.
class Fft {
 public:
  Fft(FftKind kind, const Indices& shape, Index batch = 1)
      : plan_(FftPlanner::instance().plan({kind, shape, batch})),
        execute_(reinterpret_cast<Execute>(
            Symbols::instance().require(kind == FftKind::real_to_complex   ? "fftw_execute_dft_r2c"
                                        : kind == FftKind::complex_to_real ? "fftw_execute_dft_c2r"
                                                                           : "fftw_execute_dft"))),
        flops_(kFlopsPerPoint * double(product(shape) * batch)) {}

  // Both arrays must be 16-byte aligned, as Vector and Scratch are. complex_to_real destroys `in`.
  void operator()(double* in, double* out) const {
    Interrupt::poll_before(flops_);
    execute_(plan_.get(), in, out);
  }

 private:
  static constexpr double kFlopsPerPoint = 50;  // 5 log2 n, near the size at which polls begin

  using Execute = void (*)(void*, double*, double*);
  std::shared_ptr<void> plan_;
  Execute execute_;
  double flops_;
};

// Both directions for real or complex samples, of 1 or 2 doubles; real ones have half a spectrum.
class FftPair {
 public:
  const Fft forward, backward;

  FftPair(const Indices& shape, Index entry_width)
      : forward(entry_width == 1 ? FftKind::real_to_complex : FftKind::forward, shape),
        backward(entry_width == 1 ? FftKind::complex_to_real : FftKind::backward, shape),
        spectrum_doubles_(2 * (entry_width == 1 ? half_spectrum_size(shape) : product(shape))) {}

  Index spectrum_doubles() const { return spectrum_doubles_; }

  // In place: multiplies the spectrum of the samples by `gains`, or by their conjugates.
  void convolve(double* samples, const double* gains, bool conjugate) const {
    Scratch bins(spectrum_doubles_);
    forward(samples, bins.data());
    multiply_spectra(bins.data(), gains, conjugate, bins.data(), spectrum_doubles_ / 2);
    backward(bins.data(), samples);
  }

 private:
  Index spectrum_doubles_;
};

}  // namespace linvex
