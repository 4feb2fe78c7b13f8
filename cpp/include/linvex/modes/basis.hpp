// The modes of given rates, each with a peak of 1. A mode is the product of a table over the blocks
// of time and one within a block, so a product with all of them is one small matrix product.
#pragma once

#include "linvex/modes/record.hpp"

namespace linvex::modes {

class Basis {
 public:
  const Record& record;
  const Index modes;
  Rates rates;     // of the poles: the modes', and then the conjugates of those that are pairs
  Indices owners;  // the mode of each pole

  Basis(const Record& its_record, Rates wanted)
      : record(its_record),
        modes(std::ssize(wanted)),
        rates(std::move(wanted)),
        powers_(modes, std::bit_width(std::size_t(record.block * record.blocks))),
        fine_(modes, record.block),
        coarse_(modes, record.blocks) {
    constexpr double kFaded = -80;  // nats; less would lead to slow, subnormal products
    for (Index k = 0; k < modes; ++k) {
      rates[k] = record.admissible(rates[k]);
      owners.push_back(k);
      for (Index bit = 0; bit < powers_.cols(); ++bit) {
        const Complex exponent = std::conj(rates[k]) * double(Index{1} << bit);
        powers_(k, bit) = exponent.real() < kFaded ? 0 : std::exp(exponent);
      }
      fine_(k, 0) = 1;
      coarse_(k, 0) = std::exp(-std::conj(rates[k]) * double(record.origin(rates[k])));
    }
    fill(fine_, 0);
    fill(coarse_, std::countr_zero(std::size_t(record.block)));
    for (Index k = 0; k < modes; ++k) {
      if (!record.is_pair(rates[k])) continue;
      rates.push_back(std::conj(rates[k]));
      owners.push_back(k);
    }
  }

  Index order() const { return std::ssize(rates); }

  // B^H series, with B the poles' columns. The series are laid out as a group's values are.
  ComplexMatrix correlate(const Matrix& series) const {
    const Index blocks = record.blocks, count = blocks * series.cols();
    ComplexMatrix parts(modes, count), sums = ComplexMatrix::Zero(order(), series.cols());
    if (record.is_real()) {
      blas::gemm('N', 'N', 2 * modes, count, record.block, 1, doubles(fine_), 2 * modes,
                 series.data(), record.block, 0, tall::doubles(parts).data(), 2 * modes);
    } else {
      blas::gemm('N', 'N', modes, count, record.block, 1, fine_.data(), modes,
                 as_complex(series.data()), record.block, 0, parts.data(), modes);
    }
    for (Index c = 0; c < series.cols(); ++c) {
      for (Index b = 0; b < blocks; ++b)
        sums.col(c).head(modes) += coarse_.col(b).cwiseProduct(parts.col(c * blocks + b));
      for (Index k = modes; k < order(); ++k) sums(k, c) = std::conj(sums(owners[k], c));
    }
    return sums;
  }

  // series -= B sizes, at the group's times.
  void subtract(const ComplexMatrix& sizes, const Group& group, Matrix& series) const {
    const Index blocks = record.blocks, count = blocks * series.cols(), width = record.width;
    ComplexMatrix parts(modes, count);
    for (Index c = 0; c < series.cols(); ++c) {
      Eigen::VectorXcd own = sizes.col(c).head(modes);
      for (Index k = modes; k < order(); ++k) own[owners[k]] += std::conj(sizes(k, c));
      for (Index b = 0; b < blocks; ++b)
        parts.col(c * blocks + b) = coarse_.col(b).conjugate().cwiseProduct(own);
    }
    if (record.is_real()) {
      blas::gemm('T', 'N', record.block, count, 2 * modes, -1, doubles(fine_), 2 * modes,
                 doubles(parts), 2 * modes, 1, series.data(), record.block);
    } else {
      blas::gemm('C', 'N', record.block, count, modes, -1, fine_.data(), modes, parts.data(), modes,
                 1, as_complex(series.data()), record.block);
    }
    series.bottomRows(series.rows() - record.span * width).setZero();
    for (Index c = 0; c < series.cols(); ++c) {
      for (Index t : group.missing) series(t * width, c) = series((t + 1) * width - 1, c) = 0;
    }
  }

  // The columns at these times, above `extra` rows of zeros. For real data they are real: a pair
  // has the real and the imaginary part of its mode.
  template <class Scalar>
  MatrixOf<Scalar> columns(const Indices& times, Index extra = 0) const {
    const Index count = std::ssize(times);
    MatrixOf<Scalar> out(count + extra, order());
    for (Index k = 0; k < order(); ++k) {
      for (Index i = 0; i < count; ++i) {
        const Complex value = at(owners[k], times[i]);
        if constexpr (kIsComplex<Scalar>) {
          out(i, k) = value;
        } else {
          out(i, k) = k < modes ? value.real() : value.imag();
        }
      }
      out.col(k).tail(extra).setZero();
    }
    return out;
  }

