// A dense real matrix in 16-bit integers, whose products read a quarter of the bytes. Their errors
// have a worst-case bound, so they can prove that a column is far from the strongest.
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
    Vector total(1);
    Team::sum(lines, Team::parts(double(length * lines)), total,
              [&](Index first, Index end, double* sum) { *sum = round_lines(view, first, end); });
    squares_ = total[0];
  }

  // Of all the entries of the matrix. The sketch is void unless this is finite.
  double sum_of_squares() const { return squares_; }

  double adjoint(In r, Out g) const override {
    constexpr double kMargin = 1.01;  // for the rounding of the bound itself, and of the scales
    Interrupt::poll_before(double(length_ * units_.size()));
    const double squared = r.squaredNorm();
    if (!(squared < kInfinity)) return kInfinity;
    return kMargin * (by_rows_ ? add_rows(r, g) : multiply_columns(r, unit_for(squared), g));
  }

 private:
  using Short [[gnu::may_alias]] = std::int16_t;
  static constexpr Index kPerDouble = 4, kBlock = kPerDouble * simd::kLanes;
  static constexpr Index kTogether = 4;     // lines that share each load of the other vector
  static constexpr double kLength = 32000;  // of a rounded line; products then fit in 32 bits

  static const Short* shorts(const double* data) { return reinterpret_cast<const Short*>(data); }
  const Short* line(Index j) const {
    return shorts(storage_.data()) + std::min(j, units_.size() - 1) * length_;
  }

  static double unit_for(double squared) {
    constexpr double kLeastLength = 1e-100;  // far above that of a line whose squares underflow
    return std::max(std::sqrt(squared), kLeastLength) / kLength;
  }

  Index parts() const { return Team::parts(double(storage_.size())); }

  // Returns the sum of their squares.
  double round_lines(const DenseView<double>& view, Index first, Index end) {
    if (first == end) return 0;
    double squared = simd::dot(view.line(first), view.line(first), used_), total = 0;
    for (Index j = first; j < end; ++j) {
      total += squared;
      units_[j] = unit_for(squared);
      double* out = &storage_[j * length_ / kPerDouble];
      squared = round_line(view.line(j), units_[j], view.line(std::min(j + 1, end - 1)), out);
    }
    return total;
  }

  // Where add_group() leaves the sum of entry i. The packs of a block are stored interleaved.
  static Index place_of_sum(Index i) {
    const Index stored = i % simd::kLanes * kPerDouble + i % kBlock / simd::kLanes;
    return i / kBlock * kBlock + stored % 2 * (kBlock / 2) + stored / 2;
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
    const double scale = 1 / unit;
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

  // The sums are exact. In their units, a column and r each move by at most sqrt(m) / 2, so their
  // product by at most sqrt(m) kLength + m / 4.
  double multiply_columns(In r, double unit, Out g) const {
    Vector packed(length_ / kPerDouble);
    round_line(r.data(), unit, r.data(), packed.data());
    const Short* rounded = shorts(packed.data());
    Team::split(g.size(), parts(), [&](Index, Index first, Index end) {
      for (Index j = first; j < end; j += kTogether) {
        const std::array<int, kTogether> sums = products(j, rounded);
        for (Index k = j; k < std::min(j + kTogether, end); ++k) {
          g[k] = sums[k - j] * (unit * units_[k]);
        }
      }
    });
    return units_.maxCoeff() * unit * (std::sqrt(double(used_)) * kLength + double(used_) / 4);
  }

  std::array<int, kTogether> products(Index first, const Short* vector) const {
    const Short *a = line(first), *b = line(first + 1), *c = line(first + 2), *d = line(first + 3);
    std::array<int, kTogether> sums{};
    for (Index i = 0; i < (length_ & -kBlock); ++i) {
      sums[0] += a[i] * vector[i];
      sums[1] += b[i] * vector[i];
      sums[2] += c[i] * vector[i];
      sums[3] += d[i] * vector[i];
    }
    return sums;
  }

  // An entry is at most kLength units and errs by half of one. Its term is rounded to single
  // precision at most twice, and then once by the sum of every row.
  double add_rows(In r, Out g) const {
    const Index groups = (r.size() + kTogether - 1) / kTogether;
    Vector factors = Vector::Zero(groups * kTogether);
    factors.head(r.size()) = r.cwiseProduct(units_);
    const double size = std::max(factors.lpNorm<1>(), kNearZero);
    const Eigen::VectorXf shares = (factors / size).cast<float>();
    Team::sum(groups, parts(), g, [&](Index first, Index end, double* out) {
      Eigen::VectorXf sums = Eigen::VectorXf::Zero(length_);
      for (Index j = first * kTogether; j < end * kTogether; j += kTogether) {
        add_group(j, shares.segment<kTogether>(j), sums.data());
      }
      for (Index i = 0; i < used_; ++i) out[i] = 0x1p-16 * size * sums[place_of_sum(i)];
    });
    return size * (0.5 + kLength * std::expm1(double(r.size() + 2) * 0x1p-24));
  }

  // A lane of 32 bits holds two entries. Each becomes a float as the upper half, times 2^16.
  void add_group(Index first, const Eigen::Vector4f shares, float* sums) const {
    using Pairs = simd::PackOf<std::uint32_t>;
    using Signed = simd::PackOf<std::int32_t>;
    using Floats = simd::PackOf<float>;
    const std::array lines{line(first), line(first + 1), line(first + 2), line(first + 3)};
    for (Index i = 0, end = length_; i < end; i += kBlock) {
      Floats even = simd::load(sums + i), odd = simd::load(sums + i + kBlock / 2);
#pragma GCC unroll 4
      for (Index k = 0; k < kTogether; ++k) {
        Pairs pairs;
        std::memcpy(&pairs, lines[k] + i, sizeof pairs);
        even += shares[k] * __builtin_convertvector(Signed(pairs << 16), Floats);
        odd += shares[k] * __builtin_convertvector(Signed(pairs & 0xffff0000), Floats);
      }
      simd::store(sums + i, even);
      simd::store(sums + i + kBlock / 2, odd);
    }
  }

  Index length_, used_;
  bool by_rows_;
  Scratch storage_;
  Vector units_;
  double squares_;
};

}  // namespace linvex
