// The design problem, reduced to its multipliers. Where the noise has gamma = 1, both estimators
// solve
//   min phi_S(lam) + phi_T(mu) + Tr(Theta)   subject to   Xi + A' Theta A >= B' inv(Lam) B.
// With L L' = (1 - delta) A'A + delta T_bar, minimising over Theta leaves
//   Phi(y) = psi(y) + the sum of the positive eigenvalues of inv(L) (B' inv(Lam) B - Xi) inv(L'),
// for y = (lam, mu). delta > 0 admits any A, and both bounds allow for it. T_bar is the mean of the
// forms: it is as thin as the set, which keeps the negative eigenvalues moderate. If the loss has
// one form, lam stays at 1 and the optimum is 2 sqrt(min Phi). For a quantile of the error, its
// price takes the place of the trace and of the sum.
#pragma once

#include "linvex/minimax/design/coordinates.hpp"
#include "linvex/runtime/ledger.hpp"
#include "linvex/runtime/random.hpp"

namespace linvex::design {

// The minorant b - d' y, a mix of the eigenvalues' with weights that the price allows. It stands
// for a point of the dual semidefinite program, so it needs no bound on y.
struct Cut {
  double b;
  Vector d;
};

// For each column x, an eigenvalue at any y is at least b - d' y.
struct Minorants {
  Matrix x;
  Matrix own_rows;  // empty if they are x
  Matrix d;
  Vector b;

  // Those of the forms, at inv(Lam) B x and at x.
  const Matrix& rows() const { return own_rows.size() > 0 ? own_rows : x; }
};

// Its x are the eigenvectors times inv(L'), so that each minorant touches at y.
struct Point : Minorants {
  Vector y, theta;  // the largest eigenvalues, ascending
  double value, risk;
  double noise;   // the rounding error of the value
  bool is_rough;  // from single precision
};

// It keeps the best point and the best cut, which steer a method and prove nothing yet.
class Reduced {
 public:
  Reduced(std::shared_ptr<const Coordinates> coordinates, Price price, double delta)
      : coordinates_(std::move(coordinates)),
        design_(*coordinates_->design),
        signals_(design_.signals),
        loss_(design_.loss),
        price_(price),
        delta_(delta),
        n_lam_(loss_.count() > 1 ? loss_.count() : 0),
        weights_(n_lam_ ? loss_.weights().followed_by(signals_.weights()) : signals_.weights()),
        mu0_(signals_.even()),
        lam0_(loss_.balanced()),
        mean_root_(signals_.root(mu0_)),
        first_gain_(divide(loss_.root(lam0_), design_.b)) {
    Ranges ranges = n_lam_ ? loss_.ranges() : Ranges{};
    ranges.insert(ranges.end(), signals_.ranges().begin(), signals_.ranges().end());
    psi_ = support_function(ranges);
    if (!n_lam_) need_ = gram(first_gain_);
    whiten();
    single_ = signals_.n() > SmallEigensolver::kLargest && inverse_;  // from there it pays
  }

  const Coordinates& coordinates() const { return *coordinates_; }
  const Design& design() const { return design_; }
  const Price& price() const { return price_; }
  double delta() const { return delta_; }
  Index n_lam() const { return n_lam_; }
  const FormWeights& weights() const { return weights_; }
  const SupportFunction& psi() const { return psi_; }
  const Vector& first_lam() const { return lam0_; }
  Index n_decompositions() const { return n_decompositions_; }

  Vector lam_of(In y) const { return n_lam_ ? Vector(y.head(n_lam_)) : lam0_; }
  Vector mu_of(In y) const { return y.tail(signals_.count()); }

  const std::shared_ptr<Point>& best() const { return best_; }
  const std::shared_ptr<Cut>& best_cut() const { return best_cut_; }
  double upper() const { return best_ ? best_->risk : kInfinity; }
  double lower() const { return std::min(lower_, upper()); }

  // (upper / lower)^2 - 1, which for one form of loss is the relative gap of Phi.
  double gap() const { return lower() > 0 ? square(upper() / lower()) - 1 : kInfinity; }

