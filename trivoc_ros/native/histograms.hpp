// Point-pair histograms of a neighbourhood, in two forms: with the normals' signs and without.
#pragma once

#include <cstdint>

#include "tree.hpp"

namespace trivoc {

constexpr int kDescriptorLength = 32;

class Histograms {
 public:
  // `out` gets the signed descriptors of all `count` points, and then their unsigned ones.
  Histograms(const Vec* normals, size_t count, float radius, uint8_t* out)
      : normals_(normals), count_(count), limit_(radius * radius), out_(out) {}

  void operator()(const Columns& centres, const Columns& around) {
    const size_t count = around.size, room = count + 32;
    for (Columns* columns : {&facing_, &near_, &theirs_}) columns->reserve(room);
    flags_.resize(room), bins_.resize(2 * room);
    for (size_t j = 0; j < count; ++j) facing_.set(j, normals_[around.row[j]], 0);
    const float* from[] = {around.x.data(),  around.y.data(),  around.z.data(),
                           facing_.x.data(), facing_.y.data(), facing_.z.data()};
    float* to[] = {near_.x.data(),   near_.y.data(),   near_.z.data(),
                   theirs_.x.data(), theirs_.y.data(), theirs_.z.data()};
    for (size_t i = 0; i < centres.size; ++i) {
      flag_neighbours(centres[i], centres.row[i], around, flags_.data());
      describe(centres[i], centres.row[i], keep_flagged(flags_.data(), count, from, to, isa_));
    }
  }

 private:
  void flag_neighbours(Vec centre, int row, const Columns& around,
                       uint8_t* __restrict flags) const {
    const float *x = around.x.data(), *y = around.y.data(), *z = around.z.data(), limit = limit_;
    const int* rows = around.row.data();
    // Whole vectors, past the end: a scalar remainder would cost as much as all the rest.
    for (size_t j = 0, count = (around.size + 31) / 32 * 32; j < count; ++j)
      flags[j] = (squared(Vec{x[j], y[j], z[j]} - centre) <= limit) & (rows[j] != row);
  }

  void describe(Vec centre, int row, size_t pairs) {
    const size_t padded = (pairs + 7) / 8 * 8;
    fill_bins(centre, normals_[row], padded, bins_.data(), bins_.data() + padded);
    uint32_t counts[2 * kDescriptorLength + 2] = {};
    for (size_t form = 0; form < 2; ++form) {
      tally(&bins_[form * padded], pairs, kFirstBins[form], counts + form * kDescriptorLength);
    }
    // Square roots make Euclidean distance the Hellinger distance. One of the four histograms
    // holds at most a quarter of the total, so no value passes 125 and the norm is 250.
    const float scale = 250 * 250 / (4.0f * std::max<size_t>(pairs, 1));
    for (size_t form = 0; form < 2; ++form) {
      const uint32_t* own = counts + form * kDescriptorLength;
      uint8_t* out = out_ + (form * count_ + row) * kDescriptorLength;
      for (int k = 0; k < kDescriptorLength; ++k)
        out[k] = static_cast<int>(std::sqrt(static_cast<int>(own[k]) * scale) + 0.5f);
    }
  }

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
  void fill_bins(Vec centre, Vec own, size_t count, uint32_t* __restrict with_sign,
                 uint32_t* __restrict without) const {
    for (size_t j = 0; j < count; ++j) {
      const Vec offset = near_[j] - centre;
      const Vec along = offset * (1 / std::sqrt(squared(offset) + 1e-12f)), other = theirs_[j];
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
  size_t count_;
  float limit_;
  uint8_t* out_;
  const Isa isa_ = instruction_set();
  Columns facing_, near_, theirs_;  // the normals around a leaf; one point's neighbours, and theirs
  std::vector<uint8_t> flags_;
  std::vector<uint32_t> bins_;
};

}  // namespace trivoc
