// The largest weighted length of a block: the l-infinity norm, real or complex.
#pragma once

#include "linvex/prox/l1.hpp"

namespace linvex {

class LInfNorm final : public Norm {
 public:
  explicit LInfNorm(Blocks blocks) : LInfNorm(blocks, Vector::Ones(blocks.count())) {}

  // max_k length_k / reach_k: the unit ball gives block k the radius reach_k.
  LInfNorm(Blocks blocks, Vector reach)
      : blocks_(blocks),
        reach_(std::move(reach)),
        polar_(std::move(blocks), (reach_.array() == 1).all() ? Vector() : reach_) {}

  NormForm form() const override {
    return {.kind = NormForm::largest, .blocks = &blocks_, .weights = &reach_};
  }

  double value(In x) const override { return polar_.dual(x); }
  double dual(In g) const override { return polar_.value(g); }

  // Moreau: the prox clips at the threshold of the projection on the polar ball.
  double prox(In v, double t, Out out) const override {
    const double level = polar_.project(v, t, out);
    clip(v, level, out);
    return level;
  }

  double project(In v, double radius, Out out, double /*hint*/ = 0) const override {
    const double t = polar_.prox(v, radius, out);
    clip(v, radius, out);
    return t;
  }

  void atom(In g, Out out) const override {
    Scratch lengths(blocks_.count()), wanted(blocks_.count());
    blocks_.lengths(g, lengths);
    wanted = reach_;
    blocks_.resize(g, lengths, wanted, out);
  }

  NormPtr equilibrated(In column_norms, Vector& scales) const override {
    const Vector factors = blocks_.equalising_scales(column_norms, scales);
    return std::make_shared<LInfNorm>(blocks_, reach_.cwiseQuotient(factors));
  }

  // Free blocks follow v; clipped ones turn with it and share one common change of length.
  bool prox_derivative(In v, double t, SparseColumns& z) const override {
    Scratch lengths(blocks_.count()), projected(v.size());
    const double level = polar_.project(v, t, projected);
    if (level == 0) return true;
    blocks_.lengths(v, lengths);
    const SparseColumns members = blocks_.members();
    const auto clipped = [&](Index k) { return lengths[k] > level * reach_[k]; };
    double mass = 0;
    for (Index k = 0; k < blocks_.count(); ++k) {
      const double across = clipped(k) ? std::sqrt(level * reach_[k] / lengths[k]) : 1;
      add_block_derivative(members, k, v, lengths[k], across, clipped(k) ? 0 : 1, z);
      if (clipped(k)) mass += square(reach_[k]);
    }
    for (Index i = 0; i < v.size(); ++i) {
      const Index k = blocks_.block_of(i);
      if (clipped(k)) z.add(i, v[i] / lengths[k] * reach_[k] / std::sqrt(mass));
    }
    z.end_column();
    return true;
  }

 private:
  void clip(In v, double level, Out out) const {
    if (blocks_.scalar()) {
      out = v.cwiseMin(level * reach_).cwiseMax(-level * reach_);
      return;
    }
    Scratch lengths(blocks_.count()), wanted(blocks_.count());
    blocks_.lengths(v, lengths);
    wanted = lengths.cwiseMin(level * reach_);
    blocks_.resize(v, lengths, wanted, out);
  }

  Blocks blocks_;
  Vector reach_;
  L1Norm polar_;
};

}  // namespace linvex
