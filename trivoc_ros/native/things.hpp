// Groups of points whose cells touch, and what a sensor sees around one.
#pragma once

#include <numeric>
#include <vector>

#include "poses.hpp"
#include "sight.hpp"

namespace trivoc {

// For each point, the first of the cells that touching cells join it to. Cells count from 1.
inline std::vector<int> join_cells(const std::vector<Vec>& points, double cell) {
  // A key holds three coordinates, so that a neighbour's is a sum away.
  constexpr int64_t kSide = 1 << 21;
  int bits = 6;
  while (size_t{1} << bits < 8 * points.size()) ++bits;
  std::vector<int> slots(size_t{1} << bits), labels(points.size());
  std::vector<int64_t> keys{-1};
  const auto slot = [&](int64_t key) -> int& {
    size_t at = uint64_t(key) * 0x9e3779b97f4a7c15 >> (64 - bits);
    while ((slots[at] != 0) & (keys[slots[at]] != key)) at = (at + 1) & (slots.size() - 1);
    return slots[at];
  };
  for (size_t i = 0; i < points.size(); ++i) {
    const double x = std::floor(points[i].x / cell), y = std::floor(points[i].y / cell),
                 z = std::floor(points[i].z / cell);
    if (!(std::abs(x) + std::abs(y) + std::abs(z) < kSide / 2 - 1))
      continue;  // a wild point has none
    const auto place = [](double value) { return int64_t(value) + kSide / 2; };
    const int64_t key = (place(x) * kSide + place(y)) * kSide + place(z);
    int& found = slot(key);
    if (!found) found = keys.size(), keys.push_back(key);
    labels[i] = found;
  }
  std::vector<int> roots(keys.size());
  std::iota(roots.begin(), roots.end(), 0);
  const auto root = [&](int at) {
    while (roots[at] != at) at = roots[at] = roots[roots[at]];
    return at;
  };
  for (size_t own = 1; own < keys.size(); ++own) {
    int neighbours[14], count = 0;  // the other 13 find this cell themselves
#pragma GCC unroll 13
    for (int i = 0; i < 13; ++i) {
      neighbours[count] =
          slot(keys[own] + ((i / 9 - 1) * kSide + i / 3 % 3 - 1) * kSide + i % 3 - 1);
      count += neighbours[count] != 0;
    }
    for (int i = 0, first = root(own); i < count; ++i) {
      const int other = root(neighbours[i]);
      roots[std::max(first, other)] = std::min(first, other), first = std::min(first, other);
    }
  }
  for (int& first : roots) first = roots[first];
  for (int& label : labels) label = roots[label];
  return labels;
}

// The rows of each group with `least` points and a diagonal under `widest`, the largest first.
inline std::vector<std::vector<int64_t>> find_groups(const std::vector<Vec>& points, double cell,
                                                     double least, double widest) {
  const std::vector<int> labels = join_cells(points, cell);
  std::vector<int> sizes(points.size() + 1);
  for (int label : labels) ++sizes[label];
  std::vector<std::vector<int64_t>> groups;
  for (int label = 1; label < int(sizes.size()); ++label) {
    if (!sizes[label] || sizes[label] < least) continue;
    std::vector<int64_t> rows(sizes[label] + 1);
    size_t count = 0;
    for (size_t i = 0; i < points.size(); ++i) rows[count] = i, count += labels[i] == label;
    rows.pop_back();
    Vec low = points[rows[0]], high = low;
    for (int64_t i : rows) low = lesser(low, points[i]), high = greater(high, points[i]);
    if (squared(high - low) < widest * widest) groups.push_back(std::move(rows));
  }
  std::stable_sort(groups.begin(), groups.end(),
                   [](const auto& a, const auto& b) { return a.size() > b.size(); });
  return groups;
}

// Some `rows` of a scan, which form one face of a thing.
struct Face {
  const Vec* points;
  size_t count;
  const int64_t* rows;
  size_t size;
  Vec sensor;

