// The products of a dense matrix in either order and either precision. All sums are in double
// precision.
#pragma once

#include "linvex/operators/form.hpp"
#include "linvex/runtime/linalg/strip_gram.hpp"
#include "linvex/runtime/singles.hpp"
#include "linvex/runtime/threads/team.hpp"

namespace linvex {

// In memory it is `lines` lines of `length` entries: a column-major matrix S, which is the matrix
// or its transpose.
template <class Entry>
class DenseView {
 public:
  using Real = typename Eigen::NumTraits<Entry>::Real;
  using Scalar = std::conditional_t<Eigen::NumTraits<Entry>::IsComplex, Complex, double>;

  DenseView(const Entry* entries, Index length, Index lines)
      : entries_(entries), length_(length), lines_(lines) {}

  const Entry* line(Index j) const { return entries_ + j * length_; }

  // out = op(S) in, with op 'N' or 'T', for `count` vectors one after another.
  void multiply(char op, Index count, const Scalar* in, Scalar* out) const {
    if constexpr (std::is_same_v<Entry, float>) {
      if (count == 1) return multiply_by_lines(op, in, out);
    }
    if constexpr (std::is_same_v<Entry, double>) {
      // The team forms the Gram matrix of so few lines, and BLAS's threads would spin in its way.
      const bool shared = lines_ <= kMostOwnColumns && Team::parts(double(length_ * lines_)) > 1;
      if (count == 1 && shared) return multiply_by_lines(op, in, out);
      if (op == 'T' && count > 1 && skinny_products(entries_, length_, lines_, in, count, out)) {
        return;
      }
    }
    const Index inputs = op == 'N' ? lines_ : length_, outputs = op == 'N' ? length_ : lines_;
    each_tile(op, [&](const Tile& tile) {
      const Scalar* from = in + tile.first_input;
      Scalar* to = out + tile.first_output;
      const double beta = tile.first_input > 0;
      if (count == 1) {
        blas::gemv(op, tile.length, tile.lines, 1, tile.entries, tile.length, from, beta, to);
      } else {
        blas::gemm(op, 'N', tile.outputs, count, tile.inputs, 1, tile.entries, tile.length, from,
                   inputs, beta, to, outputs);
      }
    });
  }

  // The same for vectors that are the columns of row-major arrays.
  void multiply_interleaved(char op, Index count, const Scalar* in, Scalar* out) const {
    if (count == 1) return multiply(op, 1, in, out);
    each_tile(op, [&](const Tile& tile) {
      blas::gemm('N', op == 'N' ? 'T' : 'N', count, tile.outputs, tile.inputs, 1,
                 in + tile.first_input * count, count, tile.entries, tile.length,
                 tile.first_input > 0, out + tile.first_output * count, count);
    });
  }

 private:
  // A part of S in double precision, and the entries of the vectors that it links.
  struct Tile {
    const Scalar* entries;
    Index length, lines, first_input, inputs, first_output, outputs;
  };

  template <class Use>
  void each_tile(char op, Use use) const {
    const auto tile = [=](const Scalar* entries, Index top, Index length, Index left, Index lines) {
      return op == 'N' ? Tile{entries, length, lines, left, lines, top, length}
                       : Tile{entries, length, lines, top, length, left, lines};
    };
    if constexpr (std::is_same_v<Entry, Scalar>) {
      use(tile(entries_, 0, length_, 0, lines_));
    } else {
      constexpr Index kLength = 512, kLines = 64;  // a tile stays in the second-level cache
      std::vector<Scalar> copy(std::min(kLength, length_) * std::min(kLines, lines_));
      for (Index left = 0; left < lines_; left += kLines) {
        for (Index top = 0; top < length_; top += kLength) {
          Interrupt::poll();
          const Index length = std::min(kLength, length_ - top);
          const Index lines = std::min(kLines, lines_ - left);
          for (Index j = 0; j < lines; ++j) {
            std::copy_n(line(left + j) + top, length, &copy[j * length]);
          }
          use(tile(copy.data(), top, length, left, lines));
        }
      }
    }
  }

  void multiply_by_lines(char op, const double* in, double* out) const {
    Interrupt::poll_before(blas::flops<double>(length_, lines_, 1));
    const Index parts = Team::parts(double(length_ * lines_));
    if (op == 'T') {
      return Team::split(lines_, parts, [&](Index, Index first, Index end) {
        for (Index j = first; j < end; ++j) out[j] = simd::dot(line(j), in, length_);
      });
    }
    Team::sum(lines_, parts, VectorView(out, length_), [&](Index first, Index end, double* sums) {
      for (Index j = first; j < end; ++j) {
        if (in[j] != 0) simd::add_scaled(in[j], line(j), sums, length_);
      }
    });
  }

  const Entry* entries_;
  Index length_, lines_;
};

}  // namespace linvex
