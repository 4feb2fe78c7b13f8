// The DFT of a complex row-major array of any number of axes.
#pragma once

#include <cstdint>
#include <optional>

#include "linvex/runtime/fft/fft.hpp"
#include "linvex/runtime/fft/panel_fft.hpp"

namespace linvex {

enum class FftScaling { orthonormal, none };

inline double fft_scale(const Indices& shape, FftScaling scaling) {
  return scaling == FftScaling::none ? 1 : 1 / std::sqrt(double(product(shape)));
}

namespace lanes {

// Whether the lines along every axis fill enough of a panel. FFTW takes the other shapes.
inline bool suit(const Indices& shape) {
  constexpr Index kFewestLines = 8;
  return product(shape) >= kFewestLines * std::ranges::max(shape);
}

// The DFT along one axis of a complex array.
class AxisFft {
 public:
  explicit AxisFft(AxisView axis)
      : axis_(axis),
        fft_(axis.length),
        backward_slots_(fft_.backward_slots()),
        in_order_(in_order(axis.length)) {}

  // `kind` is forward or backward; `in` may be `out`.
  void operator()(FftKind kind, const double* in, double scale, double* out) const {
    Entries entries(fft_.room());
    each_panel(axis_, [&](const Panel& panel) {
      panel.read(in, kind == FftKind::forward ? fft_.slots() : backward_slots_, entries.data());
      fft_(entries.data());
      panel.write(entries.data(), in_order_, scale, out);
    });
  }

 private:
  AxisView axis_;
  PanelFft fft_;
  Indices backward_slots_, in_order_;
};

}  // namespace lanes

// out = scale * fft(in), wherever the two lie. Only complex_to_real writes to its input.
inline void run_fftw(const Fft& fft, ConstVectorView in, double scale, VectorView out) {
  const auto aligned = [](const double* data) { return std::uintptr_t(data) % 16 == 0; };
  if (!aligned(in.data()) || in.data() == out.data()) {
    Scratch copy(in.size());
    copy = in;
    return run_fftw(fft, {copy.data(), copy.size()}, scale, out);
  }
  if (aligned(out.data())) {
    fft(const_cast<double*>(in.data()), out.data());
    if (scale != 1) out *= scale;
  } else {
    Scratch result(out.size());
    fft(const_cast<double*>(in.data()), result.data());
    out = scale * result;
  }
}

class ComplexFft {
 public:
  explicit ComplexFft(const Indices& shape, FftScaling scaling = FftScaling::orthonormal)
      : doubles_(2 * product(shape)), scale_(fft_scale(shape, scaling)) {
    if (!lanes::suit(shape)) {
      fftw_.emplace(shape, /*entry_width=*/2);
      return;
    }
    for (Index axis = std::ssize(shape) - 1; axis >= 0; --axis) {
      if (shape[axis] > 1) axes_.emplace_back(AxisView::of(shape, axis, /*width=*/2));
    }
  }

  // Both arrays are interleaved doubles, and `in` may be `out`.
  void forward(const double* in, double* out) const { transform(FftKind::forward, in, out); }
  void inverse(const double* in, double* out) const { transform(FftKind::backward, in, out); }

 private:
  void transform(FftKind kind, const double* in, double* out) const {
    if (fftw_) {
      const Fft& fft = kind == FftKind::forward ? fftw_->forward : fftw_->backward;
      return run_fftw(fft, {in, doubles_}, scale_, {out, doubles_});
    }
    axes_[0](kind, in, scale_, out);
    for (std::size_t k = 1; k < axes_.size(); ++k) axes_[k](kind, out, 1, out);
  }

  Index doubles_;
  double scale_;
  std::optional<FftPair> fftw_;
  std::vector<lanes::AxisFft> axes_;
};

}  // namespace linvex
