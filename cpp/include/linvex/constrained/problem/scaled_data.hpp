// The operator, the norm and b, brought to unit scale; and how far products with them can be
// trusted.
#pragma once

#include "linvex/constrained/problem/certificate.hpp"
#include "linvex/constrained/problem/screen.hpp"
#include "linvex/constrained/problem/units.hpp"
#include "linvex/methods/composite.hpp"
#include "linvex/operators/algebra.hpp"
#include "linvex/prox/norm.hpp"

namespace linvex {

class ScaledData : public CompositeProblem {
 public:
  const Operator& matrix() const override { return *a_; }
  const Vector& target() const override { return b_; }
  const Norm& norm() const { return *norm_; }
  virtual double ridge() const { return 0; }

  // A^H r as far as a proof needs it. Where it is rough, that leaves its dual norm as it is.
  enum class Detail { exact, rough_below_top };
  Detail adjoint_for_proof(In r, Out g) {
    ++progress.products;
    if (ridge() == 0 && screened_adjoint(*a_, *norm_, r, g)) return Detail::rough_below_top;
    a_->adjoint(r, g);
    return Detail::exact;
  }

  // A^H b: exactly, and as it is at hand.
  const Vector& correlation() {
    if (correlation_detail_ != Detail::exact) {
      Vector exact(a_->cols());
      adjoint(b_, exact);
      correlation_.swap(exact);
      correlation_detail_ = Detail::exact;
    }
    return correlation_;
  }
  const Vector& known_correlation() const { return correlation_; }
  Detail correlation_detail() const { return correlation_detail_; }

  const Vector& column_norms() {
    if (column_norms_.size() == 0) {
      column_norms_ = a_->column_norms();
      if (!a_->stored()) progress.products += Operator::kProbes;
    }
    return column_norms_;
  }

  // The rounding error of b - A x, if it is more than a feasible point is forgiven; else 0.
  double residual_noise(In x, double most_forgiven = kInfinity) {
    const double forgiven = std::min(forgiven_noise(), most_forgiven);
    if (!columns_known() && accuracy_.precision * accuracy_.gain * x.norm() <= forgiven) return 0;
    // What a transform makes of a zero column is the rounding error of its longest one.
    Vector sizes = column_norms();
    if (!a_->stored()) std::ranges::replace(sizes, 0.0, sizes.maxCoeff());
    const double noise = accuracy_.precision * sizes.cwiseProduct(x).norm();
    return noise <= forgiven ? 0 : noise;
  }

 protected:
  // A^H r, with its dual norm, and the length of an error that must be allowed for.
  struct Correlation {
    In entries;
    double dual_norm, error = 0;
  };

  ScaledData(OperatorPtr a, ProductAccuracy accuracy, NormPtr norm, In b)
      : a_(std::move(a)),
        accuracy_(accuracy),
        norm_(std::move(norm)),
        units_{Units::exponent_for(b), 0, {}},
        b_(b * std::ldexp(1.0, units_.b_exponent)),
        b_length_(b_.norm()) {}

  // Computes A^H b, and scales A if fourth powers of its entries could leave the range of doubles.
  void correlate() {
    constexpr int kHarmlessExponent = 60;
    if (correlation_.size() > 0) return;
    Vector correlation(a_->cols());
    correlation_detail_ = adjoint_for_proof(b_, correlation);
    if (!simd::all_finite(correlation.data(), a_->cols())) {
      throw std::range_error("products with A overflow double precision; rescale A");
    }
    correlation_ = std::move(correlation);
    const int exponent = Units::exponent_for(correlation_);
    if (std::abs(exponent) < kHarmlessExponent) return;
    const double scale = std::ldexp(1.0, exponent);
    units_.a_exponent = exponent;
    a_ = std::make_shared<Rescaled>(a_, exponent);
    accuracy_.gain *= scale;
    correlation_ *= scale;
  }

  // To z with x = scales * z, whose norm this is.
  void change_variables(NormPtr norm, Vector scales) {
    norm_ = std::move(norm);
    a_ = std::make_shared<ScaledColumns>(a_, scales);
    correlation_.array() *= scales.array();
    column_norms_.array() *= scales.array();
    units_.column_scales = std::move(scales);
  }

  // Writes A^H r, after bringing r to a scale at which it can be squared; false unless finite.
  bool correlate_afresh(Vector& r, Out g, Detail enough) {
    if (!simd::all_finite(r.data(), r.size())) return false;
    if (!is_moderate(r.norm())) Units::shift(r, Units::exponent_for(r));
    if (enough == Detail::exact) {
      adjoint(r, g);
    } else {
      adjoint_for_proof(r, g);
    }
    return simd::all_finite(g.data(), g.size());
  }

  double forgiven_noise() const {
    constexpr double kFewRoundings = 10;  // for an operator in single precision

    return std::max(kForgivenNoise, kFewRoundings * accuracy_.precision) * b_length_;
  }

  bool columns_known() const { return column_norms_.size() > 0; }

  // The error of an entry of A^H r from products that underflow.
  double underflow_noise() const {
    const double least = std::numeric_limits<double>::denorm_min();
    return units_.a_exponent > 0 ? std::ldexp(least, units_.a_exponent) * double(b_.size()) : 0;
  }

  // The rounding of an entry of g as if every column were as long as |A|, provided that this costs
  // the gap next to nothing. It spares most solves a pass for the column norms.
  std::optional<double> rough_noise(double dual_norm, double r_length, double tol) {
    constexpr double kShareOfTol = 1e-4, kUsualTol = 1e-6;
    if (columns_known()) return std::nullopt;
    if (dual_of_ones_ == 0) dual_of_ones_ = norm_->dual_of_unit_entries(a_->cols());
    const double noise = accuracy_.precision * accuracy_.gain * r_length + underflow_noise();
    const double affordable = kShareOfTol * std::min(tol, kUsualTol) * dual_norm;
    return noise * dual_of_ones_ <= affordable ? std::optional(noise) : std::nullopt;
  }

  // Calls `use` with g made safe: as if its rounding had all gone the way that raises c°.
  template <class Use>
  auto allow_for_rounding(In g, double dual_norm, double r_length, double tol, Use use) {
    if (const std::optional<double> noise = rough_noise(dual_norm, r_length, tol)) {
      return use({g, dual_norm + *noise * dual_of_ones_, *noise * std::sqrt(double(g.size()))});
    }
    Scratch noise(g.size()), moved(g.size());
    noise = accuracy_.precision * r_length * column_norms();
    noise.array() += underflow_noise();
    if (!simd::all_finite(noise.data(), noise.size())) return use({g, kInfinity, kInfinity});
    const NormForm form = norm_->form();
    const double scale = unit_scale(noise.maxCoeff()), error = (scale * noise).norm() / scale;
    // A spectral norm is at most the length.
    if (form.kind == NormForm::spectral) return use({g, dual_norm + error, error});
    for (Index j = 0; j < g.size(); ++j) {
      moved[j] = g[j] + (form.nonneg ? noise[j] : std::copysign(noise[j], g[j]));
    }
    const double safe = std::max(dual_norm, norm_->dual(moved));
    // Larger entries have a larger prox only if the norm depends on their sizes alone.
    return form.kind == NormForm::opaque ? use({g, safe, error}) : use({moved, safe});
  }

  OperatorPtr a_;
  ProductAccuracy accuracy_;
  NormPtr norm_;
  Units units_;
  Vector b_, correlation_;
  double b_length_;

 private:
  Detail correlation_detail_ = Detail::exact;
  Vector column_norms_;
  double dual_of_ones_ = 0;
};

}  // namespace linvex
