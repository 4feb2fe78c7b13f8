// The estimates that one window size gives for a whole signal: fits on overlapping windows, at
// several delays, tapered and averaged. It can pause within a fit.
#pragma once

#include "linvex/denoising/twin_fit.hpp"
#include "linvex/filtering/noise/windows.hpp"

namespace linvex {

// The size of the twin's perturbation, in units of the noise: small enough to measure a
// derivative, and large enough to stand above the error of an inexact fit.
inline constexpr double kProbeSize = 0.05;

struct FitSummary {
  Index fits = 0, unconverged = 0, products = 0;
  double worst_gap = 0;
  bool out_of_steps = false;  // whether an unconverged fit has used all of max_iter

  static FitSummary of(const Progress& fit, Index max_iter) {
    const bool met = fit.state == State::converged || fit.state == State::stopped;
    const double gap = fit.state == State::refuted ? kInfinity : fit.gap();
    return {.fits = 1,
            .unconverged = !met,
            .products = fit.products,
            .worst_gap = gap,
            .out_of_steps = !met && fit.iterations >= max_iter};
  }

  void add(const FitSummary& other) {
    fits += other.fits;
    unconverged += other.unconverged;
    products += other.products;
    worst_gap = std::max(worst_gap, other.worst_gap);
    out_of_steps |= other.out_of_steps;
  }
};

struct Candidate {
  Vector change;  // the estimate less the data
  Vector drift;   // the twin's change less that one
  FitSummary summary;
};

// A fit's penalty is kappa sqrt(taps). Stopping it early, at a gap of `slack` times the penalty
// paid, regularises it further.
struct Strength {
  double kappa, slack;
};

// Both strengths were found by trial: more removes more noise, and more of the signal. The largest
// of m bins of noise grows like ln m, and the strong kappa with it.
inline Strength strong_penalty(Index taps) {
  constexpr double kLeastKappa = 3.5, kKappaPerLog = 0.6, kSlack = 0.7;
  return {.kappa = std::max(kLeastKappa, kKappaPerLog * std::log(double(taps))), .slack = kSlack};
}

inline constexpr Strength kWeakPenalty{.kappa = 2, .slack = 0.3};

// One window size, with the strengths to try in descending order.
struct Scale {
  // A weak penalty makes long filters dense and slow. It pays in a texture's windows up to this
  // many taps; in a signal, the refinement does its work for less.
  static constexpr Index kMostShortTaps = 128;
  // Between short windows of an image, in filter lengths: closer ones average more, for more fits.
  static constexpr double kCloseSpacing = 0.75;

  std::shared_ptr<const WindowShape> shape;
  std::vector<Strength> strengths;
  std::vector<std::array<Index, 2>> delays;
  Indices tops, lefts;
  Vector taper;

  Scale(SignalShape signal, Index rows, Index columns)
      : shape(std::make_shared<WindowShape>(rows, columns, signal.entry_width)),
        strengths{strong_penalty(rows * columns)},
        taper(rows * columns * signal.entry_width) {
    const bool is_short = rows * columns <= kMostShortTaps;
    if (is_short && signal.height > 1) strengths.push_back(kWeakPenalty);
    const double spacing = is_short && rows > 1 ? kCloseSpacing : 1;
    tops = spread_windows(signal.height, shape->height, spacing * double(rows));
    lefts = spread_windows(signal.width, shape->width, spacing * double(columns));
    // Both ends and the middle along each axis; a large square does without its edges' midpoints.
    for (Index i = 0; i < (rows > 1 ? 3 : 1); ++i) {
      for (Index j = 0; j < (columns > 1 ? 3 : 1); ++j) {
        if (is_short || rows == 1 || columns == 1 || (i + j) % 2 == 0) {
          delays.push_back({i * (rows - 1) / 2, j * (columns - 1) / 2});
        }
      }
    }
    const Vector down = sine_taper(rows, 1), across = sine_taper(columns, 1);
    for (Index i = 0; i < taper.size(); ++i) {
      taper[i] = down[i / signal.entry_width / columns] * across[i / signal.entry_width % columns];
    }
  }

