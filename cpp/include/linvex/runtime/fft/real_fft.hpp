// The DFT of a real row-major array of any number of axes. Its last axis keeps n / 2 + 1 bins.
#pragma once

#include "linvex/runtime/fft/complex_fft.hpp"

namespace linvex {
namespace lanes {

// The half spectra of real rows. Two rows a and b share the transform Z of a + i b:
// 2 A_k = Z_k + conj(Z_-k), and 2 i B_k = Z_k - conj(Z_-k).
class RowFft {
 public:
  explicit RowFft(AxisView rows)
      : rows_(rows),
        n_(rows.length),
        bins_(n_ / 2 + 1),
        fft_(n_),
        backward_slots_(fft_.backward_slots()),
        samples_in_order_(in_order(n_)),
        bins_in_order_(in_order(bins_)) {}

  void forward(const double* in, double scale, double* half) const {
    Entries entries(fft_.room() + bins_);
    Entry *const z = entries.data(), *const b = z + fft_.room();
    each_panel(rows_, [&](const Panel& panel) {
      panel.read(in, fft_.slots(), z);
      fft_(z);
      for (Index k = 0; k < bins_; ++k) {
        const Entry mirrored = conjugate(z[k ? n_ - k : 0]);
        b[k] = times_i(mirrored - z[k]);
        z[k] = z[k] + mirrored;
      }
      spectra_of(panel, 0).write(z, bins_in_order_, scale / 2, half);
      spectra_of(panel, 1).write(b, bins_in_order_, scale / 2, half);
    });
  }

  void inverse(const double* half, double scale, double* out) const {
    Entries entries(fft_.room() + 2 * bins_);
    Entry *const z = entries.data(), *const a = z + fft_.room(), *const b = a + bins_;
    const Index* slot = backward_slots_.data();
    each_panel(rows_, [&](const Panel& panel) {
      spectra_of(panel, 0).read(half, bins_in_order_, a);
      spectra_of(panel, 1).read(half, bins_in_order_, b);
      z[slot[0]] = {a[0].re, b[0].re};
      for (Index k = 1; 2 * k < n_; ++k) {
        z[slot[k]] = a[k] + times_i(b[k]);
        z[slot[n_ - k]] = conjugate(a[k] - times_i(b[k]));
      }
      if (n_ % 2 == 0) z[slot[n_ / 2]] = {a[n_ / 2].re, b[n_ / 2].re};
      fft_(z);
      panel.write(z, samples_in_order_, scale, out);
    });
  }

 private:
  // Where the spectra of the panel's even rows (part 0) or odd rows (part 1) lie.
  Panel spectra_of(const Panel& rows, Index part) const {
    Panel::Starts starts;
    for (Index k = 0; k < Panel::kLines; k += 2) {
      starts[k] = rows.starts()[k + part] / n_ * 2 * bins_;
      starts[k + 1] = starts[k] + 1;
    }
    return Panel(starts, /*stride=*/2);
  }

  AxisView rows_;
  Index n_, bins_;
  PanelFft fft_;
  Indices backward_slots_, samples_in_order_, bins_in_order_;
};

}  // namespace lanes

class RealFft {
 public:
  explicit RealFft(const Indices& shape, FftScaling scaling = FftScaling::orthonormal)
      : size_(product(shape)), bins_(half_spectrum_size(shape)), scale_(fft_scale(shape, scaling)) {
    if (!lanes::suit(shape, /*entry_width=*/1)) {
      whole_.emplace(shape, /*entry_width=*/1);
      return;
    }
    const Index last = std::ssize(shape) - 1;
    rows_.emplace(AxisView::of(shape, last));
    Indices half = shape;
    half[last] = shape[last] / 2 + 1;
    for (Index axis = 0; axis < last; ++axis) {
      if (shape[axis] > 1) axes_.emplace_back(AxisView::of(half, axis, /*width=*/2));
    }
  }

  // The complex entries of a half spectrum.
  Index bins() const { return bins_; }

  // The arrays must not overlap.
  void forward(const double* in, double* half) const {
    if (whole_) return run_whole(whole_->forward, {in, size_}, scale_, {half, 2 * bins_});
    rows_->forward(in, scale_, half);
    for (const lanes::AxisFft& axis : axes_) axis(FftKind::forward, half, 1, half);
  }

  // Destroys `half`.
  void inverse(double* half, double* out) const {
    if (whole_) return run_whole(whole_->backward, {half, 2 * bins_}, scale_, {out, size_});
    for (const lanes::AxisFft& axis : axes_) axis(FftKind::backward, half, 1, half);
    rows_->inverse(half, scale_, out);
  }

 private:
  Index size_, bins_;
  double scale_;
  std::optional<FftPair> whole_;
  std::optional<lanes::RowFft> rows_;
  std::vector<lanes::AxisFft> axes_;
};

}  // namespace linvex
