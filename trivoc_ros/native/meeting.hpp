// What two clouds say for and against a pose, summed over a sample of one of them.
#pragma once

#include <memory>

#include "contact.hpp"
#include "histograms.hpp"
#include "sight.hpp"

namespace trivoc {

struct Tally {
  // Sums over the probes, named as in matching/evidence.py.
  float on = 0, touching = 0, flush = 0, tight = 0, parallel = 0, opposed = 0, hovering = 0,
        violation = 0, is_short = 0, unlike = 0, shuffled = 0, signed_unlike = 0;
  // The outer products of their normals, summed over those on, against, exact and in violation.
  float facing[4][9] = {};
};

struct Meeting {
  struct Cloud {
    const Vec *points, *normals;
    const uint8_t *unsigned_shapes, *signed_shapes;
  };
  struct Limits {
    float near;
    OnSurface surface;
    float flush, tight, off_surface, parallel;
  };

  const Tree& tree;
  Cloud moving, fixed;
  const RangeImage* sight;  // of the fixed cloud, if it has a viewpoint
  bool is_signed;           // both have one
  Limits limits;

  Tally tally(const Pose& pose, const int64_t* rows, size_t count) const {
    std::vector<Vec> points(count), normals(count);
    for (size_t i = 0; i < count; ++i) {
      points[i] = pose(moving.points[rows[i]]), normals[i] = pose.rotate(moving.normals[rows[i]]);
    }
    const std::unique_ptr<bool[]> empty(new bool[count]()), behind(new bool[count]());
    if (sight) sight->look(points.data(), normals.data(), count, empty.get(), behind.get());
    Tally sums;
    std::vector<std::pair<int64_t, int64_t>> pairs;
    for (size_t i = 0; i < count; ++i) {
      const Tree::Hit hit = tree.nearest(points[i], limits.near);
      const Contact contact = touch(hit, fixed.normals, points[i], normals[i]);
      if (contact.distance < limits.surface.touching) pairs.emplace_back(rows[i], hit.row);
      add(sums, contact, normals[i], empty[i], behind[i]);
    }
    // Shuffled, each takes the partner half-way round.
    for (size_t i = 0; i < pairs.size(); ++i) {
      const auto [own, partner] = pairs[i];
      const int64_t other = pairs[(i + pairs.size() / 2) % pairs.size()].second;
      const float unlike = apart(moving.unsigned_shapes, own, fixed.unsigned_shapes, partner);
      sums.unlike += unlike;
      sums.shuffled += apart(moving.unsigned_shapes, own, fixed.unsigned_shapes, other);
      sums.signed_unlike +=
          is_signed ? apart(moving.signed_shapes, own, fixed.signed_shapes, partner) : unlike;
    }
    return sums;
  }

 private:
  void add(Tally& sums, const Contact& contact, Vec normal, bool empty, bool behind) const {
    const float distance = contact.distance, height = std::abs(contact.height);
    const bool on = limits.surface(contact), touching = distance < limits.surface.touching;
    const bool flush = on & (height < limits.flush),
               parallel = on & (std::abs(contact.cosine) > limits.parallel);
    // Straight above a point, so past the surface's edge does not count.
    const bool hovering =
        (height > limits.off_surface) & (distance * distance - height * height < 1);
    const bool is_short = behind & (distance > limits.off_surface) & !on;
    const bool violation = is_short & empty & !touching;
    sums.on += on, sums.touching += touching, sums.flush += flush, sums.parallel += parallel;
    sums.tight += on & (height < limits.tight),
        sums.opposed += on & is_signed & (contact.cosine < 0);
    sums.hovering += hovering, sums.is_short += is_short, sums.violation += violation;
    const float marks[4] = {float(on), float(is_short | hovering), float(flush & parallel),
                            float(violation)};
    const float n[3] = {normal.x, normal.y, normal.z};
    float outer[9];
    for (int k = 0; k < 9; ++k) outer[k] = n[k / 3] * n[k % 3];
    for (int kind = 0; kind < 4; ++kind) {
      for (int k = 0; k < 9; ++k) sums.facing[kind][k] += marks[kind] * outer[k];
    }
  }

  // In hundreds.
  static float apart(const uint8_t* these, int64_t one, const uint8_t* those, int64_t other) {
    const uint8_t *a = these + one * kDescriptorLength, *b = those + other * kDescriptorLength;
    int total = 0;
#pragma GCC unroll 1
    for (int k = 0; k < kDescriptorLength; ++k)
      total += int16_t(a[k] - b[k]) * int16_t(a[k] - b[k]);
    return std::sqrt(float(total)) / 100;
  }
};

}  // namespace trivoc
