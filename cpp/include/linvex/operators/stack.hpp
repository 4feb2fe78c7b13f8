// Operators with one input, whose outputs follow one another.
#pragma once

#include "linvex/operators/operator.hpp"

namespace linvex {

class Stack final : public Operator {
 public:
  explicit Stack(std::vector<OperatorPtr> parts)
      : Operator(total_rows(parts), parts.at(0)->cols()), parts_(std::move(parts)) {}

  void apply(In x, Out out) const override {
    Index first = 0;
    for (const OperatorPtr& part : parts_) {
      part->apply(x, out.segment(first, part->rows()));
      first += part->rows();
    }
  }
  void adjoint(In y, Out out) const override {
    Scratch term(cols());
    Index first = 0;
    out.setZero();
    for (const OperatorPtr& part : parts_) {
      part->adjoint(y.segment(first, part->rows()), term);
      out += term;
      first += part->rows();
    }
  }

 private:
  static Index total_rows(const std::vector<OperatorPtr>& parts) {
    Index rows = 0;
    for (const OperatorPtr& part : parts) rows += part->rows();
    return rows;
  }

  std::vector<OperatorPtr> parts_;
};

}  // namespace linvex
