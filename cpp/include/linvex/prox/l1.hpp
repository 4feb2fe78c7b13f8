// The weighted sum of the lengths of blocks: the l1 norm, real or complex, and the group norms.
#pragma once

#include "linvex/prox/blocks.hpp"
#include "linvex/prox/threshold.hpp"

namespace linvex {

class L1Norm final : public Norm {
 public:
  // `weights` are positive, one per block, or empty for ones. `nonneg` adds the constraint x >= 0.
  explicit L1Norm(Blocks blocks, Vector weights = {}, bool nonneg = false)
      : blocks_(std::move(blocks)),
        weights_(std::move(weights)),
        masses_(weights_.cwiseAbs2()),
        nonneg_(nonneg),
        tame_weights_(!weighted() || weights_.minCoeff() > kLeastTameWeight) {}

  bool scalar() const { return blocks_.scalar(); }
  bool nonneg() const { return nonneg_; }
  bool weighted() const { return weights_.size() > 0; }
  double weight(Index block) const { return weighted() ? weights_[block] : 1; }

  NormForm form() const override {
    return {.kind = NormForm::sum, .blocks = &blocks_, .weights = &weights_, .nonneg = nonneg_};
  }

  double value(In x) const override {
    if (nonneg_ && x.minCoeff() < 0) return kInfinity;
    if (scalar()) {
      return simd::sum(x.size(), [data = x.data(), weights = weights()](auto at) {
        return weights ? at(weights) * simd::abs(at(data)) : simd::abs(at(data));
      });
    }
    Scratch lengths(blocks_.count());
    blocks_.lengths(x, lengths);
    return total(lengths);
  }

  double dual(In g) const override {
    if (plain()) return simd::max_abs(g.data(), g.size());
    if (scalar()) {
      return simd::largest(g.size(),
                           [data = g.data(), weights = weights(), nonneg = nonneg_](auto at) {
                             const auto pull = nonneg ? at(data) : simd::abs(at(data));
                             return weights ? pull / at(weights) : pull;
                           });
    }
    if (blocks_.pairs()) {
      const double *data = g.data(), *masses = this->masses();
      const double squared = simd::largest(blocks_.count(), [=](auto at) {
        const auto [re, im] = at.parts(data);
        return masses ? (re * re + im * im) / at(masses) : re * re + im * im;
      });
      if (moderate(squared)) return std::sqrt(squared);
    }
    const Levels levels(*this, g);
    return simd::max_abs(levels.data(), blocks_.count());
  }

  double prox(In v, double t, Out out) const override {
    if (plain()) return soft_threshold(v.data(), t, out.data(), v.size());
    if (scalar()) return soften_entries(v, t, out);
    if (blocks_.pairs()) {
      const double *data = v.data(), *weights = this->weights();
      const auto [size, squared] =
          simd::sums<2>(blocks_.count(), [=, to = out.data()](auto at, auto& total) {
            const auto [re, im] = at.parts(data);
            const auto weight = weights ? at(weights) : at.all(1),
                       length = simd::sqrt(re * re + im * im);
            const auto kept = simd::max(length - t * weight, at.all(0)),
                       factor = kept / (length + kNearZero);
            at.store_parts(to, factor * re, factor * im);
            total[0] += weight * kept;
            total[1] += length * length;
          });
      if (moderate(squared)) return size;
    }
    return soften(v, Levels(*this, v), t, out);
  }

  double project(In v, double radius, Out out, double hint = 0) const override {
    if (plain()) {
      const double t = ThresholdSearch::solve(v.data(), nullptr, v.size(), radius, 0, hint);
      return t + 0 * soft_threshold(v.data(), t, out.data(), v.size());  // NaN unless v is finite
    }
    return threshold(v, radius, 0, out, hint);
  }

  // out = argmin t c(x)^2 + |x - v|^2 / 2; returns the threshold 2 t c(out). `hint` guesses it.
  double prox_squared(In v, double t, Out out, double hint = 0) const {
    if (t > 0) return threshold(v, 0, 1 / (2 * t), out, hint);
    prox(v, 0, out);
    return 0;
  }

  void shrink(In v, double distance, Out x, Out rest) const override {
    const Levels levels(*this, v);
    const double outside = nonneg_ ? v.cwiseMin(0.0).squaredNorm() : 0;
    const double t = clipping_level(levels.data(), masses(), blocks_.count(),
                                    std::sqrt(std::max(square(distance) - outside, 0.0)));
    soften(v, levels, t, x);
    Scratch clipped(blocks_.count());
    for (Index k = 0; k < clipped.size(); ++k) {
      clipped[k] = std::min(levels.lengths[k], t * weight(k));
    }
    blocks_.resize(v, levels.lengths, clipped, rest);
    if (nonneg_) rest += v.cwiseMin(0.0);
  }

