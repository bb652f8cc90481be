// The integrals of an IMU's samples, by the trapezoid rule.
#pragma once

#include <array>
#include <cmath>
#include <cstddef>

namespace trivoc {

// A rotation, its integral, and the velocity and shift that the forces have given.
struct Integral {
  std::array<double, 9> rotation{1, 0, 0, 0, 1, 0, 0, 0, 1}, swept{};
  std::array<double, 3> velocity{}, shift{};

  // Goes on for `seconds`, which may be negative, from one sample of six values to the next.
  Integral after(double seconds, const double* from, const double* to) const {
    const double half = seconds / 2;
    const double x = (from[0] + to[0]) * half, y = (from[1] + to[1]) * half,
                 z = (from[2] + to[2]) * half, angle = std::sqrt(x * x + y * y + z * z) + 1e-100;
    const double s = std::sin(angle) / angle, h = std::sin(angle / 2) / angle, c = 2 * h * h;
    const double turn[9] = {
        1 - c * (y * y + z * z), c * x * y - s * z,       c * x * z + s * y,
        c * x * y + s * z,       1 - c * (x * x + z * z), c * y * z - s * x,
        c * x * z - s * y,       c * y * z + s * x,       1 - c * (x * x + y * y)};
    Integral next = *this;
    for (int i = 0; i < 3; ++i) {
      const double* row = &rotation[3 * i];
      for (int j = 0; j < 3; ++j) {
        const double turned = row[0] * turn[j] + row[1] * turn[3 + j] + row[2] * turn[6 + j];
        next.rotation[3 * i + j] = turned;
        next.swept[3 * i + j] += (row[j] + turned) * half;
        next.velocity[i] += (row[j] * from[3 + j] + turned * to[3 + j]) * half;
      }
      next.shift[i] += (velocity[i] + next.velocity[i]) * half;
    }
    return next;
  }
};

// At each of `count` ascending times, from the one numbered `anchor`.
inline void integrate(const double* times, const double* samples, size_t count, size_t anchor,
                      Integral* out) {
  const auto step = [&](size_t from, size_t to) {
    out[to] = out[from].after(times[to] - times[from], samples + 6 * from, samples + 6 * to);
  };
  out[anchor] = Integral();
  for (size_t k = anchor + 1; k < count; ++k) step(k - 1, k);
  for (size_t k = anchor; k > 0; --k) step(k, k - 1);
}

}  // namespace trivoc
