// The weights of a real l1 norm. Columns divided by them leave a problem in the plain l1 norm.
#pragma once

#include "linvex/operators/operator.hpp"
#include "linvex/prox/norm.hpp"

namespace linvex {

class EntryWeights {
 public:
  EntryWeights() = default;
  explicit EntryWeights(const Norm& norm) : nonneg_(norm.form().nonneg) {
    const Vector& weights = *norm.form().weights;
    if (weights.size() == 0) return;
    weights_ = weights.data();
    least_ = weights.minCoeff();
  }

  bool nonneg() const { return nonneg_; }
  double least() const { return least_; }
  double operator[](Index j) const { return weights_ ? weights_[j] : 1; }

  void write_columns(const Operator& a, const Indices& chosen, double* out) const {
    a.columns(chosen, out);
    for (Index c = 0; weights_ && c < std::ssize(chosen); ++c) {
      VectorView(out + c * a.rows(), a.rows()) /= weights_[chosen[c]];
    }
  }

  // How strongly each entry pulls at x = 0, given g = A^H r. The largest is c°(g).
  void score(In g, Vector& scores) const {
    if (nonneg_) {
      scores = g;
    } else {
      scores = g.cwiseAbs();
    }
    for (Index j = 0; weights_ && j < g.size(); ++j) scores[j] /= weights_[j];
  }

 private:
  const double* weights_ = nullptr;  // the norm's own
  double least_ = 1;
  bool nonneg_ = false;
};

}  // namespace linvex
