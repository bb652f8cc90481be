// One Gauss-Newton step of ICP, from its sums. Poses are the top three rows of a 4x4.
#pragma once

#include <cmath>

#include "contact.hpp"
#include "poses.hpp"

namespace trivoc {

struct Motion {
  double at[6];  // a shift, and a turn on fixed axes about the pose's own origin
};

inline Motion solve_step(const PlaneSums& total, double radius, double damping) {
  double a[36];
  Motion motion;
  for (int i = 0; i < 6; ++i) {
    std::copy_n(total.sums[i], 6, a + 6 * i), motion.at[i] = -total.sums[i][6];
    a[7 * i] += (damping * total.sums[7][7] + 1e-2) * (i < 3 ? 1 : radius * radius);
  }
  return eliminate(a, 6, motion.at, 1) ? motion : Motion{};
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

inline Pose packed(const double* m) {
  const auto column = [&](int k) { return Vec{float(m[k]), float(m[4 + k]), float(m[8 + k])}; };
  return {column(0), column(1), column(2), column(3)};
}

}  // namespace trivoc
