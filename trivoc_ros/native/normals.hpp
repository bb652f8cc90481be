// The plane through a neighbourhood.
#pragma once

#include "lanes.hpp"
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
  PlaneFitter(Plane* planes, float radius, float depth)
      : planes_(planes), limit_(radius * radius), depth_(depth) {}

  void operator()(const Columns& centres, const Columns& around) {
    for (size_t first = 0; first < centres.size; first += kLanes) add_up(centres, first, around);
    float x[kLeaf], y[kLeaf], z[kLeaf], thickness[kLeaf], width[kLeaf];
    const auto& [counts, sx, sy, sz, xx, xy, xz, yy, yz, zz] = sums_;
    for (size_t i = 0; i < (centres.size + kLanes - 1) / kLanes * kLanes; ++i) {
      const float share = 1 / counts[i];
      const Vec mean = Vec{sx[i], sy[i], sz[i]} * share;
      const Plane plane =
          fit_plane({Vec{xx[i], xy[i], xz[i]} * share - mean * mean.x,
                     Vec{xy[i], yy[i], yz[i]} * share - mean * mean.y,
                     Vec{xz[i], yz[i], zz[i]} * share - mean * mean.z + Vec{0, 0, depth_},
                     {}},
                    counts[i]);
      x[i] = plane.normal.x, y[i] = plane.normal.y, z[i] = plane.normal.z;
      thickness[i] = plane.thickness, width[i] = plane.width;
    }
    for (size_t i = 0; i < centres.size; ++i) {
      planes_[centres.row[i]] = {{x[i], y[i], z[i]}, thickness[i], width[i], counts[i]};
    }
  }

 private:
  static constexpr size_t kLeaf = Tree::kLeaf;

  // Each lane has a centre, and sums the moments of its neighbours' offsets.
  void add_up(const Columns& centres, size_t first, const Columns& around) {
    Lanes x, y, z, sums[10] = {};
    load(x, &centres.x[first]), load(y, &centres.y[first]), load(z, &centres.z[first]);
    for (size_t j = 0; j < around.size; ++j) {
      const Lanes a = around.x[j] - x, b = around.y[j] - y, c = around.z[j] - z;
      Lanes in;
      mark_at_most(in, a * a + b * b + c * c, limit_);
      const Lanes u = a * in, v = b * in, w = c * in;
      sums[0] += in, sums[1] += u, sums[2] += v, sums[3] += w;
      sums[4] += u * u, sums[5] += u * v, sums[6] += u * w;
      sums[7] += v * v, sums[8] += v * w, sums[9] += w * w;
    }
    for (int k = 0; k < 10; ++k) std::memcpy(&sums_[k][first], &sums[k], sizeof(Lanes));
  }

  Plane* planes_;
  float limit_, depth_, sums_[10][kLeaf];
};

}  // namespace trivoc
