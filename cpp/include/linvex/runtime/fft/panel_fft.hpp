// The DFT of every lane of a panel. Along the axes of an image, this is several times faster than
// the plans that FFTW finds without measuring.
#pragma once

#include <functional>

#include "linvex/runtime/fft/butterflies.hpp"
#include "linvex/runtime/fft/fft_planner.hpp"
#include "linvex/runtime/fft/lengths.hpp"

namespace linvex::lanes {

// Unnormalised and in place. Sample j goes in at entries[slots()[j]]; the bins come out in order.
class PanelFft {
 public:
  explicit PanelFft(Index n) : n_(n), slots_(in_order(n)) {
    if (is_direct(n)) {
      plan(n);
      slots_ = reversed_digits_;
    } else {
      plan(fast_length(2 * n - 1));
      prepare_chirp();
    }
  }

  // Whether stages take all prime factors of n. Other lengths cost about four times as much.
  static bool is_direct(Index n) {
    for (Index radix : Stage::kRadices) {
      while (n % radix == 0) n /= radix;
    }
    return n == 1;
  }

  // How many entries a call needs.
  Index room() const { return chirp_.empty() ? n_ : n_ + 2 * period(); }

  const Indices& slots() const { return slots_; }

  // With these in place of slots(), the transform is the backward one: sample j acts as sample -j.
  Indices backward_slots() const {
    Indices slots = slots_;
    std::reverse(slots.begin() + 1, slots.end());
    return slots;
  }

  void operator()(Entry* entries) const {
    if (chirp_.empty()) return run(entries, stages_.size());
    convolve_with_chirp(entries);
  }

 private:
  static constexpr Index kCached = 16384 / sizeof(Entry);  // half of a small first-level cache

  Index period() const { return std::ssize(reversed_digits_); }

  void plan(Index n) {
    Indices radices;
    for (Index radix : Stage::kRadices) {
      // Two stages of 4 are quicker than one of 8 and one of 2.
      for (; n % radix == 0 && !(radix == 8 && n == 16); n /= radix) radices.push_back(radix);
    }
    reversed_digits_ = {0};
    for (Index radix : radices) {
      const Index span = period();
      stages_.emplace_back(radix, span);
      Indices longer;
      for (Index slot : reversed_digits_) {
        for (Index q = 0; q < radix; ++q) longer.push_back(q * span + slot);
      }
      reversed_digits_ = std::move(longer);
    }
  }

  // The first stages, on one transform of their length. Parts that fit in cache are finished first.
  void run(Entry* entries, std::size_t n_stages) const {
    if (n_stages == 0) return;
    const Stage& last = stages_[n_stages - 1];
    if (last.length() > kCached) {
      for (Index q = 0; q < last.radix(); ++q) run(entries + q * last.span(), n_stages - 1);
    } else {
      for (std::size_t k = 0; k + 1 < n_stages; ++k) stages_[k](entries, last.length());
    }
    last(entries, last.length());
  }

  // Bluestein's identity: bin k is c_k sum_j (c_j x_j) conj(c_(k - j)), c_j = exp(-i pi j^2 / n).
  void prepare_chirp() {
    Entries storage(period());
    Entry* kernel = storage.data();
    std::fill_n(kernel, period(), Entry{});
    for (Index j = 0; j < n_; ++j) {
      chirp_.push_back(unit_root(j * j % (2 * n_), 2 * n_));
      const Entry tap{chirp_[j].real() - Pack{}, -chirp_[j].imag() - Pack{}};
      kernel[reversed_digits_[j]] = tap;
      kernel[reversed_digits_[(period() - j) % period()]] = tap;
    }
    run(kernel, stages_.size());
    for (Index k = 0; k < period(); ++k) {
      gains_.push_back(Complex(kernel[k].re[0], kernel[k].im[0]) / double(period()));
    }
  }

  void convolve_with_chirp(Entry* entries) const {
    const Index m = period(), *slot = reversed_digits_.data();
    Entry *const spectrum = entries + n_, *const filtered = spectrum + m;
    for (Index j = 0; j < n_; ++j) spectrum[slot[j]] = chirp_[j] * entries[j];
    for (Index j = n_; j < m; ++j) spectrum[slot[j]] = Entry{};
    run(spectrum, stages_.size());
    for (Index k = 0; k < m; ++k) filtered[slot[k ? m - k : 0]] = gains_[k] * spectrum[k];
    run(filtered, stages_.size());
    for (Index k = 0; k < n_; ++k) entries[k] = chirp_[k] * filtered[k];
  }

  Index n_;
  Indices slots_, reversed_digits_;
  std::vector<Stage> stages_;
  std::vector<Complex> chirp_, gains_;
};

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
    const Indices& slots = kind == FftKind::forward ? fft_.slots() : backward_slots_;
    transform_lines(axis_, {in, slots}, fft_.room(), std::cref(fft_), scale, {out, in_order_});
  }

 private:
  AxisView axis_;
  PanelFft fft_;
  Indices backward_slots_, in_order_;
};

}  // namespace linvex::lanes
