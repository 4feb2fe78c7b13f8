// The DFT of one long vector as that of a matrix, whose columns fill the lanes: Bailey, "FFTs in
// External or Hierarchical Memory". It makes two passes over the vector, and FFTW's plans many.
#pragma once

#include <optional>

#include "linvex/runtime/fft/panel_fft.hpp"

namespace linvex::lanes {

// Of complex entries, unnormalised. Sample (j, c) of the height x width matrix goes to bin
// k + height l by a DFT over j, the factor w^(c k) with w = exp(-2 pi i / n), and a DFT over c.
class LongFft {
 public:
  // The width for n entries; none if FFTW is quicker.
  static std::optional<Index> width_for(Index n) {
    constexpr Index kShortest = 8192;  // a shorter vector stays in the cache however it is read
    constexpr Index kFewestLanes = 4;  // FFTW has wider ones than a portable build
    if (kLanes < kFewestLanes || n < kShortest || !PanelFft::is_direct(n)) return std::nullopt;
    constexpr Index kNarrowest = 4;  // times below the square matrix
    const Index root = Index(std::sqrt(double(n)));
    for (Index width = root / kLanes * kLanes; kNarrowest * width > root; width -= kLanes) {
      if (n % width == 0) return width;
    }
    return std::nullopt;
  }

  LongFft(Index n, Index width)
      : columns_{.outer = 1, .length = n / width, .inner = 2 * width},
        first_(n / width),
        second_({.outer = 1, .length = width, .inner = 2 * (n / width)}),
        backward_slots_(first_.backward_slots()),
        in_order_(in_order(height())),
        lane_twiddles_(height()),
        panel_twiddles_(n / kLanes) {
    const double angle = -2 * std::numbers::pi / double(n);
    std::vector<Complex> roots(height());
    for (Index lane = 0; lane < kLanes; ++lane) {
      fill_unit_roots(angle * double(Panel::pair_in_lane(lane)), height(), roots.data());
      for (Index k = 0; k < height(); ++k) {
        lane_twiddles_[k].re[lane] = roots[k].real();
        lane_twiddles_[k].im[lane] = roots[k].imag();
      }
    }
    for (Index c = 0; c < width; c += kLanes) {
      fill_unit_roots(angle * double(c), height(), &panel_twiddles_[c / kLanes * height()]);
    }
  }

  // `kind` is forward or backward. The arrays must not overlap.
  void operator()(FftKind kind, const double* in, double scale, double* out) const {
    const Indices& slots = kind == FftKind::forward ? first_.slots() : backward_slots_;
    const Index pitch = height() | 1;
    Entries entries(pitch * panels_together(columns_));
    each_panel(columns_, [&](const Panel& panel) {
      panel.read(in, slots, entries.data(), pitch);
      for (Index k = 0; k < panel.count(); ++k) {
        Entry* const z = entries.data() + k * pitch;
        const Index column = panel.starts()[0] / 2 + k * kLanes;
        first_(z);
        turn(z, column, kind == FftKind::forward ? 1 : -1);
        rows_for(column).write(z, in_order_, scale, out);
      }
    });
    second_(kind, out, 1, out);
  }

 private:
  Index height() const { return columns_.length; }

  // Multiplies by w^(sign c k), for the panel whose first column is c.
  void turn(Entry* z, Index column, double sign) const {
    const Complex* shared = &panel_twiddles_[column / kLanes * height()];
    const Entry* own = lane_twiddles_.data();
    for (Index k = 0, n = height(); k < n; ++k) {
      const Entry w = shared[k] * own[k];
      const Pack sine = sign * w.im;
      z[k] = {w.re * z[k].re - sine * z[k].im, w.re * z[k].im + sine * z[k].re};
    }
  }

  // Where the columns of that panel lie in the transposed matrix.
  Panel rows_for(Index column) const {
    Panel::Starts starts;
    for (Index k = 0; k < Panel::kLines; ++k) {
      starts[k] = 2 * height() * (column + Panel::pair_in_lane(k / 2)) + k % 2;
    }
    return Panel(starts, /*stride=*/2);
  }

