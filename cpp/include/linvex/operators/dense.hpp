// A view of a dense matrix in either order and either precision. The caller keeps the entries
// alive.
#pragma once

#include <optional>

#include "linvex/operators/sketch.hpp"
#include "linvex/runtime/linalg/strip_gram.hpp"

namespace linvex {

// The m x n matrix acts on the `channels` columns of a row-major n x channels array at once.
template <class Entry>
class Dense final : public Operator, public DenseEntries {
 public:
  Dense(const Entry* entries, Index m, Index n, bool row_major, Index channels = 1)
      : Operator(m * channels * kWidth, n * channels * kWidth),
        view_(entries, row_major ? n : m, row_major ? m : n),
        m_(m),
        n_(n),
        channels_(channels),
        row_major_(row_major) {}

  void apply(In x, Out out) const override {
    if (apply_if_sparse(scalars(x.data()), scalars(out.data()))) return;
    view_.multiply_interleaved(op(Side::direct), channels_, scalars(x.data()), scalars(out.data()));
  }

  void adjoint(In y, Out out) const override {
    transposed(y.data(), y.size(), out.data(), out.size(), [&](const Scalar* in, Scalar* result) {
      view_.multiply_interleaved(op(Side::adjoint), channels_, in, result);
    });
  }

  bool stored() const override { return true; }

  void describe(OperatorForm& form) const override {
    form.dense = this;
    form.width = kWidth;
    form.channels = channels_;
  }

  void columns(const Indices& chosen, double* out) const override {
    if (channels_ == 1) return read(chosen, out);
    const Index block = channels_ * kWidth;
    std::vector<Scalar> single(m_);
    std::fill_n(out, std::ssize(chosen) * rows(), 0.0);
    for (Index j : chosen) {
      read({j / block * kWidth + j % kWidth}, reinterpret_cast<double*>(single.data()));
      for (Index i = 0; i < m_; ++i) scalars(out)[i * channels_ + j % block / kWidth] = single[i];
      out += rows();
    }
  }

  Vector column_norms() const override {
    using Reals = Eigen::Map<const Eigen::Matrix<Real, Eigen::Dynamic, 1>>;
    const double scale = scale_of_entries(1);
    Vector squares = Vector::Zero(n_ * kWidth);
    if (row_major_) {
      for (Index i = 0; i < m_; ++i) {
        squares += (scale * Reals(reals(i), n_ * kWidth).template cast<double>()).cwiseAbs2();
      }
    } else {
      for (Index j = 0; j < n_; ++j) {
        const Reals column(reals(j), m_ * kWidth);
        squares[j * kWidth] = (scale * column.template cast<double>()).squaredNorm();
      }
    }
    Vector norms(cols());
    for (Index j = 0, block = channels_ * kWidth; j < n_; ++j) {
      const double squared = squares.segment(j * kWidth, kWidth).sum();
      const double norm = squared > kLeastSafeSquare ? std::sqrt(squared) / scale : faint_norm(j);
      norms.segment(j * block, block).setConstant(norm);
    }
    return norms;
  }

  // For a matrix that will not change while this operator lives. Returns the sum of the squares of
  // the entries, unless a sketch would not pay or that sum is not finite.
  std::optional<double> make_sketch()
    requires std::is_same_v<Entry, double>
  {
    constexpr Index kTall = 2;  // rows per column, from which solves go through the Gram matrix
    const Index length = row_major_ ? n_ : m_, lines = row_major_ ? m_ : n_;
    if (m_ >= kTall * n_ || !ShortSketch::suits(length, lines)) return std::nullopt;
    auto made = std::make_unique<ShortSketch>(view_, length, lines, row_major_);
    const double squares = made->sum_of_squares();
    if (!(squares < kInfinity)) return std::nullopt;
    sketch_ = std::move(made);
    return squares;
  }

  const Sketch* sketch() const override { return sketch_.get(); }

  bool correlate(const Indices& chosen, In r, Out g) const override {
    if (kWidth != 1 || std::ssize(chosen) > most_picked()) return false;
    if constexpr (kWidth == 1) {
      for (Index j : chosen) g[j] = row_major_ ? 0 : simd::dot(view_.line(j), r.data(), m_);
      for (Index i = 0; row_major_ && i < m_; ++i) {
        for (Index j : chosen) g[j] += view_.line(i)[j] * r[i];
      }
    }
    return true;
  }

  void read(const Indices& chosen, double* out) const override {
    Indices whole = chosen;
    for (Index& j : whole) j /= kWidth;
    gather(whole, scalars(out));
    if constexpr (kWidth == 2) {
      for (Index c = 0; c < std::ssize(chosen); ++c) {
        if (chosen[c] % 2) Eigen::Map<Eigen::VectorXcd>(scalars(out) + c * m_, m_) *= Complex(0, 1);
      }
    }
  }

