// What an operator is made of, for the methods that read its entries. Rows and columns count
// doubles of one channel: a complex entry a + ib is the block [a -b; b a].
#pragma once

#include "linvex/operators/operator.hpp"

namespace linvex {

enum class Precision { single, full };
enum class Side { direct, adjoint };

// A rough copy of a matrix.
class Sketch {
 public:
  virtual ~Sketch() = default;

  // g = about M^T r. Returns a bound on the error of every entry, which may be infinite.
  virtual double adjoint(In r, Out g) const = 0;
};

class DenseEntries {
 public:
  // Null unless one was asked for when the operator was made.
  virtual const Sketch* sketch() const = 0;

  // g[j] = <column j, r> for the chosen columns of a real M. False, with nothing done, if the whole
  // product would be quicker.
  virtual bool correlate(const Indices& chosen, In r, Out g) const = 0;

  // Writes the chosen columns one after another.
  virtual void read(const Indices& chosen, double* out) const = 0;

  // out = M in or M^H in, for every column of `in` in one pass over M.
  virtual void multiply_columns(Side side, const Matrix& in, Matrix& out) const = 0;

  // out = (s M)^T (s M) for some s that keeps it in range; returns s.
  virtual double gram(Precision precision, Matrix& out) const = 0;

 protected:
  ~DenseEntries() = default;
};

struct SparseColumn {
  Indices rows;  // distinct, in any order
  std::vector<double> entries;
};

class SparseEntries {
 public:
  virtual void read(Index column, SparseColumn& out) const = 0;
  virtual Index count() const = 0;  // of those that are stored

 protected:
  ~SparseEntries() = default;
};

// A = (I - Q Q^T) M diag(scales), on each of the columns of a row-major array. It points into the
// operator. Without entries, nothing is known of it.
struct OperatorForm {
  const DenseEntries* dense = nullptr;
  const SparseEntries* sparse = nullptr;
  Index width = 1;  // the doubles in an entry of M
  Index channels = 1;
  Vector scales;                    // one for each double of x; empty for ones
  const Matrix* removed = nullptr;  // Q

  static OperatorForm of(const Operator& a) {
    OperatorForm form;
    a.describe(form);
    return form.known() ? form : OperatorForm();
  }

  bool known() const { return dense || sparse; }

  // Whether M is dense, and acts on x as it is.
  bool is_plain_dense() const { return dense && channels == 1 && scales.size() == 0; }

  void scale(In factors) {
    if (scales.size() == 0) scales.setOnes(factors.size());
    scales.array() *= factors.array();
  }

  // Where a row or column of M, in one channel, lies in b or x.
  Index position(Index line, Index channel) const {
    if (width == 1) return line * channels + channel;
    return (line / 2 * channels + channel) * 2 + line % 2;
  }
};

}  // namespace linvex
