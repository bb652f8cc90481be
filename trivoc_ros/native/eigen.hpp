// Small matrices. A call to LAPACK costs ten times the work itself.
#pragma once

#include <algorithm>
#include <cmath>

namespace trivoc {

constexpr int kLargestMatrix = 8;

// Jacobi's rotations, from the lower triangle. The values ascend, and the vectors are columns.
inline void decompose(const double* matrix, int n, double* values, double* vectors) {
  double a[kLargestMatrix][kLargestMatrix], v[kLargestMatrix][kLargestMatrix];
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < n; ++j)
      a[i][j] = matrix[std::max(i, j) * n + std::min(i, j)], v[i][j] = i == j;
  }
  for (int sweep = 0, turns = 1; turns && sweep < 30; ++sweep) {
    turns = 0;
    for (int p = 0; p < n; ++p) {
      for (int q = p + 1; q < n; ++q) {
        const double off = a[p][q], half = (a[q][q] - a[p][p]) / 2;
        if (off * off <= 1e-33 * std::abs(a[p][p] * a[q][q])) continue;
        const double t = off / (half + std::copysign(std::sqrt(half * half + off * off), half));
        const double c = 1 / std::sqrt(1 + t * t), s = t * c;
        for (int k = 0; k < n; ++k) {
          const double x = a[p][k], y = a[q][k], u = v[p][k], w = v[q][k];
          v[p][k] = c * u - s * w, v[q][k] = s * u + c * w;
          if (k != p && k != q)
            a[p][k] = a[k][p] = c * x - s * y, a[q][k] = a[k][q] = s * x + c * y;
        }
        a[p][p] -= t * off, a[q][q] += t * off, a[p][q] = a[q][p] = 0, ++turns;
      }
    }
  }
  int order[kLargestMatrix];
  for (int i = 0; i < n; ++i) {
    int slot = i;
    for (; slot > 0 && a[order[slot - 1]][order[slot - 1]] > a[i][i]; --slot)
      order[slot] = order[slot - 1];
    order[slot] = i;
  }
  for (int i = 0; i < n; ++i) {
    values[i] = a[order[i]][order[i]];
    for (int k = 0; k < n; ++k) vectors[k * n + i] = v[order[i]][k];
  }
}

// Gauss's elimination, which leaves the solutions in the (n, columns) `sides`. False if singular.
inline bool eliminate(const double* matrix, int n, double* sides, size_t columns) {
  double a[kLargestMatrix][kLargestMatrix];
  for (int i = 0; i < n; ++i) std::copy_n(matrix + i * n, n, a[i]);
  const auto side = [&](int i) { return sides + i * columns; };
  for (int i = 0; i < n; ++i) {
    int pivot = i;
    for (int k = i + 1; k < n; ++k) pivot = std::abs(a[k][i]) > std::abs(a[pivot][i]) ? k : pivot;
    if (a[pivot][i] == 0) return false;
    if (pivot != i)
      std::swap_ranges(a[i], a[i] + n, a[pivot]),
          std::swap_ranges(side(i), side(i + 1), side(pivot));
    for (int k = i + 1; k < n; ++k) {
      const double share = a[k][i] / a[i][i];
      for (int j = i + 1; j < n; ++j) a[k][j] -= share * a[i][j];
      for (size_t j = 0; j < columns; ++j) side(k)[j] -= share * side(i)[j];
    }
  }
  for (int i = n - 1; i >= 0; --i) {
    for (size_t j = 0; j < columns; ++j) {
      for (int k = i + 1; k < n; ++k) side(i)[j] -= a[i][k] * side(k)[j];
      side(i)[j] /= a[i][i];
    }
  }
  return true;
}

// Of two quadratic forms, the least ratio in any direction. `whole` is positive definite.
inline double least_ratio(const double* part, const double* whole, int n) {
  double sizes[kLargestMatrix], axes[kLargestMatrix * kLargestMatrix],
      whitened[kLargestMatrix * kLargestMatrix] = {};
  decompose(whole, n, sizes, axes);
  for (int i = 0; i < n * n; ++i) axes[i] /= std::sqrt(sizes[i % n]);
  for (int i = 0; i < n; ++i) {
    for (int k = 0; k < n; ++k) {
      double along = 0;
      for (int m = 0; m < n; ++m) along += axes[m * n + i] * part[m * n + k];
      for (int j = 0; j < n; ++j) whitened[i * n + j] += along * axes[k * n + j];
    }
  }
  decompose(whitened, n, sizes, axes);
  return sizes[0];
}

}  // namespace trivoc
