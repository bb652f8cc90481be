// Point-pair histograms of a neighbourhood, in two forms: with the normals' signs and without.
#pragma once

#include <cstdint>

#include "tree.hpp"

namespace trivoc {

constexpr int kDescriptorLength = 32;

class Histograms {
 public:
  explicit Histograms(const Vec* normals) : normals_(normals) {}

  // Writes the signed descriptor and then the unsigned one.
  void describe(int row, const Columns& near, size_t count, uint8_t* out) {
    theirs_.reserve(count), bins_.resize(2 * count);
    size_t own = 0;
    for (size_t j = 0; j < count; ++j) {
      const Vec normal = normals_[near.row[j]];
      theirs_.x[j] = normal.x, theirs_.y[j] = normal.y, theirs_.z[j] = normal.z;
      own = near.row[j] == row ? j : own;
    }
    fill_bins(normals_[row], near, count, bins_.data(), bins_.data() + count);
    const size_t pairs = count - 1;
    uint32_t counts[2 * kDescriptorLength + 2] = {};
    for (size_t form = 0; form < 2; ++form) {
      uint32_t* bins = &bins_[form * count];
      bins[own] = bins[pairs];
      tally(bins, pairs, kFirstBins[form], counts + form * kDescriptorLength);
    }
    // Square roots make Euclidean distance the Hellinger distance. One of the four histograms
    // holds at most a quarter of the total, so no value passes 125 and the norm is 250.
    const float scale = 250 * 250 / (4.0f * std::max<size_t>(pairs, 1));
    for (int k = 0; k < 2 * kDescriptorLength; ++k) {
      out[k] = static_cast<int>(std::sqrt(static_cast<int>(counts[k]) * scale) + 0.5f);
    }
  }

 private:
  static constexpr int kBits = 7, kFirstBins[2][4] = {{0, 9, 18, 25}, {0, 7, 16, 23}};

  // A histogram's nine counters share one word, so that counting is a sum, which vectorises.
  static void tally(const uint32_t* bins, size_t count, const int* firsts, uint32_t* counts) {
    constexpr size_t kMost = (1 << kBits) - 1;
    typedef uint64_t Four __attribute__((vector_size(32)));
    for (size_t begin = 0; begin < count; begin += kMost) {
      Four sums = {};
      for (size_t j = begin; j < std::min(begin + kMost, count); ++j) {
        const uint64_t word = bins[j];
        sums += Four{1, 1, 1, 1} << (Four{word, word, word, word} >> Four{0, 8, 16, 24} & 63);
      }
      for (int k = 0; k < 4; ++k) {
        for (int bin = 0; bin < 9; ++bin) counts[firsts[k] + bin] += sums[k] >> kBits * bin & kMost;
      }
    }
  }

  static int bin(float unit_interval, int bins) {
    return std::max(0, std::min(static_cast<int>(unit_interval * bins), bins - 1));
  }
  static int centred(float cosine, int bins) { return bin(0.5f * cosine + 0.5f, bins); }

  // Four bins to a word, each as its counter's place. Centred histograms have an odd number of
  // bins, so that a flat surface falls in the middle of one.
  void fill_bins(Vec own, const Columns& near, size_t count, uint32_t* __restrict with_sign,
                 uint32_t* __restrict without) const {
    for (size_t j = 0; j < count; ++j) {
      const float length = std::sqrt(squared(near[j]) + 1e-12f);
      const Vec along = near[j] * (1 / length), other = theirs_[j];
      const float a = dot(own, along), b = dot(other, along), c = dot(own, other);
      const float twist = dot(cross(along, own), other);
      with_sign[j] = kBits * (centred(a, 9) | centred(b, 9) << 8 | centred(c, 7) << 16 |
                              centred(twist, 7) << 24);
      const float flip = std::copysign(1.0f, c), bend = b * flip * std::copysign(1.0f, a);
      without[j] = kBits * (bin(std::abs(a), 7) | centred(bend, 9) << 8 |
                            bin(std::abs(c), 7) << 16 | centred(twist * flip, 9) << 24);
    }
  }

  const Vec* normals_;
  Columns theirs_;
  std::vector<uint32_t> bins_;
};

}  // namespace trivoc
