// The options of linvex.methods.ProxCg, for one's own terms and for a Hankel approximation.
#pragma once

namespace linvex {

struct ProxCgTuning {
  double beta = 1;          // multiplies a first penalty that follows the scale of the data
  bool multiplier = false;  // as in ProxCgOptions
};

}  // namespace linvex
