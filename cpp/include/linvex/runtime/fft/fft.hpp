// Fourier transforms by FFTW, or by our own kernels for one long vector.
#pragma once

#include "linvex/runtime/fft/fft_planner.hpp"
#include "linvex/runtime/fft/lengths.hpp"
#include "linvex/runtime/fft/long_fft.hpp"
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
      : transform_(choose({kind, shape, batch})),
        flops_(kFlopsPerPoint * double(product(shape) * batch)) {}

  // Both arrays must be 16-byte aligned, as Vector and Scratch are. complex_to_real destroys `in`.
  void operator()(double* in, double* out) const {
    Interrupt::poll_before(flops_);
    transform_(in, out);
  }

 private:
  static constexpr double kFlopsPerPoint = 50;  // 5 log2 n, near the size at which polls begin

  using Transform = std::function<void(double*, double*)>;

  static Transform choose(const FftPlanner::Key& key) {
    const FftKind kind = key.kind;
    const bool real = kind == FftKind::real_to_complex || kind == FftKind::complex_to_real;
    const Index n = key.shape.back();
    const std::optional<Index> width =
        real ? lanes::LongRealFft::width_for(n) : lanes::LongFft::width_for(n);
    if (!width || key.batch * product(key.shape) != n) return by_fftw(key);
    if (real) return std::bind_front(lanes::LongRealFft(n, *width), kind);
    return
        [kind, fft = lanes::LongFft(n, *width)](double* in, double* out) { fft(kind, in, 1, out); };
  }

  static Transform by_fftw(const FftPlanner::Key& key) {
    const char* name = key.kind == FftKind::real_to_complex   ? "fftw_execute_dft_r2c"
                       : key.kind == FftKind::complex_to_real ? "fftw_execute_dft_c2r"
                                                              : "fftw_execute_dft";
    using Execute = void (*)(void*, double*, double*);
    const auto execute = reinterpret_cast<Execute>(Symbols::instance().require(name));
    return [execute, plan = FftPlanner::instance().plan(key)](double* in, double* out) {
      execute(plan.get(), in, out);
    };
  }

  Transform transform_;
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
