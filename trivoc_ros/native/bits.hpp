// Counting and listing what is set, which is most of the search and of a neighbourhood's cost.
#pragma once

#include <array>
#include <cstdint>
#include <cstring>

#include "parallel.hpp"

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

namespace trivoc {

#if defined(__x86_64__)
// AVX2 has no wide population count, so each half byte looks its own up. `words` is 4 n.
[[gnu::target("avx2")]] inline uint64_t common_bits_avx2(const uint64_t* a, const uint64_t* b,
                                                         size_t words) {
  const __m256i table = _mm256_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4, 0, 1, 1, 2,
                                         1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4);
  const __m256i low = _mm256_set1_epi8(15), zero = _mm256_setzero_si256();
  constexpr size_t kBatch = 4 * 31;  // words whose counts fit in bytes
  __m256i sums = zero;
  for (size_t begin = 0; begin < words; begin += kBatch) {
    __m256i bytes = zero;
    for (size_t w = begin; w < std::min(begin + kBatch, words); w += 4) {
      const __m256i both = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(a + w)) &
                           _mm256_loadu_si256(reinterpret_cast<const __m256i*>(b + w));
      bytes = _mm256_add_epi8(bytes, _mm256_shuffle_epi8(table, both & low));
      bytes = _mm256_add_epi8(bytes, _mm256_shuffle_epi8(table, _mm256_srli_epi16(both, 4) & low));
    }
    sums += _mm256_sad_epu8(bytes, zero);
  }
  const __m128i halves = _mm256_castsi256_si128(sums) + _mm256_extracti128_si256(sums, 1);
  return (halves + _mm_unpackhi_epi64(halves, halves))[0];
}
#endif

inline int common_bits(const uint64_t* a, const uint64_t* b, size_t words,
                       [[maybe_unused]] Isa isa) {
  uint64_t total = 0;
  size_t w = 0;
#if defined(__x86_64__)
  if (isa == Isa::avx2) total = common_bits_avx2(a, b, w = words / 4 * 4);
#elif defined(__aarch64__)
  uint32x4_t sums = vdupq_n_u32(0);
  for (; w + 2 <= words; w += 2) {
    const uint8x16_t both = vreinterpretq_u8_u64(vandq_u64(vld1q_u64(a + w), vld1q_u64(b + w)));
    sums = vpadalq_u16(sums, vpaddlq_u8(vcntq_u8(both)));
  }
  total = vaddvq_u32(sums);
#endif
  for (; w < words; ++w) total += __builtin_popcountll(a[w] & b[w]);
  return static_cast<int>(total);
}

// For each byte, the places of its set bits.
inline constexpr auto kPlaces = [] {
  std::array<std::array<int, 8>, 256> places{};
  for (int byte = 0; byte < 256; ++byte) {
    for (int bit = 0, count = 0; bit < 8; ++bit) {
      if (byte >> bit & 1) places[byte][count++] = bit;
    }
  }
  return places;
}();

// Writes the places of the flags that are 1, and returns how many. Both need room for 8 more.
inline size_t list_flags(uint8_t* flags, size_t count, int* places) {
  typedef int Four __attribute__((vector_size(16)));
  std::memset(flags + count, 0, 8);
  size_t found = 0;
  for (size_t start = 0; start < count; start += 8) {
    uint64_t word;
    std::memcpy(&word, flags + start, 8);
    for (int half = 0; half < 8; half += 4) {
      Four some;
      std::memcpy(&some, &kPlaces[word * 0x0102040810204080 >> 56][half], sizeof some);
      some += static_cast<int>(start);
      std::memcpy(places + found + half, &some, sizeof some);
    }
    found += word * 0x0101010101010101 >> 56;
  }
  return found;
}

#if defined(__x86_64__)
[[gnu::target("avx2")]] inline void keep_eight_avx2(const float* from, const int* places,
                                                    float* to) {
  const __m256i order = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(places));
  _mm256_storeu_ps(to, _mm256_permutevar8x32_ps(_mm256_loadu_ps(from), order));
}
#endif

// Copies the flagged values of each column, and returns how many. All need room for 8 more.
template <size_t kColumns>
size_t keep_flagged(uint8_t* flags, size_t count, const float* const (&from)[kColumns],
                    float* const (&to)[kColumns], [[maybe_unused]] Isa isa) {
  std::memset(flags + count, 0, 8);
  size_t found = 0;
  for (size_t start = 0; start < count; start += 8) {
    uint64_t word;
    std::memcpy(&word, flags + start, 8);
    const int* places = kPlaces[word * 0x0102040810204080 >> 56].data();
    size_t kept = 0;
    const size_t set = word * 0x0101010101010101 >> 56;
#if defined(__x86_64__)
    if (isa != Isa::portable) {
      for (size_t k = 0; k < kColumns; ++k) keep_eight_avx2(from[k] + start, places, to[k] + found);
      kept = set;
    }
#endif
    for (; kept < set; ++kept) {
      for (size_t k = 0; k < kColumns; ++k) to[k][found + kept] = from[k][start + places[kept]];
    }
    found += set;
  }
  return found;
}

}  // namespace trivoc
