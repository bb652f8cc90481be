// About how many voxels a cloud fills, from the share of a table of bits that they leave unset
// (Whang et al. 1990). It takes a tenth of the time of listing them.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "parallel.hpp"

namespace trivoc {

constexpr size_t kCensusOrder = 19, kCensusBits = 1 << kCensusOrder;

// The table's last word takes the points that do not count.
template <class T>
std::vector<uint64_t> mark_cells(const T* points, size_t count, const double* corner, double size) {
  constexpr size_t kBatch = 256;
  std::vector<uint64_t> table(kCensusBits / 64 + 1);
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
      places[i] = counts ? hash * 0x85ebca6b >> (32 - kCensusOrder) : kCensusBits;
    }
    for (size_t i = 0; i < rows; ++i) table[places[i] / 64] |= uint64_t{1} << places[i] % 64;
  }
  return table;
}

template <class T>
double count_cells(const T* points, size_t count, const double* corner, double size, int threads) {
  const size_t share = std::max<size_t>(count / std::max(threads, 1) + 1, 8'000);
  std::vector<std::vector<uint64_t>> tables((count + share - 1) / share);
  parallel_chunks(count, share, threads, [&](size_t begin, size_t end) {
    tables[begin / share] = mark_cells(points + 3 * begin, end - begin, corner, size);
  });
  if (tables.empty()) return 0;
  size_t unset = kCensusBits;
  run_vectorised([&] {
    uint64_t* all = tables[0].data();
    for (size_t t = 1; t < tables.size(); ++t)
      for (size_t w = 0; w < kCensusBits / 64; ++w) all[w] |= tables[t][w];
    for (size_t w = 0; w < kCensusBits / 64; ++w) unset -= __builtin_popcountll(all[w]);
  });
  return std::round(kCensusBits * std::log(double(kCensusBits) / std::max<size_t>(unset, 1)));
}

}  // namespace trivoc