  Index size() const { return std::ssize(tops) * std::ssize(lefts) * std::ssize(delays); }
};

class ScalePass {
 public:
  // `twin` is data + kProbeSize * probe.
  ScalePass(const Scale& scale, SignalShape signal, const double* data, const double* twin,
            FitRule rule)
      : scale_(scale),
        signal_(signal),
        data_(data),
        twin_(twin),
        max_iter_(rule.max_iter),
        fit_(scale.shape, rule),
        candidates_(scale.strengths.size(),
                    {Vector::Zero(signal.doubles()), Vector::Zero(signal.doubles()), {}}),
        share_(Vector::Zero(signal.doubles())) {
    for (Index position = 0; position < scale.size(); ++position) {
      each_line(position, [&](Index from, Index to, Index length) {
        share_.segment(to, length) += scale.taper.segment(from, length);
      });
    }
    share_ = share_.cwiseInverse();
  }

  bool done() const { return position_ == scale_.size(); }
  std::vector<Candidate>& candidates() { return candidates_; }

  // A piece of one fit.
  void step() {
    if (!fitting_) begin_fit();
    fitting_ = fit_.step();
    if (fitting_) return;
    add_fit_to(candidates_[strength_]);
    strength_ = (strength_ + 1) % candidates_.size();
    if (strength_ == 0) ++position_;
  }

 private:
  void begin_fit() {
    if (strength_ == 0) {
      const Index delay = position_ % std::ssize(scale_.delays), start = corner(position_);
      if (delay == 0) fit_.load(data_ + start, twin_ + start, signal_.line());
      fit_.aim(scale_.delays[delay][0], scale_.delays[delay][1]);
    }
    const auto [kappa, slack] = scale_.strengths[strength_];
    fit_.begin(kappa * std::sqrt(double(scale_.shape->spectrum.taps())), slack);
  }

  void add_fit_to(Candidate& candidate) {
    candidate.summary.add(FitSummary::of(fit_.progress(), max_iter_));
    const Index outputs = scale_.taper.size();
    each_line(position_, [&](Index from, Index to, Index length) {
      const double *own = &fit_.output()[from], *taper = &scale_.taper[from];
      double *change = &candidate.change[to], *drift = &candidate.drift[to];
      simd::each(length, [&](auto at) {
        const auto weight = at(taper) * at(&share_[to]), moved = at(own) - at(data_ + to);
        at.store(change, at(change) + weight * moved);
        at.store(drift, at(drift) + weight * (at(own + outputs) - at(twin_ + to) - moved));
      });
    });
  }

  Index corner(Index position) const {
    const Index window = position / std::ssize(scale_.delays), across = std::ssize(scale_.lefts);
    return scale_.tops[window / across] * signal_.line() +
           scale_.lefts[window % across] * signal_.entry_width;
  }

  // visit(offset in the output, offset in the signal, length) for each line that a fit estimates.
  template <class Visit>
  void each_line(Index position, Visit visit) const {
    const Spectrum& taps = scale_.shape->spectrum;
    const auto [row_delay, column_delay] = scale_.delays[position % std::ssize(scale_.delays)];
    const Index length = taps.width() * signal_.entry_width;
    const Index start = corner(position) + (taps.height() - 1 - row_delay) * signal_.line() +
                        length - (column_delay + 1) * signal_.entry_width;
    for (Index i = 0; i < taps.height(); ++i) visit(i * length, start + i * signal_.line(), length);
  }

  const Scale& scale_;
  SignalShape signal_;
  const double *data_, *twin_;
  Index max_iter_;
  TwinFit fit_;
  std::vector<Candidate> candidates_;
  Vector share_;  // one over the sum of the tapers at each sample
  Index position_ = 0;
  std::size_t strength_ = 0;
  bool fitting_ = false;
};

}  // namespace linvex
