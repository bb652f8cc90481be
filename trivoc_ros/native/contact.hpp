// How a moved cloud meets a surface, point by point and summed into one step of ICP.
#pragma once

#include "tree.hpp"

namespace trivoc {

struct Probe {
  Vec point, normal;
};

struct Contact {
  float distance = INFINITY;  // to the nearest point of the surface
  float height = 0;           // above it, along `normal`
  float cosine = 0;           // between the two normals
  Vec normal;                 // their mean: on a curved surface it cancels the chord's bias
};

// The limits within which a contact lies on the surface.
struct OnSurface {
  float touching, level, cosine;

  bool operator()(const Contact& contact) const {
    return (contact.distance < touching) & (std::abs(contact.height) < level) &
           (std::abs(contact.cosine) > cosine);
  }
};

inline Contact touch(Vec offset, Vec theirs, Vec own) {
  // A normal's length is its weight. A zero one is unknown, and agrees with any of full weight.
  const float weights = squared(own) * squared(theirs);
  const float cosine = weights > 0 ? dot(own, theirs) / std::sqrt(weights)
                                   : float(squared(own) + squared(theirs) > 0.5f);
  const Vec sum = theirs + own * std::copysign(1.0f, cosine);
  const Vec normal = sum * (1 / std::sqrt(squared(sum) + 1e-12f));
  return {std::sqrt(squared(offset)), dot(offset, normal), cosine, normal};
}

inline Contact touch(Tree::Hit hit, const Vec* normals, Vec point, Vec own) {
  return hit.row < 0 ? Contact{} : touch(point - hit.point, normals[hit.row], own);
}

// The sum of w v v' for v = (d height / d shift, d height / d turn, height, 1).
struct PlaneSums {
  double sums[8][8] = {};

  void add(const Contact& contact, Vec arm, float scale) {
    const Vec n = contact.normal, lever = cross(arm, n);
    const double v[8] = {n.x, n.y, n.z, lever.x, lever.y, lever.z, contact.height, 1};
    const double root = 1 / (1 + v[6] * v[6] / (scale * scale)),
                 weight = root * root;  // Geman-McClure
    for (int i = 0; i < 8; ++i) {
      for (int j = 0; j < 8; ++j) sums[i][j] += weight * v[i] * v[j];
    }
  }

  void add(const PlaneSums& other) {
    for (int i = 0; i < 64; ++i) sums[i / 8][i % 8] += other.sums[i / 8][i % 8];
  }
};

}  // namespace trivoc
