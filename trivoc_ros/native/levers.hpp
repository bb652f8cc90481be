// Points with normals, as seen by small rigid motions about their centroid.
#pragma once

#include <array>
#include <vector>

#include "voxels.hpp"

namespace trivoc {

class Levers {
 public:
  struct Lever {
    double arm[3];
    double row[6];  // how far it leaves its plane for a unit shift and turn
  };
  std::array<double, 3> centre{};
  double radius = 0;  // RMS: the unit of the arms

  // Each lever comes with its point as the arm, and its normal at the start of the row.
  // The centre and the radius are of those that are `counted`, or of all.
  Levers(std::vector<Lever> levers, const bool* counted) : levers_(std::move(levers)) {
    double count = 0;
    for (size_t i = 0; i < size(); ++i) {
      const double weight = !counted || counted[i];
      for (int k = 0; k < 3; ++k) centre[k] += weight * levers_[i].arm[k];
      count += weight;
    }
    count = std::max(count, 1.0);
    for (double& part : centre) part /= count;
    for (size_t i = 0; i < size(); ++i) {
      double* arm = levers_[i].arm;
      for (int k = 0; k < 3; ++k) arm[k] -= centre[k];
      radius += (!counted || counted[i]) * (arm[0] * arm[0] + arm[1] * arm[1] + arm[2] * arm[2]);
    }
    radius = std::max(std::sqrt(radius / count), 1e-6);
    const double scale = 1 / radius;
    for (Lever& lever : levers_) {
      for (double& part : lever.arm) part *= scale;
      cross(lever.arm, lever.row, lever.row + 3);
    }
  }

  size_t size() const { return levers_.size(); }

  // The 6x6 sum of row row' over a mask, or over all.
  void stiffness(const bool* mask, double* out) const {
    double sums[6][6] = {};
    for (size_t i = 0; i < size(); ++i) {
      const double *row = levers_[i].row, weight = !mask || mask[i];
#pragma GCC unroll 6
      for (int j = 0; j < 6; ++j) {
        for (int k = j; k < 6; ++k) sums[j][k] += weight * row[j] * row[k];
      }
    }
    for (int i = 0; i < 36; ++i) out[i] = sums[std::min(i / 6, i % 6)][std::max(i / 6, i % 6)];
  }

  // Marks the points that `motion` takes out of their plane at more than this cosine to the normal.
  void resisting(const double* motion, double cosine, bool* out) const {
    std::vector<double> speeds(size());
    double total = 0;
    for (size_t i = 0; i < size(); ++i) {
      double v[3];
      cross(motion + 3, levers_[i].arm, v);
      for (int k = 0; k < 3; ++k) v[k] += motion[k];
      total += speeds[i] = v[0] * v[0] + v[1] * v[1] + v[2] * v[2];
    }
    // Near the axis of a turn, points hardly move and their direction is noise.
    const double least = total / (4 * size());
    for (size_t i = 0; i < size(); ++i) {
      const double rise = std::inner_product(motion, motion + 6, levers_[i].row, 0.0);
      out[i] = rise * rise > cosine * cosine * std::max(speeds[i], least);
    }
  }

  // The mean product of two different offsets from the planes in one block, in which noise cancels.
  double warp(const double* heights, double block) const {
    VoxelGrid grid(0);
    std::vector<std::array<double, 4>> sums;  // of the offsets, and their number
    double products = 0, pairs = 0;
    for (size_t i = 0; i < size(); ++i) {
      const auto& [arm, row] = levers_[i];
      const int cell = grid.add({arm[0] / block, arm[1] / block, arm[2] / block});
      if (cell < 0) continue;
      sums.resize(grid.size());
      for (int k = 0; k < 3; ++k) sums[cell][k] += row[k] * heights[i];
      sums[cell][3] += 1, products -= heights[i] * heights[i];
    }
    for (const auto& [x, y, z, count] : sums)
      products += x * x + y * y + z * z, pairs += count * (count - 1);
    return products / std::max(pairs, 1.0);
  }

 private:
  static void cross(const double* a, const double* b, double* out) {
    out[0] = a[1] * b[2] - a[2] * b[1];
    out[1] = a[2] * b[0] - a[0] * b[2];
    out[2] = a[0] * b[1] - a[1] * b[0];
  }

  std::vector<Lever> levers_;
};

}  // namespace trivoc
