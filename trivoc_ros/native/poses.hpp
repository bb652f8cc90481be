// Rotations and rigid motions in double precision. A pose is the top three rows of a 4x4.
#pragma once

#include <array>
#include <cmath>

#include "eigen.hpp"

namespace trivoc {

using Point = std::array<double, 3>;
using Rotation = std::array<Point, 3>;

inline double dot(const Point& a, const Point& b) {
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}
inline Point minus(const Point& a, const Point& b) {
  return {a[0] - b[0], a[1] - b[1], a[2] - b[2]};
}
inline Point times(const Point& a, double s) { return {a[0] * s, a[1] * s, a[2] * s}; }
inline Point times(const Rotation& r, const Point& p) {
  return {dot(r[0], p), dot(r[1], p), dot(r[2], p)};
}
inline Point point_at(const double* values) { return {values[0], values[1], values[2]}; }
inline Rotation rotation_in(const double* pose) {
  return {point_at(pose), point_at(pose + 4), point_at(pose + 8)};
}

inline Point placed(const double* pose, const Point& p) {
  const Point turned = times(rotation_in(pose), p);
  return {turned[0] + pose[3], turned[1] + pose[7], turned[2] + pose[11]};
}

inline void set_pose(double* pose, const Rotation& rotation, const Point& shift) {
  for (int i = 0; i < 3; ++i)
    std::copy_n(rotation[i].data(), 3, pose + 4 * i), pose[4 * i + 3] = shift[i];
}

// Of a quaternion of any length.
inline Rotation rotation_of(double x, double y, double z, double w) {
  const double s = 2 / (x * x + y * y + z * z + w * w);
  return {{{1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)},
           {s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)},
           {s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)}}};
}

// Horn's matrix, whose strongest axis is the quaternion of the rotation nearest to `m`.
inline std::array<double, 16> agreement_with(const Rotation& m) {
  const auto [a, b, c] = m[0];
  const auto [d, e, f] = m[1];
  const auto [g, h, i] = m[2];
  return {a - e - i, b + d, c + g,     h - f, b + d, e - a - i, f + h, c - g,
          c + g,     f + h, i - a - e, d - b, h - f, c - g,     d - b, a + e + i};
}

// It is never a reflection.
inline Rotation nearest_rotation(Rotation m) {
  double largest = 0, values[4], vectors[16];
  for (int i = 0; i < 9; ++i) largest = std::max(largest, std::abs(m[i / 3][i % 3]));
  for (int i = 0; i < 9 && largest; ++i) m[i / 3][i % 3] /= largest;  // so that nothing overflows
  decompose(agreement_with(m).data(), 4, values, vectors);
  return rotation_of(vectors[3], vectors[7], vectors[11], vectors[15]);
}

inline Rotation rotation_by(const Point& turn) {
  const double angle = std::max(std::hypot(turn[0], turn[1], turn[2]), 1e-300),
               sine = std::sin(angle / 2) / angle;
  return rotation_of(turn[0] * sine, turn[1] * sine, turn[2] * sine, std::cos(angle / 2));
}

inline Point rotation_vector(const Rotation& r) {
  Point axis = times({r[2][1] - r[1][2], r[0][2] - r[2][0], r[1][0] - r[0][1]}, 0.5);
  const double cosine = (r[0][0] + r[1][1] + r[2][2] - 1) / 2;
  if (cosine < -0.99) {  // near a half turn, that axis is lost in rounding
    // With 1 on the diagonal, each row is the quaternion times one of its parts.
    std::array<double, 16> rows = agreement_with(r);
    const int k = rows[0] >= std::max(rows[5], rows[10]) ? 0 : rows[5] >= rows[10] ? 1 : 2;
    rows[5 * k] += 1;
    axis = point_at(&rows[4 * k]);
    const double sine = std::sqrt(dot(axis, axis)), real = rows[4 * k + 3];
    return times(axis, 2 * std::atan2(sine, std::abs(real)) / std::copysign(sine, real));
  }
  const double sine = std::sqrt(dot(axis, axis));
  return sine ? times(axis, std::atan2(sine, cosine) / sine) : axis;
}

// From `reference` to `pose`: a shift, and a turn on fixed axes.
inline std::array<double, 6> displacement(const double* pose, const double* reference) {
  const Rotation to = rotation_in(pose), from = rotation_in(reference);
  const Point turn = rotation_vector({times(from, to[0]), times(from, to[1]), times(from, to[2])});
  return {pose[3] - reference[3],
          pose[7] - reference[7],
          pose[11] - reference[11],
          turn[0],
          turn[1],
          turn[2]};
}

// The 6x6 covariance of the point `lever` away on the same rigid body.
inline void move_covariance(const double* covariance, const Point& lever, double* out) {
  double half[36];
  const auto move = [&](const double* from, double* to) {  // each row, written as a column
    for (int i = 0; i < 6; ++i) {
      const double* row = from + 6 * i;
      for (int k = 0; k < 3; ++k) {
        const int a = (k + 1) % 3, b = (k + 2) % 3;
        to[6 * k + i] = row[k] + row[3 + a] * lever[b] - row[3 + b] * lever[a],
                   to[6 * (3 + k) + i] = row[3 + k];
      }
    }
  };
  move(covariance, half), move(half, out);
  for (int i = 0; i < 6; ++i) {
    for (int j = 0; j < i; ++j)
      out[6 * i + j] = out[6 * j + i] = (out[6 * i + j] + out[6 * j + i]) / 2;
  }
}

// The sum of the outer products of some vectors with themselves.
struct Scatter {
  Rotation sums{};

  void add(const Point& arm) {
    for (int i = 0; i < 9; ++i) sums[i / 3][i % 3] += arm[i / 3] * arm[i % 3];
  }
};

inline Point eigenvalues(const Scatter& scatter) {
  double matrix[9], vectors[9];
  for (int i = 0; i < 9; ++i) matrix[i] = scatter.sums[i / 3][i % 3];
  Point values;
  decompose(matrix, 3, values.data(), vectors);
  return values;
}

// A centre that wild points cannot pull away: the median of a sample of at(i), i < count.
template <class At>
Point middle(size_t count, const At& at) {
  constexpr size_t kSample = 128;
  double sample[3][kSample];
  size_t size = 0;
  for (size_t i = 0; i < count; i += count / kSample + 1, ++size) {
    const Point point = at(i);
    for (int k = 0; k < 3; ++k) sample[k][size] = point[k];
  }
  Point centre{};
  for (int k = 0; k < 3 && size; ++k) {
    std::nth_element(sample[k], sample[k] + size / 2, sample[k] + size);
    centre[k] = sample[k][size / 2];
  }
  return centre;
}

}  // namespace trivoc
