// Exact nearest neighbours among quantised descriptors, a block of candidates at a time.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>
#include <numeric>
#include <vector>

#include "parallel.hpp"

#if defined(__x86_64__)
#include <immintrin.h>
#endif

namespace trivoc {

// Descriptors in order along the direction in which a set of them differs most. Two are at least
// as far apart as their places along it, less one for rounding.
class Ruler {
 public:
  Ruler(const uint8_t* rows, size_t count, size_t length) : length_(length), steps_(length) {
    const size_t stride = (count / 128 + 1) * length, total = count * length;
    std::vector<float> mean(length), axis(length);
    for (size_t at = 0; at < total; at += stride) {
      for (size_t k = 0; k < length; ++k) mean[k] += rows[at + k] / float((total - 1) / stride + 1);
    }
    for (size_t k = 0; k < length; ++k) axis[k] = rows[k] - mean[k];
    for (int round = 0; round < 5; ++round) {  // power iteration
      std::vector<float> next(length);
      for (size_t at = 0; at < total; at += stride) {
        float along = 0;
        for (size_t k = 0; k < length; ++k) along += (rows[at + k] - mean[k]) * axis[k];
        for (size_t k = 0; k < length; ++k) next[k] += (rows[at + k] - mean[k]) * along;
      }
      const float size =
          std::sqrt(std::inner_product(&next[0], &next[0] + length, &next[0], 1e-9f));
      for (size_t k = 0; k < length; ++k) axis[k] = next[k] / size;
    }
    for (size_t k = 0; k < length; ++k) steps_[k] = axis[k] * (kUnit - 1);
  }

  int place(const uint8_t* row) const {
    int sum = 0;
    for (size_t k = 0; k < length_; ++k) sum += steps_[k] * int16_t{row[k]};
    return std::clamp((sum + kLength / 2 * kUnit) / kUnit, 0, kLength - 1);
  }

  // Row numbers by place, and in their own order within one.
  std::vector<int> order(const uint8_t* rows, size_t count) const {
    std::vector<int> places(count), starts(kLength + 1), sorted(count);
    for (size_t i = 0; i < count; ++i) ++starts[(places[i] = place(rows + i * length_)) + 1];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    for (size_t i = 0; i < count; ++i) sorted[starts[places[i]]++] = i;
    return sorted;
  }

 private:
  static constexpr int kUnit = 1024, kLength = 512;
  size_t length_;
  std::vector<int16_t> steps_;
};

// Values are at most 127 and norms at most 255. Then a candidate's score, its dot product plus
// half of what its squared norm lacks of 255^2, fits in 16 bits and rises as the distance falls.
class DescriptorTable {
 public:
  static constexpr size_t kQueries = 4;
  const Ruler ruler;

  DescriptorTable(const uint8_t* rows, size_t count, size_t length)
      : ruler(rows, count, length), length_(length), rows_(ruler.order(rows, count)) {
    // Exact planes have thousands of equal descriptors, of which only the first can win.
    const auto same = [&](size_t a, size_t b) {
      return !std::memcmp(rows + a * length, rows + b * length, length);
    };
    rows_.erase(std::unique(rows_.begin(), rows_.end(), same), rows_.end());
    count = rows_.size();
    const size_t padded = (count + kBlock - 1) / kBlock * kBlock;
    values_.resize(padded * length), bonus_.resize(padded), odd_.resize(count);
    for (size_t i = 0; i < count; ++i) {
      const uint8_t* row = rows + rows_[i] * length;
      uint8_t* pairs = &values_[i / kBlock * kBlock * length + i % kBlock * 2];
      for (size_t k = 0; k < length; k += 2) std::memcpy(pairs + k * kBlock, row + k, 2);
      const int lack = 255 * 255 - squared_norm(row);
      bonus_[i] = lack / 2, odd_[i] = lack & 1;
      if (i % kBlock == 0) firsts_.push_back(ruler.place(row));
    }
  }

