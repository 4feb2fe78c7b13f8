// The proximal method of multipliers on A x - y = b, |y|_p <= eps, with each subproblem's dual
// maximised by semismooth Newton steps, after Li, Sun and Toh, "A Highly Efficient Semismooth
// Newton Augmented Lagrangian Method for Solving Lasso Problems". For a multiplier r,
//   x = prox(x0 + tau A^H r),  y = project(y0 - kappa r),  gradient = b + y - A x - ridge (r - r0),
// and the centres x0, y0 and r0 move when that gradient is small. It needs 1 < p < infinity and a
// norm with a prox derivative; complex data only at p = 2. An iteration is one Newton step and one
// full product.
#pragma once

#include "linvex/constrained/feasibility/guard.hpp"
#include "linvex/constrained/second_order/column_cache.hpp"
#include "linvex/constrained/second_order/multiplier_sweeps.hpp"
#include "linvex/runtime/linalg/lapack.hpp"
#include "linvex/runtime/selection.hpp"

namespace linvex {

class SemismoothNewton final : public Stepper {
 public:
  static constexpr Index kGrace = 100;  // most runs have ended by then

  explicit SemismoothNewton(MinNormProblem& problem)
      : Stepper(problem.progress), problem_(problem), columns_(problem), radius_(problem.aim()) {
    problem.equilibrate();
    const Vector& b = problem.target();
    const Index m = b.size(), n = problem.matrix().cols();
    column_squared_ = std::max(problem.column_norms().squaredNorm() / n, kTiny);
    now_.dual = problem.first_dual();
    now_.correlation.resize(n);
    problem.adjoint(now_.dual, now_.correlation);
    x_centre_.setZero(n);
    y_centre_.resize(m);
    problem.fit().norm->project(-b, radius_, y_centre_);
    direction_correlation_.resize(n);
    image_.resize(m);
    first_tau_ = b.norm() / (column_squared_ * now_.dual.norm());
    tau_ = first_tau_;
    open_subproblem();
  }

  void step() override {
    if (inner_steps_ > 0 && (subproblem_solved() || inner_steps_ >= kMostInnerSteps))
      move_centres();
    ++inner_steps_;
    if (!find_direction()) {
      progress_.state = State::stalled;
      return;
    }
    problem_.adjoint(direction_, direction_correlation_);
    search();
    measure();
    problem_.offer_primal(now_.x, image_);
    problem_.offer_correlated(now_.dual, now_.correlation);
    problem_.settle();
  }

 private:
  struct Point {
    Vector dual, correlation;  // r and A^H r
    Vector trial, x, y;        // x = prox(trial), and y in the ball
    double value = 0, threshold = 0;
  };

  // tau grows fourfold after a quick subproblem, twofold after a usual one, and else not at all.
  static constexpr int kQuickSteps = 8, kUsualSteps = 19, kMostInnerSteps = 40;
  static constexpr double kRounding = 1e-14;

  bool euclidean() const { return problem_.fit().p == 2; }

  void move_centres() {
    // Over the first tau. Rounding in x grows with tau, and must stay far below the radius; the
    // projection on another ball than the Euclidean is less exact.
    constexpr double kLeastCap = 100, kEuclideanCap = 1e8, kCap = 1e5;
    x_centre_ = now_.x;
    y_centre_ = now_.y;
    const double growth = inner_steps_ <= kQuickSteps ? 4 : inner_steps_ <= kUsualSteps ? 2 : 1;
    const double cap = std::clamp(radius_ / (kRounding * problem_.target().norm()), kLeastCap,
                                  euclidean() ? kEuclideanCap : kCap);
    tau_ = std::min(tau_ * growth, cap * first_tau_);
    radius_ = problem_.inner_radius();
    open_subproblem();
  }

