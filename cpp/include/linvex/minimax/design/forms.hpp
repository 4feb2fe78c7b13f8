// Quadratic forms stored as weights on rows, T_k = F' diag(weights[k]) F, with the norms that bound
// their values.
#pragma once

#include "linvex/minimax/design/matrices.hpp"
#include "linvex/minimax/support_function.hpp"
#include "linvex/prox/norm.hpp"

namespace linvex::design {

// Consecutive forms whose values are bounded together: how many, and the p of their lp norm.
using Ranges = std::vector<std::pair<Index, double>>;

// The forms of a set, each of unit trace, sum to at least n times this much of their diagonal.
inline constexpr double kLeastEigenvalue = 1e-15;

inline SupportFunction support_function(const Ranges& ranges) {
  std::vector<SupportFunction::Block> blocks;
  Index first = 0;
  for (const auto& [size, p] : ranges) {
    blocks.push_back({first, size, p == kInfinity ? 1 : p == 1 ? kInfinity : p / (p - 1)});
    first += size;
  }
  return SupportFunction(blocks);
}

// Column r of `columns` lists the forms that use row r, in ascending order.
struct FormWeights {
  SparseColumns columns;
  Index count = 0;

  Index height() const { return columns.cols(); }

  // Calls visit(form, row, weight), row after row.
  template <class Visit>
  void each(Visit visit) const {
    for (Index r = 0; r < height(); ++r) {
      for (Index e = columns.starts[r]; e < columns.starts[r + 1]; ++e)
        visit(columns.rows[e], r, columns.entries[e]);
    }
  }

  Vector on_rows(In multipliers) const {
    Vector out = Vector::Zero(height());
    each([&](Index k, Index r, double weight) { out[r] += weight * multipliers[k]; });
    return out;
  }

  Vector on_forms(In row_values) const {
    Vector out = Vector::Zero(count);
    each([&](Index k, Index r, double weight) { out[k] += weight * row_values[r]; });
    return out;
  }

  // The value of each form, for each column of its rows.
  Matrix values(const Matrix& rows) const {
    Matrix out = Matrix::Zero(count, rows.cols());
    // Neighbouring rows often add to one form; several columns at once hide that wait.
    constexpr Index kTogether = 8;
    for (Index first = 0; first < rows.cols(); first += kTogether) {
      const Index end = std::min(first + kTogether, rows.cols());
      each([&](Index k, Index r, double weight) {
        for (Index j = first; j < end; ++j) out(k, j) += weight * rows(r, j) * rows(r, j);
      });
    }
    return out;
  }

  // The block-diagonal weights of these forms, and then of the others on rows of their own.
  FormWeights followed_by(const FormWeights& other) const {
    FormWeights both{columns, count + other.count};
    for (Index r = 0; r < other.height(); ++r) {
      for (Index e = other.columns.starts[r]; e < other.columns.starts[r + 1]; ++e)
        both.columns.add(count + other.columns.rows[e], other.columns.entries[e]);
      both.columns.end_column();
    }
    return both;
  }
};

// F is the identity if `diagonal`, followed by the rows of `factor`.
class Forms {
 public:
  Forms(FormWeights weights, bool diagonal, Matrix factor, Ranges ranges)
      : weights_(std::move(weights)),
        diagonal_(diagonal),
        factor_(std::move(factor)),
        ranges_(std::move(ranges)),
        support_(support_function(ranges_)) {
    Vector lengths = Vector::Ones(weights_.height());
    lengths.tail(factor_.rows()) = row_energies(factor_, Vector::Ones(n()));
    traces_ = weights_.on_forms(lengths);
  }

  Index n() const { return factor_.cols(); }
  Index count() const { return weights_.count; }
  bool only_diagonal() const { return factor_.rows() == 0; }
  bool has_identity() const { return diagonal_; }
  const Matrix& factor() const { return factor_; }
  const FormWeights& weights() const { return weights_; }
  const Ranges& ranges() const { return ranges_; }
  const Vector& traces() const { return traces_; }

  // F x.
  Matrix rows(Matrix x) const {
    if (only_diagonal()) return x;
    return diagonal_ ? stacked(x, product('N', factor_, 'N', x)) : product('N', factor_, 'N', x);
  }

  // F itself.
  Matrix rows() const { return diagonal_ ? stacked(Matrix::Identity(n(), n()), factor_) : factor_; }

  // The least t with values / t inside every range's ball.
  double size(In values) const {
    double most = 0;
    Index first = 0;
    for (const auto& [length, p] : ranges_) {
      double norm = largest(values.segment(first, length));
      if (p < kInfinity && norm > 0) {
        double total = 0;
        for (Index k = first; k < first + length; ++k) total += std::pow(values[k] / norm, p);
        norm *= std::pow(total, 1 / p);
      }
      if (norm > most || std::isnan(norm)) most = norm;
      first += length;
    }
    return most;
  }

  // The squared gauge of each column x, from F x.
  Vector sizes_at(const Matrix& rows) const {
    const Matrix values = weights_.values(rows);
    Vector out(rows.cols());
    for (Index j = 0; j < out.size(); ++j) out[j] = size(values.col(j));
    return out;
  }

  // phi: the most that sum multipliers[k] x' T_k x can be, given the budgets alone.
  double support(In multipliers) const { return support_.value(multipliers); }

  // sum multipliers[k] T_k.
  Compact mix(In multipliers) const {
    const Vector on_rows = weights_.on_rows(multipliers);
    if (only_diagonal()) return {on_rows, true};
    Matrix mixed = gram('T', rows_scaled(factor_, on_rows.tail(factor_.rows()).cwiseSqrt()));
    if (diagonal_) mixed.diagonal() += on_rows.head(n());
    return {std::move(mixed)};
  }

