// A as the blocks of a sum of lengths see it: each block owns some real columns, which act alike on
// every channel and are divided by its weight.
#pragma once

#include <span>

#include "linvex/operators/projected.hpp"
#include "linvex/prox/blocks.hpp"

namespace linvex {

class BlockMatrix {
 public:
  BlockMatrix(const Operator& a, const Norm& norm)
      : a_(a), stored_(OperatorForm::of(a)), blocks_(*norm.form().blocks) {
    const Vector& weights = *norm.form().weights;
    if (weights.size() > 0) weights_ = weights.data();
    if (blocks_span_channels()) {
      layout_.width = stored_.width;
      layout_.channels = stored_.channels;
    } else if (stored_.dense || stored_.removed) {
      stored_ = {};
    }
    if (!scalar()) list_members();
  }

  Index height() const { return a_.rows() / channels(); }
  Index columns() const { return a_.cols() / channels(); }
  Index channels() const { return layout_.channels; }
  Index blocks() const { return blocks_.count(); }
  bool scalar() const { return blocks_.scalar(); }
  const OperatorForm& stored() const { return stored_; }

  double weight(Index block) const { return weights_ ? weights_[block] : 1; }
  Index position(Index column, Index channel) const { return layout_.position(column, channel); }
  Index block_of(Index column) const { return blocks_.block_of(position(column, 0)); }

  // The doubles from one column of A to the next, in x.
  Index stride() const { return stored_.width * stored_.channels; }

  Index size_of(Index block) const { return scalar() ? 1 : starts_[block + 1] - starts_[block]; }
  Index member(Index block, Index k) const { return scalar() ? block : members_[starts_[block] + k]; }

  Index largest_block() const {
    Index largest = 1;
    for (Index block = 0; !scalar() && block < blocks(); ++block) {
      largest = std::max(largest, size_of(block));
    }
    return largest;
  }

  // The length of every block of v over its weight.
  void sizes(In v, Out out) const {
    blocks_.lengths(v, out);
    if (weights_) out.array() /= ConstVectorView(weights_, blocks()).array();
  }

  // What multiplies a stored column.
  double factor(Index column) const {
    const double scale = stored_.scales.size() ? stored_.scales[position(column, 0)] : 1;
    return scale / weight(block_of(column));
  }

  // Writes the columns one after another; not for a sparse matrix.
  void read(std::span<const Index> chosen, double* out) const {
    const Indices list(chosen.begin(), chosen.end());
    if (stored_.dense) {
      stored_.dense->read(list, out);
    } else {
      a_.columns(list, out);
    }
    for (Index c = 0; c < std::ssize(list); ++c) {
      const double scale = factor(list[c]);
      if (scale != 1) VectorView(out + c * height(), height()) *= scale;
    }
    if (stored_.removed) project_off(*stored_.removed, std::ssize(list), out);
  }

  // A column of a sparse matrix, with its part in the range of Q still in it.
  void read(Index column, SparseColumn& out) const {
    if (channels() == stored_.channels) {
      stored_.sparse->read(column, out);
    } else {
      const Index width = stored_.width, channel = column % stride() / width;
      stored_.sparse->read(column / stride() * width + column % width, out);
      for (Index& row : out.rows) row = stored_.position(row, channel);
    }
    const double scale = factor(column);
    for (double& entry : out.entries) entry *= scale;
  }

 private:
  bool blocks_span_channels() const {
    if (stored_.channels == 1) return true;
    for (Index column = 0; column < a_.cols() / stored_.channels; ++column) {
      const Index block = blocks_.block_of(stored_.position(column, 0));
      for (Index channel = 1; channel < stored_.channels; ++channel) {
        if (blocks_.block_of(stored_.position(column, channel)) != block) return false;
      }
    }
    return true;
  }

  void list_members() {
    starts_.assign(blocks() + 1, 0);
    for (Index column = 0; column < columns(); ++column) ++starts_[block_of(column) + 1];
    for (Index block = 0; block < blocks(); ++block) starts_[block + 1] += starts_[block];
    Indices next = starts_;
    members_.resize(columns());
    for (Index column = 0; column < columns(); ++column) {
      Index& place = next[block_of(column)];
      members_[place] = column;
      ++place;
    }
  }

  const Operator& a_;
  OperatorForm stored_, layout_;  // the layout has one channel if blocks cut across the stored ones
  const Blocks& blocks_;
  const double* weights_ = nullptr;
  Indices starts_, members_;
};

}  // namespace linvex
