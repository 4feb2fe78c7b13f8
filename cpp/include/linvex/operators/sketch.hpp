// A dense real matrix in 16-bit integers. Its products read a quarter of the bytes, and serve only
// to choose columns.
#pragma once

#include <cstdint>

#include "linvex/operators/dense_view.hpp"

namespace linvex {

class ShortSketch final : public Sketch {
 public:
  // A larger one would be more than a thread keeps, and so be a copy to speak of. A matrix below
  // the least size is read from the second-level cache anyway.
  static bool suits(Index length, Index lines) {
    constexpr Index kFewestEntries = Index{1} << 17, kMostEntries = Index{1} << 23, kShortest = 64;
    const Index entries = length * lines;
    return length >= kShortest && entries >= kFewestEntries && entries <= kMostEntries;
  }

  // The lines are the rows of the matrix, or else its columns.
  ShortSketch(const DenseView<double>& view, Index length, Index lines, bool by_rows)
      : length_((length + kBlock - 1) / kBlock * kBlock),
        used_(length),
        by_rows_(by_rows),
        storage_(length_ * lines / kPerDouble),
        units_(lines) {
    double squared = simd::dot(view.line(0), view.line(0), used_);
    for (Index j = 0; j < lines; ++j) {
      units_[j] = unit_for(squared);
      double* out = &storage_[j * length_ / kPerDouble];
      squared = round_line(view.line(j), units_[j], view.line(std::min(j + 1, lines - 1)), out);
    }
  }

  double adjoint(In r, Out g) const override {
    return kDeviations * (by_rows_ ? add_rows(r, g) : multiply_columns(r, g));
  }

 private:
  using Short [[gnu::may_alias]] = std::int16_t;
  static constexpr Index kPerDouble = 4, kBlock = kPerDouble * simd::kLanes;
  static constexpr Index kTogether = 4;     // lines that share each load of the other vector
  static constexpr double kLength = 32000;  // of a rounded line; products then fit in 32 bits
  static constexpr double kDeviations = 2;  // units: five standard deviations of two roundings

  static const Short* shorts(const double* data) { return reinterpret_cast<const Short*>(data); }
  const Short* line(Index j) const {
    return shorts(storage_.data()) + std::min(j, units_.size() - 1) * length_;
  }

  // Infinite, so that no product is believed, if squares have left the range of doubles.
  static double unit_for(double squared) {
    if (squared == 0) return 0;
    return std::isnormal(squared) ? std::sqrt(squared) / kLength : kInfinity;
  }

  // Where entry i of a line is stored: the packs of a block are interleaved.
  static Index place(Index i) {
    return i / kBlock * kBlock + i % simd::kLanes * kPerDouble + i % kBlock / simd::kLanes;
  }

  static void round_block(const double* from, double scale, double* out) {
    using Bits = std::uint64_t __attribute__((vector_size(sizeof(simd::Pack))));
    // Adding this leaves the nearest integer, plus 2^15, in the last 16 bits of a double.
    constexpr double kShift = 0x1p52 + 0x1p15;
    const auto field = [=](Index k) {
      return Bits(scale * simd::Cursor<simd::Pack>{k * simd::kLanes}(from) + kShift);
    };
    const Bits all = (field(0) & 0xffff) | field(1) << 16 | field(2) << 32 | field(3) << 48;
    simd::Cursor<simd::Pack>{0}.store(out, simd::Pack(all ^ 0x8000'8000'8000'8000));
  }

  // Returns the squared length of `next`, which comes from memory meanwhile.
  double round_line(const double* from, double unit, const double* next, double* out) const {
    const double scale = unit > 0 ? 1 / unit : 0;
    const Index whole = used_ / kBlock * kBlock;
    std::array<simd::Pack, kPerDouble> squares{};
    for (Index i = 0; i < whole; i += kBlock) {
      round_block(from + i, scale, out + i / kPerDouble);
#pragma GCC unroll 4
      for (Index k = 0; k < kPerDouble; ++k) {
        const simd::Pack entries = simd::Cursor<simd::Pack>{i + k * simd::kLanes}(next);
        squares[k] += entries * entries;
      }
    }
    if (whole < used_) {
      std::array<double, kBlock> rest{};
      std::copy(from + whole, from + used_, rest.begin());
      round_block(rest.data(), scale, out + whole / kPerDouble);
    }
    const double total = simd::total((squares[0] + squares[1]) + (squares[2] + squares[3]));
    return total + simd::dot(next + whole, next + whole, used_ - whole);
  }

  // Each returns the effect of an error of one unit in every entry.
  double multiply_columns(In r, Out g) const {
    Vector packed(length_ / kPerDouble);
    const double unit = unit_for(r.squaredNorm());
    round_line(r.data(), unit, r.data(), packed.data());
    const Short* rounded = shorts(packed.data());
    for (Index j = 0; j < g.size(); j += kTogether) {
      const Short *a = line(j), *b = line(j + 1), *c = line(j + 2), *d = line(j + 3);
      std::array<int, kTogether> sums{};
      for (Index i = 0; i < (length_ & -kBlock); ++i) {
        sums[0] += a[i] * rounded[i];
        sums[1] += b[i] * rounded[i];
        sums[2] += c[i] * rounded[i];
        sums[3] += d[i] * rounded[i];
      }
      for (Index k = j; k < std::min(j + kTogether, g.size()); ++k) {
        g[k] = sums[k - j] * (unit * units_[k]);
      }
    }
    return units_.maxCoeff() * unit * kLength;
  }

  double add_rows(In r, Out g) const {
    Vector factors = Vector::Zero(r.size() + kTogether);
    factors.head(r.size()) = r.cwiseProduct(units_);
    const double error = factors.norm();
    if (error > 0) factors /= error;
    Eigen::VectorXf sums = Eigen::VectorXf::Zero(length_);
    for (Index j = 0; j < r.size(); j += kTogether) {
      const Short *a = line(j), *b = line(j + 1), *c = line(j + 2), *d = line(j + 3);
      const Eigen::Vector4f f = factors.segment<kTogether>(j).cast<float>();
      float* __restrict to = sums.data();
      for (Index i = 0; i < (length_ & -kBlock); ++i) {
        to[i] += (f[0] * a[i] + f[1] * b[i]) + (f[2] * c[i] + f[3] * d[i]);
      }
    }
    for (Index i = 0; i < used_; ++i) g[i] = error * sums[place(i)];
    return error;
  }

  Index length_, used_;
  bool by_rows_;
  Scratch storage_;
  Vector units_;
};

}  // namespace linvex