  void open_subproblem() {
    constexpr double kResidualWeight = 0.3;  // y should move about as readily as A x
    // The ridge keeps the system definite, where the ball's derivative is singular above all.
    constexpr double kEuclideanRidge = 1e-7, kRidge = 1e-4;
    kappa_ = kResidualWeight * tau_ * column_squared_;
    ridge_ = (euclidean() ? kEuclideanRidge : kRidge) * column_squared_ * first_tau_ *
             (first_tau_ / tau_);
    dual_centre_ = now_.dual;
    inner_steps_ = 0;
    evaluate(now_);
    measure();
  }

  // Armijo's rule.
  void search() {
    constexpr double kShareOfSlope = 1e-4, kCut = 0.4, kShortest = 1e-10;
    const double slope = gradient_.dot(direction_), noise = kRounding * std::abs(now_.value);
    for (double length = 1;; length *= kCut) {
      next_.dual = now_.dual + length * direction_;
      next_.correlation = now_.correlation + length * direction_correlation_;
      evaluate(next_);
      const double wanted = now_.value + kShareOfSlope * length * slope - noise;
      if (next_.value >= wanted || length < kShortest) break;
    }
    std::swap(now_, next_);
  }

  // The Lagrangian with its three proximal terms, minimised over x and y.
  void evaluate(Point& at) const {
    at.trial = x_centre_ + tau_ * at.correlation;
    at.x.resize(x_centre_.size());
    at.y.resize(y_centre_.size());
    const double cost = problem_.norm().prox(at.trial, tau_, at.x);
    at.threshold =
        problem_.fit().norm->project(y_centre_ - kappa_ * at.dual, radius_, at.y, now_.threshold);
    at.value = cost + (at.x - x_centre_).squaredNorm() / (2 * tau_) - at.correlation.dot(at.x) +
               (at.y - y_centre_).squaredNorm() / (2 * kappa_) +
               at.dual.dot(problem_.target() + at.y) -
               ridge_ / 2 * (at.dual - dual_centre_).squaredNorm();
  }

  // A x and the gradient, from the few columns that x uses.
  void measure() {
    const Indices support = nonzero_positions(now_.x);
    columns_.fetch(support);
    image_.setZero();
    for (Index j : support) {
      simd::add_scaled(now_.x[j], columns_.fetched(j), image_.data(), image_.size());
    }
    gradient_ = problem_.target() + now_.y - image_ - ridge_ * (now_.dual - dual_centre_);
  }

  // Rockafellar's relative rule: the gradient is a tenth of the move from the centres.
  bool subproblem_solved() const {
    constexpr double kSquaredShare = 0.01;
    const double moved = column_squared_ * (now_.x - x_centre_).squaredNorm() +
                         (now_.y - y_centre_).squaredNorm() +
                         ridge_ * kappa_ * (now_.dual - dual_centre_).squaredNorm();
    return gradient_.squaredNorm() <= kSquaredShare * moved;
  }

  // The derivative of the projection on the ball, as diag(diagonal) - u u^T.
  void differentiate_projection(Vector& diagonal, Vector& u) const {
    const double p = problem_.fit().p, mu = now_.threshold / radius_;
    diagonal.setOnes(image_.size());
    u.setZero(image_.size());
    if (mu == 0) return;
    const Vector sizes = now_.y.cwiseAbs() / radius_;
    u = sizes;
    raise(u, p - 1);
    for (Index i = 0; i < u.size(); ++i) {
      const double at_zero = p > 2 ? 1 : p == 2 ? 1 / (1 + mu) : 0;
      diagonal[i] = sizes[i] > 0 ? sizes[i] / (sizes[i] + mu * (p - 1) * u[i]) : at_zero;
      u[i] = std::copysign(u[i], now_.y[i]);
    }
    u = diagonal.cwiseProduct(u) / std::sqrt(diagonal.dot(u.cwiseAbs2()) + kNearZero);
  }

