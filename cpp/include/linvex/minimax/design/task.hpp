// A dense design problem, its version in units of order 1, and the way back.
#pragma once

#include <map>
#include <memory>

#include "linvex/minimax/design/forms.hpp"
#include "linvex/minimax/design/price.hpp"

namespace linvex::design {

// The data, where the noise has gamma = 1.
struct Design {
  Matrix a;
  Compact b;
  Forms signals, loss;

  // About the largest entry of A x, for x in the set.
  double signal_to_noise() const {
    return std::sqrt(largest(row_energies(a, reach(signals.root(signals.balanced())))));
  }
};

// A certificate with Theta = factor factor', and a contrast, that both prove `risk`.
struct Feasible {
  Vector lam, mu;
  Matrix factor, contrast;
  double risk;
};

// The A of design() is exact_a() / mantissa(). That, its B and its sets differ from the caller's by
// powers of two, so that what holds for them holds for those.
class Task {
 public:
  struct Noise {
    double sigma;
    std::optional<double> chi;  // of the polyhedral estimate; the linear one has none
    double condition;           // of the correlations that were removed from it
    Price price;
  };

  // `centre`, which may be empty, is where the set was. It adds to the rounding of A x.
  Task(Matrix a, Compact b, const Forms& signals, const Forms& loss, In centre, Noise noise)
      : noise_(noise),
        mantissa_(std::frexp(noise.sigma, &noise_exponent_) * noise.chi.value_or(1)),
        design_(std::make_shared<Design>(
            Design{{}, std::move(b), signals.reduced(mu_owners_), loss.reduced(lam_owners_)})),
        exact_a_(std::move(a)) {
    const std::vector<int> units = design_->signals.equilibrate();
    require_moderate(design_->signals, "signals");
    require_moderate(design_->loss, "loss");
    const int x_exponent = design_->signals.normalise(), y_exponent = design_->loss.normalise();
    b_exponent_ = x_exponent - rescale_maps(units, x_exponent - noise_exponent_);
    risk_exponent_ = b_exponent_ + y_exponent;

    signal_floor_ = signals.floor(expanded(design_->signals.balanced(), mu_owners_)).cwiseSqrt();
    loss_floor_ = loss.floor(expanded(design_->loss.balanced(), lam_owners_)).cwiseSqrt();
    shift(loss_floor_.data(), loss_floor_.size(), y_exponent);
    centre_squares_.setZero(signals.n());
    for (Index j = 0; j < signals.n(); ++j) {
      const int exponent = units[j] + x_exponent;
      signal_floor_[j] = std::ldexp(signal_floor_[j], exponent);
      if (centre.size() > 0) centre_squares_[j] = square(std::ldexp(centre[j], -exponent));
    }
  }

  const std::shared_ptr<Design>& design() const { return design_; }
  const Matrix& exact_a() const { return exact_a_; }
  double mantissa() const { return mantissa_; }
  const Noise& noise() const { return noise_; }
  bool is_linear() const { return !noise_.chi; }
  const Vector& centre_squares() const { return centre_squares_; }

  // A value of design() as a bound on the caller's error.
  double risk(double value) const { return std::ldexp(value, risk_exponent_ - is_linear()); }

  // lam and mu for the caller's forms.
  std::pair<Vector, Vector> multipliers(const Feasible& point) const {
    require_room(point.risk, risk_exponent_, "the risk bound");
    std::pair both(expanded(point.lam, lam_owners_), expanded(point.mu, mu_owners_));
    shift(both.first.data(), both.first.size(), risk_exponent_);
    shift(both.second.data(), both.second.size(), risk_exponent_);
    return both;
  }

  // For the caller's observation.
  Matrix contrast(const Feasible& point) const {
    return rescaled(point.contrast, b_exponent_ * is_linear() - noise_exponent_, "the contrast");
  }
  Matrix factor(const Feasible& point) const {
    const double odd_part = std::sqrt(1.0 + (risk_exponent_ & 1));
    return rescaled(point.factor * (odd_part / mantissa_), (risk_exponent_ >> 1) - noise_exponent_,
                    "the certificate");
  }

  // The estimate that ignores the observation, with a rough bound and no cubic work.
  Feasible blind() const {
    const auto& [a, b, signals, loss] = *design_;
    const Vector inverses = signal_floor_.cwiseInverse();
    const Matrix gain =
        b.is_diagonal ? rows_scaled(b.entries, inverses) : columns_scaled(b.entries, inverses);
    const double half_risk = std::sqrt(energy(rows_scaled(gain, loss_floor_.cwiseInverse())));
    Matrix contrast = Matrix::Zero(a.rows(), is_linear() ? b.rows() : std::min(a.rows(), a.cols()));
    if (!is_linear()) contrast.diagonal().setConstant(1 / mantissa_);
    return {loss.balanced() * half_risk, signals.balanced() * half_risk, Matrix(a.rows(), 0),
            std::move(contrast), 2 * half_risk};
  }

