// A view of a matrix in compressed sparse columns, with no entry stored twice. The caller keeps the
// arrays alive.
#pragma once

#include "linvex/operators/form.hpp"
#include "linvex/runtime/linalg/blas.hpp"
#include "linvex/runtime/threads/team.hpp"

namespace linvex {

template <class Entry, class Integer = Index>
class Sparse final : public Operator, public SparseEntries {
 public:
  Sparse(const Entry* entries, const Integer* row_of, const Integer* starts, Index m, Index n)
      : Operator(m * kWidth, n * kWidth), entries_(entries), row_of_(row_of), starts_(starts) {}

  void apply(In x, Out out) const override {
    poll();
    const auto* in = reinterpret_cast<const Scalar*>(x.data());
    Team::sum(stored_count(), parts(), out, [&](Index first, Index end, double* sums) {
      for (Index j = column_from(first), last = column_from(end); j < last; ++j) {
        if (in[j] != Scalar(0)) add_column(j, in[j], sums);
      }
    });
  }

  void adjoint(In y, Out out) const override {
    poll();
    const auto* in = reinterpret_cast<const Scalar*>(y.data());
    auto* result = reinterpret_cast<Scalar*>(out.data());
    each_column([&](Index j) {
      const auto term = [&](Index k) {
        return Eigen::numext::conj(Scalar(entries_[k])) * in[row_of_[k]];
      };
      Scalar total = 0;
      Index k = starts_[j];
      const Index end = starts_[j + 1];
      // One addition in four waits for the last.
      for (; k + 4 <= end; k += 4) total += (term(k) + term(k + 1)) + (term(k + 2) + term(k + 3));
      for (; k < end; ++k) total += term(k);
      result[j] = total;
    });
  }

  bool stored() const override { return true; }

  void describe(OperatorForm& form) const override {
    form.sparse = this;
    form.width = kWidth;
  }

  void columns(const Indices& chosen, double* out) const override {
    std::fill_n(out, std::ssize(chosen) * rows(), 0.0);
    for (Index j : chosen) {
      add_column(j / kWidth, unit(j), out);
      out += rows();
    }
  }

  Vector column_norms() const override {
    constexpr double kLeastSafeSquare = 1e-280;
    Vector norms(cols());
    each_column([&](Index j) {
      const Entry *first = entries_ + starts_[j], *last = entries_ + starts_[j + 1];
      double squared = 0;
      for (const Entry* k = first; k < last; ++k) squared += Eigen::numext::abs2(Scalar(*k));
      double norm = std::sqrt(squared);
      if (first < last && !(squared > kLeastSafeSquare && squared < kInfinity)) {
        norm = 0;
        for (const Entry* k = first; k < last; ++k) norm = std::hypot(norm, std::abs(Scalar(*k)));
      }
      for (Index part = 0; part < kWidth; ++part) norms[j * kWidth + part] = norm;
    });
    return norms;
  }

  void read(Index column, SparseColumn& out) const override {
    const Index first = starts_[column / kWidth], size = starts_[column / kWidth + 1] - first;
    out.rows.resize(size * kWidth);
    out.entries.resize(size * kWidth);
    auto* entries = reinterpret_cast<Scalar*>(out.entries.data());
    for (Index k = 0; k < size; ++k) {
      entries[k] = unit(column) * Scalar(entries_[first + k]);
      for (Index part = 0; part < kWidth; ++part) {
        out.rows[k * kWidth + part] = row_of_[first + k] * kWidth + part;
      }
    }
  }

  Index count() const override { return stored_count() * kWidth * kWidth; }

 private:
  using Scalar = std::conditional_t<Eigen::NumTraits<Entry>::IsComplex, Complex, double>;
  static constexpr Index kWidth = kIsComplex<Scalar> ? 2 : 1;

  // What a double of x stands for.
  static Scalar unit([[maybe_unused]] Index position) {
    if constexpr (kIsComplex<Scalar>) {
      if (position % 2) return {0, 1};
    }
    return 1;
  }

  Index stored_count() const { return starts_[cols() / kWidth]; }
  Index parts() const { return Team::parts(double(count() - rows())); }

  // The first column that starts at this entry or later.
  Index column_from(Index entry) const {
    return std::lower_bound(starts_, starts_ + cols() / kWidth, entry) - starts_;
  }

  // On the team's threads, each with an equal share of the entries.
  template <class Visit>
  void each_column(Visit visit) const {
    const Index count = parts();
    Team::split(stored_count(), count, [&](Index part, Index first, Index end) {
      const Index last = part == count - 1 ? cols() / kWidth : column_from(end);
      for (Index j = column_from(first); j < last; ++j) visit(j);
    });
  }

  void poll() const { Interrupt::poll_before(2 * double(count())); }

  void add_column(Index j, Scalar factor, double* output) const {
    auto* out = reinterpret_cast<Scalar*>(output);
    const auto sum = [&](Index k) { return out[row_of_[k]] + factor * Scalar(entries_[k]); };
    Index k = starts_[j];
    const Index end = starts_[j + 1];
    // The rows differ, so four loads need not wait for the stores between them.
    for (; k + 4 <= end; k += 4) {
      const std::array<Scalar, 4> sums{sum(k), sum(k + 1), sum(k + 2), sum(k + 3)};
#pragma GCC unroll 4
      for (int i = 0; i < 4; ++i) out[row_of_[k + i]] = sums[i];
    }
    for (; k < end; ++k) out[row_of_[k]] = sum(k);
  }

  const Entry* entries_;
  const Integer *row_of_, *starts_;
};

enum class Pattern { sound, repeated, broken };

// Whether `size` stored entries have a pattern that a Sparse may view.
template <class Integer>
Pattern examine_pattern(const Integer* row_of, Index size, const Integer* starts, Index m,
                        Index n) {
  if (starts[0] != 0 || starts[n] > size || !std::is_sorted(starts, starts + n + 1)) {
    return Pattern::broken;
  }
  const Index used = starts[n];
  // In sorted columns, a row number falls only at the start of one.
  std::atomic<Index> all_falls = 0;
  std::atomic<bool> outside = false;
  Team::split(used, Team::parts(double(used)), [&](Index, Index first, Index end) {
    Integer least = 0, largest = 0;
    Index own = 0;
    for (Index k = first; k < end; ++k) {
      least = std::min(least, row_of[k]);
      largest = std::max(largest, row_of[k]);
    }
    for (Index k = std::max<Index>(first, 1); k < end; ++k) own += row_of[k] <= row_of[k - 1];
    all_falls += own;
    if (least < 0 || largest >= m) outside = true;
  });
  if (outside) return Pattern::broken;
  Index falls = all_falls;
  for (Index j = 1; j < n; ++j) {
    const Index k = starts[j];
    if (k > 0 && k < starts[j + 1]) falls -= row_of[k] <= row_of[k - 1];
  }
  if (falls == 0) return Pattern::sound;
  Indices last_column(m, -1);
  for (Index j = 0; j < n; ++j) {
    for (Index k = starts[j]; k < starts[j + 1]; ++k) {
      if (std::exchange(last_column[row_of[k]], j) == j) return Pattern::repeated;
    }
  }
  return Pattern::sound;
}

}  // namespace linvex
