// Vocabulary types. A complex vector is stored as interleaved doubles, so Re(a^H b) is a plain dot
// product and a method needs no complex version: only operators and norms know the `width` of an
// entry (1 real, 2 complex).
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <complex>
#include <limits>
#include <vector>

// Eigen 5 calls itself 3.5.
#if EIGEN_WORLD_VERSION != 3 || EIGEN_MAJOR_VERSION != 4
#error "linvex needs Eigen 3.4; Eigen 5 is not supported. `pip install cmeel-eigen==3.4.1` has one."
#endif

namespace linvex {

using Index = Eigen::Index;
using Complex = std::complex<double>;
using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
using Indices = std::vector<Index>;
using In = const Eigen::Ref<const Vector>&;
using Out = Eigen::Ref<Vector>;
using VectorView = Eigen::Map<Vector>;
using ConstVectorView = Eigen::Map<const Vector>;

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

// Floors that keep a divisor positive: one whose square is still a double, and one that is not.
inline constexpr double kTiny = 1e-100, kNearZero = 1e-300;

inline Complex* as_complex(double* data) { return reinterpret_cast<Complex*>(data); }
inline const Complex* as_complex(const double* data) {
  return reinterpret_cast<const Complex*>(data);
}

inline double square(double value) { return value * value; }

// The power of two that brings `size` into [1, 2). Scaling by it loses no digits.
inline double unit_scale(double size) {
  if (!(size > 0) || std::isinf(size)) return 1;
  return std::ldexp(1.0, std::clamp(-std::ilogb(size), -1022, 1022));
}

}  // namespace linvex
