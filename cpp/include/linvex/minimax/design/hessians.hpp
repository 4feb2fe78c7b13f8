// The Hessian, in the multipliers of the forms, of a sum of smoothed eigenvalues.
#pragma once

#include <map>

#include "linvex/minimax/design/forms.hpp"
#include "linvex/minimax/design/smoothing.hpp"

namespace linvex::design {

// H_kl = sum_ij Gamma_ij (x_i' T_k x_j)(x_i' T_l x_j). It writes each form in the eigenbasis, which
// suits a few forms of high rank.
inline Matrix exact_hessian(const FormWeights& weights, const Matrix& rows, const Kernel& kernel) {
  const Index n = rows.cols(), forms = weights.count, packed = n * (n + 1) / 2;
  std::vector<std::vector<std::pair<Index, double>>> own(forms);
  weights.each([&](Index k, Index r, double weight) { own[k].emplace_back(r, std::sqrt(weight)); });
  // Lower triangles, column after column; an entry off the diagonal stands for two.
  const Eigen::ArrayXd a = kernel.w.cwiseInverse(), b = kernel.v.cwiseInverse();
  Vector roots(packed);
  for (Index j = 0, at = 0; j < n; ++j) {
    roots.segment(at, n - j) = (2 / kernel.e) / (a.tail(n - j) * a[j] + b.tail(n - j) * b[j]);
    roots[at] /= 2;
    at += n - j;
  }
  roots = roots.cwiseSqrt();
  Scratch stack(packed * forms), form(n * n);
  for (Index k = 0; k < forms; ++k) {
    const Index rank = std::ssize(own[k]);
    Scratch factor(rank * n);
    for (Index j = 0, at = 0; j < n; ++j) {
      for (const auto& [r, root] : own[k]) {
        factor[at] = root * rows(r, j);
        ++at;
      }
    }
    blas::gram('C', n, rank, 1, factor.data(), rank, 0, form.data(), n);
    for (Index j = 0, at = 0; j < n; ++j) {
      stack.segment(k * packed + at, n - j) =
          form.segment(j * (n + 1), n - j).cwiseProduct(roots.segment(at, n - j));
      at += n - j;
    }
  }
  return gram('T', Eigen::Map<const Matrix>(stack.data(), packed, forms));
}

// C = alpha op(A) op(B), in double or single precision, for a product that needs no panels.
template <class Real>
void short_product(char op_b, Index m, Index n, Index k, Real alpha, const Real* a, Index lda,
                   const Real* b, Index ldb, Real* c, Index ldc) {
  static const Routine gemm(std::is_same_v<Real, float> ? "sgemm" : "dgemm");
  gemm('N', op_b, m, n, k, alpha, a, lda, b, ldb, Real{0}, c, ldc);
}

// The same to within 9 % in the semidefinite order, at a cost that does not depend on the forms.
// Gamma_ij = sqrt(w_i v_i w_j v_j) / (2 e cosh((l_i + l_j) / 2)) with l = log(w / v), so sharing
// each i between the integers around l_i turns the sum into products of a few Gram matrices.
// Each row and each node is scaled to order 1, so that the products may be in single precision.
template <class Real>
Matrix shared_hessian(const FormWeights& form_weights, const Matrix& given, const Kernel& terms) {
  using Reals = MatrixOf<Real>;
  const SparseColumns& weights = form_weights.columns;
  const Index forms = form_weights.count;
  const auto& [w, v, e] = terms;
  constexpr Index kStrip = 512;  // entries of a tile that are mixed while they are in the cache
  // Wide tiles suit BLAS, but those on the diagonal do twice the work, which tells with few rows.
  constexpr Index kFewRows = 300, kNarrowTile = 32, kWideTile = 96;
  constexpr double kLargestLog = 200;  // limits the nodes, and keeps their cosh finite
  // Smaller entries are lost in rounding, and their products could be subnormal, which is slow.
  constexpr double kFlushed = std::is_same_v<Real, float> ? 1e-7 : 0;
  const Index height = weights.cols(), side = height < kFewRows ? kNarrowTile : kWideTile;
  Vector lengths = Vector::Constant(height, kNearZero);
  std::map<Index, std::vector<std::pair<Index, double>>> members;
  for (Index i = 0; i < w.size(); ++i) {
    const double l = std::clamp(std::log(w[i] / v[i]), -kLargestLog, kLargestLog),
                 below = std::floor(l);
    const double size = std::sqrt(w[i] * v[i]) / std::sinh(0.5);
    members[Index(below)].emplace_back(i, std::sqrt(size * std::sinh((1 - (l - below)) / 2)));
    members[Index(below) + 1].emplace_back(i, std::sqrt(size * std::sinh((l - below) / 2)));
    lengths = lengths.cwiseMax(given.col(i).cwiseAbs());
  }
  const Index nodes = std::ssize(members);
  const Vector inverses = lengths.cwiseInverse(), squares = lengths.cwiseAbs2();
  Reals shared(height, 2 * w.size()), kernel(nodes, nodes);
  Indices starts{0}, places;
  std::vector<double> sizes;
  for (const auto& [node, list] : members) {
    double heaviest = kNearZero;
    for (const auto& member : list) heaviest = std::max(heaviest, member.second);
    Index column = starts.back();
    for (const auto& [i, share] : list) {
      const double factor = share / heaviest;
      for (Index r = 0; r < height; ++r) {
        const double entry = factor * inverses[r] * given(r, i);
        shared(r, column) = Real(std::abs(entry) < kFlushed ? 0 : entry);
      }
      ++column;
    }
    starts.push_back(column);
    places.push_back(node);
    sizes.push_back(square(heaviest));
  }
  for (Index a = 0; a < nodes; ++a) {
    for (Index b = 0; b < nodes; ++b)
      kernel(a, b) = Real(sizes[a] * sizes[b] / std::cosh(double(places[a] + places[b]) / 2));
  }

  Matrix half = Matrix::Zero(forms, forms);
  Reals grams(side * side, nodes), mixed(kStrip, nodes);
  Vector tile(side * side), reduced(forms);
  for (Index top = 0; top < height; top += side) {
    for (Index left = 0; left <= top; left += side) {
      const Index m = std::min(side, height - top), n = std::min(side, height - left);
      Interrupt::poll_before(blas::flops<double>(m, n, shared.cols()));
      for (Index a = 0; a < nodes; ++a) {
        short_product<Real>('T', m, n, starts[a + 1] - starts[a], 1, &shared(top, starts[a]),
                            height, &shared(left, starts[a]), height, &grams(0, a), m);
      }
      tile.setZero();
      for (Index first = 0; first < m * n; first += kStrip) {
        const Index length = std::min(kStrip, m * n - first);
        short_product<Real>('N', length, nodes, nodes, left == top ? 0.5 : 1, &grams(first, 0),
                            grams.rows(), kernel.data(), nodes, mixed.data(), kStrip);
        for (Index a = 0; a < nodes; ++a) {
          const Real *gram = &grams(first, a), *mix = &mixed(0, a);
          double* sum = &tile[first];
          for (Index i = 0; i < length; ++i) sum[i] += double(gram[i]) * double(mix[i]);
        }
      }
      // Only these forms use the rows of the tile.
      Index lowest = forms, end = 0;
      for (Index k = weights.starts[top]; k < weights.starts[top + m]; ++k) {
        lowest = std::min(lowest, weights.rows[k]);
        end = std::max(end, weights.rows[k] + 1);
      }
      for (Index j = 0; j < n && lowest < end; ++j) {
        auto used = reduced.segment(lowest, end - lowest);
        used.setZero();
        for (Index i = 0; i < m; ++i) {
          for (Index k = weights.starts[top + i]; k < weights.starts[top + i + 1]; ++k) {
            reduced[weights.rows[k]] += weights.entries[k] * squares[top + i] * tile[j * m + i];
          }
        }
        for (Index k = weights.starts[left + j]; k < weights.starts[left + j + 1]; ++k) {
          half.col(weights.rows[k]).segment(lowest, end - lowest) +=
              weights.entries[k] * squares[left + j] / (2 * e) * used;
        }
      }
    }
  }
  return half + half.transpose();
}

}  // namespace linvex::design
