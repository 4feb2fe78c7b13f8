// Periodic filters between one or two input channels and one or two output channels.
#pragma once

#include <map>
#include <optional>

#include "linvex/runtime/simd.hpp"

namespace linvex {

// Row k of channel `to` gains weight times row k + shift of channel `from`.
struct FilterTap {
  Index from, to, shift;
  double weight;
};

inline std::vector<FilterTap> transposed(std::vector<FilterTap> taps) {
  for (FilterTap& tap : taps) {
    tap = {.from = tap.to, .to = tap.from, .shift = -tap.shift, .weight = tap.weight};
  }
  return taps;
}

// A channel is `period` rows of `row` doubles. The inputs lie in a buffer that extends them at both
// ends, so that every tap is one fixed offset, whatever the length of a row.
class StencilBank {
 public:
  StencilBank(std::vector<FilterTap> taps, Index period, Index row) : size_(period * row) {
    for (FilterTap& tap : taps) {
      tap.shift = (tap.shift % period + period + period / 2) % period - period / 2;
      before_ = std::max(before_, -tap.shift * row);
      after_ = std::max(after_, tap.shift * row);
      n_inputs_ = std::max(n_inputs_, tap.from + 1);
    }
    std::map<Index, std::array<double, 2>> weights;
    for (const FilterTap& tap : taps) {
      weights[start(tap.from) + tap.shift * row][tap.to] += tap.weight;
    }
    terms_.assign(weights.begin(), weights.end());
  }

  Index buffer_size() const { return n_inputs_ * (before_ + size_ + after_); }

  // Where in the buffer the caller puts an input channel.
  Index start(Index channel) const { return channel * (before_ + size_ + after_) + before_; }

  // Writes the first `wanted` doubles of each output, and by default all.
  template <std::size_t kOutputs>
  void operator()(double* buffer, std::array<double*, kOutputs> outputs,
                  std::optional<Index> wanted = {}) const {
    for (Index channel = 0; channel < n_inputs_; ++channel) {
      double* input = buffer + start(channel);
      std::copy_n(input + size_ - before_, before_, input - before_);
      std::copy_n(input, after_, input + size_);
    }
    const Index end = wanted.value_or(size_);
    Index done = filter<simd::Pack, kPacksAtOnce>(buffer, 0, end, outputs);
    done = filter<simd::Pack, 1>(buffer, done, end, outputs);
    filter<double, 1>(buffer, done, end, outputs);
  }

 private:
  static constexpr Index kPacksAtOnce = 4;  // enough independent sums to hide their latency

  // Works from `first` in steps of kCount values of type T, and returns where it stopped.
  template <class T, Index kCount, std::size_t kOutputs>
  Index filter(const double* buffer, Index first, Index end,
               std::array<double*, kOutputs> outputs) const {
    constexpr Index kSize = simd::Cursor<T>::kSize;
    for (; first + kCount * kSize <= end; first += kCount * kSize) {
      T sums[kCount][kOutputs] = {};
      for (const auto& [offset, weights] : terms_) {
#pragma GCC unroll 4
        for (Index k = 0; k < kCount; ++k) {
          const T value = simd::Cursor<T>{first + k * kSize}(buffer + offset);
#pragma GCC unroll 2
          for (std::size_t to = 0; to < kOutputs; ++to) sums[k][to] += weights[to] * value;
        }
      }
#pragma GCC unroll 4
      for (Index k = 0; k < kCount; ++k) {
#pragma GCC unroll 2
        for (std::size_t to = 0; to < kOutputs; ++to) {
          simd::Cursor<T>{first + k * kSize}.store(outputs[to], sums[k][to]);
        }
      }
    }
    return first;
  }

  Index size_, before_ = 0, after_ = 0, n_inputs_ = 1;
  std::vector<std::pair<Index, std::array<double, 2>>> terms_;  // an offset, and its weights
};

}  // namespace linvex
