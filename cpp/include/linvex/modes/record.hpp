// The samples to which modes exp(rate t) are fitted, with time counted from the first observed one.
// For real data a rate whose imaginary part is 0 or pi is a real pole, and any other stands for a
// conjugate pair.
#pragma once

#include <bit>
#include <numbers>

#include "linvex/splitting/hankel/matrices/tall.hpp"

namespace linvex::modes {

using Rates = std::vector<Complex>;
using ComplexMatrix = MatrixOf<Complex>;
using std::numbers::pi;

// Channels that are observed at the same times.
struct Group {
  Indices channels, times;
  bool leaky;         // whether the gaps make distant modes alike
  Indices missing{};  // the other times of the span
  Matrix values{};    // a column of doubles for each channel: whole blocks, zero where not observed
  Vector energies{};  // of the channels
};

class Record {
 public:
  const Index start, span;  // `start` is the caller's time of our first sample
  const Index width;        // the doubles in a sample
  const Index stride;       // if all samples are so far apart, higher frequencies are aliases
  const double leakage;     // the highest false peak that the gaps give a line, over its own
  const Index block;        // a length of time: a power of two near the root of the span
  const Index blocks;       // which reach past the span
  Vector clock;             // the time of each double of a channel
  std::vector<Group> groups;

  Record(Index its_start, Index its_span, Index its_width, Index its_stride, double its_leakage)
      : start(its_start),
        span(its_span),
        width(its_width),
        stride(its_stride),
        leakage(its_leakage),
        block(std::bit_ceil(std::size_t(std::sqrt(double(span))))),
        blocks(span / block + 1),
        clock(block * blocks * width) {
    for (Index i = 0; i < clock.size(); ++i) clock[i] = double(is_real() ? i : i / 2);
  }

  void add_group(Indices channels, Indices times, const Eigen::Map<const Matrix>& samples,
                 bool leaky) {
    Group group{std::move(channels), std::move(times), leaky};
    group.values.setZero(clock.size(), samples.cols());
    group.values.topRows(span * width) = samples;
    group.energies = samples.colwise().squaredNorm();
    auto next = group.times.begin();
    for (Index t = 0; t < span; ++t) {
      if (next != group.times.end() && *next == t) {
        ++next;
      } else {
        group.missing.push_back(t);
      }
    }
    groups.push_back(std::move(group));
  }

  bool is_real() const { return width == 1; }
  bool is_pair(Complex rate) const { return is_real() && rate.imag() != 0 && rate.imag() != pi; }

  Index order_of(const Rates& rates) const {
    return std::ssize(rates) + std::ranges::count_if(rates, [&](auto r) { return is_pair(r); });
  }

  // The real data that a fit of this order leaves over.
  Index spare(Index order) const {
    Index left = -order;
    for (const Group& group : groups)
      left += std::ssize(group.channels) * std::max<Index>(std::ssize(group.times) - order, 0);
    return width * left;
  }

  // The rate within its limits, at its lowest alias.
  Complex admissible(Complex rate) const {
    constexpr double kFastest = 36;  // a real part at which the next sample is lost in rounding
    constexpr double kMostNats =
        300;  // from the caller's t = 0 to the peak: amplitudes stay finite
    const double growth =
        std::clamp(rate.real(), -std::min(kFastest, kMostNats / double(std::max<Index>(start, 1))),
                   std::min(kFastest, kMostNats / double(start + span)));
    const double turn = std::remainder(rate.imag(), 2 * pi);
    return {growth, is_real() ? std::abs(turn) : turn};
  }

  // How far a rate can move before its mode is no longer about linear in it.
  double reach(Complex rate) const {
    constexpr double kHalfWidth = 3;  // of a line, in radians over the record
    return std::abs(rate.real()) + kHalfWidth / double(span);
  }

  // The time at which a mode peaks.
  Index origin(Complex rate) const { return rate.real() > 0 ? span - 1 : 0; }
};

}  // namespace linvex::modes
