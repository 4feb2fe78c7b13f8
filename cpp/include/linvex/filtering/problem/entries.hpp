// Entries of A = F T F^H and of A^H A in O(1) each, in one dimension: after a DFT, a Toeplitz
// matrix is Cauchy-like. With new_l = y[n + l], old_l = y[l - 1], old_0 = y[n], z_l = exp(-2 pi i l
// / m) and K(k) = 1 / (1 - conj(z_k)):
//   alpha = fft(new - old) / m,   A_ab = (alpha_a - alpha_b) K(b - a),
//   (A^H A)_ab = -(M_ab + conj(M_ba)) K(a - b),   M_ab = z_b (h_a + k_a alpha_b),
// where h and k cost one adjoint product each.
#pragma once

#include "linvex/filtering/problem/filter_operator.hpp"

namespace linvex {

// The tables that depend on m alone.
struct CauchyKernel {
  std::vector<Complex> z;
  Vector half_cotangent;  // K(k) = 1/2 + i half_cotangent[k]

  explicit CauchyKernel(Index m) : z(m, 1), half_cotangent(Vector::Zero(m)) {
    fill_unit_roots(-std::numbers::pi / double(m), m / 2 + 1, z.data());
    for (Index k = 1; 2 * k <= m; ++k) {
      const Complex root = z[k];
      z[k] = root * root;
      z[m - k] = std::conj(z[k]);
      half_cotangent[m - k] = root.real() / (2 * root.imag());
      half_cotangent[k] = -half_cotangent[m - k];
    }
  }

  Complex operator()(Index k) const { return {0.5, half_cotangent[k < 0 ? k + std::ssize(z) : k]}; }
};

class FilterEntries {
 public:
  // Valid until the operator loads another window.
  FilterEntries(const FilterOperator& filter, const CauchyKernel& kernel)
      : spectrum_(filter.spectrum()),
        kernel_(kernel),
        m_(spectrum_.taps()),
        step_(spectrum_.cols()) {
    const Index width = spectrum_.entry_width();
    const double* y = filter.samples().data();
    Scratch mixed(step_.size());
    for (Index i = 0; i < step_.size(); ++i) {
      const double fresh = y[(m_ - 1) * width + i], old = i < width ? fresh : y[i - width];
      step_[i] = (fresh - old) / double(m_);
      mixed[i] = fresh - double(i / width) * step_[i];
    }
    alpha_ = transform(step_);
    diagonal_ = transform(mixed);
  }

  bool has_gram() const { return !k_.empty(); }

  // Readies extend_gram(), for two products.
  void prepare_gram(const FilterOperator& filter) {
    squared_norms();
    const Index width = spectrum_.entry_width(), rest = step_.size() - width;
    const double root = std::sqrt(double(m_));
    Scratch mixed(step_.size()), image(spectrum_.rows());
    mixed << root * step_.tail(rest), Vector::Zero(width);
    filter.adjoint(mixed, image);
    h_ = spectrum_.unfolded(image);
    mixed.setZero();
    mixed[rest] = -root;
    filter.adjoint(mixed, image);
    k_ = spectrum_.unfolded(image);
    const double energy = double(m_) * step_.squaredNorm() / 2;
    for (Index a = 0; a < m_; ++a) {
      h_[a] += energy * std::conj(kernel_.z[a]);
      k_[a] += (double(m_) / 2) * std::conj(kernel_.z[a] * alpha_[a]);
    }
  }

  // The squared length of each bin's column of A, which is also that of its row.
  const Vector& squared_norms() {
    if (squared_norms_.size() == 0) measure_columns();
    return squared_norms_;
  }

  // A[rows, columns] in the coordinates of the Spectrum: two doubles to a bin.
  Matrix block(const Indices& rows, const Indices& columns) const {
    const auto entry = [&](Index a, Index b) {
      return a == b ? diagonal_[a] : (alpha_[a] - alpha_[b]) * kernel_(b - a);
    };
    Matrix block(2 * rows.size(), 2 * columns.size());
    for (Index j = 0; j < std::ssize(columns); ++j) {
      for (Index i = 0; i < std::ssize(rows); ++i) fill(entry, rows[i], columns[j], block, i, j);
    }
    return block;
  }

