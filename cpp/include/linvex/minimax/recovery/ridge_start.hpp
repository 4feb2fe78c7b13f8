// The first step of a recovery, which settles most observations: a ridge estimate x = G v, scaled
// into the set. v is the observation less the image of the set's centre, c = H' v are its
// contrasts, and the residual is |c - D x|_inf.
#pragma once

#include "linvex/minimax/design/forms.hpp"
#include "linvex/minimax/recovery/packed_matrix.hpp"
#include "linvex/runtime/singles.hpp"

namespace linvex {

// Shows, by one product in single precision, that an estimate which needed no scaling is settled.
// Its misfit is (H' - D G) v.
class ResidualScreen {
 public:
  // `rounding` is that of a residual in double precision, whatever v is.
  ResidualScreen(const Matrix& contrasts, const Matrix& d, const Matrix& gain, double rounding)
      : ResidualScreen(design::stacked(contrasts - design::product('N', d, 'N', gain),
                                       strongest(contrasts, d)),
                       d.rows(), rounding) {
    // Of G v, of D G, and of the contrasts themselves.
    slope_ += design::kRounding * double(gain.rows() + gain.cols()) *
              (longest_row(d) * longest_row(gain) + longest_row(contrasts)) *
              std::sqrt(double(gain.rows()));
  }

  // Calls visit(j, bound) for each column whose residual is surely below `bound` <= 1, rounding
  // included, and below that of x = 0.
  template <class Visit>
  void each_settled(const Matrix& v, Visit visit) const {
    Eigen::MatrixXf narrow(v.rows(), v.cols()), images(rows_.rows(), v.cols());
    Vector lengths = design::column_energies(v).cwiseSqrt();
    for (Index j = 0; j < v.cols(); ++j)
      simd::narrow(v.col(j).data(), unit_scale(lengths[j]), narrow.col(j).data(), v.rows());
    rows_.multiply(narrow.data(), v.cols(), images.data());
    for (Index j = 0; j < v.cols(); ++j) {
      if (!(lengths[j] > kTiny && lengths[j] < 1 / kTiny)) continue;  // its squares are in range
      const double unit = 1 / (scale_ * unit_scale(lengths[j]));
      const double doubt = slope_ * lengths[j] + rounding_;
      const auto sizes = images.col(j).cwiseAbs();
      const double bound = unit * sizes.head(n_misfits_).maxCoeff() + doubt;
      if (bound <= 1 && bound < unit * sizes.tail(sizes.size() - n_misfits_).maxCoeff() - doubt)
        visit(j, bound);
    }
  }

 private:
  ResidualScreen(const Matrix& rows, Index n_misfits, double rounding)
      : scale_(unit_scale(design::max_abs(rows))),
        rows_(flushed(rows * scale_)),
        n_misfits_(n_misfits),
        rounding_(rounding) {
    // The worst case of a sum in single precision, twice over; that covers the flushed entries.
    slope_ = std::numeric_limits<float>::epsilon() * double(rows.cols() + 3) * longest_row(rows);
    if (!simd::all_finite(rows.data(), rows.size())) slope_ = kInfinity;
  }

  static Matrix flushed(const Matrix& a) {
    constexpr double kNegligible = 1e-15;  // subnormal products are slow
    return a.unaryExpr([](double entry) { return std::abs(entry) < kNegligible ? 0 : entry; });
  }

  static double longest_row(const Matrix& a) {
    const double scale = unit_scale(design::max_abs(a));
    const Vector squares = design::row_energies(a * scale, Vector::Ones(a.cols()));
    return std::sqrt(design::largest(squares)) / scale;
  }

  // The few contrasts that signals move most. One of them nearly always exceeds the residual.
  static Matrix strongest(const Matrix& contrasts, const Matrix& d) {
    constexpr Index kFew = 8;
    Vector sizes = design::row_energies(d, Vector::Ones(d.cols()));
    Matrix few(std::min(kFew, d.rows()), contrasts.cols());
    for (Index k = 0; k < few.rows(); ++k) {
      double* const top = std::max_element(sizes.data(), sizes.data() + sizes.size());
      few.row(k) = contrasts.row(top - sizes.data());
      *top = -1;
    }
    return few;
  }

  double scale_;
  PackedMatrix<float> rows_;
  Index n_misfits_;
  double rounding_, slope_;  // the error is at most rounding + slope |v|
};

class RidgeStart {
 public:
  // One column or entry for each observation. An open one gets x = 0, with its residual.
  struct Outputs {
    double *signals, *contrasts, *residuals, *roundings;
    bool* is_open;
  };

