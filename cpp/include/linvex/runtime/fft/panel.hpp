// Moves lines of an array into the lanes of SIMD registers and back, so that a transform runs on
// many lines at once, in cache, whichever axis they follow.
#pragma once

#include "linvex/runtime/arrays.hpp"
#include "linvex/runtime/scratch.hpp"
#include "linvex/runtime/simd.hpp"
#include "linvex/runtime/threads/interrupt.hpp"

namespace linvex::lanes {

using simd::kLanes;
using simd::Pack;

// One entry from each of kLanes complex lines, or from each of twice as many real ones.
struct Entry {
  Pack re, im;
};

inline Entry operator+(const Entry& a, const Entry& b) { return {a.re + b.re, a.im + b.im}; }
inline Entry operator-(const Entry& a, const Entry& b) { return {a.re - b.re, a.im - b.im}; }
inline Entry operator*(double a, const Entry& b) { return {a * b.re, a * b.im}; }
inline Entry operator*(Complex a, const Entry& b) {
  return {a.real() * b.re - a.imag() * b.im, a.real() * b.im + a.imag() * b.re};
}
inline Entry times_i(const Entry& a) { return {-a.im, a.re}; }
inline Entry conjugate(const Entry& a) { return {a.re, -a.im}; }

// Uninitialised entries that last until the end of the scope.
class Entries {
 public:
  explicit Entries(Index count) : storage_(2 * kLanes * count) {}
  Entry* data() { return reinterpret_cast<Entry*>(storage_.data()); }

 private:
  Scratch storage_;
};

inline Indices in_order(Index n) {
  Indices slots(n);
  std::iota(slots.begin(), slots.end(), 0);
  return slots;
}

template <int kRun, int kShift>
constexpr int traded_lane(int k) {
  return kShift + (k & kRun ? int(kLanes) + k - kRun : k);
}

// The odd runs of kRun lanes of a change places with the even runs of b.
template <int kRun>
[[gnu::always_inline]] inline std::array<Pack, 2> traded(Pack a, Pack b) {
  return {simd::shuffle<traded_lane<kRun, 0>>(a, b), simd::shuffle<traded_lane<kRun, kRun>>(a, b)};
}

// Lines of doubles: line 2k is the real part of lane k, and line 2k + 1 its imaginary part.
//
// Across the rows of an array, several panels that lie side by side move together. Rows are often a
// power of two apart, so the pieces of one panel alone would all compete for one set of the cache.
class Panel {
 public:
  static constexpr Index kLines = 2 * kLanes;
  using Starts = std::array<Index, kLines>;

  Panel(const Starts& starts, Index stride) : starts_(starts), stride_(stride) {}

  // So many panels of the consecutive lines from `first` on.
  Panel(Index first, Index count, Index stride) : stride_(stride), side_by_side_(count) {
    for (Index k = 0; k < kLines; ++k) starts_[k] = first + 2 * pair_in_lane(k / 2) + k % 2;
  }

  // Which of kLanes consecutive pairs of lines that lane holds: the order that is quickest to load.
  static Index pair_in_lane(Index lane) { return lane / 2 + lane % 2 * (kLanes / 2); }

  const Starts& starts() const { return starts_; }
  Index count() const { return std::max<Index>(side_by_side_, 1); }

