// About how many voxels a cloud fills, from the share of a table of bits that they leave unset
// (Whang et al. 1990). It takes a tenth of the time of listing them.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

namespace trivoc {

template <class T>
double count_cells(const T* points, size_t count, const double* corner, double size) {
  constexpr size_t kBatch = 256, kOrder = 19, kBits = 1 << kOrder;
  std::vector<uint64_t> table(kBits / 64 + 1);  // the last word takes the points that do not count
  const double scale = 1 / size, x0 = corner[0], y0 = corner[1], z0 = corner[2];
  for (size_t begin = 0; begin < count; begin += kBatch) {
    const size_t rows = std::min(kBatch, count - begin);
    const T* p = points + 3 * begin;
    uint32_t places[kBatch];
    for (size_t i = 0; i < rows; ++i) {
      const double x = p[3 * i], y = p[3 * i + 1], z = p[3 * i + 2];
      const double cell[3] = {(x - x0) * scale, (y - y0) * scale, (z - z0) * scale};
      const bool counts = ((x != 0) | (y != 0) | (z != 0)) &
                          (std::abs(cell[0]) + std::abs(cell[1]) + std::abs(cell[2]) < 2e9);
      uint32_t hash = 0;
      for (int k = 0; k < 3; ++k) {
        hash = (hash + static_cast<int32_t>(std::floor(counts ? cell[k] : 0))) * 0x9e3779b1;
        hash ^= hash >> 15;
      }
      places[i] = counts ? hash * 0x85ebca6b >> (32 - kOrder) : kBits;
    }
    for (size_t i = 0; i < rows; ++i) table[places[i] / 64] |= uint64_t{1} << places[i] % 64;
  }
  size_t unset = kBits;
  for (size_t w = 0; w < kBits / 64; ++w) unset -= __builtin_popcountll(table[w]);
  return std::round(kBits * std::log(double(kBits) / std::max<size_t>(unset, 1)));
}

}  // namespace trivoc
