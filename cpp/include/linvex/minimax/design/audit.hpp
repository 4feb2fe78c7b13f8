// What the multipliers and the cuts of a design's method prove for the caller's data.
#pragma once

#include "linvex/minimax/design/reduced.hpp"

namespace linvex::design {

// The relative error in the noise level of any direction, after correlations of this condition are
// removed.
inline double uncertainty(double condition) { return kRounding * (condition - 1); }

// The ledger's side of a design. Its values are in the units of the task's design.
class Audit {
 public:
  Audit(std::shared_ptr<const Task> task, double tol)
      : task_(std::move(task)), price_(task_->noise().price), tol_(tol) {}

  // The gap that the last point would have, were it the optimum of its reduced problem.
  double rounding() const { return rounding_; }

  std::optional<Feasible> point(const Reduced& reduced, const Point& point) {
    constexpr double kRoom = 0.25;  // times delta: a sixteenth of the gap
    const double delta = reduced.delta();
    std::optional<Feasible> best;
    // Where the eigenvalues were too rough for the point to keep its promise, room is added.
    for (const double room : {0.0, kRoom * delta * point.value}) {
      if (room == 0 && point.is_rough) continue;
      auto [mu, factor] = reduced.recover(point, room);
      reduced.coordinates().cushion(mu, factor, delta / price_.heaviest());
      std::optional<Feasible> found =
          attempt(reduced.coordinates(), reduced.lam_of(point.y), mu, factor);
      if (found && (!best || found->risk < best->risk)) best = std::move(found);
      if (best && best->risk <= point.risk * (1 + delta)) break;
    }
    return best;
  }

  double witness(const Reduced& reduced, const Cut& cut) const {
    const double doubt = 2 * uncertainty(task_->noise().condition);
    return reduced.coordinates().lower(reduced.proven_by(cut)) * (1 - doubt);
  }

  // The estimate that ignores the observation, with the bound of balanced multipliers.
  std::optional<Feasible> blind() {
    const Design& design = *task_->design();
    return attempt({task_->design()}, design.loss.balanced(), design.signals.balanced(),
                   Matrix(design.a.rows(), 0));
  }

 private:
  // Of the tolerance: a smaller allowance is not worth more work.
  static constexpr double kNegligibleShare = 0.01;

  // For C = Xi + seen' seen: |gain inv(C) gain'|, its relative error, and inv(C) gain'.
  struct Shortage {
    double squared_norm, defect;
    Matrix solved;
  };

  std::optional<Feasible> attempt(const Coordinates& coordinates, In lam, In mu,
                                  const Matrix& factor) {
    try {
      Feasible found = checked(coordinates, lam, mu, factor);
      require_finite(&found.risk, 1);
      require_finite(found.lam.data(), found.lam.size());
      require_finite(found.mu.data(), found.mu.size());
      require_finite(found.factor);
      require_finite(found.contrast);
      return found;
    } catch (const Breakdown&) {
      return std::nullopt;
    }
  }

  // The best feasible rescaling of any positive multipliers, and its contrast.
  Feasible checked(const Coordinates& coordinates, In lam, In mu, const Matrix& factor) {
    constexpr double kMargin = 1e-12;  // for the rounding of a top eigenvalue, and of a cost's sums
    const auto& [a, b, signals, loss] = *coordinates.design;
    const Compact loss_root = loss.root(lam);
    const Matrix seen = product('T', factor, 'N', a);
    const auto [squared, defect, solved] =
        shortage(seen, transposed(divide(loss_root, b).dense()), signals, mu);
    const double held = signals.support(mu), spent = held + noise(factor);
    const double bare_risk = 2 * std::sqrt(loss.support(lam) * squared) * std::sqrt(spent);
    double risk = coordinates.upper(bare_risk * (1 + defect + kMargin));
    Matrix contrast;
    if (task_->is_linear()) {
      // H = Theta A inv(Xi + A' Theta A) B'
      const Matrix whitened = product('N', factor, 'N', product('N', seen, 'N', solved));
      contrast = coordinates.lift(transposed(product('N', loss_root, transposed(whitened))));
      contrast /= task_->mantissa();
      // What rounding adds to the bound on the mean, it adds to that on a quantile too.
      const double mean_risk = risk * std::sqrt((held + energy(factor)) / spent);
      risk += std::max(settle_contrast(contrast, lam, mu, mean_risk) - mean_risk, 0.0);
    } else {
      contrast = coordinates.lift(eigenvectors(factor, a));
      contrast /= task_->mantissa();
    }
    // Each side of the certificate gets half of the risk; lam and mu may always grow.
    const double balance = bare_risk / 2 / spent;
    Matrix lifted = coordinates.lift(factor);
    lifted *= std::sqrt(balance);
    const double growth = std::max((risk / 2 - noise(lifted)) / held, balance);
    rounding_ = 1 - coordinates.lower(bare_risk) / risk;
    return {lam * (risk / 2 / loss.support(lam)), mu * growth, std::move(lifted),
            std::move(contrast), risk};
  }