  struct Surroundings {
    int behind = 0;  // points that are `around` behind all of the face
    // On either side of it and at its height: rays that end in front of its plane, and behind.
    std::array<int, 2> stopped{}, passing{};
  };

  // `facing` is its normal toward the sensor. A ray ends `clear` of the plane or on it.
  Surroundings surroundings(Vec facing, Vec up, float around, float clear) const {
    const Vec mean = mean_ray(), forward = mean - up * dot(mean, up), side = cross(forward, up);
    const float to_depth = 1 / std::max(squared(forward), 1e-6f);
    const float to_side = 1 / std::max(std::sqrt(squared(forward)), 1e-6f);
    const auto height = [=](Vec p) { return dot(p, facing); };
    const auto level = [=, eye = sensor](Vec p) { return dot(p - eye, up); };
    const auto depth = [=, eye = sensor](Vec p) {
      return dot(p - eye, forward) * to_depth;
    };  // 1 at the face
    // Where each ray crosses the face's plane.
    const auto across = [=, eye = sensor](Vec p) {
      return dot(p - eye, side) * to_side / std::max(depth(p), 1e-3f);
    };
    const Span heights = span(height), levels = span(level), sides = span(across);
    int behind = 0, stopped_left = 0, stopped_right = 0, passing_left = 0, passing_right = 0;
    for (size_t i = 0; i < count; ++i) {
      const Vec p = points[i];
      const float rise = height(p) - heights.middle, aside = across(p);
      const bool is_level =
          (depth(p) > 0) & (level(p) > levels.low + clear / 2) & (level(p) < levels.high);
      const bool left = is_level & (aside > sides.middle),
                 right = is_level & (aside < sides.middle);
      behind += height(p) < heights.low - around;
      stopped_left += left & (rise > clear) & (aside < sides.high + around);
      stopped_right += right & (rise > clear) & (aside > sides.low - around);
      passing_left += left & (rise < -clear), passing_right += right & (rise < -clear);
    }
    return {behind, {stopped_left, stopped_right}, {passing_left, passing_right}};
  }

  // In the plane: how far behind all of it the first ray ends that is `rim` past each of its ends.
  std::array<float, 2> depths_past_ends(float rim) const {
    const Vec mean = mean_ray();
    const double turn = std::atan2(double(mean.y), double(mean.x));
    const float c = std::cos(turn), s = std::sin(turn);
    const Rays rays(points, count, sensor, Pose{{c, -s, 0}, {s, c, 0}, {0, 0, 1}, {}});
    std::array<float, 2> depths{-INFINITY, -INFINITY};
    for (int end = 0; end < 2; ++end) {
      const float sign = end ? -1 : 1;
      float nearest = INFINITY, farthest = 0, edge = -INFINITY, first = INFINITY;
      for (const int64_t* row = rows; row < rows + size; ++row) {
        nearest = std::min(nearest, rays.ranges[*row]),
        farthest = std::max(farthest, rays.ranges[*row]);
        edge = std::max(edge, sign * rays.azimuths[*row]);
      }
      for (size_t i = 0; i < count; ++i) {
        const float angle = sign * rays.azimuths[i];
        if (angle > edge + rim / nearest && angle < first)
          first = angle, depths[end] = rays.ranges[i] - farthest;
      }
    }
    return depths;
  }

 private:
  struct Span {
    float low, middle, high;
  };

  template <class Measure>
  Span span(const Measure& measure) const {
    std::vector<float> values(size);
    for (size_t i = 0; i < size; ++i) values[i] = measure(points[rows[i]]);
    const auto half = values.begin() + size / 2;
    std::nth_element(values.begin(), half, values.end());
    const float below = size % 2 ? *half : *std::max_element(values.begin(), half);
    const auto [low, high] = std::minmax_element(values.begin(), values.end());
    return {*low, (*half + below) / 2, *high};
  }

  Vec mean_ray() const {
    Vec sum;
    for (size_t i = 0; i < size; ++i) sum = sum + (points[rows[i]] - sensor);
    return sum * (1.0f / size);
  }
};

}  // namespace trivoc
