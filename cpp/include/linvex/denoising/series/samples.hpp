// Interleaved doubles as real or complex samples, for the steps that multiply them.
#pragma once

#include "linvex/runtime/linalg/lapack.hpp"
#include "linvex/runtime/simd.hpp"

namespace linvex::series {

template <class Scalar>
using VectorOf = Eigen::Matrix<Scalar, Eigen::Dynamic, 1>;

template <class Scalar>
inline constexpr Index kEntryWidth = kIsComplex<Scalar> ? 2 : 1;

template <class Scalar>
Eigen::Map<const VectorOf<Scalar>> as_samples(const double* data, Index doubles) {
  return {reinterpret_cast<const Scalar*>(data), doubles / kEntryWidth<Scalar>};
}

template <class Scalar>
ConstVectorView as_doubles(const VectorOf<Scalar>& samples) {
  return {reinterpret_cast<const double*>(samples.data()), samples.size() * kEntryWidth<Scalar>};
}

// The sum of conj(a[k]) b[k].
inline double inner(const double* a, const double* b, Index n) { return simd::dot(a, b, n); }
inline Complex inner(const Complex* a, const Complex* b, Index n) {
  const auto [real, imag] = simd::sums<2>(n, [=](auto at, auto& total) {
    const auto left = at.parts(reinterpret_cast<const double*>(a));
    const auto right = at.parts(reinterpret_cast<const double*>(b));
    total[0] += left[0] * right[0] + left[1] * right[1];
    total[1] += left[0] * right[1] - left[1] * right[0];
  });
  return {real, imag};
}

template <class Scalar>
double energy(const Scalar* samples, Index n) {
  const double* doubles = reinterpret_cast<const double*>(samples);
  return simd::dot(doubles, doubles, n * kEntryWidth<Scalar>);
}

template <class Scalar>
struct Centred {
  Scalar mean = 0;
  VectorOf<Scalar> deviations;

  Centred(const Scalar* samples, Index n) : deviations(n) {
    for (Index t = 0; t < n; ++t) mean += samples[t];
    mean /= double(n);
    for (Index t = 0; t < n; ++t) deviations[t] = samples[t] - mean;
  }
};

}  // namespace linvex::series
