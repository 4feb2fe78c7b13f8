// A^H r for the dual of a real l1 norm, which depends on the largest entry alone. A sketch of A
// rules out most columns, and only the others are multiplied in double precision.
#pragma once

#include "linvex/constrained/problem/entry_weights.hpp"
#include "linvex/operators/projected.hpp"
#include "linvex/prox/blocks.hpp"

namespace linvex {

// Writes a g with the dual norm of A^H r: every entry is exact, or is below that norm in both.
// False if there is no sketch, or it rules out too little.
inline bool screened_adjoint(const Operator& a, const Norm& norm, In r, Out g) {
  if (!a.stored()) return false;
  const OperatorForm form = OperatorForm::of(a);
  const Sketch* sketch = form.is_plain_dense() ? form.dense->sketch() : nullptr;
  if (!sketch || norm.form().kind != NormForm::sum || !norm.form().blocks->scalar()) return false;
  Scratch rest(r.size());
  rest = r;
  if (form.removed) project_off(*form.removed, 1, rest.data());
  const EntryWeights weights(norm);
  const double error = sketch->adjoint(rest, g) / weights.least();
  if (!(error < kInfinity)) return false;
  Vector scores;
  weights.score(g, scores);
  // The true top is at least the rough one less the error, and no entry can rise by more than that.
  const double bar = std::max(scores.maxCoeff() - error, 0.0) - error;
  if (!(bar < kInfinity)) return false;
  Indices contenders;
  for (Index j = 0; j < scores.size(); ++j) {
    if (scores[j] >= bar) contenders.push_back(j);
  }
  return form.dense->correlate(contenders, rest, g);
}

}  // namespace linvex
