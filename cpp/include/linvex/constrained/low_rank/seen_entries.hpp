// The entries of a matrix that an operator picks, each times a weight, listed line by line. Factors
// are stored with a line's coefficients side by side, padded with zeros to whole packs.
#pragma once

#include <optional>
#include <span>

#include "linvex/constrained/problem/problem.hpp"
#include "linvex/runtime/linalg/lane_systems.hpp"

namespace linvex {

inline constexpr int kTileColumns = 4;  // with two packs of rows, their sums hide all latency

inline Index padded(Index rank) {
  constexpr Index kMultiple = std::max<Index>(simd::kLanes, kTileColumns);
  return (rank + kMultiple - 1) / kMultiple * kMultiple;
}

// Measurement i is weights[i] x[positions[i]].
struct Picks {
  Indices positions;
  Vector weights;

  // From three products, so that it does not matter how the operator was written.
  static std::optional<Picks> of(RecoveryProblem& problem) {
    constexpr double kRounding = 1e-12;
    const Index m = problem.matrix().rows(), n = problem.matrix().cols();
    Picks picks{Indices(m), Vector(m)};
    Vector probe = Vector::Ones(n), image(m);
    problem.apply(probe, picks.weights);
    for (Index j = 0; j < n; ++j) probe[j] = double(j);
    problem.apply(probe, image);
    for (Index i = 0; i < m; ++i) {
      const double place = picks.weights[i] == 0 ? 0 : std::round(image[i] / picks.weights[i]);
      if (!(place >= 0 && place < double(n))) return std::nullopt;
      picks.positions[i] = Index(place);
    }
    Random().fill(probe);
    problem.apply(probe, image);
    for (Index i = 0; i < m; ++i) {
      const double miss = image[i] - picks.weights[i] * probe[picks.positions[i]];
      if (!(std::abs(miss) <= kRounding * std::abs(picks.weights[i]))) return std::nullopt;
    }
    return picks;
  }
};

class SeenEntries {
 public:
  // `place(position)` gives the line of an entry, and its place along that.
  template <class Place>
  SeenEntries(const Picks& picks, In b, Index lines, Place place) : starts_(lines + 1, 0) {
    for (Index position : picks.positions) ++starts_[place(position).first + 1];
    longest_ = std::ranges::max(starts_);
    for (Index line = 0; line < lines; ++line) starts_[line + 1] += starts_[line];
    Indices next = starts_;
    entries_.resize(b.size());
    for (Index i = 0; i < b.size(); ++i) {
      const auto [line, along] = place(picks.positions[i]);
      entries_[next[line]] = {along, i, picks.weights[i], b[i]};
      ++next[line];
    }
  }

  Index lines() const { return std::ssize(starts_) - 1; }

  // The largest sum of the squared weights of one entry, which is |A|^2.
  double largest_gain(Index length) const {
    Vector gains = Vector::Zero(length);
    double largest = 0;
    for (Index line = 0; line < lines(); ++line) {
      for (const Entry& seen : of(line)) gains[seen.along] += square(seen.weight);
      for (const Entry& seen : of(line))
        largest = std::max(largest, std::exchange(gains[seen.along], 0));
    }
    return largest;
  }

  // The factor of these lines in S times the other factor, where S is A^T r as a matrix.
  Matrix multiply(In r, const Matrix& other) const {
    Interrupt::poll();
    Matrix out = Matrix::Zero(other.rows(), lines());
    for (Index line = 0; line < lines(); ++line) {
      const std::span<const Entry> seen = of(line);
      // Four entries at a time read and write the sum a quarter as often.
      for (std::size_t first = 0; first < seen.size(); first += 4) {
        std::array<const double*, 4> v;
        std::array<double, 4> f;
#pragma GCC unroll 4
        for (std::size_t k = 0; k < 4; ++k) {
          const Entry& entry = seen[std::min(first + k, seen.size() - 1)];
          v[k] = &other(0, entry.along);
          f[k] = first + k < seen.size() ? entry.weight * r[entry.measurement] : 0;
        }
        simd::each(other.rows(), [=, sum = &out(0, line)](auto at) {
          at.store(sum, at(sum) + (f[0] * at(v[0]) + f[1] * at(v[1]) + f[2] * at(v[2]) +
                                   f[3] * at(v[3])));
        });
      }
    }
    return out;
  }