  // T^H a, for the matrix T with B = columns() T. The rows of `a` may repeat the poles.
  ComplexMatrix to_poles(ComplexMatrix a) const {
    for (Index c = 0; c < a.cols(); ++c) {
      for (Index first = 0; first < a.rows(); first += order()) {
        for (Index k = modes; k < order(); ++k) {
          const Complex real = a(first + owners[k], c), turned = Complex(0, 1) * a(first + k, c);
          a(first + owners[k], c) = real - turned;
          a(first + k, c) = real + turned;
        }
      }
    }
    return a;
  }

  // T^-1 a.
  ComplexMatrix sizes_of(ComplexMatrix a) const {
    for (Index k = modes; k < order(); ++k) {
      a.row(k) *= 0.5;
      a.row(owners[k]) *= 0.5;
    }
    return to_poles(std::move(a));
  }

  // The matrices B^H diag(t^p) B over the whole span, for p below `count`, in closed form.
  std::vector<ComplexMatrix> moments(Index count) const {
    std::vector<ComplexMatrix> out(count, ComplexMatrix(order(), order()));
    Rates first(order()), last(order()), pole(order());
    for (Index k = 0; k < order(); ++k) {
      first[k] = at(k, 0);
      last[k] = at(k, record.span);
      pole[k] = power(k, 0);
    }
    // Geometric sums lose digits if their ratio is nearer to 1 than this many radians a record.
    constexpr double kLeastTurn = 8;
    const double span = double(record.span);
    for (Index j = 0; j < order(); ++j) {
      for (Index i = j; i < order(); ++i) {
        const Complex ratio = std::conj(pole[i]) * pole[j], head = std::conj(first[i]) * first[j];
        const Sums sums = std::norm(1.0 - ratio) * span * span < square(kLeastTurn)
                              ? by_doubling(i, j, head, count)
                              : geometric(ratio, head, std::conj(last[i]) * last[j], count);
        for (Index p = 0; p < count; ++p) {
          out[p](j, i) = std::conj(sums[p]);
          out[p](i, j) = sums[p];
        }
      }
    }
    return out;
  }

 private:
  using Sums = std::array<Complex, 5>;  // of t^p times a product of two modes

  static const double* doubles(const ComplexMatrix& a) {
    return reinterpret_cast<const double*>(a.data());
  }

  // Each entry is a product of exact powers, one for each bit of its place.
  void fill(ComplexMatrix& table, Index first_bit) const {
    for (Index j = 1; j < table.cols(); ++j) {
      const Index bit = std::bit_width(std::size_t(j)) - 1;
      table.col(j) = table.col(j - (Index{1} << bit)).cwiseProduct(powers_.col(first_bit + bit));
    }
  }

  Complex power(Index pole, Index bit) const {
    const Complex stored = powers_(owners[pole], bit);
    return pole < modes ? std::conj(stored) : stored;
  }

  Complex at(Index pole, Index t) const {
    const Index k = owners[pole], shift = std::countr_zero(std::size_t(record.block));
    const Complex stored = coarse_(k, t >> shift) * fine_(k, t & (record.block - 1));
    return pole < modes ? std::conj(stored) : stored;
  }

  // From the sums of t^p f(t) to those of (t + by)^p f(t).
  static Sums shifted(Sums sums, double by, Index count) {
    for (Index pass = 1; pass < count; ++pass) {
      for (Index p = count - 1; p >= pass; --p) sums[p] += by * sums[p - 1];
    }
    return sums;
  }

  // With S(p) the sum over t < n of t^p head ratio^t, and `tail` its term at n without the power:
  // ratio * shifted(S, 1)(p) = S(p) - 0^p head + n^p tail.
  Sums geometric(Complex ratio, Complex head, Complex tail, Index count) const {
    constexpr double kBinomials[5][4] = {{}, {1}, {1, 2}, {1, 3, 3}, {1, 4, 6, 4}};
    const Complex inverse = std::conj(1.0 - ratio) / std::norm(1.0 - ratio);
    Sums sums{(head - tail) * inverse};
    for (Index p = 1; p < count; ++p) {
      Complex lower = 0;
      for (Index q = 0; q < p; ++q) lower += kBinomials[p][q] * sums[q];
      tail *= double(record.span);
      sums[p] = (ratio * lower - tail) * inverse;
    }
    return sums;
  }

  // The same from runs of 1, 2, 4, ... samples, with no cancellation.
  Sums by_doubling(Index i, Index j, Complex head, Index count) const {
    Sums run{head}, total{};
    for (Index bit = 0; record.span >> bit; ++bit) {
      const Complex factor = std::conj(power(i, bit)) * power(j, bit);
      const auto after_run = [&](const Sums& later) {
        Sums both = shifted(later, double(Index{1} << bit), count);
        for (Index p = 0; p < count; ++p) both[p] = run[p] + factor * both[p];
        return both;
      };
      if (record.span >> bit & 1) total = after_run(total);
      run = after_run(run);
    }
    return total;
  }

  // Conjugated, with a row for each mode: at the times 2^j, j and j blocks.
  ComplexMatrix powers_, fine_, coarse_;
};

}  // namespace linvex::modes
