// Rays from a sensor, and the range image that they form.
#pragma once

#include <vector>

#include "geometry.hpp"

namespace trivoc {

// atan2 to within 4e-7, by a series that vectorises.
inline float angle_of(float y, float x) {
  const float a = std::abs(x), b = std::abs(y), low = std::min(a, b), high = std::max(a, b);
  const bool wide = low > 0.41421356f * high;  // measured from 45 degrees, then
  const float t = (wide ? low - high : low) / ((wide ? low + high : high) + 1e-30f), s = t * t;
  float series = 1.0f / 13;
#pragma GCC unroll 6
  for (int odd = 11; odd > 0; odd -= 2) series = 1.0f / odd - s * series;
  float angle = t * series + (wide ? float(M_PI / 4) : 0);
  angle = b > a ? float(M_PI / 2) - angle : angle;
  return std::copysign(x < 0 ? float(M_PI) - angle : angle, y);
}

// Turns offsets from the sensor into azimuths, elevations and ranges.
inline void to_polar(float* __restrict x, float* __restrict y, float* __restrict z, size_t count,
                     Pose to_view) {
  for (size_t i = 0; i < count; ++i) {
    const Vec ray = to_view.rotate({x[i], y[i], z[i]});
    x[i] = angle_of(ray.y, ray.x);
    y[i] = angle_of(ray.z, std::sqrt(ray.x * ray.x + ray.y * ray.y));
    z[i] = std::sqrt(squared(ray)) + 1e-6f;
  }
}

struct Rays {
  std::vector<float> azimuths, elevations, ranges;

  Rays(const Vec* points, size_t count, Vec sensor, const Pose& to_view)
      : azimuths(count), elevations(count), ranges(count) {
    for (size_t i = 0; i < count; ++i) {
      const Vec ray = points[i] - sensor;
      azimuths[i] = ray.x, elevations[i] = ray.y, ranges[i] = ray.z;
    }
    to_polar(azimuths.data(), elevations.data(), ranges.data(), count, to_view);
  }
};

// The pixels of a range image. Whatever is out of view falls on its empty border.
struct Pixels {
  float azimuth, elevation, size;  // the corner inside the border, and one pixel's angle
  int columns, rows;

  // A pixel is `width` across at the median range, unless there would be over `most` in a row.
  static Pixels around(const Rays& rays, double width, double most) {
    const auto [left, right] = std::minmax_element(rays.azimuths.begin(), rays.azimuths.end());
    const auto [low, high] = std::minmax_element(rays.elevations.begin(), rays.elevations.end());
    std::vector<float> sample;
    for (size_t i = 0; i < rays.ranges.size(); i += rays.ranges.size() / 256 + 1)
      sample.push_back(rays.ranges[i]);
    std::sort(sample.begin(), sample.end());
    const double typical =
        std::max((sample[sample.size() / 2] + sample[(sample.size() - 1) / 2]) / 2, 1.0f);
    const double across = *right - *left, up = *high - *low;
    const double size = std::max(width / typical, std::max(across, up) / most);
    return {*left, *low, float(size), int(across / size) + 3, int(up / size) + 3};
  }

  size_t count() const { return size_t(columns) * rows; }

  int at(float across, float up) const {
    const auto place = [this](float angle, int most) {
      const float value = angle / size + 1;
      return int(value > 0 ? std::min(value, most - 1.0f) : 0);
    };
    return place(across - azimuth, columns) * rows + place(up - elevation, rows);
  }
};

// Fills in each pixel's nearest return, and the range up to which all rays around it are free.
// Gives each point's pixel's least range.
inline std::vector<float> draw(const Vec* points, const Rays& rays, const Pixels& pixels,
                               float* free, Vec* returns) {
  const size_t count = rays.ranges.size(), rows = pixels.rows;
  std::vector<float> depth(pixels.count(), INFINITY), lesser(depth.size()), in_front(count);
  std::vector<int> places(count);
  std::fill_n(returns, depth.size(), Vec{NAN, NAN, NAN});
  for (size_t i = 0; i < count; ++i) places[i] = pixels.at(rays.azimuths[i], rays.elevations[i]);
  for (size_t i = 0; i < count; ++i) {
    if (rays.ranges[i] <= depth[places[i]])
      depth[places[i]] = rays.ranges[i], returns[places[i]] = points[i];
  }
  for (size_t i = 0; i < count; ++i) in_front[i] = depth[places[i]];
  for (size_t at = 1; at + 1 < depth.size(); ++at)
    lesser[at] = std::min(std::min(depth[at - 1], depth[at]), depth[at + 1]);
  std::fill_n(free, depth.size(), 0.0f);
  for (size_t column = rows; column + rows < depth.size(); column += rows) {
    for (size_t at = column + 1; at + 1 < column + rows; ++at) {
      // No return says nothing: the surface may be dark, or out of range.
      const float least = std::min(std::min(lesser[at - rows], lesser[at]), lesser[at + rows]);
      free[at] = depth[at] < INFINITY ? least : 0;
    }
  }
  return in_front;
}

struct RangeImage {
  Vec sensor;
  Pose to_view;
  Pixels pixels;
  const float* free;
  const Vec* returns;
  float clearance,
      range_error;        // a point is in empty space this far, plus this share, short of a surface
  float grazing, passed;  // the least cosine of a ray with a patch, and its least depth behind it

  // Marks the points in empty space and, given `normals`, the patches behind which a ray ended.
  void look(const Vec* points, const Vec* normals, size_t count, bool* empty, bool* behind) const {
    const Rays rays(points, count, sensor, to_view);
    std::vector<int> places(count);
    for (size_t i = 0; i < count; ++i) places[i] = pixels.at(rays.azimuths[i], rays.elevations[i]);
    for (size_t i = 0; i < count; ++i)
      empty[i] = rays.ranges[i] * (1 + range_error) + clearance < free[places[i]];
    for (size_t i = 0; i < count && normals; ++i) {
      const float facing = dot(points[i] - sensor, normals[i]) / rays.ranges[i];
      const float past =
          dot(returns[places[i]] - points[i], normals[i]) * std::copysign(1.0f, facing);
      behind[i] = (std::abs(facing) > grazing) & (past - range_error * rays.ranges[i] > passed);
    }
  }
};

}  // namespace trivoc
