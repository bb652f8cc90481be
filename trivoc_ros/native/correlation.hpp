// Sparse patterns laid on a grid, at a run of neighbouring cells at once.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>

namespace trivoc {

constexpr size_t kRun = 64;
// Plain loops over the run come out thirty times slower.
typedef uint8_t HalfRun __attribute__((vector_size(kRun / 2)));

// For each cell of the run, the highest sum of values under a pattern, and that pattern's row.
// Values are at most 15, so that sixteen of them add up within a byte.
inline void best_patterns(const uint8_t* run, const int* offsets, size_t count, size_t length,
                          uint16_t* __restrict best, uint16_t* __restrict which) {
  for (size_t pattern = 0; pattern < count; ++pattern, offsets += length) {
    uint16_t sums[kRun] = {};
    for (size_t begin = 0; begin < length; begin += 16) {
      HalfRun left = {}, right = {}, values;
      for (size_t i = begin; i < std::min(begin + 16, length); ++i) {
        std::memcpy(&values, run + offsets[i], kRun / 2), left += values;
        std::memcpy(&values, run + offsets[i] + kRun / 2, kRun / 2), right += values;
      }
      uint8_t part[kRun];
      std::memcpy(part, &left, kRun / 2), std::memcpy(part + kRun / 2, &right, kRun / 2);
      for (size_t j = 0; j < kRun; ++j) sums[j] += part[j];
    }
    for (size_t j = 0; j < kRun; ++j) {
      which[j] = sums[j] > best[j] ? pattern : which[j];
      best[j] = std::max(best[j], sums[j]);
    }
  }
}

}  // namespace trivoc
