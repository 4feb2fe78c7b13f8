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
      analyse(reinterpret_cast<const Scalar*>(sequence.data()) + c, channels, shape.n, false,
              &all(0, c));
    return all / double(period_);
  }

  // H v or H^H v. Both are correlations: sum_j x[i + j] w[j] has the spectrum X conj(fft(conj(w))).
  Dense multiply(const Matrix& gains, const Dense& v, bool adjoint) const {
    const Index from = adjoint ? shape.outputs : shape.inputs,
                to = adjoint ? shape.inputs : shape.outputs;
    Dense out(adjoint ? shape.columns() : shape.rows(), v.cols());
    Matrix inputs(bins_, from);
    Scratch sum(bins_), term(bins_);
    for (Index k = 0; k < v.cols(); ++k, ++*products) {
      Interrupt::poll();
      for (Index j = 0; j < from; ++j)
        analyse(&v(j, k), from, v.rows() / from, !adjoint, &inputs(0, j));
      for (Index i = 0; i < to; ++i) {
        for (Index j = 0; j < from; ++j) {
          const double* gain = &gains(0, adjoint ? j * shape.inputs + i : i * shape.inputs + j);
          multiply_spectra(gain, &inputs(0, j), true, (j == 0 ? sum : term).data(), bins_ / 2);
          if (j > 0) sum += term;
        }
        synthesise(sum.data(), adjoint, &out(i, k), to, out.rows() / to);
      }
    }
    return out;
  }

  // H^*(left right^H), a sum of convolutions.
  Vector fold(const Dense& left, const Dense& right) const {
    const Index channels = shape.outputs * shape.inputs;
    Matrix sums = Matrix::Zero(bins_, channels), rights(bins_, shape.inputs);
    Scratch one_left(bins_), term(bins_);
    for (Index k = 0; k < left.cols(); ++k, ++*products) {
      Interrupt::poll();
      for (Index j = 0; j < shape.inputs; ++j)
        analyse(&right(j, k), shape.inputs, shape.block_columns(), true, &rights(0, j));
      for (Index i = 0; i < shape.outputs; ++i) {
        analyse(&left(i, k), shape.outputs, shape.block_rows, false, one_left.data());
        for (Index j = 0; j < shape.inputs; ++j) {
          multiply_spectra(one_left.data(), &rights(0, j), false, term.data(), bins_ / 2);
          sums.col(i * shape.inputs + j) += term;
        }
      }
    }
    Vector sequence(shape.doubles());
    for (Index c = 0; c < channels; ++c)
      synthesise(&sums(0, c), false, reinterpret_cast<Scalar*>(sequence.data()) + c, channels,
                 shape.n);
    return sequence / double(period_);
  }

 private:
  void analyse(const Scalar* in, Index step, Index count, bool conjugate, double* bins) const {
    Scratch padded(period_ * shape.width);
    Scalar* samples = reinterpret_cast<Scalar*>(padded.data());
    for (Index i = 0; i < count; ++i)
      samples[i] = conjugate ? Eigen::numext::conj(in[i * step]) : in[i * step];
    std::fill(samples + count, samples + period_, Scalar(0));
    transform_.forward(padded.data(), bins);
  }

  void synthesise(double* bins, bool conjugate, Scalar* out, Index step, Index count) const {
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

  Dense times(const Dense& v) const { return multiply(v, false, left_, right_); }
  Dense adjoint_times(const Dense& u) const { return multiply(u, true, right_, left_); }

  // One pass of subspace iteration: updates the right singular vectors v; returns the left ones and
  // the singular values, which are never above the true ones.
  std::pair<Dense, Vector> refine(Dense& v) const {
    Dense u = times(v);
    tall::orthonormalise(u);
    v = adjoint_times(u);
    const lapack::Svd<Scalar> small(tall::orthonormalise(v), true);
    v = tall::product('N', v, small.u);
    return {tall::product('N', u, tall::adjoint(small.vh)), small.values};
  }

 private:
  Dense multiply(const Dense& in, bool adjoint, const Dense* outer, const Dense* inner) const {
    Dense out = transforms_.multiply(gains_, in, adjoint);
    if (outer && outer->cols() > 0)
      tall::multiply(1, 'N', *outer, tall::product('C', *inner, in), 1, out);
    return out;
  }

  const HankelTransforms<Scalar>& transforms_;
  Matrix gains_;
  const Dense *left_, *right_;
};

}  // namespace linvex