  // The nearest row for each of kQueries descriptors, ties to the lower. The nearer that their
  // places are to each other, the fewer blocks are read. `spread` is scratch space.
  void nearest(const uint8_t* const* queries, int* rows, std::vector<uint32_t>& spread) const {
    spread.resize(kQueries * length_ / 2);  // each pair of values, twice over
    for (size_t i = 0; i < spread.size(); ++i) {
      const uint8_t* pair = queries[i % kQueries] + i / kQueries * 2;
      spread[i] = (pair[0] | pair[1] << 8) * 0x10001u;
    }
    int best[kQueries], places[kQueries], perfect[kQueries];  // in half points, to be exact
    int lowest[kQueries], highest[kQueries];                  // the places that could still win
    uint16_t bar[kQueries] = {};
    for (size_t q = 0; q < kQueries; ++q) {
      best[q] = -1, places[q] = ruler.place(queries[q]), lowest[q] = 0, highest[q] = INT32_MAX;
      perfect[q] = 255 * 255 + squared_norm(queries[q]);
    }
    const auto read = [&](size_t block) {
      const size_t start = block * kBlock, count = std::min(kBlock, rows_.size() - start);
      Scores scores;
      for (unsigned hits = score(start, spread.data(), bar, scores); hits; hits &= hits - 1) {
        const int q = __builtin_ctz(hits);
        int top = -1, row = INT32_MAX;
        for (size_t j = 0; j < count; ++j) top = std::max(top, 2 * scores[q][j] + odd_[start + j]);
        for (size_t j = 0; j < count; ++j) {
          const int lesser = 2 * scores[q][j] + odd_[start + j] != top;
          row = std::min(row, rows_[start + j] | (-lesser & INT32_MAX));
        }
        if (top < best[q] || (top == best[q] && row > rows[q])) continue;
        best[q] = top, rows[q] = row, bar[q] = top / 2;
        const int reach = std::sqrt(float(std::max(perfect[q] - top, 0))) + 2;
        lowest[q] = places[q] - reach, highest[q] = places[q] + reach;
      }
    };
    size_t up = std::lower_bound(firsts_.begin(), firsts_.end(), places[0]) - firsts_.begin();
    size_t down = up;
    for (bool more = true; more;) {
      const bool above =
          up < firsts_.size() && firsts_[up] <= *std::max_element(highest, highest + kQueries);
      const bool below =
          down > 0 &&
          (down == firsts_.size() || firsts_[down] >= *std::min_element(lowest, lowest + kQueries));
      if (above) read(up++);
      if (below) read(--down);
      more = above || below;
    }
  }

 private:
  static constexpr size_t kBlock = 32;
  using Scores = uint16_t[kQueries][kBlock];

  int squared_norm(const uint8_t* row) const {
    return std::inner_product(row, row + length_, row, 0);
  }

  // Scores one block. Bit q is set if a score of query q reaches its bar, which is rare.
  unsigned score(size_t start, const uint32_t* spread, const uint16_t* bar, Scores& scores) const {
#if defined(__x86_64__)
    if (isa_ != Isa::portable) return score_avx2(start, spread, bar, scores);
#endif
    unsigned hits = 0;
    for (size_t q = 0; q < kQueries; ++q) {
      uint16_t sums[kBlock];
      std::copy_n(&bonus_[start], kBlock, sums);
      for (size_t k = 0; k < length_ / 2; ++k) {
        const uint8_t a = spread[k * kQueries + q], b = spread[k * kQueries + q] >> 8;
        const uint8_t* pairs = &values_[start * length_ + k * 2 * kBlock];
#pragma GCC unroll 1
        for (size_t j = 0; j < kBlock; ++j) sums[j] += a * pairs[2 * j] + b * pairs[2 * j + 1];
      }
      uint16_t top = 0;
      for (size_t j = 0; j < kBlock; ++j) top = std::max(top, scores[q][j] = sums[j]);
      hits |= (top >= bar[q]) << q;
    }
    return hits;
  }

#if defined(__x86_64__)
  // Compilers do not find the byte multiply-add by themselves.
  [[gnu::target("avx2")]] unsigned score_avx2(size_t start, const uint32_t* spread,
                                              const uint16_t* bar, Scores& scores) const {
    const auto* pairs = reinterpret_cast<const __m256i*>(&values_[start * length_]);
    const auto* bonus = reinterpret_cast<const __m256i*>(&bonus_[start]);
    __m256i sums[kQueries][2];
    for (size_t i = 0; i < 2 * kQueries; ++i)
      sums[i / 2][i % 2] = _mm256_loadu_si256(bonus + i % 2);
    for (size_t k = 0; k < length_ / 2; ++k, pairs += 2) {
      const __m256i low = _mm256_loadu_si256(pairs), high = _mm256_loadu_si256(pairs + 1);
      for (size_t q = 0; q < kQueries; ++q) {
        const __m256i query = _mm256_set1_epi32(spread[k * kQueries + q]);
        sums[q][0] = _mm256_add_epi16(sums[q][0], _mm256_maddubs_epi16(low, query));
        sums[q][1] = _mm256_add_epi16(sums[q][1], _mm256_maddubs_epi16(high, query));
      }
    }
    unsigned hits = 0;
    for (size_t q = 0; q < kQueries; ++q) {
      const __m256i top = _mm256_max_epu16(sums[q][0], sums[q][1]);
      const __m256i raised = _mm256_max_epu16(top, _mm256_set1_epi16(bar[q]));
      hits |= (_mm256_movemask_epi8(_mm256_cmpeq_epi16(raised, top)) != 0) << q;
      _mm256_storeu_si256(reinterpret_cast<__m256i*>(scores[q]), sums[q][0]);
      _mm256_storeu_si256(reinterpret_cast<__m256i*>(scores[q]) + 1, sums[q][1]);
    }
    return hits;
  }
#endif

  const Isa isa_ = instruction_set();
  size_t length_;
  std::vector<int> rows_, firsts_;  // in order of place, and the place where each block starts
  std::vector<uint8_t> values_;
  std::vector<uint16_t> bonus_;
  std::vector<uint8_t> odd_;
};

}  // namespace trivoc