  // x = ridge c. `rounding` is what D x and the centre may add to a residual.
  RidgeStart(const Matrix& h, const Matrix& d, const Matrix& ridge, design::Forms signals,
             Vector centre_image, double rounding)
      : RidgeStart(design::transposed(h), d, ridge, std::move(signals), rounding) {
    centre_image_ = std::move(centre_image);
  }

  Index n_observed() const { return contrasts_.cols(); }
  Index n_contrasts() const { return contrasts_.rows(); }
  Index n() const { return gain_.rows(); }

  // Unless `exact`, a settled observation may get only its signal, and a bound for its residual.
  void operator()(const double* observations, Index first, Index count, bool exact,
                  const Outputs& out) const {
    Matrix v = Eigen::Map<const Matrix>(observations + first * n_observed(), n_observed(), count);
    if (centre_image_.size() > 0) v.colwise() -= centre_image_;
    Matrix c = screen_ ? Matrix() : times(contrasts_, v), x = times(gain_, screen_ ? v : c);
    const Vector gauges = squared_gauges(x);
    std::fill_n(out.is_open + first, count, true);
    if (screen_ && !exact) {
      screen_->each_settled(v, [&](Index j, double bound) {
        if (!(gauges[j] <= 1)) return;
        std::copy_n(x.col(j).data(), n(), out.signals + (first + j) * n());
        out.residuals[first + j] = bound;
        out.roundings[first + j] = rounding_;
        out.is_open[first + j] = false;
      });
    }
    Indices left;
    for (Index j = 0; j < count; ++j) {
      if (!out.is_open[first + j]) continue;
      const double scale = gauges[j] <= 1 ? 1 : 1 / std::sqrt(gauges[j]);
      x.col(left.size()) = scale * x.col(j);
      v.col(left.size()) = v.col(j);
      left.push_back(first + j);
    }
    if (screen_) c = times(contrasts_, v, std::ssize(left));
    const Matrix images = times(d_, x, std::ssize(left));
    for (Index k = 0; k < std::ssize(left); ++k)
      judge(left[k], x.col(k).data(), c.col(k).data(), images.col(k).data(), out);
  }

 private:
  // For a tall H it is cheaper to form the contrasts first, and nothing is left to screen.
  RidgeStart(const Matrix& contrasts, const Matrix& d, const Matrix& ridge, design::Forms signals,
             double rounding)
      : signals_(std::move(signals)),
        contrasts_(contrasts),
        d_(d),
        factor_(signals_.factor()),
        gain_(Matrix()),
        rounding_(rounding) {
    if (2 * contrasts.cols() > 3 * contrasts.rows()) {
      gain_ = PackedMatrix<double>(ridge);
      return;
    }
    const Matrix gain = design::product('N', ridge, 'N', contrasts);
    gain_ = PackedMatrix<double>(gain);
    screen_.emplace(contrasts, d, gain, rounding);
  }

  static Matrix times(const PackedMatrix<double>& a, const Matrix& x, Index count = -1) {
    Matrix out(a.rows(), count < 0 ? x.cols() : count);
    a.multiply(x.data(), out.cols(), out.data());
    return out;
  }

  Vector squared_gauges(const Matrix& x) const {
    if (signals_.only_diagonal()) return signals_.sizes_at(x);
    const Matrix rows = times(factor_, x);
    return signals_.sizes_at(signals_.has_identity() ? design::stacked(x, rows) : rows);
  }

  void judge(Index i, const double* x, const double* c, const double* image,
             const Outputs& out) const {
    const Index k = n_contrasts();
    const double misfit = simd::largest(k, [=](auto at) { return simd::abs(at(c) - at(image)); });
    const double at_zero = simd::all_finite(c, k) ? simd::max_abs(c, k) : kInfinity;
    const double rounding = rounding_ + design::kRounding * std::sqrt(simd::dot(c, c, k));
    const bool fits = misfit < at_zero && misfit + rounding <= 1 && simd::all_finite(image, k);
    double* const signal = out.signals + i * n();
    fits ? std::copy_n(x, n(), signal) : std::fill_n(signal, n(), 0.0);
    std::copy_n(c, k, out.contrasts + i * k);
    out.residuals[i] = fits ? misfit : at_zero;
    out.roundings[i] = rounding;
    out.is_open[i] = !(out.residuals[i] + rounding <= 1);
  }

  design::Forms signals_;
  PackedMatrix<double> contrasts_, d_, factor_, gain_;
  std::optional<ResidualScreen> screen_;
  Vector centre_image_;
  double rounding_;
};

}  // namespace linvex