  // Extends (A^H A)[bins, bins] from the leading bins that `gram` already covers.
  void extend_gram(const Indices& bins, Matrix& gram) const {
    const auto half = [&](Index a, Index b) { return kernel_.z[b] * (h_[a] + k_[a] * alpha_[b]); };
    const auto entry = [&](Index a, Index b) {
      if (a == b) return Complex(squared_norms_[a]);
      return -(half(a, b) + std::conj(half(b, a))) * kernel_(a - b);
    };
    const Index old = gram.rows() / 2, count = std::ssize(bins);
    if (count == old) return;
    Matrix larger(2 * count, 2 * count);
    larger.topLeftCorner(2 * old, 2 * old) = gram;
    for (Index j = old; j < count; ++j) {
      for (Index i = 0; i <= j; ++i) {
        fill(entry, bins[i], bins[j], larger, i, j);
        for (Index k = 0; k < 4; ++k) {
          larger(2 * j + k / 2, 2 * i + k % 2) = larger(2 * i + k % 2, 2 * j + k / 2);
        }
      }
    }
    gram.swap(larger);
  }

 private:
  // The unnormalised DFT, all m bins.
  std::vector<Complex> transform(In samples) const {
    Scratch bins(spectrum_.rows());
    spectrum_.apply(samples, bins);
    bins *= std::sqrt(double(m_));
    return spectrum_.unfolded(bins);
  }

  // |A_kk|^2 + sum_j |alpha_j - alpha_k|^2 |K(j - k)|^2, expanded into circular convolutions with
  // |K|^2, whose DFT is (m^2 - 1) / 12 - l (m - l) / 2.
  void measure_columns() {
    const double total = (square(double(m_)) - 1) / 12;
    const auto smoothed = [&](Out samples) {
      for (Index i = 0, width = spectrum_.entry_width(); i < samples.size(); ++i) {
        const double l = double(width == 1 ? i : i / 2);
        samples[i] *= total - l * (double(m_) - l) / 2;
      }
      return transform(samples);
    };
    Scratch power(spectrum_.rows()), samples(step_.size());
    for (Index k = 0; k < spectrum_.bins(); ++k) {
      power[2 * k] = spectrum_.weights()[k] * std::norm(alpha_[k]) / std::sqrt(double(m_));
      power[2 * k + 1] = 0;
    }
    spectrum_.synthesise(power, samples);
    const std::vector<Complex> of_power = smoothed(samples);
    samples = step_;
    const std::vector<Complex> of_alpha = smoothed(samples);
    squared_norms_.resize(spectrum_.bins());
    for (Index k = 0; k < spectrum_.bins(); ++k) {
      const double off = of_power[k].real() - 2 * (std::conj(alpha_[k]) * of_alpha[k]).real() +
                         total * std::norm(alpha_[k]);
      squared_norms_[k] = std::norm(diagonal_[k]) + std::max(off, 0.0);
    }
  }

  // The real 2 x 2 block of bins (a, b). For real data, bin b also acts through its mirror image.
  template <class Entry>
  void fill(Entry entry, Index a, Index b, Matrix& out, Index i, Index j) const {
    Complex direct = entry(a, b), mirrored = 0;
    if (spectrum_.real()) {
      const double factor = spectrum_.weights()[a] * spectrum_.weights()[b] / 2;
      direct *= factor;
      mirrored = factor * entry(a, b == 0 ? 0 : m_ - b);
    }
    const Complex sum = direct + mirrored, difference = direct - mirrored;
    out(2 * i, 2 * j) = sum.real();
    out(2 * i, 2 * j + 1) = -difference.imag();
    out(2 * i + 1, 2 * j) = sum.imag();
    out(2 * i + 1, 2 * j + 1) = difference.real();
  }

  const Spectrum& spectrum_;
  const CauchyKernel& kernel_;
  Index m_;
  Vector step_, squared_norms_;                    // step = (new - old) / m
  std::vector<Complex> alpha_, diagonal_, h_, k_;  // alpha, A_aa, h and k of the formulas
};

// Between a whole spectrum and the entries of some of its bins.
inline Vector gather_bins(In all, const Indices& bins) {
  Vector some(2 * bins.size());
  for (Index i = 0; i < std::ssize(bins); ++i) some.segment<2>(2 * i) = all.segment<2>(2 * bins[i]);
  return some;
}

inline void scatter_bins(In some, const Indices& bins, Out all) {
  all.setZero();
  for (Index i = 0; i < std::ssize(bins); ++i) all.segment<2>(2 * bins[i]) = some.segment<2>(2 * i);
}

}  // namespace linvex
