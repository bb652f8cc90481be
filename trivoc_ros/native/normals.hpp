// The plane through a neighbourhood.
#pragma once

#include "tree.hpp"

namespace trivoc {

struct Plane {
  Vec normal;              // of either sign
  float thickness, width;  // the variances along the normal and along the next weakest axis
  float count;
};

// `depth` is a variance added along z, which makes a wall of a line in the plane.
inline Plane fit_plane(const Columns& near, size_t count, float depth) {
  Vec sum, a, b, c;
  for (size_t i = 0; i < count; ++i) {
    const Vec p = near[i];
    sum = sum + p, a = a + p * p.x, b = b + p * p.y, c = c + p * p.z;
  }
  const float share = 1.0f / count;
  const Vec mean = sum * share;
  Pose scatter{a * share - mean * mean.x, b * share - mean * mean.y, c * share - mean * mean.z, {}};
  scatter.z.z += depth;
  const float trace = scatter.x.x + scatter.y.y + scatter.z.z, ridge = 1e-4f * trace + 1e-6f;
  a = scatter.x + Vec{ridge, 0, 0}, b = scatter.y + Vec{0, ridge, 0},
  c = scatter.z + Vec{0, 0, ridge};
  // The weakest axis is the adjugate's strongest, which repeated squaring isolates.
  Pose power{cross(b, c), cross(c, a), cross(a, b), {}};
  for (int i = 0; i < 7; ++i) {
    const float scale = 1 / (power.x.x + power.y.y + power.z.z);
    power = {power.x * scale, power.y * scale, power.z * scale, {}};
    power = {power.rotate(power.x), power.rotate(power.y), power.rotate(power.z), {}};
  }
  const Vec normal = unit(power.x.x >= std::max(power.y.y, power.z.z) ? power.x
                          : power.y.y >= power.z.z                    ? power.y
                                                                      : power.z);
  const float thickness = std::max(dot(normal, scatter.rotate(normal)), 0.0f);
  // The other two variances, from the trace and the squared norm.
  const float rest = trace - thickness;
  const float squares = squared(scatter.x) + squared(scatter.y) + squared(scatter.z);
  const float spread = 2 * (squares - thickness * thickness) - rest * rest;
  return {normal, thickness, (rest - std::sqrt(std::max(spread, 0.0f))) / 2, float(count)};
}

}  // namespace trivoc