  void atom(In g, Out out) const override {
    const Levels levels(*this, g);
    const Index top =
        std::max_element(levels.data(), levels.data() + blocks_.count()) - levels.data();
    Scratch wanted(blocks_.count());
    wanted.setZero();
    wanted[top] = 1 / weight(top);
    blocks_.resize(g, levels.lengths, wanted, out);
  }

  NormPtr equilibrated(In column_norms, Vector& scales) const override {
    Vector weights = blocks_.equalising_scales(column_norms, scales);
    if (weighted()) weights.array() *= weights_.array();
    return std::make_shared<L1Norm>(blocks_, std::move(weights), nonneg_);
  }

  bool prox_derivative(In v, double t, SparseColumns& z) const override {
    const Levels levels(*this, v);
    const SparseColumns members = scalar() ? SparseColumns() : blocks_.members();
    for (Index k = 0; k < blocks_.count(); ++k) {
      if (levels.data()[k] <= t) continue;
      if (scalar()) {
        z.add(k, 1);
        z.end_column();
      } else {
        const double across = std::sqrt(1 - t / levels.data()[k]);
        add_block_derivative(members, k, v, levels.lengths[k], across, 1, z);
      }
    }
    return true;
  }

  // out = sign(v) (|v| - t)_+; returns the sum of |out|.
  static double soft_threshold(const double* v, double t, double* out, Index n) {
    // A huge result would only push v out of the cache.
    constexpr Index kLeastStreamed = 1 << 19;  // 4 MiB
    const bool streamed = n >= kLeastStreamed && reinterpret_cast<std::uintptr_t>(out) % 16 == 0;
    const double size = simd::sum(n, [=](auto at) {
      const auto shrunk = at(v) - simd::clip(at(v), at.all(t));
      streamed ? at.stream(out, shrunk) : at.store(out, shrunk);
      return simd::abs(shrunk);
    });
    if (streamed) simd::fence();
    return size;
  }

 private:
  // Within these ranges, squares and their quotients stay far from the ends of double precision.
  static constexpr double kLeastTameWeight = 1e-30, kLeastSquare = 1e-100, kLargestSquare = 1e200;

  // The lengths of the blocks, and the thresholds length / weight at which they vanish.
  struct Levels {
    Scratch lengths, ratios;

    Levels(const L1Norm& norm, In v) : lengths(norm.blocks_.count()), ratios(norm.weights_.size()) {
      if (norm.nonneg_) {
        lengths = v.cwiseMax(0.0);
      } else {
        norm.blocks_.lengths(v, lengths);
      }
      if (norm.weighted()) ratios = lengths.cwiseQuotient(norm.weights_);
    }
    const double* data() const { return ratios.size() ? ratios.data() : lengths.data(); }
  };

  // Whether a fused pass over complex entries was safe from overflow and underflow.
  bool moderate(double squared) const {
    return tame_weights_ && squared > kLeastSquare && squared < kLargestSquare;
  }

  bool plain() const { return scalar() && !weighted() && !nonneg_; }
  const double* weights() const { return weighted() ? weights_.data() : nullptr; }
  const double* masses() const { return weighted() ? masses_.data() : nullptr; }
  double total(In lengths) const {
    if (weighted()) return simd::dot(lengths.data(), weights_.data(), lengths.size());
    return simd::sum(lengths.size(), [data = lengths.data()](auto at) { return at(data); });
  }

  double threshold(In v, double radius, double slope, Out out, double hint) const {
    const Levels levels(*this, v);
    const double t =
        ThresholdSearch::solve(levels.data(), masses(), blocks_.count(), radius, slope, hint);
    soften(v, levels, t, out);
    return t;
  }

  double soften_entries(In v, double t, Out out) const {
    const double *data = v.data(), *weights = this->weights();
    return simd::sum(v.size(), [=, to = out.data(), nonneg = nonneg_](auto at) {
      const auto weight = weights ? at(weights) : at.all(1), limit = t * weight;
      const auto shrunk =
          at(data) - (nonneg ? simd::min(at(data), limit) : simd::clip(at(data), limit));
      at.store(to, shrunk);
      return weight * simd::abs(shrunk);
    });
  }

  double soften(In v, const Levels& levels, double t, Out out) const {
    Scratch wanted(blocks_.count());
    wanted = (ConstVectorView(levels.data(), blocks_.count()).array() - t).max(0.0);
    if (weighted()) wanted.array() *= weights_.array();
    const double size = total(wanted);
    blocks_.resize(v, levels.lengths, wanted, out);
    return size;
  }

  Blocks blocks_;
  Vector weights_, masses_;  // a mass is a squared weight
  bool nonneg_, tame_weights_;
};

}  // namespace linvex