  void multiply_columns(Side side, const Matrix& in, Matrix& out) const override {
    const Index count = in.cols();
    out.resize((side == Side::direct ? m_ : n_) * kWidth, count);
    if (side == Side::direct)
      return apply_to_columns(scalars(in.data()), count, scalars(out.data()));
    transposed(in.data(), in.size(), out.data(), out.size(),
               [&](const Scalar* from, Scalar* to) { view_.multiply(op(side), count, from, to); });
  }

  double gram(Precision precision, Matrix& out) const override {
    // A sample has the scale of nearly any matrix, and saves a pass.
    constexpr Index kSampled = 4096;
    const double scale = scale_of_entries(m_ * n_ / kSampled | 1);
    if (precision == Precision::single) {
      gram_by_strips<float>(scale, out);
      return scale;
    }
    if constexpr (std::is_same_v<Entry, double>) {
      if (scale > 1 / kHarmlessScale && scale < kHarmlessScale) {
        out.resize(n_, n_);
        blas::gram(row_major_ ? 'N' : 'C', n_, m_, 1, view_.line(0), row_major_ ? n_ : m_, 0,
                   out.data(), n_);
        blas::mirror_lower(out.data(), n_);
        return 1;
      }
    }
    gram_by_strips<double>(scale, out);
    return scale;
  }

 private:
  using Real = typename DenseView<Entry>::Real;
  using Scalar = typename DenseView<Entry>::Scalar;
  static constexpr Index kWidth = kIsComplex<Scalar> ? 2 : 1;
  static constexpr double kHarmlessScale = 1e50;  // far from where a square leaves the range

  static Scalar* scalars(double* data) { return reinterpret_cast<Scalar*>(data); }
  static const Scalar* scalars(const double* data) { return reinterpret_cast<const Scalar*>(data); }
  const Real* reals(Index line) const { return reinterpret_cast<const Real*>(view_.line(line)); }
  Scalar entry(Index i, Index j) const { return row_major_ ? view_.line(i)[j] : view_.line(j)[i]; }
  char op(Side side) const { return (side == Side::adjoint) != row_major_ ? 'T' : 'N'; }

  // The power of two that brings the largest of every `stride`-th entry to about 1.
  double scale_of_entries(Index stride) const {
    const Index size = m_ * n_ * kWidth;
    if constexpr (std::is_same_v<Real, double>) {
      if (stride == 1) return unit_scale(simd::max_abs(reals(0), size));
    }
    Real largest = 0;
    for (Index i = 0; i < size; i += stride) largest = std::max(largest, std::abs(reals(0)[i]));
    return largest > 0 || stride == 1 ? unit_scale(largest) : scale_of_entries(1);
  }

  // The length of a column whose squares underflow beside the largest entry of the matrix.
  static constexpr double kLeastSafeSquare = 1e-280;
  double faint_norm(Index j) const {
    double norm = 0;
    for (Index i = 0; i < m_; ++i) {
      if (entry(i, j) != Scalar(0)) norm = std::hypot(norm, std::abs(entry(i, j)));
    }
    return norm;
  }

  // A^H y = conj(A^T conj(y)), given the product with A^T.
  template <class Multiply>
  static void transposed(const double* in, Index inputs, double* out, Index outputs,
                         Multiply multiply) {
    if constexpr (kIsComplex<Scalar>) {
      Scratch conjugated(inputs);
      for (Index i = 0; i < inputs; ++i) conjugated[i] = i % 2 ? -in[i] : in[i];
      multiply(scalars(conjugated.data()), scalars(out));
      for (Index i = 1; i < outputs; i += 2) out[i] = -out[i];
    } else {
      multiply(in, out);
    }
  }

  void gather(const Indices& chosen, Scalar* out) const {
    // Strips of a row-major matrix stay in cache while the columns are picked from them.
    constexpr Index kStripRows = 8;
    const Index count = std::ssize(chosen);
    Interrupt::poll_before(blas::flops<Scalar>(m_, count, 1));
    for (Index c = 0; !row_major_ && c < count; ++c) {
      std::copy_n(view_.line(chosen[c]), m_, out + c * m_);
    }
    for (Index first = 0; row_major_ && first < m_; first += kStripRows) {
      const Index last = std::min(first + kStripRows, m_);
      for (Index c = 0; c < count; ++c) {
        for (Index i = first; i < last; ++i) out[c * m_ + i] = view_.line(i)[chosen[c]];
      }
    }
  }

  // The most columns that are quicker to pick than the whole matrix is to read.
  Index most_picked() const {
    // The cost of a picked entry over one that BLAS streams, by rows and by columns.
    constexpr Index kScatteredCost = 16, kContiguousCost = 3;
    return n_ / (row_major_ ? kScatteredCost : kContiguousCost);
  }

  // The columns j for which `used(j)`, or none if they are too many for picking them to pay.
  template <class Used>
  std::optional<Indices> few_columns(Used used) const {
    const Index most = most_picked();
    Indices support;
    for (Index j = 0; j < n_; ++j) {
      if (!used(j)) continue;
      if (std::ssize(support) == most) return std::nullopt;
      support.push_back(j);
    }
    return support;
  }

