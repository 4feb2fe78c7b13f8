// psi(y) for y >= 0: a sum of lq norms over consecutive blocks, the support function of the set
// that bounds an ellitope's quadratic forms.
#pragma once

#include "linvex/prox/powers.hpp"

namespace linvex {

// A gradient, and a Hessian of the form diag(diagonal) + sum coefficient * vector vector^T.
struct Derivatives {
  Vector gradient, diagonal;
  std::vector<std::pair<double, Vector>> rank_ones;

  explicit Derivatives(Index n) : gradient(Vector::Zero(n)), diagonal(Vector::Zero(n)) {}

  void add_hessian_to(Matrix& hessian) const {
    hessian.diagonal() += diagonal;
    for (const auto& [coefficient, u] : rank_ones) {
      for (Index j = 0; j < u.size(); ++j) hessian.col(j) += (coefficient * u[j]) * u;
    }
  }
};

class SupportFunction {
 public:
  struct Block {
    Index first, size;
    double q;
  };

  explicit SupportFunction(std::vector<Block> blocks = {}) : blocks_(std::move(blocks)) {}

  bool linear() const {
    return std::ranges::all_of(blocks_, [](const Block& block) { return block.q == 1; });
  }

  double value(In y) const {
    double total = 0;
    Vector powers;
    for (const auto& [first, size, q] : blocks_) {
      const auto part = y.segment(first, size);
      const double top = part.maxCoeff();
      if (top == 0) continue;
      powers.setOnes(size);  // a dot product, unlike sum(), is the same at any alignment
      if (q == 1) {
        total += powers.dot(part);
        continue;
      }
      powers = part / top;
      raise(powers, q - 1);
      total += top * std::pow(powers.dot(part) / top, 1 / q);
    }
    return total;
  }

  // Returns psi(y), for y > 0, and overwrites `out`.
  double differentiate(In y, Derivatives& out) const {
    double value = 0;
    out.rank_ones.clear();
    for (const auto& [first, size, q] : blocks_) {
      const auto part = y.segment(first, size);
      Out gradient = out.gradient.segment(first, size);
      if (q == 1) {
        gradient.setOnes();
        value += gradient.dot(part);
        continue;
      }
      const double top = part.maxCoeff();
      gradient = part / top;
      raise(gradient, q - 1);
      const double norm = top * std::pow(gradient.dot(part) / top, 1 / q);
      gradient *= std::pow(top / norm, q - 1);
      out.diagonal.segment(first, size) =
          (q - 1) * gradient.cwiseQuotient(part.cwiseMax(kNearZero));
      out.rank_ones.emplace_back(-(q - 1) / norm, Vector::Zero(y.size()));
      out.rank_ones.back().second.segment(first, size) = gradient;
      value += norm;
    }
    return value;
  }

 private:
  std::vector<Block> blocks_;
};

}  // namespace linvex
