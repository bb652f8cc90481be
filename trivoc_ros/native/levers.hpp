// Points with normals, as seen by small rigid motions about their centroid.
#pragma once

#include <memory>
#include <vector>

#include "poses.hpp"
#include "voxels.hpp"

namespace trivoc {

// The motions that a cloud has: all six, or those in the plane.
struct Freedoms {
  int count, axes[6];

  static Freedoms of(bool in_plane) {
    return in_plane ? Freedoms{3, {0, 1, 5}} : Freedoms{6, {0, 1, 2, 3, 4, 5}};
  }
};

class Levers {
 public:
  Point centre{};
  double radius = 0;  // RMS: the unit of the arms

  // at(i) is a point and its normal. The centre and the radius are of those `counted`, or of all.
  template <class At>
  Levers(size_t size, const At& at, const bool* counted = nullptr)
      : size_(size), stride_(size / kStep * kStep + kStep), values_(new double[10 * stride_]) {
    for (int k = 0; k < 10; ++k) std::fill(column(k) + size_, column(k) + stride_, 0.0);
    for (size_t i = 0; i < size_; ++i) {
      const auto [point, normal] = at(i);
      for (int k = 0; k < 3; ++k) arms(k)[i] = point[k], rises(k)[i] = normal[k];
    }
    double* weights = column(kScratch);
    for (size_t i = 0; i < size_; ++i) weights[i] = !counted || counted[i];
    const double count = std::max(sum(weights, weights), 1.0);
    for (int k = 0; k < 3; ++k) {
      const double mean = centre[k] = sum(weights, arms(k)) / count;
      double *arm = arms(k), *weighed = rises(3);
      for (size_t i = 0; i < size_; ++i) arm[i] -= mean, weighed[i] = weights[i] * arm[i];
      radius += sum(weighed, arm);
    }
    radius = std::max(std::sqrt(radius / count), 1e-6);
    const double scale = 1 / radius;
    for (size_t i = 0; i < 3 * stride_; ++i) arms(0)[i] *= scale;
    for (int k = 0; k < 3; ++k) {
      const double *a = arms((k + 1) % 3), *b = arms((k + 2) % 3), *m = rises((k + 1) % 3),
                   *n = rises((k + 2) % 3);
      double* __restrict out = rises(3 + k);
      for (size_t i = 0; i < size_; ++i) out[i] = a[i] * n[i] - b[i] * m[i];
    }
  }

  // The quadratic form of how far a mask's points, or all, leave their planes.
  void stiffness(const bool* mask, const Freedoms& free, double* out) const {
    const auto* marks = reinterpret_cast<const uint8_t*>(mask);
    for (int j = 0; j < free.count; ++j) {
      const double* row = rises(free.axes[j]);
      if (mask) {
        double* __restrict kept = column(kScratch);
        for (size_t i = 0; i < size_; ++i) kept[i] = row[i] * int(marks[i]);
        row = kept;
      }
      for (int k = j; k < free.count; ++k)
        out[j * free.count + k] = out[k * free.count + j] = sum(row, rises(free.axes[k]));
    }
  }

  // Marks the points that `motion` takes out of their plane at more than this cosine to the normal.
  void resisting(const std::array<double, 6> motion, double cosine, bool* __restrict out) const {
    const double *x = arms(0), *y = arms(1), *z = arms(2), *rows = rises(0);
    const size_t size = size_, stride = stride_;
    double* __restrict speeds = column(kScratch);
    for (size_t i = 0; i < size; ++i) {
      const Point v{motion[0] + motion[4] * z[i] - motion[5] * y[i],
                    motion[1] + motion[5] * x[i] - motion[3] * z[i],
                    motion[2] + motion[3] * y[i] - motion[4] * x[i]};
      speeds[i] = dot(v, v);
    }
    // Near the axis of a turn, points hardly move and their direction is noise.
    const double least = sum(speeds, nullptr) / (4 * size);
    for (size_t i = 0; i < size; ++i) {
      double rise = 0;
      for (int k = 0; k < 6; ++k) rise += motion[k] * rows[k * stride + i];
      out[i] = rise * rise > cosine * cosine * std::max(speeds[i], least);
    }
  }

  // The mean product of two different offsets from the planes in one block, in which noise cancels.
  double warp(const double* heights, double block) const {
    VoxelGrid grid(0);
    std::vector<std::array<double, 4>> sums;  // of the offsets, and their number
    double products = 0, pairs = 0;
    for (size_t i = 0; i < size_; ++i) {
      const int cell = grid.add(times(arm(i), 1 / block));
      if (cell < 0) continue;
      sums.resize(grid.size());
      for (int k = 0; k < 3; ++k) sums[cell][k] += rises(k)[i] * heights[i];
      sums[cell][3] += 1, products -= heights[i] * heights[i];
    }
    for (const auto& [x, y, z, count] : sums)
      products += x * x + y * y + z * z, pairs += count * (count - 1);
    return products / std::max(pairs, 1.0);
  }

  Point arm(size_t i) const { return {arms(0)[i], arms(1)[i], arms(2)[i]}; }

 private:
  static constexpr size_t kStep = 16, kScratch = 9;

  double* column(size_t k) const { return &values_[k * stride_]; }
  double* arms(int k) const { return column(k); }
  // How far each point leaves its plane for a unit shift, and then turn, about each axis.
  double* rises(int k) const { return column(3 + k); }

  // Of products, or of `a` alone. The lanes are the same on every processor.
  double sum(const double* a, const double* b) const {
    typedef double Four __attribute__((vector_size(32)));
    Four sums[kStep / 4] = {}, x, y = Four{} + 1;
    for (size_t i = 0; i < stride_; i += kStep) {
      for (size_t k = 0; k < kStep / 4; ++k) {
        std::memcpy(&x, a + i + 4 * k, sizeof x);
        if (b) std::memcpy(&y, b + i + 4 * k, sizeof y);
        sums[k] += x * y;
      }
    }
    x = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    return (x[0] + x[1]) + (x[2] + x[3]);
  }

  size_t size_, stride_;
  std::unique_ptr<double[]> values_;
};

}  // namespace trivoc