  bool apply_if_sparse(const Scalar* x, Scalar* out) const {
    const auto used = [&](Index j) {
      const Scalar* row = x + j * channels_;
      return std::any_of(row, row + channels_, [](Scalar entry) { return entry != Scalar(0); });
    };
    const auto support = channels_ == 1 ? few_columns([&](Index j) { return x[j] != Scalar(0); })
                                        : few_columns(used);
    if (!support) return false;
    std::fill_n(out, m_ * channels_, Scalar(0));
    if constexpr (kWidth == 1) {
      if (channels_ == 1) {
        add_columns(*support, x, out);
        return true;
      }
    }
    each_panel(*support, [&](const Indices& chosen, const Scalar* panel) {
      std::vector<Scalar> rows;
      for (Index j : chosen) rows.insert(rows.end(), x + j * channels_, x + (j + 1) * channels_);
      blas::gemm('N', 'T', channels_, m_, std::ssize(chosen), 1, rows.data(), channels_, panel, m_,
                 1, out, channels_);
    });
    return true;
  }

  void add_columns(const Indices& support, const double* x, double* out) const {
    Interrupt::poll_before(blas::flops<double>(m_, std::ssize(support), 1));
    if (row_major_) {
      for (Index i = 0; i < m_; ++i) {
        double total = 0;
        for (Index j : support) total += view_.line(i)[j] * x[j];
        out[i] = total;
      }
    } else {
      for (Index j : support) simd::add_scaled(x[j], view_.line(j), out, m_);
    }
  }

  void apply_to_columns(const Scalar* points, Index count, Scalar* out) const {
    const auto support = few_columns([&](Index j) {
      for (Index k = 0; k < count; ++k) {
        if (points[k * n_ + j] != Scalar(0)) return true;
      }
      return false;
    });
    if (!support) return view_.multiply(op(Side::direct), count, points, out);
    std::fill_n(out, m_ * count, Scalar(0));
    each_panel(*support, [&](const Indices& chosen, const Scalar* panel) {
      const Index size = std::ssize(chosen);
      std::vector<Scalar> rows;
      for (Index k = 0; k < count; ++k) {
        for (Index j : chosen) rows.push_back(points[k * n_ + j]);
      }
      blas::gemm('N', 'N', m_, count, size, 1, panel, m_, rows.data(), size, 1, out, m_);
    });
  }

  // Copies the columns a few at a time.
  template <class Use>
  void each_panel(const Indices& support, Use use) const {
    constexpr Index kPanel = 64;  // deep enough for BLAS's full speed
    const Index size = std::ssize(support);
    Scratch panel(m_ * kWidth * std::min(kPanel, size));
    for (Index first = 0; first < size; first += kPanel) {
      const Indices chosen(&support[first], &support[first] + std::min(kPanel, size - first));
      gather(chosen, scalars(panel.data()));
      use(chosen, scalars(panel.data()));
    }
  }

  template <class Number>
  void gram_by_strips(double scale, Matrix& out) const {
    const Index cols = n_ * kWidth;
    // A line is too short for the processor to see the next one coming.
    const auto copy = [=](const Real* from, const Real* next, Number* to, Index size) {
      constexpr Index kPiece = 64, kCacheLine = 64 / sizeof(Real);
      for (Index first = 0; first < size; first += kPiece) {
        const Index last = std::min(first + kPiece, size);
        for (Index i = first; i < last; i += kCacheLine) __builtin_prefetch(next + i);
        if constexpr (std::is_same_v<Number, float>) {
          simd::narrow(from + first, scale, to + first, last - first);
        } else {
          for (Index i = first; i < last; ++i) to[i] = scale * from[i];
        }
      }
    };
    // A strip keeps the order of the matrix.
    const auto fill = [&](Index first, Index count, Number* strip) {
      const Index length = row_major_ ? cols : count, lines = row_major_ ? count : cols;
      for (Index k = 0; k < lines; k += kWidth) {
        Number* line = strip + k * length;
        const auto source = [&](Index at) {
          return row_major_ ? reals((first + at) / kWidth) : reals(at / kWidth) + first;
        };
        copy(source(k), source(std::min(k + kWidth, lines - kWidth)), line, length);
        // The second line of a complex entry's block: [b a] after [a -b], or [-b a] after [a b].
        for (Index i = 0; kWidth == 2 && i < length; i += 2) {
          if (row_major_) line[i + 1] = -line[i + 1];
          line[length + i] = -line[i + 1];
          line[length + i + 1] = line[i];
        }
      }
    };
    strip_gram<Number>(m_ * kWidth, cols, row_major_ ? Order::by_rows : Order::by_columns, fill,
                       out);
  }

  DenseView<Entry> view_;
  Index m_, n_, channels_;
  bool row_major_;
  std::unique_ptr<const Sketch> sketch_;
};

}  // namespace linvex
