// The values of an ellitope's quadratic forms, and the Hessian in their multipliers of a sum of
// smoothed eigenvalues. w, v and e are those of smooth_hinge.hpp.
#pragma once

#include <map>

#include "linvex/prox/norm.hpp"
#include "linvex/runtime/linalg/blas.hpp"

namespace linvex {

// Quadratic forms given by their weights on some rows: column r of `weights` lists the forms that
// use row r. Writes sum_r weight_kr left(r, j) right(r, j) for each form k and column j.
inline void evaluate_forms(const SparseColumns& weights, const double* left, const double* right,
                           Index columns, Index forms, double* out) {
  const Index rows = weights.cols();
  std::fill_n(out, forms * columns, 0.0);
  for (Index j = 0; j < columns; ++j) {
    for (Index r = 0; r < rows; ++r) {
      for (Index e = weights.starts[r]; e < weights.starts[r + 1]; ++e) {
        out[weights.rows[e]] += weights.entries[e] * left[r] * right[r];
      }
    }
    left += rows;
    right += rows;
    out += forms;
  }
}

// H_kl = sum_ij Gamma_ij (x_i' T_k x_j)(x_i' T_l x_j), with
// 1 / Gamma_ij = e / (w_i w_j) + e / (v_i v_j).
// It writes each form in the eigenbasis, which suits a few forms of high rank.
inline Matrix exact_hessian(const SparseColumns& weights, Index forms, const double* rows, In w,
                            In v, double e) {
  const Index n = w.size(), height = weights.cols(), packed = n * (n + 1) / 2;
  std::vector<std::vector<std::pair<Index, double>>> own(forms);
  for (Index r = 0; r < height; ++r) {
    for (Index k = weights.starts[r]; k < weights.starts[r + 1]; ++k) {
      own[weights.rows[k]].emplace_back(r, std::sqrt(weights.entries[k]));
    }
  }
  // Lower triangles, column after column; an entry off the diagonal stands for two.
  Vector roots(packed);
  for (Index j = 0, at = 0; j < n; ++j) {
    for (Index i = j; i < n; ++i) {
      roots[at] = (i == j ? 1 : 2) / (e / (w[i] * w[j]) + e / (v[i] * v[j]));
      ++at;
    }
  }
  roots = roots.cwiseSqrt();
  Scratch stack(packed * forms), form(n * n);
  for (Index k = 0; k < forms; ++k) {
    const Index rank = std::ssize(own[k]);
    Scratch factor(rank * n);
    for (Index j = 0, at = 0; j < n; ++j) {
      for (const auto& [r, root] : own[k]) {
        factor[at] = root * rows[j * height + r];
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
  Matrix hessian(forms, forms);
  blas::gram('C', forms, packed, 1, stack.data(), packed, 0, hessian.data(), forms);
  blas::mirror_lower(hessian.data(), forms);
  return hessian;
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
Matrix shared_hessian(const SparseColumns& weights, Index forms, const double* rows, In w, In v,
                      double e) {
  using Block = Eigen::Matrix<Real, Eigen::Dynamic, Eigen::Dynamic>;
  constexpr Index kStrip = 512;  // entries of a tile that are mixed while they are in the cache
  // Wide tiles suit BLAS, but those on the diagonal do twice the work, which tells with few rows.
  constexpr Index kFewRows = 300, kNarrowTile = 32, kWideTile = 96;
  constexpr double kLargestLog = 200;  // limits the nodes, and keeps their cosh finite
  // Smaller entries are lost in rounding, and their products could be subnormal, which is slow.
  constexpr double kFlushed = std::is_same_v<Real, float> ? 1e-7 : 0;
  const Index height = weights.cols(), side = height < kFewRows ? kNarrowTile : kWideTile;
  const Eigen::Map<const Matrix> given(rows, height, w.size());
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
  Block shared(height, 2 * w.size()), kernel(nodes, nodes);
  Indices starts{0}, places;
  std::vector<double> sizes;
  for (const auto& [node, list] : members) {
    double largest = kNearZero;
    for (const auto& member : list) largest = std::max(largest, member.second);
    Index column = starts.back();
    for (const auto& [i, share] : list) {
      const double factor = share / largest;
      for (Index r = 0; r < height; ++r) {
        const double entry = factor * inverses[r] * given(r, i);
        shared(r, column) = Real(std::abs(entry) < kFlushed ? 0 : entry);
      }
      ++column;
    }
    starts.push_back(column);
    places.push_back(node);
    sizes.push_back(square(largest));
  }
  for (Index a = 0; a < nodes; ++a) {
    for (Index b = 0; b < nodes; ++b)
      kernel(a, b) = Real(sizes[a] * sizes[b] / std::cosh(double(places[a] + places[b]) / 2));
  }

  Matrix half = Matrix::Zero(forms, forms);
  Block grams(side * side, nodes), mixed(kStrip, nodes);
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

}  // namespace linvex
