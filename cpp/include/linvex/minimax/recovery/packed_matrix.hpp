// A matrix that is stored once in the order in which products read it. BLAS does that in every
// call, which is most of its time for a few columns. Each column of a product is also the same to
// the last bit, whichever others come with it.
#pragma once

#include "linvex/runtime/lanes.hpp"
#include "linvex/runtime/linalg/lapack.hpp"

namespace linvex {

template <class Real>
class PackedMatrix {
 public:
  explicit PackedMatrix(const Matrix& a)
      : rows_(a.rows()), cols_(a.cols()), entries_((rows_ + kStrip - 1) / kStrip * kStrip, cols_) {
    Real* next = entries_.data();
    for (Index start = 0; start < cols_; start += kDepth) {
      for (Index top = 0; top < rows_; top += kStrip) {
        for (Index j = start; j < std::min(start + kDepth, cols_); ++j, next += kStrip) {
          for (Index i = 0; i < kStrip; ++i) next[i] = top + i < rows_ ? Real(a(top + i, j)) : 0;
        }
      }
    }
  }

  Index rows() const { return rows_; }
  Index cols() const { return cols_; }

  // out = A x, or out += A x, for `count` contiguous columns.
  void multiply(const Real* x, Index count, Real* out, bool add = false) const {
    const Real* block = entries_.data();
    for (Index start = 0; start < cols_; start += kDepth, add = true) {
      const Index depth = std::min(kDepth, cols_ - start);
      Interrupt::poll_before(blas::flops<double>(rows_, count, depth));
      for (Index top = 0; top < rows_; top += kStrip, block += kStrip * depth) {
        const Pass pass{block, depth, std::min(kStrip, rows_ - top), add};
        Index j = 0;
        for (; j + kWidth <= count; j += kWidth)
          tile<kWidth>(pass, x + j * cols_ + start, out + j * rows_ + top);
        for (; j < count; ++j) tile<1>(pass, x + j * cols_ + start, out + j * rows_ + top);
      }
    }
  }

 private:
  using Pack = simd::PackOf<Real>;
  static constexpr Index kLanes = sizeof(Pack) / sizeof(Real);
  // The sums of a tile, a column of its strip and an entry of x fill sixteen registers.
  static constexpr Index kPacks = 3, kWidth = 4, kStrip = kPacks * kLanes;
  static constexpr Index kDepth = 128;  // a block of a strip then stays in the first cache

  struct Pass {
    const Real* block;
    Index depth, height;
    bool add;
  };

  template <Index kCount>
  void tile(const Pass& pass, const Real* x, Real* out) const {
    Pack sums[kCount][kPacks] = {};
    const Real* column = pass.block;
    const Index stride = cols_;
    for (const Real* const end = x + pass.depth; x < end; ++x, column += kStrip) {
      const Pack strip[kPacks] = {simd::load(column), simd::load(column + kLanes),
                                  simd::load(column + 2 * kLanes)};
#pragma GCC unroll 4
      for (Index j = 0; j < kCount; ++j) {
#pragma GCC unroll 3
        for (Index p = 0; p < kPacks; ++p) sums[j][p] += strip[p] * x[j * stride];
      }
    }
#pragma GCC unroll 4
    for (Index j = 0; j < kCount; ++j) {
#pragma GCC unroll 3
      for (Index p = 0; p < kPacks; ++p)
        store(sums[j][p], pass.height - p * kLanes, pass.add, out + j * rows_, p * kLanes);
    }
  }

  [[gnu::always_inline]] static void store(Pack sum, Index height, bool add, Real* out, Index at) {
    if (height < kLanes) return store_part(sum, height, add, out, at);
    if (add) sum += simd::load(out + at);
    simd::store(out + at, sum);
  }

  [[gnu::noinline]] static void store_part(Pack sum, Index height, bool add, Real* out, Index at) {
    for (Index i = 0; i < height; ++i) out[at + i] = add ? out[at + i] + sum[i] : sum[i];
  }

  Index rows_, cols_;
  MatrixOf<Real> entries_;
};

}  // namespace linvex
