// The plane through a neighbourhood.
#pragma once

#include "tree.hpp"

namespace trivoc {

struct Plane {
  Vec normal;              // of either sign
  float thickness, width;  // the variances along the normal and along the next weakest axis
  float count;
};

// The plane of a scatter matrix.
inline Plane fit_plane(const Pose& scatter, float count) {
  const float trace = scatter.x.x + scatter.y.y + scatter.z.z, ridge = 1e-4f * trace + 1e-6f;
  const Vec a = scatter.x + Vec{ridge, 0, 0}, b = scatter.y + Vec{0, ridge, 0},
            c = scatter.z + Vec{0, 0, ridge};
  // The weakest axis is the adjugate's strongest, which repeated squaring isolates.
  Pose power{cross(b, c), cross(c, a), cross(a, b), {}};
#pragma GCC unroll 7
  for (int i = 0; i < 7; ++i) {
    const float scale = 1 / (power.x.x + power.y.y + power.z.z);
    power = {power.x * scale, power.y * scale, power.z * scale, {}};
    power = {power.rotate(power.x), power.rotate(power.y), power.rotate(power.z), {}};
  }
  const Vec normal = unit(either(power.x.x >= std::max(power.y.y, power.z.z), power.x,
                                 either(power.y.y >= power.z.z, power.y, power.z)));
  const float thickness = std::max(dot(normal, scatter.rotate(normal)), 0.0f);
  // The other two variances, from the trace and the squared norm.
  const float rest = trace - thickness;
  const float squares = squared(scatter.x) + squared(scatter.y) + squared(scatter.z);
  const float spread = 2 * (squares - thickness * thickness) - rest * rest;
  return {normal, thickness, (rest - std::sqrt(std::max(spread, 0.0f))) / 2, count};
}

// One fit is a long chain of products that wait for each other, so several are made side by side.
class PlaneFitter {
 public:
  // `depth` is a variance added along z, which makes a wall of a line in the plane.
  PlaneFitter(Plane* planes, float depth) : planes_(planes), depth_(depth) {}
  PlaneFitter(const PlaneFitter&) = delete;
  ~PlaneFitter() { flush(); }

  void operator()(int row, const Columns& near, size_t count) {
    Vec sum, a, b, c;
    for (size_t i = 0; i < count; ++i) {
      const Vec p = near[i];
      sum = sum + p, a = a + p * p.x, b = b + p * p.y, c = c + p * p.z;
    }
    const float share = 1.0f / count;
    const Vec mean = sum * share;
    a = a * share - mean * mean.x, b = b * share - mean * mean.y, c = c * share - mean * mean.z;
    const float moments[7] = {a.x, a.y, a.z, b.y, b.z, c.z + depth_, float(count)};
    for (int k = 0; k < 7; ++k) moments_[k][waiting_] = moments[k];
    rows_[waiting_++] = row;
    if (waiting_ == kBatch) flush();
  }

 private:
  void flush() {
    const auto& [xx, xy, xz, yy, yz, zz, counts] = moments_;
    float x[kBatch], y[kBatch], z[kBatch], thickness[kBatch], width[kBatch];
    for (int i = 0; i < kBatch; ++i) {
      const Plane plane = fit_plane(
          {{xx[i], xy[i], xz[i]}, {xy[i], yy[i], yz[i]}, {xz[i], yz[i], zz[i]}, {}}, counts[i]);
      x[i] = plane.normal.x, y[i] = plane.normal.y, z[i] = plane.normal.z;
      thickness[i] = plane.thickness, width[i] = plane.width;
    }
    for (int i = 0; i < waiting_; ++i) {
      planes_[rows_[i]] = {{x[i], y[i], z[i]}, thickness[i], width[i], counts[i]};
    }
    waiting_ = 0;
  }

  static constexpr int kBatch = 16;
  Plane* planes_;
  float depth_, moments_[7][kBatch] = {};
  int rows_[kBatch] = {}, waiting_ = 0;
};

}  // namespace trivoc