  // Multipliers at which Xi covers B' inv(Lam) B twice, or less if Phi(0) is small.
  Vector start() const {
    const double size = std::min(2 * largest_need(), at_zero_ / 2);
    return n_lam_ ? Vector(std::sqrt(size) * stacked(lam0_, mu0_)) : Vector(size * mu0_);
  }

  // One eigendecomposition, which needs only that accuracy, as a share of the value. Eigenvalues
  // that are neither positive nor among the `at_least` largest are left out.
  std::shared_ptr<Point> evaluate(In y, double accuracy, Index at_least) {
    std::optional<Spectrum> rough;
    if (accuracy > 0 && single_) rough = decompose_roughly(y, accuracy);
    const bool is_rough = rough.has_value();
    auto [theta, vectors, noise] = is_rough ? std::move(*rough) : decompose(y);
    const Index n = theta.size(), positive = (theta.array() > 0).count();
    const Index kept = std::min(std::max(positive, at_least), n);
    if (kept < n) vectors = vectors.rightCols(kept).eval();
    const Vector lam = lam_of(y);
    const double spent = signals_.support(mu_of(y)) + price_.cost(theta.tail(positive));
    const double paid = loss_.support(lam), risk = 2 * std::sqrt(spent * paid);
    const auto point = std::make_shared<Point>(
        Point{minorants(lam, unwhitened(std::move(vectors))), y, theta.tail(kept),
              n_lam_ ? spent + paid : spent, risk, noise, is_rough});
    if (Worth{risk}.replaces({upper()})) best_ = point;
    return point;
  }

  Minorants minorants(In lam, Matrix x) const {
    Minorants out;
    if (n_lam_) {
      const Compact root = loss_.root(lam);
      const Matrix image = product('N', design_.b, x);
      const Matrix f = divide('T', root, divide('N', root, image));
      out.own_rows = stacked(loss_.rows(f), signals_.rows(x));
      out.b = 2 * column_products(f, image);  // a minorant for any f, however rough
    } else {
      if (!signals_.only_diagonal()) out.own_rows = signals_.rows(x);
      out.b = column_energies(product('N', first_gain_, x));
    }
    out.x = std::move(x);
    out.d = weights_.values(out.rows());
    return out;
  }

  void offer_cut(Cut cut) {
    const double found = bound(cut);
    if (!(std::isfinite(found) && found > lower_)) return;
    lower_ = found;
    best_cut_ = std::make_shared<Cut>(std::move(cut));
  }

  // The cut's bound, less the rounding in its eigenvectors, its forms and its B x.
  double proven_by(const Cut& cut) const {
    const double cancelled = cancellation(mean_root_) + cancellation(loss_.root(lam0_));
    return bound(cut) * (1 - kRounding * (double(signals_.n()) + cancelled)) - gain_rounding_;
  }

  // mu and a factor of Theta that are feasible with the point's lam, and as cheap as it says. Up to
  // `room` more is spent on raising every eigenvalue, to cover its rounding.
  std::pair<Vector, Matrix> recover(const Point& point, double room) const {
    const Vector raised = point.theta.array() + room / double(point.theta.size());
    const Index count = (raised.array() > 0).count();
    const Vector theta = raised.tail(count);
    const Vector used = times('N', point.d.bottomRightCorner(signals_.count(), count), theta);
    return {mu_of(point.y) + delta_ * mu0_.dot(used) * mu0_,
            columns_scaled(product('N', design_.a, 'N', point.x.rightCols(count)),
                           ((1 - delta_) * theta).cwiseSqrt())};
  }

 private:
  struct Spectrum {
    Vector theta;
    Matrix vectors;
    double noise;
  };