  // out = diag(scale) A Z.
  void write_scaled_product(const SparseColumns& z, const Vector& scale, Out out) {
    const Index m = scale.size();
    columns_.fetch(z.rows);
    for (Index c = 0; c < z.cols(); ++c) {
      auto column = out.segment(c * m, m);
      for (Index e = z.starts[c]; e < z.starts[c + 1]; ++e) {
        const ConstVectorView source(columns_.fetched(z.rows[e]), m);
        if (e == z.starts[c]) {
          column = z.entries[e] * scale.cwiseProduct(source);
        } else {
          column += z.entries[e] * scale.cwiseProduct(source);
        }
      }
      if (z.starts[c] == z.starts[c + 1]) column.setZero();
    }
  }

  // Solves (E - kappa u u^T + tau A Z Z^T A^T) d = gradient, with E diagonal: by the smaller of the
  // two Gram matrices of B = E^-1/2 A Z, and Sherman-Morrison for u.
  bool find_direction() {
    constexpr double kLeastPivot = 1e-15;
    SparseColumns z;
    if (!problem_.norm().prox_derivative(now_.trial, tau_, z)) return false;
    Vector scale, u;
    differentiate_projection(scale, u);
    scale = (kappa_ * scale.array() + ridge_).sqrt().inverse();
    const Index m = image_.size(), k = z.cols(), order = std::min(m, k);
    Scratch b(m * k), gram(order * order), small(k);
    write_scaled_product(z, scale, b);
    blas::gram(k < m ? 'C' : 'N', order, std::max(m, k), tau_, b.data(), m, 0, gram.data(), order);
    for (Index i = 0; i < order; ++i) {
      gram[i * (order + 1)] = gram[i * (order + 1)] * (1 + kRounding) + 1;
    }
    if (!lapack::cholesky(order, gram.data(), order)) return false;
    const auto solve = [&](In rhs) {
      Vector v = scale.cwiseProduct(rhs);
      if (k >= m) {
        lapack::cholesky_solve(m, gram.data(), m, v.data());
      } else if (k > 0) {
        blas::gemv('T', m, k, tau_, b.data(), m, v.data(), 0, small.data());
        lapack::cholesky_solve(k, gram.data(), k, small.data());
        blas::gemv('N', m, k, -1, b.data(), m, small.data(), 1, v.data());
      }
      return Vector(scale.cwiseProduct(v));
    };
    direction_ = solve(gradient_);
    const Vector along = solve(u);
    const double pivot = std::max(1 - kappa_ * u.dot(along), kLeastPivot);
    direction_ += along * (kappa_ * u.dot(direction_) / pivot);
    return simd::all_finite(direction_.data(), m);
  }

  MinNormProblem& problem_;
  ColumnCache columns_;
  Point now_, next_;
  Vector x_centre_, y_centre_, dual_centre_;
  Vector image_, gradient_, direction_, direction_correlation_;
  double radius_, column_squared_;  // the mean squared length of a column
  double tau_, first_tau_, kappa_, ridge_;
  int inner_steps_ = 0;
};

inline StepperPtr start_semismooth_newton(RecoveryProblem& problem) {
  return FeasibilityGuard::around(std::make_unique<SemismoothNewton>(problem.min_norm()),
                                  problem.min_norm(), SemismoothNewton::kGrace);
}

// Sweeps come first where they apply.
inline const RecoveryMethod kSemismoothNewton(
    "newton", Patience::kSlow, [](RecoveryProblem& problem, const MethodOptions&) -> StepperPtr {
      if (!MultiplierSweeps::suits(problem.min_norm())) return start_semismooth_newton(problem);
      const auto sweeps = [](RecoveryProblem& given) -> StepperPtr {
        return std::make_unique<MultiplierSweeps>(given.min_norm());
      };
      using Both = Relay<RecoveryProblem>;
      const Both::Plan plan{{sweeps, Patience::kExact}, {start_semismooth_newton, Patience::kSlow}};
      return std::make_unique<Both>(problem, std::make_shared<const Both::Plan>(plan));
    });

}  // namespace linvex
