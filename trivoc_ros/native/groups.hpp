// Groups of points whose cells touch.
#pragma once

#include "geometry.hpp"
#include "voxels.hpp"

namespace trivoc {

// The rows of each group with `least` points and a diagonal under `widest`, the largest first.
inline std::vector<std::vector<int64_t>> find_groups(const Vec* points, size_t count, double cell,
                                                     double least, double widest) {
  VoxelGrid grid(count);
  std::vector<int> labels(count);
  for (size_t i = 0; i < count; ++i)
    labels[i] = grid.add({points[i].x / cell, points[i].y / cell, points[i].z / cell});
  const std::vector<int> roots = grid.groups();
  std::vector<int> sizes(roots.size());
  for (int& label : labels) {
    if (label >= 0) ++sizes[label = roots[label]];
  }
  std::vector<std::vector<int64_t>> groups;
  for (int label = 0; label < int(sizes.size()); ++label) {
    if (!sizes[label] || sizes[label] < least) continue;
    std::vector<int64_t> rows;
    for (size_t i = 0; i < count; ++i) {
      if (labels[i] == label) rows.push_back(i);
    }
    Vec low = points[rows[0]], high = low;
    for (int64_t i : rows) low = lesser(low, points[i]), high = greater(high, points[i]);
    if (squared(high - low) < widest * widest) groups.push_back(std::move(rows));
  }
  std::stable_sort(groups.begin(), groups.end(),
                   [](const auto& a, const auto& b) { return a.size() > b.size(); });
  return groups;
}

}  // namespace trivoc