  // Factors Q, by Cholesky if that is accurate enough and else by QR of its stacked roots.
  void whiten() {
    constexpr double kNegligibleDefect =
        0.01;  // of delta: the bound loses too little to pay for QR
    Matrix q = gram('T', design_.a);
    q *= 1 - delta_;
    add_to(q, delta_, signals_.mix(mu0_));
    const Vector diagonal = q.diagonal();
    Vector reaches;
    if (std::optional<Matrix> lower = cholesky(std::move(q))) {
      whitener_ = std::move(*lower);
      inverse_ = inverse(whitener_);
      reaches = column_energies(*inverse_);
      defect_ = kRounding * diagonal.dot(reaches);
    }
    if (!(inverse_ && defect_ < kNegligibleDefect * delta_)) {
      inverse_.reset();
      whitener_ = root_of_rows(stacked(std::sqrt(1 - delta_) * design_.a,
                                       std::sqrt(delta_) * transposed(mean_root_.dense())));
      reaches = column_energies(inverse(whitener_));
      defect_ = kRounding * std::sqrt(diagonal.dot(reaches));
    }
    const Matrix& gain = first_gain_.entries;
    const bool is_diagonal = first_gain_.is_diagonal;
    const Vector squares = is_diagonal ? Vector(gain.cwiseAbs2()) : column_energies(gain);
    at_zero_ =
        is_diagonal ? squares.dot(reaches) : energy(divide('N', whitener_, transposed(gain)));
    // A dual point lies in both ellipsoids, which limits the terms of B x, and their rounding.
    gain_rounding_ = kRounding * std::sqrt(squares.dot(reaches.cwiseMin(reach(mean_root_))));
  }

  Matrix unwhitened(Matrix vectors) const {
    if (!inverse_) return divide('T', whitener_, std::move(vectors));
    Matrix x = fresh_matrix(vectors.rows(), vectors.cols());
    triangular::transposed_times(x.rows(), x.cols(), inverse_->data(), vectors.data(), x.data());
    return x;
  }

  // About the top eigenvalue of inv(T_bar) B' inv(Lam) B, at the first lam.
  double largest_need() const {
    constexpr int kPowerSteps = 20;  // the start needs it only to within a factor of 2
    if (mean_root_.is_diagonal && first_gain_.is_diagonal)
      return largest(divide(mean_root_, first_gain_).diagonal().cwiseAbs2());
    Matrix v(signals_.n(), 1);
    Random().fill(v.col(0));
    double top = 0;
    for (int step = 0; step < kPowerSteps; ++step) {
      const Matrix seen = product('N', first_gain_, divide('T', mean_root_, v));
      v = divide('N', mean_root_, product('T', first_gain_, seen));
      top = std::sqrt(energy(v));
      v /= top;
    }
    return top;
  }

  // B' inv(Lam) B - Xi.
  Compact shortfall(In y) const {
    Compact need = need_ ? *need_ : gram(divide(loss_.root(lam_of(y)), design_.b));
    const Compact mixed = signals_.mix(mu_of(y));
    if (need.is_diagonal && mixed.is_diagonal) {
      need.entries -= mixed.entries;
    } else {
      if (need.is_diagonal) need = {need.dense()};
      add_to(need.entries, -1, mixed);
    }
    require_finite(need.entries);
    return need;
  }

  // The lower triangle of inv(L) s inv(L').
  Matrix whitened(const Compact& s) const {
    Matrix out = fresh_matrix(s.rows(), s.rows());
    if (inverse_) {
      triangular::congruence(s.rows(), inverse_->data(), s.entries.data(), s.is_diagonal,
                             out.data());
    } else {
      out = divide('N', whitener_, transposed(divide('N', whitener_, s.dense())));
    }
    require_finite(out);
    return out;
  }

  // In single precision; nothing, from now on, if that is too rough. The eigenvectors are shortened
  // by more than they can be from orthonormal, which keeps the cuts valid. The eigenvalues are
  // raised likewise, so that this point hides no better one.
  std::optional<Spectrum> decompose_roughly(In y, double accuracy) {
    ++n_decompositions_;
    Matrix vectors = whitened(shortfall(y));
    const Index n = vectors.rows();
    const Vector theta = rough_eigen(n, vectors.data());
    const double defect = std::numeric_limits<float>::epsilon() * double(n);
    const double value = psi_.value(y) + theta.cwiseMax(0.0).sum();
    const double noise = defect * std::max({theta[n - 1], -theta[0], value});
    single_ = noise <= accuracy * value;
    if (!single_) return std::nullopt;
    vectors *= 1 - defect / 2;
    return Spectrum{theta + defect * theta.cwiseAbs(), std::move(vectors), noise};
  }

