// A dictionary and its Gram matrix in single precision, which halves the traffic of pricing.
#pragma once

#include "linvex/constrained/batch/dictionary.hpp"
#include "linvex/runtime/lanes.hpp"
#include "linvex/runtime/singles.hpp"

namespace linvex {

class SingleGram {
 public:
  using Floats = simd::PackOf<float>;
  static constexpr Index kLanes = 2 * simd::kLanes, kPacks = 8;
  static constexpr Index kBlock = kPacks * kLanes;  // entries of g that are summed in registers
  static constexpr double kRounding = std::numeric_limits<float>::epsilon() / 2;

  explicit SingleGram(const Dictionary& atoms)
      : m_(atoms.m()),
        height_((atoms.n() + kBlock - 1) / kBlock * kBlock),
        kept_bits_(atoms.nonneg() ? ~0 : std::numeric_limits<std::int32_t>::max()),
        transposed_(Eigen::MatrixXf::Zero(height_, m_)),
        gram_(Eigen::MatrixXf::Zero(height_ + kStagger, atoms.n())) {
    const Matrix transposed = atoms.matrix().transpose();
    for (Index i = 0; i < m_; ++i)
      simd::narrow(&transposed(0, i), 1, &transposed_(0, i), atoms.n());
    for (Index j = 0; j < atoms.n(); ++j)
      simd::narrow(&atoms.gram()(0, j), 1, &gram_(0, j), atoms.n());
  }

  // Of every vector of correlations: zeros fill its last block.
  Index height() const { return height_; }
  Index blocks() const { return height_ / kBlock; }
  const float* column(Index j) const { return &gram_(0, j); }

  // c = A^T b, for so many consecutive vectors.
  void correlate(const float* b, Index count, float* c) const {
    static const Routine sgemm("sgemm");
    sgemm('N', 'N', height_, count, m_, 1.0F, transposed_.data(), height_, b, m_, 0.0F, c, height_);
  }

  // Writes the scores of c - G x, which are their sizes or, for x >= 0, their values; and the
  // largest of 0 and those of each block. A NaN in c is never the largest.
  void price(const float* c, std::span<const Index> support, const float* x, float* scores,
             float* tops) const {
    for (Index first = 0; first < height_; first += kBlock) {
      std::array<Floats, kPacks> g;
#pragma GCC unroll 8
      for (Index k = 0; k < kPacks; ++k) g[k] = simd::load(c + first + k * kLanes);
      for (std::size_t i = 0; i < support.size(); ++i) {
        const float* entries = column(support[i]) + first;
#pragma GCC unroll 8
        for (Index k = 0; k < kPacks; ++k) g[k] -= x[i] * simd::load(entries + k * kLanes);
      }
      Floats top{};
#pragma GCC unroll 8
      for (Index k = 0; k < kPacks; ++k) {
        const Floats score = Floats(Bits(g[k]) & kept_bits_);
        std::memcpy(scores + first + k * kLanes, &score, sizeof(score));
        top = simd::max(score, top);
      }
      tops[first / kBlock] = largest(top);
    }
  }

  // The position of a score that occurs in this block.
  static Index find(const float* scores, Index block, float score) {
    Floats places, found{};
    for (Index lane = 0; lane < kLanes; ++lane) places[lane] = float(lane);
#pragma GCC unroll 8
    for (Index k = 0; k < kPacks; ++k) {
      const Bits here = simd::load(scores + block * kBlock + k * kLanes) == score;
      found = simd::max(Floats(here & Bits(places + float(k * kLanes))), found);
    }
    return block * kBlock + Index(largest(found));
  }

 private:
  static constexpr Index kStagger = 16;  // a cache line, so that columns do not share their sets

  using Bits = decltype(Floats{} < Floats{});

  static float largest(Floats pack) {
#pragma GCC unroll 4
    for (Index half = kLanes / 2; half > 0; half /= 2) {
      Floats swapped;
#pragma GCC unroll 16
      for (Index lane = 0; lane < kLanes; ++lane) swapped[lane] = pack[lane ^ half];
      pack = simd::max(pack, swapped);
    }
    return pack[0];
  }

  Index m_, height_;
  std::int32_t kept_bits_;
  Eigen::MatrixXf transposed_, gram_;
};

}  // namespace linvex
