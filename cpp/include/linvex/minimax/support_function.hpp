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

  // Returns psi(y), for y > 0, and overwrites `out`.
  double differentiate(In y, Derivatives& out) const {
    double value = 0;
    out.rank_ones.clear();
    for (const auto& [first, size, q] : blocks_) {
      const auto part = y.segment(first, size);
      Out gradient = out.gradient.segment(first, size);
      if (q == 1) {
        value += gradient.setOnes().dot(part);  // unlike sum(), the same at any alignment
        continue;
      }
      const double top = part.maxCoeff();
      raise(gradient = part / top, q - 1);
      const double norm = top * std::pow(gradient.dot(part) / top, 1 / q);
      gradient *= std::pow(top / norm, q - 1);
      out.diagonal.segment(first, size) = (q - 1) * gradient.cwiseQuotient(part.cwiseMax(1e-300));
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
