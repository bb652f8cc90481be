// The voxel grid: one centroid for each occupied cell, in order of first appearance.
#pragma once

#include <array>
#include <cmath>
#include <cstdint>
#include <vector>

#include "bits.hpp"

namespace trivoc {

class VoxelGrid {
 public:
  using Point = std::array<double, 3>;

  // `points` is about how many will be added.
  explicit VoxelGrid(size_t points = 1 << 15)
      : slots_(points < 256    ? 1 << 10
               : points < 2048 ? 1 << 13
                               : 1 << 15) {}

  // `point` is in voxels. Returns its cell, or -1 for a wild point that 32 bits cannot number.
  int add(const Point& point) {
    Key key;
    for (int k = 0; k < 3; ++k) {
      if (!(std::abs(point[k]) < 2e9)) return -1;
      key[k] = static_cast<int32_t>(std::floor(point[k]));
    }
    // A scanner's next point is usually in the same cell.
    if (cells_.empty() || !same(cells_[last_].key, key)) last_ = find(key);
    Cell& cell = cells_[last_];
    for (int k = 0; k < 3; ++k) cell.sum[k] += point[k];
    ++cell.count;
    return last_;
  }

  // The same for many points, as one array for each coordinate, whose cells are found together.
  static constexpr size_t kBatch = 256;
  using Batch = double[3][kBatch];
  void add(const Batch& points, size_t count) {
    int32_t keys[3][kBatch], tame[kBatch];
    for (size_t i = 0; i < count; ++i) {
      const bool fits = (std::abs(points[0][i]) < 2e9) & (std::abs(points[1][i]) < 2e9) &
                        (std::abs(points[2][i]) < 2e9);
      tame[i] = fits;
      for (int k = 0; k < 3; ++k)
        keys[k][i] = static_cast<int32_t>(std::floor(fits ? points[k][i] : 0));
    }
    // Runs of points in one cell are listed first, so that no branch has to guess where they end.
    uint8_t changes[kBatch + 8];
    int starts[kBatch + 9];
    changes[0] = 1;
    for (size_t i = 1; i < count; ++i) {
      changes[i] = (keys[0][i] != keys[0][i - 1]) | (keys[1][i] != keys[1][i - 1]) |
                   (keys[2][i] != keys[2][i - 1]) | (tame[i] != tame[i - 1]);
    }
    const size_t runs = list_flags(changes, count, starts);
    int found[kBatch];
    for (size_t run = 0; run < runs; ++run) {
      const int i = starts[run];
      found[run] = tame[i] ? find({keys[0][i], keys[1][i], keys[2][i]}) : -1;
    }
    for (int i = 0, run = -1; i < int(count); ++i) {
      run += changes[i];
      if (found[run] < 0) continue;
      Cell& cell = cells_[found[run]];
      for (int k = 0; k < 3; ++k) cell.sum[k] += points[k][i];
      ++cell.count;
    }
  }

  void add(const VoxelGrid& later) {
    for (const Cell& theirs : later.cells_) {
      const size_t row = find(theirs.key);
      for (int k = 0; k < 3; ++k) cells_[row].sum[k] += theirs.sum[k];
      cells_[row].count += theirs.count;
    }
  }

  size_t size() const { return cells_.size(); }
  double centroid(size_t i, int axis) const { return cells_[i].sum[axis] / cells_[i].count; }

 private:
  using Key = std::array<int32_t, 3>;
  struct Cell {
    Key key;
    uint32_t count;
    Point sum;
  };

  static bool same(const Key& a, const Key& b) {
    return (a[0] == b[0]) & (a[1] == b[1]) & (a[2] == b[2]);
  }

  // The slot that holds `key`, or the empty one where it belongs. Slots count cells from 1.
  uint32_t& slot(const Key& key) {
    uint64_t hash = 0;
    for (int32_t part : key) hash = (hash + static_cast<uint32_t>(part)) * 0x9e3779b97f4a7c15;
    for (size_t at = hash >> 32;; ++at) {
      uint32_t& entry = slots_[at & (slots_.size() - 1)];
      if (!entry || same(cells_[entry - 1].key, key)) return entry;
    }
  }

  size_t find(const Key& key) {
    if (2 * cells_.size() >= slots_.size()) {
      slots_.assign(4 * slots_.size(), 0);
      for (size_t i = 0; i < cells_.size(); ++i) slot(cells_[i].key) = i + 1;
    }
    uint32_t& entry = slot(key);
    if (!entry) cells_.push_back({key, 0, {}}), entry = cells_.size();
    return entry - 1;
  }

  std::vector<Cell> cells_;
  std::vector<uint32_t> slots_;
  size_t last_ = 0;
};

}  // namespace trivoc
