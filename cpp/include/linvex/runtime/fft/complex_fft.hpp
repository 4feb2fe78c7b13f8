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

// Whether the lines along every axis fill a panel, and are not all short. Fft takes other shapes.
inline bool suit(const Indices& shape, Index entry_width) {
  constexpr Index kFewestLines = 16;    // of doubles: the widest panel
  constexpr Index kLongestKernel = 16;  // FFTW has unrolled code for every length up to this
  const Index longest = std::ranges::max(shape);
  return longest > kLongestKernel && entry_width * product(shape) >= kFewestLines * longest;
}

}  // namespace lanes

// out = scale * fft(in), wherever the two lie. Only complex_to_real writes to its input.
inline void run_whole(const Fft& fft, ConstVectorView in, double scale, VectorView out) {
  const auto aligned = [](const double* data) { return std::uintptr_t(data) % 16 == 0; };
  if (!aligned(in.data()) || in.data() == out.data()) {
    Scratch copy(in.size());
    copy = in;
    return run_whole(fft, {copy.data(), copy.size()}, scale, out);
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
    if (!lanes::suit(shape, /*entry_width=*/2)) {
      whole_.emplace(shape, /*entry_width=*/2);
      return;
    }
    // The planes of a volume are transformed one by one, each while it is in the cache.
    const Index rank = std::ssize(shape),
                first =
                    rank > 2 && lanes::suit({shape[rank - 2], shape[rank - 1]}, 2) ? rank - 2 : 0;
    const Indices plane(shape.begin() + first, shape.end());
    plane_doubles_ = 2 * product(plane);
    for (Index axis = rank - 1; axis >= 0; --axis) {
      if (shape[axis] == 1) continue;
      if (axis >= first) {
        within_.emplace_back(AxisView::of(plane, axis - first, /*width=*/2));
      } else {
        across_.emplace_back(AxisView::of(shape, axis, /*width=*/2));
      }
    }
  }

  // Both arrays are interleaved doubles, and `in` may be `out`.
  void forward(const double* in, double* out) const { transform(FftKind::forward, in, out); }
  void inverse(const double* in, double* out) const { transform(FftKind::backward, in, out); }

 private:
  void transform(FftKind kind, const double* in, double* out) const {
    if (whole_) {
      const Fft& fft = kind == FftKind::forward ? whole_->forward : whole_->backward;
      return run_whole(fft, {in, doubles_}, scale_, {out, doubles_});
    }
    for (Index start = 0; start < doubles_; start += plane_doubles_) {
      if (start > 0) Interrupt::poll();
      double* const plane = out + start;
      within_[0](kind, in + start, scale_, plane);
      for (std::size_t k = 1; k < within_.size(); ++k) within_[k](kind, plane, 1, plane);
    }
    for (const lanes::AxisFft& axis : across_) axis(kind, out, 1, out);
  }

  Index doubles_, plane_doubles_ = 0;
  double scale_;
  std::optional<FftPair> whole_;
  std::vector<lanes::AxisFft> within_, across_;  // the axes of a plane, and the others
};

}  // namespace linvex
