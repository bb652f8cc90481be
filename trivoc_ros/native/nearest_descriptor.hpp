// Exact nearest neighbours among quantised descriptors, a block of candidates at a time.
#pragma once

#include <cstdint>
#include <vector>

#include "parallel.hpp"

#if defined(__x86_64__)
#include <immintrin.h>
#endif

namespace trivoc {

// Values are at most 127 and norms at most 255. Then a candidate's score, its dot product plus
// half of what its squared norm lacks of 255^2, fits in 16 bits and rises as the distance falls.
class DescriptorTable {
 public:
  static constexpr size_t kQueries = 4;

  DescriptorTable(const uint8_t* rows, size_t count, size_t length)
      : count_(count),
        length_(length),
        values_((count + kBlock - 1) / kBlock * kBlock * length),
        bonus_(values_.size() / length),
        odd_(count) {
    for (size_t i = 0; i < count; ++i) {
      int lack = 255 * 255;
      for (size_t k = 0; k < length; ++k) {
        const uint8_t value = rows[i * length + k];
        values_[i / kBlock * kBlock * length + (k / 2 * kBlock + i % kBlock) * 2 + k % 2] = value;
        lack -= value * value;
      }
      bonus_[i] = lack / 2, odd_[i] = lack & 1;
    }
  }

  // The nearest row for each of kQueries descriptors, ties to the lower.
  void nearest(const uint8_t* const* queries, int* rows) const {
    std::vector<uint32_t> spread(kQueries * length_ / 2);  // each pair of values, twice over
    for (size_t i = 0; i < spread.size(); ++i) {
      const uint8_t* pair = queries[i % kQueries] + i / kQueries * 2;
      spread[i] = (pair[0] | pair[1] << 8) * 0x10001u;
    }
    int best[kQueries] = {-1, -1, -1, -1};  // in half points, to be exact
    uint16_t bar[kQueries] = {};
    Scores scores;
    for (size_t start = 0; start < count_; start += kBlock) {
      for (unsigned hits = score(start, spread.data(), bar, scores); hits; hits &= hits - 1) {
        const int q = __builtin_ctz(hits);
        for (size_t j = 0; j < std::min(kBlock, count_ - start); ++j) {
          const int exact = 2 * scores[q][j] + odd_[start + j];
          if (exact > best[q]) best[q] = exact, rows[q] = start + j;
        }
        bar[q] = (best[q] + 1) / 2;
      }
    }
  }

 private:
  static constexpr size_t kBlock = 32;
  using Scores = uint16_t[kQueries][kBlock];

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
  size_t count_, length_;
  std::vector<uint8_t> values_;
  std::vector<uint16_t> bonus_;
  std::vector<uint8_t> odd_;
};

}  // namespace trivoc
