// Eight floats at once. Sums keep these lanes on every processor, so that they round alike.
#pragma once

#include <cstddef>
#include <cstring>

namespace trivoc {

constexpr size_t kLanes = 8;
// Passed by reference only: by value, the calling convention would depend on the instruction set.
typedef float Lanes __attribute__((vector_size(kLanes * sizeof(float))));

inline void load(Lanes& lanes, const float* values) { std::memcpy(&lanes, values, sizeof lanes); }

// 1 where a finite value is at most `limit`, else 0. By its sign, as GCC splits no wide comparison.
inline void mark_at_most(Lanes& marks, const Lanes& values, float limit) {
  typedef int Words __attribute__((vector_size(sizeof(Lanes))));
  marks = (Lanes)(~((Words)(limit - values) >> 31) & (Words)(Lanes{} + 1));
}

template <size_t kCount>
double dot_by_lanes(const float* a, const float* b) {
  Lanes sums = {}, x, y;
  for (size_t i = 0; i < kCount; i += kLanes) load(x, a + i), load(y, b + i), sums += x * y;
  return double((sums[0] + sums[4]) + (sums[2] + sums[6])) +
         ((sums[1] + sums[5]) + (sums[3] + sums[7]));
}

inline double sum_by_lanes(const float* values, size_t count) {
  Lanes sums = {}, some;
  size_t i = 0;
  for (; i + kLanes <= count; i += kLanes) load(some, values + i), sums += some;
  double total = 0;
  for (size_t lane = 0; lane < kLanes; ++lane) total += sums[lane];
  for (; i < count; ++i) total += values[i];
  return total;
}

}  // namespace trivoc
