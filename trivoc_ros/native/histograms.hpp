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
    for (size_t j = 0; j < count; ++j) theirs_.set(j, normals_[near.row[j]], 0);
    fill_bins(normals_[row], near, count, bins_.data(), bins_.data() + count);
    uint32_t counts[2 * kDescriptorLength] = {};
    size_t pairs = 0;
    for (size_t j = 0; j < count; ++j) {
      if (near.row[j] == row) continue;
      ++pairs;
      for (int shift = 0; shift < 32; shift += 8) {
        ++counts[bins_[j] >> shift & 255];
        ++counts[kDescriptorLength + (bins_[count + j] >> shift & 255)];
      }
    }
    // Square roots make Euclidean distance the Hellinger distance. One of the four histograms
    // holds at most a quarter of the total, so no value passes 125 and the norm is 250.
    const float scale = 250 * 250 / (4.0f * std::max<size_t>(pairs, 1));
    for (int k = 0; k < 2 * kDescriptorLength; ++k) {
      out[k] = static_cast<int>(std::sqrt(static_cast<int>(counts[k]) * scale) + 0.5f);
    }
  }

 private:
  static int bin(float unit_interval, int bins) {
    return std::max(0, std::min(static_cast<int>(unit_interval * bins), bins - 1));
  }
  static int centred(float cosine, int bins) { return bin(0.5f * cosine + 0.5f, bins); }

  // Four bin numbers to a word, a byte each. Centred histograms have an odd number of bins, so
  // that a flat surface falls in the middle of one.
  void fill_bins(Vec own, const Columns& near, size_t count, uint32_t* __restrict with_sign,
                 uint32_t* __restrict without) const {
    for (size_t j = 0; j < count; ++j) {
      const float length = std::sqrt(squared(near[j]) + 1e-12f);
      const Vec along = near[j] * (1 / length), other = theirs_[j];
      const float a = dot(own, along), b = dot(other, along), c = dot(own, other);
      const float twist = dot(cross(along, own), other);
      with_sign[j] = 0x19120900 + (centred(a, 9) | centred(b, 9) << 8 | centred(c, 7) << 16 |
                                   centred(twist, 7) << 24);
      const float flip = std::copysign(1.0f, c), bend = b * flip * std::copysign(1.0f, a);
      without[j] = 0x17100700 + (bin(std::abs(a), 7) | centred(bend, 9) << 8 |
                                 bin(std::abs(c), 7) << 16 | centred(twist * flip, 9) << 24);
    }
  }

  const Vec* normals_;
  Columns theirs_;
  std::vector<uint32_t> bins_;
};

}  // namespace trivoc