  // The factor F of these lines that minimises |r|^2 + ridge |F|^2, given the other one.
  Matrix regress(const Matrix& other, Index rank, double ridge) const {
    const Index height = other.rows();
    Matrix out = Matrix::Zero(height, lines()), system(height, height), rows(height, longest_);
    LaneSystems systems(rank);
    for (Index first = 0; first < lines(); first += simd::kLanes) {
      const Index count = std::min(simd::kLanes, lines() - first);
      for (Index line = first; line < first + count; ++line) {
        Interrupt::poll_before(double(rank * rank * (rank + std::ssize(of(line)))));
        write_normal_equations(of(line), other, rank, rows, system, &out(0, line));
        system.diagonal().array() += ridge;
        systems.set(line - first, system, &out(0, line));
      }
      systems.solve();
      for (Index lane = 0; lane < count; ++lane) systems.read(lane, &out(0, first + lane));
    }
    return out;
  }

  void write_residual(const Matrix& own, const Matrix& other, Out r) const {
    for (Index line = 0; line < lines(); ++line) {
      for (const Entry& seen : of(line)) {
        const double entry = own.col(line).dot(other.col(seen.along));
        r[seen.measurement] = seen.value - seen.weight * entry;
      }
    }
  }

 private:
  using At = simd::Cursor<simd::Pack>;

  struct Entry {
    Index along, measurement;
    double weight, value;
  };

  std::span<const Entry> of(Index line) const {
    return std::span(entries_).subspan(starts_[line], starts_[line + 1] - starts_[line]);
  }

  // The upper triangle, and a little more; `system` has the padded order.
  static void write_normal_equations(std::span<const Entry> seen, const Matrix& other, Index rank,
                                     Matrix& rows, Matrix& system, double* right) {
    const Index count = std::ssize(seen), height = other.rows();
    for (Index e = 0; e < count; ++e) {
      const double weight = seen[e].weight, value = seen[e].value, *from = &other(0, seen[e].along);
      for (At at{0}; at.offset < height; at.offset += simd::kLanes) {
        const simd::Pack row = weight * at(from);
        at.store(&rows(0, e), row);
        at.store(right, at(right) + value * row);
      }
    }
    for (Index j = 0; j < rank; j += kTileColumns) {
      const Index end = std::min(j + kTileColumns, rank);
      Index i = 0;
      for (; i + simd::kLanes < end; i += 2 * simd::kLanes)
        write_tile<2>(rows, count, i, j, system);
      if (i < end) write_tile<1>(rows, count, i, j, system);
    }
  }

  // Of the product of the first `count` columns of `rows` with their transpose, from entry (i, j).
  template <int kPacks>
  static void write_tile(const Matrix& rows, Index count, Index i, Index j, Matrix& system) {
    std::array<simd::Pack, kPacks * kTileColumns> sums{};
    const double* row = rows.data();
    for (Index e = 0; e < count; ++e, row += rows.rows()) {
#pragma GCC unroll 8
      for (int k = 0; k < kPacks * kTileColumns; ++k) {
        sums[k] += At{i + k % kPacks * simd::kLanes}(row)*row[j + k / kPacks];
      }
    }
#pragma GCC unroll 8
    for (int k = 0; k < kPacks * kTileColumns; ++k) {
      At{i + k % kPacks * simd::kLanes}.store(&system(0, j + k / kPacks), sums[k]);
    }
  }

  Indices starts_;
  Index longest_;
  std::vector<Entry> entries_;
};

}  // namespace linvex
