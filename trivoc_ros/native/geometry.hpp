// Three-dimensional vectors and rigid motions.
#pragma once

#include <algorithm>
#include <cmath>

namespace trivoc {

struct Vec {
  float x = 0, y = 0, z = 0;
};

inline Vec operator+(Vec a, Vec b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
inline Vec operator-(Vec a, Vec b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
inline Vec operator*(Vec a, float s) { return {a.x * s, a.y * s, a.z * s}; }
inline float dot(Vec a, Vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
inline float squared(Vec a) { return dot(a, a); }
inline Vec unit(Vec a) { return a * (1 / std::sqrt(squared(a))); }
inline Vec lesser(Vec a, Vec b) {
  return {std::min(a.x, b.x), std::min(a.y, b.y), std::min(a.z, b.z)};
}
inline Vec greater(Vec a, Vec b) {
  return {std::max(a.x, b.x), std::max(a.y, b.y), std::max(a.z, b.z)};
}
inline Vec either(bool first, Vec a, Vec b) {
  return {first ? a.x : b.x, first ? a.y : b.y, first ? a.z : b.z};
}
inline Vec cross(Vec a, Vec b) {
  return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

// Stored as the three columns of the rotation, then the translation.
struct Pose {
  Vec x{1, 0, 0}, y{0, 1, 0}, z{0, 0, 1}, shift;

  Vec rotate(Vec p) const { return x * p.x + y * p.y + z * p.z; }
  Vec operator()(Vec p) const { return rotate(p) + shift; }
};

// Turns p by about |turn| radians around `turn`. Cayley's formula is exactly orthogonal.
inline Vec turned(Vec p, Vec turn) {
  const Vec half = turn * 0.5f, once = cross(half, p);
  return p + (once + cross(half, once)) * (2 / (1 + squared(half)));
}

}  // namespace trivoc
