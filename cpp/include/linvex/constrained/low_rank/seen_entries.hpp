// The entries of a matrix that an operator picks, each times a weight, listed line by line. Factors
// are stored with a line's coefficients side by side, padded with zeros to whole packs.
#pragma once

#include <optional>
#include <span>

#include "linvex/constrained/problem/problem.hpp"
#include "linvex/runtime/linalg/lane_systems.hpp"

namespace linvex {

inline Index padded(Index rank) { return (rank + simd::kLanes - 1) / simd::kLanes * simd::kLanes; }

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
      for (const Entry& seen : of(line)) {
        simd::add_scaled(seen.weight * r[seen.measurement], &other(0, seen.along), &out(0, line),
                         other.rows());
      }
    }
    return out;
  }

  // The factor F of these lines that minimises |r|^2 + ridge |F|^2, given the other one.
  Matrix regress(const Matrix& other, Index rank, double ridge) const {
    const Index height = other.rows();
    Matrix out = Matrix::Zero(height, lines()), system(height, rank);
    LaneSystems systems(rank);
    for (Index first = 0; first < lines(); first += simd::kLanes) {
      const Index count = std::min(simd::kLanes, lines() - first);
      for (Index line = first; line < first + count; ++line) {
        Interrupt::poll_before(double(rank * rank * (rank + std::ssize(of(line)))));
        system.setZero();
        add_normal_equations(of(line), other, system, &out(0, line));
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
  struct Entry {
    Index along, measurement;
    double weight, value;
  };

  std::span<const Entry> of(Index line) const {
    return std::span(entries_).subspan(starts_[line], starts_[line + 1] - starts_[line]);
  }

  // The upper triangle. Four entries at a time read and write it a quarter as often.
  static void add_normal_equations(std::span<const Entry> seen, const Matrix& other, Matrix& system,
                                   double* right) {
    using At = simd::Cursor<simd::Pack>;
    const Index count = std::ssize(seen), rank = system.cols();
    for (Index first = 0; first < count; first += 4) {
      std::array<const double*, 4> v;
      std::array<double, 4> gains, pulls;
      for (Index e = 0; e < 4; ++e) {
        const Entry& entry = seen[std::min(first + e, count - 1)];
        const double weight = first + e < count ? entry.weight : 0;
        v[e] = &other(0, entry.along);
        gains[e] = square(weight);
        pulls[e] = weight * entry.value;
      }
      for (At at{0}; at.offset < rank; at.offset += simd::kLanes) {
        const simd::Pack a = at(v[0]), b = at(v[1]), c = at(v[2]), d = at(v[3]);
        at.store(right, at(right) + pulls[0] * a + pulls[1] * b + pulls[2] * c + pulls[3] * d);
        const simd::Pack ga = gains[0] * a, gb = gains[1] * b, gc = gains[2] * c, gd = gains[3] * d;
        for (Index j = at.offset; j < rank; ++j) {
          double* column = &system(0, j);
          at.store(column, at(column) + v[0][j] * ga + v[1][j] * gb + v[2][j] * gc + v[3][j] * gd);
        }
      }
    }
  }

  Indices starts_;
  std::vector<Entry> entries_;
};

}  // namespace linvex
