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

// Of 2 m real samples, taken as m complex ones whose DFT is Z. With a = Z_k and b = conj(Z_(m -
// k)), twice bin k is (a + b) + t_k (a - b), where t_k = -i exp(-i pi k / m). The same map with
// conj(t_k) leads back.
class LongRealFft {
 public:
  LongRealFft(Index m, Index width)
      : m_(m), fft_(m, width), cosines_(m / 2 + 1), sines_(m / 2 + 1) {
    std::vector<Complex> roots(m / 2 + 1);
    fill_unit_roots(-std::numbers::pi / double(m), m / 2 + 1, roots.data());
    for (Index k = 0; k <= m / 2; ++k) {
      cosines_[k] = roots[k].imag();
      sines_[k] = -roots[k].real();
    }
  }

  void forward(const double* in, double* half) const {
    fft_(FftKind::forward, in, 0.5, half);
    const double re = 2 * half[0], im = 2 * half[1];
    as_complex(half)[0] = re + im;
    as_complex(half)[m_] = re - im;
    mix_opposite_bins(half, 1);
  }

  // Destroys `half`.
  void backward(double* half, double* out) const {
    as_complex(half)[0] = {half[0] + half[2 * m_], half[0] - half[2 * m_]};
    mix_opposite_bins(half, -1);
    fft_(FftKind::backward, half, 1, out);
  }

 private:
  // Bin m / 2 is its own opposite. Every pack is read before it is written, so that does no harm.
  void mix_opposite_bins(double* bins, double sign) const {
    double *low = bins + 2, *high = bins + 2 * (m_ - 1);
    const double *cosines = cosines_.data() + 1, *sines = sines_.data() + 1;
    simd::each(m_ / 2, [=](auto at) {
      const auto [a_re, a_im] = at.parts(low);
      const auto [high_re, high_im] = at.opposite().parts(high);
      const auto b_re = simd::reversed(high_re), b_im = -simd::reversed(high_im);
      const auto c = at(cosines), s = sign * at(sines);
      const auto sum_re = a_re + b_re, turned_re = c * (a_re - b_re) - s * (a_im - b_im);
      const auto sum_im = a_im + b_im, turned_im = c * (a_im - b_im) + s * (a_re - b_re);
      at.store_parts(low, sum_re + turned_re, sum_im + turned_im);
      at.opposite().store_parts(high, simd::reversed(sum_re - turned_re),
                                simd::reversed(turned_im - sum_im));
    });
  }

  Index m_;
  LongFft fft_;
  Vector cosines_, sines_;  // the parts of t_k
};

}  // namespace linvex::lanes
