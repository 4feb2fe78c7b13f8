// The orthonormal DCT-II of a row-major array of any number of axes, by the reordering of Makhoul,
// "A Fast Cosine Transform in One and Two Dimensions".
#pragma once

#include <variant>

#include "linvex/runtime/fft/fft.hpp"
#include "linvex/runtime/fft/panel_fft.hpp"

namespace linvex {

// One vector, by one real FFT: several times faster than FFTW's own DCT. It may work in place.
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

  void analyse(const double* x, double* out) const {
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

  void synthesise(const double* c, double* out) const {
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
    Entries entries(fft_.room());
    Entry* const z = entries.data();
    each_panel(axis_, [&](const Panel& panel) {
      panel.read(in, sample_slots_, z);
      fft_(z);
      for (Index k = 1; 2 * k < n_; ++k) {
        const double c = twiddles_[k].real(), s = twiddles_[k].imag();
        const Entry sum = z[k] + z[n_ - k], difference = times_i(z[k] - z[n_ - k]);
        z[k] = c * sum + s * difference;
        z[n_ - k] = c * difference - s * sum;
      }
      panel.write(z, in_order_, scale_, out);
    });
  }

  void inverse(const double* in, double* out) const {
    Entries entries(fft_.room());
    Entry* const z = entries.data();
    each_panel(axis_, [&](const Panel& panel) {
      panel.read(in, backward_slots_, z);
      for (Index k = 1; 2 * k < n_; ++k) {
        const double c = twiddles_[k].real(), s = twiddles_[k].imag();
        Entry &low = z[backward_slots_[k]], &high = z[backward_slots_[n_ - k]];
        const Entry sum = c * low - s * high, difference = times_i(s * low + c * high);
        low = sum - difference;
        high = sum + difference;
      }
      fft_(z);
      panel.write(z, places_, scale_, out);
    });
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
      if (view.lines() >= kFewestLines) {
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
  static constexpr Index kFewestLines = 4;  // fewer leave too many lanes idle

  template <class Step>
  void each_axis(const double* in, double* out, Step step) const {
    for (const auto& axis : axes_) {
      std::visit([&](const auto& dct) { step(dct, in); }, axis);
      in = out;
    }
    if (in != out) std::copy_n(in, size_, out);
  }

  Index size_;
  std::vector<std::variant<lanes::PanelDct, LineDct>> axes_;
};

}  // namespace linvex
