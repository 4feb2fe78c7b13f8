// The three-dimensional Lorentz cone t >= |(x, y)|, and its Nesterov-Todd scaling.
#pragma once

#include "linvex/runtime/types.hpp"

namespace linvex {

struct Lorentz {
  double t = 0, x = 0, y = 0;

  Lorentz operator+(Lorentz o) const { return {t + o.t, x + o.x, y + o.y}; }
  Lorentz operator-(Lorentz o) const { return {t - o.t, x - o.x, y - o.y}; }
  Lorentz operator*(double factor) const { return {factor * t, factor * x, factor * y}; }
  double dot(Lorentz o) const { return t * o.t + x * o.x + y * o.y; }
  Lorentz reflected() const { return {t, -x, -y}; }
  double determinant() const { return dot(reflected()); }

  // The Jordan product, and the solution z of (*this) o z = product.
  Lorentz times(Lorentz o) const { return {dot(o), t * o.x + o.t * x, t * o.y + o.t * y}; }
  Lorentz into(Lorentz product) const {
    const double head = reflected().dot(product) / determinant(), inverse = 1 / t;
    return {head, (product.x - head * x) * inverse, (product.y - head * y) * inverse};
  }

  // One over the step along d that reaches the boundary; at most 0 if none does.
  double inverse_reach(Lorentz d) const {
    const double cross = reflected().dot(d), own = determinant();
    return (std::sqrt(std::max(square(cross) - d.determinant() * own, 0.0)) - cross) / own;
  }
};

// The symmetric W with W s = W^-1 z = centre. W^2 = eta^2 (2 w w^T - diag(1, -1, -1)).
struct ConeScaling {
  Lorentz w, centre;
  double eta = 0;
  // W^2 = head (1, lean)(1, lean)^T + a 2 x 2 block, which remains once t is eliminated.
  double head = 0, lean_x = 0, lean_y = 0;

  ConeScaling() = default;
  ConeScaling(Lorentz s, Lorentz z) {
    const double s_size = std::sqrt(s.determinant()), z_size = std::sqrt(z.determinant());
    const Lorentz s_unit = s * (1 / s_size), z_unit = z * (1 / z_size);
    w = (z_unit + s_unit.reflected()) * (1 / std::sqrt(2 + 2 * s_unit.dot(z_unit)));
    eta = std::sqrt(z_size / s_size);
    bend_ = 1 / (1 + w.t);
    flatten_ = 1 / (2 * square(w.t) - 1);
    centre = (*this)(s);
    head = square(eta) / flatten_;
    lean_x = 2 * w.t * w.x * flatten_;
    lean_y = 2 * w.t * w.y * flatten_;
  }

  Lorentz operator()(Lorentz v) const {
    const double tail = w.x * v.x + w.y * v.y, along = v.t + tail * bend_;
    return Lorentz{w.t * v.t + tail, v.x + along * w.x, v.y + along * w.y} * eta;
  }

  // {xx, xy, yy} of that block, eta^2 (I - 2 flatten w w^T), and of its square root.
  std::array<double, 3> block() const { return less_outer(square(eta), 2 * flatten_); }
  std::array<double, 3> block_root() const {
    return less_outer(eta, 2 * flatten_ / (1 + std::sqrt(flatten_)));
  }

 private:
  std::array<double, 3> less_outer(double scale, double factor) const {
    return {scale * (1 - factor * w.x * w.x), -scale * factor * w.x * w.y,
            scale * (1 - factor * w.y * w.y)};
  }

  double bend_ = 0, flatten_ = 0;
};

}  // namespace linvex
