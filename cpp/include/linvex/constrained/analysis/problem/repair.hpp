// Makes a method's dual point a witness: it moves r and z until e = A^H r - sum D^H z - s vanishes.
// The move is z += share D u and r -= share A u, where u solves
//   (sum share D^H D + share A^H A) u = e.
#pragma once

#include "linvex/constrained/analysis/metrics/metric.hpp"
#include "linvex/constrained/analysis/problem/problem.hpp"

namespace linvex::analysis {

// Immutable, so that problems with one model may share it.
class Repair {
 public:
  // For the columns Z that span the null space of the terms: P = pinv(A Z)^H, and A^H P.
  struct NullSpace {
    Matrix basis, images, correlations;
  };

  // One share for each term, and the last for A; `metric` has these parts, and preconditions
  // conjugate gradients. With a share of 0 for A, the metric must be exact and `null` complete.
  Repair(const Metric& metric, Steps shares, NullSpace null)
      : metric_(metric.copy()), shares_(std::move(shares)), null_(std::move(null)) {
    metric_->set_steps(shares_);
  }

  // Leaves at most the share `reduction` of e, or its rounding error. Returns the steps taken.
  Index operator()(Problem& problem, Witness& witness, double reduction) const {
    const Index n = problem.a.cols();
    Scratch e(n), u(n);
    problem.remainder(witness, e);
    if (witness.s.size() > 0) e -= witness.s;
    Index steps = 1;
    if (shares_.back() == 0) {
      remove_null_part(witness.r, e);
      metric_->solve(e, u);
    } else {
      const double wanted =
          std::max(reduction * e.norm(), kEpsilon * problem.remainder_scale(witness));
      steps = conjugate_gradients(problem, e, wanted, u);
      Scratch image(witness.r.size());
      problem.apply(u, image);
      witness.r -= shares_.back() * image;
    }
    for (std::size_t k = 0; k < problem.terms.size(); ++k) {
      problem.terms[k]->add_image(shares_[k], u, witness.z[k]);
    }
    return steps;
  }

 private:
  // No z can change the part of e in the null space, so r must.
  void remove_null_part(Out r, Out e) const {
    for (Index k = 0; k < null_.basis.cols(); ++k) {
      const double part = simd::dot(&null_.basis(0, k), e.data(), e.size());
      simd::add_scaled(-part, &null_.images(0, k), r.data(), r.size());
      simd::add_scaled(-part, &null_.correlations(0, k), e.data(), e.size());
    }
  }

  void multiply(Problem& problem, In u, Out out) const {
    Scratch image(problem.a.rows());
    problem.apply(u, image);
    image *= shares_.back();
    problem.adjoint(image, out);
    for (std::size_t k = 0; k < problem.terms.size(); ++k) {
      Scratch z(problem.terms[k]->rows);
      z.setZero();
      problem.terms[k]->add_image(1, u, z);
      problem.terms[k]->add_adjoint(shares_[k], z, out);
    }
  }

  // Gives the u of the least remainder seen, since e may have a part that nothing can remove.
  Index conjugate_gradients(Problem& problem, Out e, double wanted, Out best) const {
    constexpr Index kMostSteps = 3000, kPatience = 50;  // the latter without a new least remainder
    const Index n = e.size();
    Vector u = Vector::Zero(n), direction = u, image(n);
    best.setZero();
    double least = e.norm(), energy = kInfinity;
    Index steps = 0;
    for (Index record = 0;
         least > wanted && steps < std::min(kMostSteps, 2 * record + kPatience);) {
      ++steps;
      metric_->solve(e, image);
      const double previous = std::exchange(energy, e.dot(image));
      direction = image + (energy / previous) * direction;
      multiply(problem, direction, image);
      const double length = energy / direction.dot(image);
      if (!(length > 0 && length < kInfinity)) break;
      u += length * direction;
      e -= length * image;
      if (const double size = e.norm(); size < least) {
        least = size;
        best = u;
        record = steps;
      }
    }
    return steps;
  }

  std::unique_ptr<Metric> metric_;
  Steps shares_;
  NullSpace null_;
};

}  // namespace linvex::analysis
