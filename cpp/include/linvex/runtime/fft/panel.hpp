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

// Lines of doubles: line 2k is the real part of lane k, and line 2k + 1 its imaginary part.
class Panel {
 public:
  static constexpr Index kLines = 2 * kLanes;
  using Starts = std::array<Index, kLines>;

  Panel(const Starts& starts, Index stride) : starts_(starts), stride_(stride) {
    for (Index k = 0; k < kLines; ++k) adjacent_ = adjacent_ && starts[k] == starts[0] + k;
  }

  const Starts& starts() const { return starts_; }

  // entries[slots[j]] = entry j of the lines.
  [[gnu::noinline]] void read(const double* data, const Indices& slots, Entry* entries) const {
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
        unrolled<kLanes / 2>(
            [&](Index k) { entries[slot[j + k]] = {parts[2 * k], parts[2 * k + 1]}; });
      }
    } else if (adjacent_) {
      for (const double* row = data + starts_[0]; j < n; ++j, row += stride) {
        const auto [re, im] = kHere.parts(row);
        entries[slot[j]] = {re, im};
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
                               double* data) const {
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
      }
    } else if (adjacent_) {
      for (double* row = data + starts_[0]; j < n; ++j, row += stride) {
        const Entry entry = scale * entries[slot[j]];
        kHere.store_parts(row, entry.re, entry.im);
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

  template <Index kCount, class Body>
  [[gnu::always_inline]] static void unrolled(Body body) {
#pragma GCC unroll 8
    for (Index k = 0; k < kCount; ++k) body(k);
  }

  // Each perfect shuffle moves one bit from the number of the row to that of the column.
  [[gnu::always_inline]] static Square transposed(Square rows) {
#pragma GCC unroll 3
    for (Index done = 1; done < kLanes; done *= 2) {
      const Square old = rows;
      unrolled<kLanes / 2>([&](Index k) {
        rows[2 * k] = simd::mix<0, 1, 0>(old[k], old[k + kLanes / 2]);
        rows[2 * k + 1] = simd::mix<0, 1, kLanes / 2>(old[k], old[k + kLanes / 2]);
      });
    }
    return rows;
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
  bool adjacent_ = true;
};

// Calls visit(panel) until every line along the axis has been in one panel. If `inner` is even, the
// two parts of a complex line share a lane. A last panel is filled up by repeating its own lines.
template <class Visit>
void each_panel(AxisView axis, Visit visit) {
  constexpr double kFlopsPerDouble = 20;  // 2.5 log2 n, for the lines of a usual image
  Interrupt::poll_before(kFlopsPerDouble * double(axis.size()));  // small panels never poll
  const Index adjacent = axis.inner - axis.inner % Panel::kLines;
  Panel::Starts starts, strays;
  Index n_strays = 0;
  const auto run = [&](const Panel::Starts& lines) {
    Interrupt::poll_before(kFlopsPerDouble * double(Panel::kLines * axis.length));
    visit(Panel(lines, axis.inner));
  };
  for (Index block = 0; block < axis.size(); block += axis.block()) {
    for (Index line = 0; line < adjacent; line += Panel::kLines) {
      std::iota(starts.begin(), starts.end(), block + line);
      run(starts);
    }
    for (Index line = adjacent; line < axis.inner; ++line) {
      strays[n_strays] = block + line;
      n_strays = (n_strays + 1) % Panel::kLines;
      if (n_strays == 0) run(strays);
    }
  }
  if (n_strays == 0) return;
  for (Index k = n_strays; k < Panel::kLines; ++k) strays[k] = strays[std::max<Index>(k - 2, 0)];
  run(strays);
}

}  // namespace linvex::lanes
