// M = sum_j step_j M_j, where M_j is at least K_j^H K_j for the j-th of some operators.
#pragma once

#include "linvex/runtime/types.hpp"

namespace linvex::analysis {

using Steps = std::vector<double>;

// Copies share the parts M_j, but each has steps of its own.
class Metric {
 public:
  virtual ~Metric() = default;
  virtual std::unique_ptr<Metric> copy() const = 0;

  // Whether a change of the steps costs a factorisation.
  virtual bool is_factorised() const { return false; }

  virtual void set_steps(const Steps& steps) = 0;

  // out = M^-1 g, for a g in the range of M.
  virtual void solve(In g, Out out) const = 0;

  // The mean eigenvalue of a part.
  virtual double mean(Index part) const = 0;

  // The entries of a part that is a diagonal matrix; empty for the identity.
  virtual Vector entries(Index /*part*/) const { return {}; }

  // sqrt(x^H M_j x) for every part.
  virtual std::vector<double> lengths(In x) const = 0;
};

}  // namespace linvex::analysis