  // H with H' exact_a() = B exactly, if each row of B is one of A times a power of two.
  std::optional<Matrix> selection() const {
    const Matrix given = transposed(exact_a_), wanted = transposed(design_->b.dense());
    std::map<std::vector<double>, std::pair<Index, double>> owners;
    for (Index i = 0; i < given.cols(); ++i) {
      auto [shape, size] = shape_of(given.col(i));
      owners[std::move(shape)] = {i, size};
    }
    Matrix contrast = Matrix::Zero(given.cols(), wanted.cols());
    for (Index j = 0; j < wanted.cols(); ++j) {
      if (simd::max_abs(wanted.col(j).data(), wanted.rows()) == 0) continue;
      const auto [shape, size] = shape_of(wanted.col(j));
      const auto owner = owners.find(shape);
      if (owner == owners.end()) return std::nullopt;
      contrast(owner->second.first, j) = size / owner->second.second;
    }
    return contrast;
  }

 private:
  // The row as a key that ignores a signed power of two, and that factor.
  static std::pair<std::vector<double>, double> shape_of(In row) {
    const double top = *std::ranges::max_element(row.data(), row.data() + row.size(), {},
                                                 [](double entry) { return std::abs(entry); });
    const double size = std::copysign(1 / unit_scale(std::abs(top)), top);
    std::vector<double> shape;
    for (const double entry : row) shape.push_back(entry / size);
    return {std::move(shape), size};
  }

  static int exponent_of(double value) { return std::ilogb(value) + 1; }

  // Times 2^exponent.
  static void shift(double* data, Index size, int exponent) {
    const double factor = std::ldexp(1.0, exponent);
    if (std::isnormal(factor)) {
      VectorView(data, size) *= factor;
    } else {
      for (Index i = 0; i < size; ++i) data[i] = std::ldexp(data[i], exponent);
    }
  }

  static void require_room(double top, int exponent, const std::string& what) {
    // Up to 2^1000 a sum cannot overflow, and down to 2^-1000 the lesser entries keep their digits.
    constexpr int kLargestExponent = 1000;
    if (top == 0) return;
    if (std::isfinite(top) && std::abs(exponent_of(top) + exponent) <= kLargestExponent) return;
    throw std::invalid_argument(
        what + " does not fit in double precision; rescale A, B, sigma or signals");
  }

  static Matrix rescaled(Matrix a, int exponent, const std::string& what) {
    require_room(max_abs(a), exponent, what);
    shift(a.data(), a.size(), exponent);
    return a;
  }

  static void require_moderate(const Forms& forms, const std::string& name) {
    constexpr double kLeastMultiplier = 1e-140;  // the Hessian holds their inverse squares
    if (forms.balanced().minCoeff() >= kLeastMultiplier) return;
    throw std::invalid_argument("the forms of " + name +
                                " differ too much in size for double precision");
  }

  static Vector expanded(In multipliers, const Indices& owners) {
    Vector out(owners.size());
    for (Index k = 0; k < out.size(); ++k) out[k] = owners[k] < 0 ? 0 : multipliers[owners[k]];
    return out;
  }

  // That of the largest entry, were the columns times 2^units, which may be beyond doubles.
  static std::optional<int> exponent_in(const Matrix& a, const std::vector<int>& units) {
    const Index height = a.size() / std::ssize(units);  // 1 for a diagonal
    std::optional<int> most;
    for (Index j = 0; j < std::ssize(units); ++j) {
      const double top = simd::max_abs(a.data() + j * height, height);
      if (top > 0) most = std::max(most.value_or(INT_MIN), exponent_of(top) + units[j]);
    }
    return most;
  }

  static void shift_columns(Matrix& a, const std::vector<int>& units, int exponent) {
    const Index height = a.size() / std::ssize(units);
    for (Index j = 0; j < std::ssize(units); ++j)
      shift(a.data() + j * height, height, units[j] + exponent);
  }

  // Returns the shift of B.
  int rescale_maps(const std::vector<int>& units, int a_shift) {
    constexpr int kLargestBoost = 200;  // 1e60: a method forms fourth powers of it
    // With little noise the risk is that much smaller than B x; keep the risk itself near 1.
    int boost = 0;
    if (const std::optional<int> top = exponent_in(exact_a_, units))
      boost = int(std::nearbyint(std::max(*top + a_shift - std::log2(mantissa_), 0.0)));
    if (boost > kLargestBoost) {
      throw std::invalid_argument(
          "sigma must be at least 1e-60 times the size of A x, for double precision");
    }
    const int b_shift = boost - exponent_in(design_->b.entries, units).value_or(0);
    shift_columns(exact_a_, units, a_shift);
    shift_columns(design_->b.entries, units, b_shift);
    design_->a = exact_a_ / mantissa_;
    return b_shift;
  }

  Noise noise_;
  int noise_exponent_, b_exponent_, risk_exponent_;
  double mantissa_;
  Indices mu_owners_, lam_owners_;
  std::shared_ptr<Design> design_;
  Matrix exact_a_;
  Vector signal_floor_, loss_floor_;  // roots of diagonal matrices below the balanced forms
  Vector centre_squares_;
};

}  // namespace linvex::design
