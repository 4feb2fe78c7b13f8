// The lp norm of the residual, with its dual.
#pragma once

#include "linvex/prox/lp.hpp"

namespace linvex {

struct Fit {
  double p;
  Index width;  // the doubles in an entry
  NormPtr norm, polar;

  Fit(Index count, Index entry_width, double exponent)
      : p(exponent),
        width(entry_width),
        norm(make_lp_norm(count, width, p)),
        polar(p == 2 ? norm : make_lp_norm(count, width, conjugate_exponent(p))) {}

  double operator()(In r) const { return p == 2 ? r.norm() : norm->value(r); }
  double dual(In r) const { return p == 2 ? r.norm() : norm->dual(r); }
  void gradient(In r, Out out) const { polar->atom(r, out); }
};

}  // namespace linvex
