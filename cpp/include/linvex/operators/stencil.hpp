// A convolution with few real taps, summed directly over the flattened array. A tap that leaves a
// row lands in the next one, so the caller pads the array until all such taps meet zeros.
#pragma once

#include "linvex/operators/operator.hpp"
#include "linvex/operators/stencil_bank.hpp"
#include "linvex/runtime/arrays.hpp"

namespace linvex {

class Stencil final : public Operator {
 public:
  // Entry i becomes the sum of weights[t] times entry (i + shifts[t]) modulo `period`. Input and
  // output are parts of the padded array, whose `period` entries are `width` doubles each.
  Stencil(const Indices& shifts, In weights, Index period, Subarray input, Subarray output,
          Index width)
      : Operator(output.size(), input.size()),
        doubles_(period * width),
        flops_(2 * double(doubles_ * weights.size())),
        input_(std::move(input)),
        output_(std::move(output)),
        forward_(taps_of(shifts, weights), period, width),
        backward_(transposed(taps_of(shifts, weights)), period, width) {}

  void apply(In x, Out out) const override { filter(forward_, x, input_, out, output_); }
  void adjoint(In y, Out out) const override { filter(backward_, y, output_, out, input_); }

 private:
  static std::vector<FilterTap> taps_of(const Indices& shifts, In weights) {
    std::vector<FilterTap> taps;
    for (Index t = 0; t < weights.size(); ++t) {
      taps.push_back({.from = 0, .to = 0, .shift = shifts[t], .weight = weights[t]});
    }
    return taps;
  }

  void filter(const StencilBank& bank, In in, const Subarray& from, Out out,
              const Subarray& to) const {
    Interrupt::poll_before(flops_);
    Scratch buffer(bank.buffer_size());
    const Index filled = from.is_prefix() ? from.size() : 0;
    buffer.segment(bank.start(0) + filled, doubles_ - filled).setZero();
    from.insert(in.data(), &buffer[bank.start(0)]);
    if (to.is_prefix()) return bank(buffer.data(), std::array{out.data()}, to.size());
    Scratch padded(doubles_);
    bank(buffer.data(), std::array{padded.data()});
    to.extract(padded.data(), out.data());
  }

  Index doubles_;
  double flops_;
  Subarray input_, output_;
  StencilBank forward_, backward_;
};

}  // namespace linvex
