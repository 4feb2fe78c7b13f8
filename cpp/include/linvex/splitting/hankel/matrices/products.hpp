// The matrix H(sequence) + left right^H, known only through FFTs and its factors.
#pragma once

#include "linvex/operators/hankel.hpp"
#include "linvex/runtime/fft/fft.hpp"
#include "linvex/splitting/hankel/matrices/tall.hpp"

namespace linvex {

template <class Scalar>
class HankelTransforms {
 public:
  using Dense = MatrixOf<Scalar>;
  const HankelShape shape;
  Index* products;  // counts the vectors that are multiplied

  HankelTransforms(HankelShape its_shape, Index* counter)
      : shape(its_shape),
        products(counter),
        period_(2 * fast_length((shape.n + 1) / 2)),
        transform_({period_}, shape.width),
        bins_(transform_.spectrum_doubles()) {}

  // The spectrum of each channel of a sequence, scaled for the inverse transform.
  Matrix spectra(In sequence) const {
    const Index channels = shape.outputs * shape.inputs;
    Matrix all(bins_, channels);
    for (Index c = 0; c < channels; ++c)
      analyse(reinterpret_cast<const Scalar*>(sequence.data()) + c,
              {.step = channels, .count = shape.n}, &all(0, c));
    return all / double(period_);
  }

  // H v or H^H v, for op 'N' or 'C'. Both are correlations:
  // sum_j x[i + j] w[j] has the spectrum X conj(fft(conj(w))).
  Dense multiply(char op, const Matrix& gains, const Dense& v) const {
    const bool adjoint = op == 'C';
    const Index from = adjoint ? shape.outputs : shape.inputs,
                to = adjoint ? shape.inputs : shape.outputs;
    Dense out(adjoint ? shape.columns() : shape.rows(), v.cols());
    Matrix inputs(bins_, from);
    Scratch sum(bins_), term(bins_);
    for (Index k = 0; k < v.cols(); ++k) {
      Interrupt::poll();
      for (Index j = 0; j < from; ++j)
        analyse(&v(j, k), {.step = from, .count = v.rows() / from, .conjugate = !adjoint},
                &inputs(0, j));
      for (Index i = 0; i < to; ++i) {
        for (Index j = 0; j < from; ++j) {
          const double* gain = &gains(0, adjoint ? j * shape.inputs + i : i * shape.inputs + j);
          multiply_spectra(gain, &inputs(0, j), true, (j == 0 ? sum : term).data(), bins_ / 2);
          if (j > 0) sum += term;
        }
        synthesise(sum.data(), &out(i, k),
                   {.step = to, .count = out.rows() / to, .conjugate = adjoint});
      }
      ++*products;
    }
    return out;
  }

  // H^*(left right^H), a sum of convolutions.
  Vector fold(const Dense& left, const Dense& right) const {
    const Index channels = shape.outputs * shape.inputs;
    Matrix sums = Matrix::Zero(bins_, channels), rights(bins_, shape.inputs);
    Scratch one_left(bins_), term(bins_);
    for (Index k = 0; k < left.cols(); ++k) {
      Interrupt::poll();
      for (Index j = 0; j < shape.inputs; ++j)
        analyse(&right(j, k),
                {.step = shape.inputs, .count = shape.block_columns(), .conjugate = true},
                &rights(0, j));
      for (Index i = 0; i < shape.outputs; ++i) {
        analyse(&left(i, k), {.step = shape.outputs, .count = shape.block_rows}, one_left.data());
        for (Index j = 0; j < shape.inputs; ++j) {
          multiply_spectra(one_left.data(), &rights(0, j), false, term.data(), bins_ / 2);
          sums.col(i * shape.inputs + j) += term;
        }
      }
      ++*products;
    }
    Vector sequence(shape.doubles());
    for (Index c = 0; c < channels; ++c)
      synthesise(&sums(0, c), reinterpret_cast<Scalar*>(sequence.data()) + c,
                 {.step = channels, .count = shape.n});
    return sequence / double(period_);
  }

 private:
  // How the samples of one channel lie in memory.
  struct Channel {
    Index step, count;
    bool conjugate = false;
  };

  void analyse(const Scalar* in, Channel channel, double* bins) const {
    const auto [step, count, conjugate] = channel;
    Scratch padded(period_ * shape.width);
    Scalar* samples = reinterpret_cast<Scalar*>(padded.data());
    for (Index i = 0; i < count; ++i)
      samples[i] = conjugate ? Eigen::numext::conj(in[i * step]) : in[i * step];
    std::fill(samples + count, samples + period_, Scalar(0));
    transform_.forward(padded.data(), bins);
  }

  void synthesise(double* bins, Scalar* out, Channel channel) const {
    const auto [step, count, conjugate] = channel;
    Scratch padded(period_ * shape.width);
    transform_.backward(bins, padded.data());
    const Scalar* samples = reinterpret_cast<const Scalar*>(padded.data());
    for (Index i = 0; i < count; ++i)
      out[i * step] = conjugate ? Eigen::numext::conj(samples[i]) : samples[i];
  }

  Index period_;
  FftPair transform_;
  Index bins_;
};

template <class Scalar>
class HankelPlusLowRank {
 public:
  using Dense = MatrixOf<Scalar>;

  // The factors, if any, must outlive this.
  HankelPlusLowRank(const HankelTransforms<Scalar>& transforms, In sequence,
                    const Dense* left = nullptr, const Dense* right = nullptr)
      : transforms_(transforms), gains_(transforms.spectra(sequence)), left_(left), right_(right) {}

  Dense times(const Dense& v) const { return multiply('N', v, left_, right_); }
  Dense adjoint_times(const Dense& u) const { return multiply('C', u, right_, left_); }

 private:
  Dense multiply(char op, const Dense& in, const Dense* outer, const Dense* inner) const {
    Dense out = transforms_.multiply(op, gains_, in);
    if (outer && outer->cols() > 0)
      tall::multiply(1, 'N', *outer, tall::product('C', *inner, in), 1, out);
    return out;
  }

  const HankelTransforms<Scalar>& transforms_;
  Matrix gains_;
  const Dense *left_, *right_;
};

}  // namespace linvex
