// The consistency matrix of Algorithm 1, one bit for each pair of matches.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "bits.hpp"
#include "matches.hpp"
#include "parallel.hpp"

namespace trivoc {

struct PairTest {
  float tolerance;  // the most by which the two lengths may differ
  float shortest;   // closer points are one place, and do not vote for each other
};

class Graph {
 public:
  Graph(Matches matches, PairTest test, int threads)
      : matches_(std::move(matches)),
        words_((matches_.size() + 63) / 64),
        bits_(new uint64_t[words_ * words_ * 64]),
        twins_(words_ * 64) {
    parallel_chunks(words_, 1, words_ > 8 ? threads : 1, [&](size_t band, size_t) {
      for (size_t other = band; other < words_; ++other) fill_tile(band, other, test);
    });
  }

  const Matches& matches() const { return matches_; }
  Matches& matches() { return matches_; }
  // How many matches, itself included, share both ends with match i.
  int twins(size_t i) const { return twins_[i]; }
  size_t words() const { return words_; }
  const uint64_t* row(size_t i) const { return &bits_[i * words_]; }

  // The votes that match i gets from the matches in `voters`.
  int votes(size_t i, const uint64_t* voters) const {
    return common_bits(row(i), voters, words_, isa_);
  }

  // The same, for voters that are all in the listed words.
  int votes(size_t i, const uint64_t* voters, const std::vector<int>& filled) const {
    const uint64_t* own = row(i);
    int total = 0;
    for (int w : filled) total += __builtin_popcountll(own[w] & voters[w]);
    return total;
  }

  // The most votes that match i shares with one of a few of its voters.
  int shared_votes(size_t i, size_t tries) const {
    const uint64_t* own = row(i);
    int most = 0;
    for (size_t k = 0; k < tries; ++k) {
      size_t w = words_ * k / tries;
      while (w < words_ && !own[w]) ++w;
      if (w < words_) most = std::max(most, votes(w * 64 + __builtin_ctzll(own[w]), own));
    }
    return most;
  }

  // Cuts the links of matches that are not allowed, and those whose rises differ by more than
  // tolerance + slope * length.
  void prune(const bool* allowed, const float* rises, float tolerance, float slope, int threads) {
    cut_links(threads, [&](size_t i, size_t j) {
      const float length = std::sqrt(squared(matches_.source(i) - matches_.source(j)));
      return !allowed[i] | !allowed[j] |
             (std::abs(rises[i] - rises[j]) > tolerance + slope * length);
    });
  }

  // A mirror image keeps every length, but turns each line otherwise.
  void keep_turns(const float* turns, float least_cosine, int threads) {
    cut_links(threads, [&](size_t i, size_t j) {
      const Vec turn = matches_.turn(i, j);
      return std::min(turn.x * turns[2 * i] + turn.y * turns[2 * i + 1],
                      turn.x * turns[2 * j] + turn.y * turns[2 * j + 1]) < least_cosine;
    });
  }

 private:
  template <class Test>
  void cut_links(int threads, const Test& is_cut) {
    parallel_chunks(matches_.size(), 64, threads, [&](size_t begin, size_t end) {
      for (size_t at = begin * words_; at < end * words_; ++at) {
        for (uint64_t word = bits_[at]; word; word &= word - 1) {
          const size_t j = at % words_ * 64 + __builtin_ctzll(word);
          bits_[at] ^= uint64_t(is_cut(at / words_, j)) << j % 64;
        }
      }
    });
  }

  // Tests 64 x 64 pairs once, and stores the tile and its transpose.
  void fill_tile(size_t band, size_t other, PairTest test) {
    const float limit = test.tolerance * test.tolerance, shortest = test.shortest * test.shortest;
    const size_t rows = std::min<size_t>(64, matches_.size() - band * 64);
    const size_t columns = std::min<size_t>(64, matches_.size() - other * 64);
    uint32_t halves[2][64] = {}, same[2][64] = {};
    for (size_t i = 0; i < rows; ++i) {
      const Vec p = matches_.source(band * 64 + i), q = matches_.target(band * 64 + i);
      const uint32_t bit = 1u << (i % 32);
      uint32_t *half = halves[i / 32], *twin = same[i / 32];
      float sources[64], targets[64];  // three short loops overlap better than one long one
      for (size_t j = 0; j < 64; ++j) sources[j] = squared(matches_.source(other * 64 + j) - p);
      for (size_t j = 0; j < 64; ++j) targets[j] = squared(matches_.target(other * 64 + j) - q);
      for (size_t j = 0; j < 64; ++j) {
        const float a = sources[j], b = targets[j];
        // |sqrt(a) - sqrt(b)| < tolerance without the roots; an overflow compares false.
        const bool equal = (a - b) * (a - b) < limit * (2 * (a + b) - limit);
        half[j] |= bit & -static_cast<uint32_t>(equal & (std::min(a, b) > shortest));
        twin[j] |= bit & -static_cast<uint32_t>(std::max(a, b) <= shortest);
      }
    }
    uint64_t tile[64] = {};
    for (size_t j = 0; j < columns; ++j) tile[j] = halves[0][j] | uint64_t{halves[1][j]} << 32;
    for (size_t j = 0; j < 64; ++j) bits_[(other * 64 + j) * words_ + band] = tile[j];
    count_twins(same, band, other, columns);
    if (band == other) return;
    transpose<32>(tile, 0xffffffff);
    for (size_t i = 0; i < 64; ++i) bits_[(band * 64 + i) * words_ + other] = tile[i];
  }

  void count_twins(const uint32_t (&same)[2][64], size_t band, size_t other, size_t columns) {
    int by_row[64] = {};
    uint64_t rows = 0;
    for (size_t j = 0; j < columns; ++j) {
      uint64_t word = same[0][j] | uint64_t{same[1][j]} << 32;
      if (!word) continue;
      twins_[other * 64 + j] += __builtin_popcountll(word);
      if (band == other) continue;
      for (rows |= word; word; word &= word - 1) ++by_row[__builtin_ctzll(word)];
    }
    for (; rows; rows &= rows - 1) {
      twins_[band * 64 + __builtin_ctzll(rows)] += by_row[__builtin_ctzll(rows)];
    }
  }

  // Swaps the off-diagonal blocks of each size in turn.
  template <int kSize>
  static void transpose(uint64_t* tile, uint64_t mask) {
    for (int start = 0; start < 64; start += 2 * kSize) {
      for (int i = start; i < start + kSize; ++i) {
        const uint64_t change = ((tile[i] >> kSize) ^ tile[i + kSize]) & mask;
        tile[i] ^= change << kSize;
        tile[i + kSize] ^= change;
      }
    }
    if constexpr (kSize > 1) transpose<kSize / 2>(tile, mask ^ (mask << kSize / 2));
  }

  const Isa isa_ = instruction_set();
  Matches matches_;
  size_t words_;
  std::unique_ptr<uint64_t[]> bits_;
  std::vector<std::atomic<int>> twins_;
};

}  // namespace trivoc