  // The price of Theta = factor factor'.
  double noise(const Matrix& factor) const {
    return price_.is_tail() ? price_.cost(squared_singular_values(factor)) : energy(factor);
  }

  // `gains` is gain'.
  Shortage shortage(const Matrix& seen, const Matrix& gains, const Forms& signals, In mu) const {
    Matrix cover = gram('T', seen);
    add_to(cover, 1, signals.mix(mu));
    const Vector diagonal = cover.diagonal();
    // The defect is first the factor by which an error in C's entries grows in the norm.
    const auto solve = [&](const Matrix& root) {
      Matrix left = divide('N', root, gains);
      const double squared = squared_norm(left);
      Matrix solved = divide('T', root, std::move(left));
      const Vector growths = column_products(rows_scaled(solved, diagonal), solved);
      return Shortage{squared, largest(growths) / squared, std::move(solved)};
    };
    if (const std::optional<Matrix> root = cholesky(std::move(cover))) {
      Shortage found = solve(*root);
      found.defect *= kRounding;
      if (found.defect < kNegligibleShare * tol_) return found;
    }
    Shortage found = solve(root_of_rows(stacked(seen, signals.half(mu))));
    found.defect = kRounding * std::sqrt(found.defect);
    return found;
  }

  // Returns the bound that the contrast achieves as it is stored, and replaces it by an exact one
  // if that is better. The squared error is at most phi_S(lam) times its squared length in
  // inv(Lam). The mean of that is the squared bias plus the variance. Like the goal, the bound is
  // twice the risk.
  double settle_contrast(Matrix& contrast, In lam, In mu, double goal) const {
    const Forms &signals = task_->design()->signals, &loss = task_->design()->loss;
    const Compact loss_root = loss.root(lam);
    const auto bound = [&](const Matrix& columns, double bias) {
      const double squares = energy(divide('N', loss_root, transposed(columns)));
      return 2 * std::sqrt(loss.support(lam)) *
             std::hypot(bias, std::sqrt(squares) * task_->mantissa());
    };
    Matrix missed = product('T', contrast, 'N', task_->exact_a());
    add_to(missed, -1, task_->design()->b);
    missed = transposed(divide('N', loss_root, std::move(missed)));
    // That of H'A here, and of H' observation in `predict`.
    const Vector inputs = reach(signals.root(signals.balanced())) + task_->centre_squares();
    const double rounding = std::sqrt(task_->noise().condition) *
                            product_rounding(task_->exact_a(), contrast, inputs, reach(loss_root));
    const auto achieved_with = [&](In multipliers) {
      const double squared = squared_norm(divide('N', signals.root(multipliers), missed));
      const double bias = std::sqrt(squared) * std::sqrt(signals.support(multipliers));
      return bound(contrast, bias + rounding);
    };
    double achieved = achieved_with(mu);
    if (!(achieved > goal * (1 + kNegligibleShare * tol_))) return achieved;
    // The bias is mostly rounding, for which mu was not made.
    achieved = std::min(achieved, achieved_with(signals.balanced()));
    std::optional<Matrix> exact = task_->selection();
    if (!(exact && bound(*exact, 0) < achieved)) return achieved;
    contrast = std::move(*exact);
    return bound(contrast, 0);
  }

  // Those of Theta, which lives on the range of A.
  static Matrix eigenvectors(const Matrix& factor, const Matrix& a) {
    const auto of_gram = [](const Matrix& half) {
      Matrix vectors = gram('N', half);
      require_finite(vectors);
      symmetric_eigen(vectors.rows(), vectors.data());
      return vectors;
    };
    if (a.rows() <= a.cols()) return of_gram(factor);
    const Matrix basis = orthonormal_basis(a);
    return product('N', basis, 'N', of_gram(product('T', basis, 'N', factor)));
  }

  // The Q of a tall matrix.
  static Matrix orthonormal_basis(const Matrix& a) {
    const Index m = a.rows(), n = a.cols();
    return Abandonable::run(2 * blas::flops<double>(m, n, n), [m, n, q = a]() mutable {
      static const Routine dgeqrf("dgeqrf"), dorgqr("dorgqr");
      constexpr Index kBlock = 64;  // at least the block size of LAPACK
      Vector reflectors(n), work(kBlock * n);
      int info = 0;
      dgeqrf(m, n, q.data(), m, reflectors.data(), work.data(), work.size(), &info);
      dorgqr(m, n, n, q.data(), m, reflectors.data(), work.data(), work.size(), &info);
      lapack::check(info, "the QR factorisation");
      return std::move(q);
    });
  }

  const std::shared_ptr<const Task> task_;
  const Price price_;
  const double tol_;
  double rounding_ = 0;
};

}  // namespace linvex::design
