// One Gauss-Newton step of ICP, from its sums. Poses are the top three rows of a 4x4.
#pragma once

#include <cmath>

#include "contact.hpp"

namespace trivoc {

struct Motion {
  double at[6];  // a shift, and a turn on fixed axes about the pose's own origin
};

// Solves the damped system by elimination.
inline Motion solve_step(const PlaneSums& total, double radius, double damping) {
  double a[6][7];
  for (int i = 0; i < 6; ++i) {
    for (int j = 0; j < 7; ++j) a[i][j] = total.sums[i][j];
    a[i][i] += (damping * total.sums[7][7] + 1e-2) * (i < 3 ? 1 : radius * radius);
  }
  for (int i = 0; i < 6; ++i) {
    for (int below = i + 1; below < 6; ++below) {
      const double share = a[below][i] / a[i][i];
      for (int j = i; j < 7; ++j) a[below][j] -= share * a[i][j];
    }
  }
  Motion motion;
  for (int i = 5; i >= 0; --i) {
    double rest = -a[i][6];
    for (int j = i + 1; j < 6; ++j) rest -= a[i][j] * motion.at[j];
    motion.at[i] = rest / a[i][i];
  }
  return motion;
}

// Cayley's formula is exactly orthogonal.
inline void move(double* pose, const Motion& motion) {
  const double x = motion.at[3] / 2, y = motion.at[4] / 2, z = motion.at[5] / 2;
  const double gain = 2 / (1 + x * x + y * y + z * z);
  for (int column = 0; column < 3; ++column) {
    double &u = pose[column], &v = pose[4 + column], &w = pose[8 + column];
    const double p = y * w - z * v, q = z * u - x * w, r = x * v - y * u;
    u += gain * (p + y * r - z * q), v += gain * (q + z * p - x * r),
        w += gain * (r + x * q - y * p);
    pose[4 * column + 3] += motion.at[column];
  }
}

// From `reference` to `pose`.
inline Motion displacement(const double* pose, const double* reference) {
  const auto turn = [&](int i, int j) {
    const double *a = pose + 4 * i, *b = reference + 4 * j;
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
  };
  const double x = turn(2, 1) - turn(1, 2), y = turn(0, 2) - turn(2, 0),
               z = turn(1, 0) - turn(0, 1);
  const double sine = std::sqrt(x * x + y * y + z * z);
  const double gain =
      sine > 0 ? std::atan2(sine, turn(0, 0) + turn(1, 1) + turn(2, 2) - 1) / sine : 0;
  return {{pose[3] - reference[3], pose[7] - reference[7], pose[11] - reference[11], gain * x,
           gain * y, gain * z}};
}

inline Pose packed(const double* m) {
  const auto column = [&](int k) { return Vec{float(m[k]), float(m[4 + k]), float(m[8 + k])}; };
  return {column(0), column(1), column(2), column(3)};
}

}  // namespace trivoc