  AxisView columns_;
  PanelFft first_;
  AxisFft second_;
  Indices backward_slots_, in_order_;
  std::vector<Entry> lane_twiddles_;     // w^(c k) for the columns of the first panel
  std::vector<Complex> panel_twiddles_;  // and for the first column of every panel
};

// Bins k and m - k of a spectrum, for the k of one position in a loop from k = 1 to m / 2.
template <class T>
struct OppositeBins {
  T low_re, low_im, high_re, high_im;

  static OppositeBins read(simd::Cursor<T> at, const double* bins, Index m) {
    const auto [low_re, low_im] = at.parts(bins + 2);
    const auto [re, im] = at.opposite().parts(bins + 2 * (m - 1));
    return {low_re, low_im, simd::reversed(re), simd::reversed(im)};
  }

  void write(simd::Cursor<T> at, double* bins, Index m) const {
    at.store_parts(bins + 2, low_re, low_im);
    at.opposite().store_parts(bins + 2 * (m - 1), simd::reversed(high_re), simd::reversed(high_im));
  }
};

// Of 2 m real samples, taken as m complex ones whose DFT is Z. With a = Z_k and
// b = conj(Z_(m - k)), twice bin k is (a + b) + t_k (a - b), where t_k = -i exp(-i pi k / m). The
// same map with conj(t_k) leads back. Bin m / 2 is its own opposite, and is written twice.
class LongRealFft {
 public:
  static std::optional<Index> width_for(Index samples) {
    return samples % 2 ? std::nullopt : LongFft::width_for(samples / 2);
  }

  LongRealFft(Index samples, Index width)
      : m_(samples / 2), fft_(m_, width), roots_(-std::numbers::pi / double(m_), m_ / 2 + 1) {}

  // Gives the bins to take(at, opposite bins), and returns the real bins 0 and m as one number.
  // `work` has room for m bins.
  template <class Take>
  Complex forward(const double* in, double* work, Take take) const {
    fft_(FftKind::forward, in, 0.5, work);
    simd::each(m_ / 2, [=, mix = mixing(1), m = m_]<class T>(simd::Cursor<T> at) {
      take(at, mix(at, OppositeBins<T>::read(at, work, m)));
    });
    return 2.0 * Complex(work[0] + work[1], work[0] - work[1]);
  }

  // From give(at), and those two ends.
  template <class Give>
  void backward(Complex ends, Give give, double* work, double* out) const {
    simd::each(m_ / 2,
               [=, mix = mixing(-1), m = m_](auto at) { mix(at, give(at)).write(at, work, m); });
    as_complex(work)[0] = {ends.real() + ends.imag(), ends.real() - ends.imag()};
    fft_(FftKind::backward, work, 1, out);
  }

  // The same on m + 1 stored bins. Going back destroys them.
  void operator()(FftKind kind, double* in, double* out) const {
    const Index m = m_;
    if (kind == FftKind::complex_to_real) {
      const auto give = [=]<class T>(simd::Cursor<T> at) {
        return OppositeBins<T>::read(at, in, m);
      };
      return backward({in[0], in[2 * m]}, give, in, out);
    }
    const Complex ends = forward(in, out, [=](auto at, auto bins) { bins.write(at, out, m); });
    as_complex(out)[0] = ends.real();
    as_complex(out)[m] = ends.imag();
  }

 private:
  struct Mixing {
    const double *cosines, *sines;
    double sign;

    template <class T>
    [[gnu::always_inline]] OppositeBins<T> operator()(simd::Cursor<T> at, OppositeBins<T> z) const {
      const T t_re = at(sines), t_im = -sign * at(cosines);
      const T sum_re = z.low_re + z.high_re, sum_im = z.low_im - z.high_im;
      const T rest_re = z.low_re - z.high_re, rest_im = z.low_im + z.high_im;
      const T turned_re = t_re * rest_re - t_im * rest_im,
              turned_im = t_re * rest_im + t_im * rest_re;
      return {sum_re + turned_re, sum_im + turned_im, sum_re - turned_re, turned_im - sum_im};
    }
  };

  Mixing mixing(double sign) const { return {roots_.re.data() + 1, roots_.im.data() + 1, sign}; }

  Index m_;
  LongFft fft_;
  SplitRoots roots_;
};

}  // namespace linvex::lanes