  // Rows R with R' R = that sum.
  Matrix half(In multipliers) const {
    return rows_scaled(rows(), weights_.on_rows(multipliers).cwiseSqrt());
  }

  // The lower triangular L with L L' = that sum.
  Compact root(In multipliers) const {
    // A Cholesky pivot that is this small a share of its diagonal entry has lost half its digits.
    constexpr double kLeastPivot = 1e-8;
    Compact mixed = mix(multipliers);
    if (mixed.is_diagonal) return {mixed.entries.cwiseSqrt(), true};
    const Vector least = kLeastPivot * mixed.entries.diagonal();
    std::optional<Matrix> lower = cholesky(std::move(mixed.entries));
    if (lower && (lower->diagonal().array().square() > least.array()).all())
      return {std::move(*lower)};
    return {root_of_rows(half(multipliers))};
  }

  // A diagonal matrix below that sum, found without a factorisation.
  Vector floor(In multipliers) const {
    if (diagonal_) {
      const Vector own = weights_.on_rows(multipliers).head(n());
      if (own.minCoeff() > 0) return own;
    }
    Vector inverses = Vector::Zero(count());
    double least = kInfinity;
    for (Index k = 0; k < count(); ++k) {
      if (!(traces_[k] > 0)) continue;
      inverses[k] = 1 / traces_[k];
      least = std::min(least, multipliers[k] * traces_[k]);
    }
    // The check of a new set proved twice this, up to its own rounding.
    return least * kLeastEigenvalue * double(n()) / 2 * mix_diagonal(inverses);
  }

  // Positive multipliers of unit support that give all forms the same trace.
  Vector balanced() const { return of_unit_support(traces_.minCoeff() / traces_.array()); }

  // Equal multipliers of unit support.
  Vector even() const { return of_unit_support(Vector::Ones(count())); }

  // The forms of z, where x = basis z.
  Forms in_basis(const Matrix& basis) const { return {weights_, false, rows(basis), ranges_}; }

  // Without zero forms, and with each l1 range summed into one form. `owners` receives, for each of
  // these forms, the one that holds it there, or -1.
  Forms reduced(Indices& owners) const {
    Ranges ranges;
    FormWeights weights;
    owners.assign(count(), -1);
    Index first = 0;
    for (const auto& [size, p] : ranges_) {
      Index kept = 0;
      for (Index k = first; k < first + size; ++k) {
        if (!(traces_[k] > 0)) continue;
        owners[k] = weights.count + (p == 1 ? 0 : kept);
        ++kept;
      }
      first += size;
      if (kept == 0) continue;
      ranges.push_back(p == 1 || kept == 1 ? std::pair(Index{1}, kInfinity) : std::pair(kept, p));
      weights.count += ranges.back().first;
    }
    const SparseColumns& old = weights_.columns;
    SparseColumns& columns = weights.columns;
    for (Index r = 0; r < old.cols(); ++r) {
      Index last = -1;
      for (Index e = old.starts[r]; e < old.starts[r + 1]; ++e) {
        const Index owner = owners[old.rows[e]];
        if (owner < 0) continue;
        if (owner != last) columns.add(owner, 0);
        columns.entries.back() += old.entries[e];
        last = owner;
      }
      columns.end_column();
    }
    return {std::move(weights), diagonal_, factor_, std::move(ranges)};
  }

  // Becomes the forms of x / 2^exponents, and returns those: zeros, unless the units differ widely.
  std::vector<int> equilibrate() {
    constexpr int kWidestSpread = 10;  // powers of two between units that cost hardly a step
    std::vector<int> exponents;
    for (const double entry : mix_diagonal(Vector::Ones(count()))) {
      int exponent = 0;
      std::frexp(entry, &exponent);
      exponents.push_back(-(exponent >> 1));
    }
    const auto [least, most] = std::ranges::minmax(exponents);
    if (most - least <= kWidestSpread) return std::vector<int>(n(), 0);
    SparseColumns& columns = weights_.columns;
    for (Index j = 0; j < n(); ++j) {
      factor_.col(j) *= std::ldexp(1.0, exponents[j]);
      if (!diagonal_) continue;
      for (Index e = columns.starts[j]; e < columns.starts[j + 1]; ++e)
        columns.entries[e] = std::ldexp(columns.entries[e], 2 * exponents[j]);
    }
    *this = Forms(std::move(weights_), diagonal_, std::move(factor_), std::move(ranges_));
    return exponents;
  }

  // Becomes the forms of x / 2^exponent, which has entries of order 1, and returns that exponent.
  int normalise() {
    const int exponent = -int(std::nearbyint(std::log2(traces_.dot(balanced()) / n()) / 2));
    const double factor = std::ldexp(1.0, 2 * exponent);
    for (double& weight : weights_.columns.entries) weight *= factor;
    traces_ *= factor;
    return exponent;
  }

 private:
  Vector of_unit_support(const Vector& multipliers) const {
    return multipliers / support(multipliers);
  }

  Vector mix_diagonal(In multipliers) const {
    const Vector on_rows = weights_.on_rows(multipliers);
    Vector out = column_products(rows_scaled(factor_, on_rows.tail(factor_.rows())), factor_);
    if (diagonal_) out += on_rows.head(n());
    return out;
  }

  FormWeights weights_;
  bool diagonal_;
  Matrix factor_;
  Ranges ranges_;
  SupportFunction support_;
  Vector traces_;
};

}  // namespace linvex::design