  // entries[slots[j]] = entry j of the lines. Those of each next panel come `pitch` later.
  [[gnu::noinline]] void read(const double* data, const Indices& slots, Entry* entries,
                              Index pitch = 0) const {
    const Index n = std::ssize(slots), stride = stride_, *slot = slots.data();
    Index j = 0;
    if (stride == 1) {
      for (; j + kLanes <= n; j += kLanes) {
        const Square re = load(data + j, 0), im = load(data + j, 1);
        unrolled<kLanes>([&](Index k) { entries[slot[j + k]] = {re[k], im[k]}; });
      }
    } else if (stride == 2) {
      for (; j + kLanes / 2 <= n; j += kLanes / 2) {
        const Square parts = load(data + 2 * j, 0);
        fetch_next_rows(data, n, j);
        unrolled<kLanes / 2>(
            [&](Index k) { entries[slot[j + k]] = {parts[2 * k], parts[2 * k + 1]}; });
      }
    } else if (const Index count = side_by_side_; count > 0) {
      for (const double* row = data + starts_[0]; j < n; ++j, row += stride) {
        Entry* to = entries + slot[j];
        for (Index k = 0; k < count; ++k) {
          const double* from = row + k * kLines;
          __builtin_prefetch(from + kRowsAhead * stride);
          const auto [re, im] = traded<1>(kHere(from), kHere(from + kLanes));
          to[k * pitch] = {re, im};
        }
      }
    }
    for (; j < n; ++j) {
      Entry entry{};
      unrolled<kLanes>([&](Index k) {
        entry.re[k] = data[starts_[2 * k] + j * stride];
        entry.im[k] = data[starts_[2 * k + 1] + j * stride];
      });
      entries[slot[j]] = entry;
    }
  }

  // Entry j of the lines = scale * entries[slots[j]].
  [[gnu::noinline]] void write(const Entry* entries, const Indices& slots, double scale,
                               double* data, Index pitch = 0) const {
    const Index n = std::ssize(slots), stride = stride_, *slot = slots.data();
    Index j = 0;
    if (stride == 1) {
      for (Square part; j + kLanes <= n; j += kLanes) {
        unrolled<kLanes>([&](Index k) { part[k] = scale * entries[slot[j + k]].re; });
        store(part, data + j, 0);
        unrolled<kLanes>([&](Index k) { part[k] = scale * entries[slot[j + k]].im; });
        store(part, data + j, 1);
      }
    } else if (stride == 2) {
      for (Square parts; j + kLanes / 2 <= n; j += kLanes / 2) {
        unrolled<kLanes / 2>([&](Index k) {
          parts[2 * k] = scale * entries[slot[j + k]].re;
          parts[2 * k + 1] = scale * entries[slot[j + k]].im;
        });
        store(parts, data + 2 * j, 0);
        fetch_next_rows(data, n, j);
      }
    } else if (const Index count = side_by_side_; count > 0) {
      for (double* row = data + starts_[0]; j < n; ++j, row += stride) {
        const Entry* from = entries + slot[j];
        for (Index k = 0; k < count; ++k) {
          const auto [low, high] =
              traded<1>(scale * from[k * pitch].re, scale * from[k * pitch].im);
          kHere.store(row + k * kLines, low);
          kHere.store(row + k * kLines + kLanes, high);
        }
      }
    }
    for (; j < n; ++j) {
      const Entry entry = scale * entries[slot[j]];
      unrolled<kLanes>([&](Index k) {
        data[starts_[2 * k + 1] + j * stride] = entry.im[k];
        data[starts_[2 * k] + j * stride] = entry.re[k];
      });
    }
  }

 private:
  using Square = std::array<Pack, kLanes>;
  static constexpr simd::Cursor<Pack> kHere{0};
  static constexpr Index kRowsAhead = 4;  // whose transfers then overlap

  // Short complex rows, taken in turns, hide from the processor that memory is read in order. This
  // asks for as much of the next panel as the step at entry j of n has used of this one.
  [[gnu::always_inline]] void fetch_next_rows(const double* data, Index n, Index j) const {
    constexpr Index kCacheLine = 8;
    const double* next = data + starts_[0] + kLines * (n + j);
    for (Index k = 0; k < kLanes * kLanes; k += kCacheLine) __builtin_prefetch(next + k, 0, 2);
  }

  template <Index kCount, class Body>
  [[gnu::always_inline]] static void unrolled(Body body) {
#pragma GCC unroll 8
    for (Index k = 0; k < kCount; ++k) body(k);
  }