  Spectrum decompose(In y) {
    constexpr double kNoise = 1e-15;  // for each dimension, of the largest eigenvalue's modulus
    ++n_decompositions_;
    const Index n = signals_.n();
    const Compact lacking = shortfall(y);
    if (!shifted_) {
      Matrix vectors = whitened(lacking);
      Vector theta = symmetric_eigen(n, vectors.data());
      const double noise = kNoise * double(n) * std::max(theta[n - 1], -theta[0]);
      shifted_ = noise > delta_ * (psi_.value(y) + theta.cwiseMax(0.0).sum());
      if (!shifted_) return {std::move(theta), std::move(vectors), noise};
    }
    return decompose_shifted(lacking, psi_.value(y));
  }

  // Huge negative eigenvalues drown the others. Those of inv(shift - M) are tame.
  Spectrum decompose_shifted(const Compact& lacking, double shift) const {
    constexpr double kLargestShift = 1e100;  // times psi: beyond it the matrix stays indefinite
    constexpr double kGrowth = 10;    // each trial costs a factorisation, and a large shift digits
    constexpr double kNoise = 1e-14;  // for each dimension, as a share of the shift
    constexpr double kLeastInverse = 1e-17;  // over the shift: a smaller eigenvalue is rounding
    const Matrix q = gram('N', whitener_);
    const auto root_at = [&](double level) {
      Matrix difference = level * q;
      add_to(difference, -1, lacking);
      return cholesky(std::move(difference));
    };
    const double limit = kLargestShift * shift;
    while (shift > 0 && shift < limit && !root_at(shift)) shift *= kGrowth;
    const std::optional<Matrix> root = root_at(2 * shift);
    if (!root) throw Breakdown("the whitened matrix is numerically singular");
    Matrix vectors = gram('T', divide('N', *root, whitener_));
    require_finite(vectors);
    const Vector inverses = symmetric_eigen(q.rows(), vectors.data());
    return {2 * shift - inverses.array().max(kLeastInverse / shift).inverse(), std::move(vectors),
            kNoise * double(q.rows()) * shift};
  }

  double bound(const Cut& cut) const {
    if (!(cut.b > 0 && simd::all_finite(cut.d.data(), cut.d.size()))) return 0;
    const Vector sizes = cut.d.cwiseAbs();
    const double scale = std::max((1 + defect_) / (1 - delta_), signals_.size(mu_of(sizes)));
    if (!n_lam_) return 2 * std::sqrt(cut.b / scale * loss_.support(lam0_));
    return cut.b / std::sqrt(scale * loss_.size(sizes.head(n_lam_)));
  }

  const std::shared_ptr<const Coordinates> coordinates_;
  const Design& design_;
  const Forms &signals_, &loss_;
  const Price price_;
  const double delta_;
  const Index n_lam_;
  const FormWeights weights_;  // of y
  const Vector mu0_, lam0_;
  const Compact mean_root_, first_gain_;
  SupportFunction psi_;
  std::optional<Compact> need_;  // B' inv(Lam) B, if lam is fixed
  Matrix whitener_;
  // A product is quicker than a solve, and as good while L is well conditioned.
  std::optional<Matrix> inverse_;
  double defect_ = 0;  // how far rounding may leave X' Q X from the identity
  double at_zero_ = 0, gain_rounding_ = 0;
  bool shifted_ = false, single_ = false;
  Index n_decompositions_ = 0;
  std::shared_ptr<Point> best_;
  std::shared_ptr<Cut> best_cut_;
  double lower_ = 0;
};

}  // namespace linvex::design