  // Each round exchanges one bit between the number of the row and that of the column.
  template <int kRun = 1>
  [[gnu::always_inline]] static Square transposed(Square rows) {
    if constexpr (kRun == kLanes) {
      return rows;
    } else {
      unrolled<kLanes / 2>([&](Index pair) {
        const Index k = pair / kRun * 2 * kRun + pair % kRun;
        const auto [low, high] = traded<kRun>(rows[k], rows[k + kRun]);
        rows[k] = low;
        rows[k + kRun] = high;
      });
      return transposed<2 * kRun>(rows);
    }
  }

  // kLanes consecutive doubles from each of the even lines (part 0) or the odd ones (part 1).
  [[gnu::always_inline]] Square load(const double* data, Index part) const {
    Square rows;
    unrolled<kLanes>([&](Index k) { rows[k] = kHere(data + starts_[2 * k + part]); });
    return transposed(rows);
  }
  [[gnu::always_inline]] void store(const Square& columns, double* data, Index part) const {
    const Square rows = transposed(columns);
    unrolled<kLanes>([&](Index k) { kHere.store(data + starts_[2 * k + part], rows[k]); });
  }

  Starts starts_;
  Index stride_;
  Index side_by_side_ = 0;  // none for scattered lines
};

// The most panels that move together along this axis.
inline Index panels_together(AxisView axis) {
  constexpr Index kWidest = 64;  // doubles of a row; more gains nothing
  constexpr Index kMostDoubles = 1
                                 << 17;  // of all their lines, which should stay near the processor
  const Index width = std::min({kWidest, kMostDoubles / axis.length, axis.inner});
  return std::max<Index>(width / Panel::kLines, 1);
}

// Calls visit(panel) until every line along the axis has been in one panel. If `inner` is even, the
// two parts of a complex line share a lane. A last panel is filled up by repeating its own lines.
template <class Visit>
void each_panel(AxisView axis, Visit visit) {
  constexpr double kFlopsPerDouble = 20;  // 2.5 log2 n, for the lines of a usual image
  Interrupt::poll_before(kFlopsPerDouble * double(axis.size()));  // small panels never poll
  const Index adjacent = axis.inner - axis.inner % Panel::kLines;
  const Index width = panels_together(axis) * Panel::kLines;
  Panel::Starts strays;
  Index n_strays = 0;
  const auto run = [&](const Panel& panel) {
    Interrupt::poll_before(kFlopsPerDouble * double(panel.count() * Panel::kLines * axis.length));
    visit(panel);
  };
  for (Index block = 0; block < axis.size(); block += axis.block()) {
    for (Index line = 0; line < adjacent; line += width) {
      run(Panel(block + line, std::min(width, adjacent - line) / Panel::kLines, axis.inner));
    }
    for (Index line = adjacent; line < axis.inner; ++line) {
      strays[n_strays] = block + line;
      n_strays = (n_strays + 1) % Panel::kLines;
      if (n_strays == 0) run(Panel(strays, axis.inner));
    }
  }
  if (n_strays == 0) return;
  for (Index k = n_strays; k < Panel::kLines; ++k) strays[k] = strays[std::max<Index>(k - 2, 0)];
  run(Panel(strays, axis.inner));
}

// An array, and the entry of a panel that goes with each position along the axis.
template <class Number>
struct Slotted {
  Number* data;
  const Indices& slots;
};

// Sends every line from `in` through transform(entries), which may use `room` entries, to `out`.
// The two arrays may be the same.
template <class Transform>
void transform_lines(AxisView axis, Slotted<const double> in, Index room, Transform transform,
                     double scale, Slotted<double> out) {
  const Index pitch = room | 1;  // odd, so that the panels use different sets of the cache
  Entries entries(pitch * panels_together(axis));
  each_panel(axis, [&](const Panel& panel) {
    panel.read(in.data, in.slots, entries.data(), pitch);
    for (Index k = 0; k < panel.count(); ++k) transform(entries.data() + k * pitch);
    panel.write(entries.data(), out.slots, scale, out.data, pitch);
  });
}

}  // namespace linvex::lanes
