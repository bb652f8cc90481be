// Scoring and fitting poses on matches. Lengths are in units of the inlier threshold.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "geometry.hpp"

namespace trivoc {

struct Support {
  float score = 0;  // the sum of the inliers' agreement
  int count = 0;
};

// One array for each coordinate, so that loops over matches vectorise.
class Matches {
 public:
  static constexpr float kReach = 2;

  // Near exp(-miss) for a squared residual `miss`, and 0 from kReach on.
  static float bell(float miss) {
    const float slack = 1 - miss / (kReach * kReach), square = slack > 0 ? slack * slack : 0;
    return square * square;
  }

  void resize(size_t count) {
    size_ = count;
    stride_ = (count + 63) / 64 * 64;
    if (values_.size() < 7 * stride_) values_.resize(7 * stride_);
  }
  size_t size() const { return size_; }
  Vec source(size_t i) const { return {at(0, i), at(1, i), at(2, i)}; }
  Vec target(size_t i) const { return {at(3, i), at(4, i), at(5, i)}; }
  float weight(size_t i) const { return at(6, i); }

  void set(size_t i, Vec p, Vec q, float weight = 1) {
    const float row[7] = {p.x, p.y, p.z, q.x, q.y, q.z, weight};
    for (size_t k = 0; k < 7; ++k) values_[k * stride_ + i] = row[k];
  }

  void gather(const Matches& all, const std::vector<int>& rows) {
    resize(rows.size());
    for (size_t i = 0; i < size_; ++i) {
      set(i, all.source(rows[i]), all.target(rows[i]), all.weight(rows[i]));
    }
  }

  void set_weight(size_t i, float weight) { values_[6 * stride_ + i] = weight; }

  float miss(const Pose& pose, size_t i) const { return squared(pose(source(i)) - target(i)); }

  float agreement(const Pose& pose, size_t i) const { return bell(miss(pose, i)) * weight(i); }

  Support support(const Pose& pose) const {
    constexpr float kSteps = 4096;  // integer sums are the same in any order
    int total = 0, count = 0;
    for (size_t i = 0; i < size_; ++i) {
      total += static_cast<int>(agreement(pose, i) * kSteps);
      count += miss(pose, i) < 1;
    }
    return {total / kSteps, count};
  }

  // Fills `rows` with the matches whose residual is under `reach`; `misses` is scratch space.
  void within(Pose pose, float reach, std::vector<float>& misses, std::vector<int>& rows) const {
    misses.resize(size_);
    rows.resize(size_);
    float* __restrict out = misses.data();
    for (size_t i = 0; i < size_; ++i) out[i] = miss(pose, i);
    size_t count = 0;
    for (size_t i = 0; i < size_; ++i) rows[count] = i, count += out[i] < reach * reach;
    rows.resize(count);
  }

  // One Gauss-Newton step of the rigid fit, each match weighed by its agreement.
  Pose refit(const Pose& pose, std::vector<float>& out, std::vector<int>& inliers) const {
    within(pose, kReach, out, inliers);
    if (inliers.size() < 3) return pose;
    for (int i : inliers) out[i] = bell(out[i]) * weight(i);
    Vec from, to, torque, moments, products;
    float total = 0;
    for (int i : inliers) {
      from = from + source(i) * out[i], to = to + target(i) * out[i], total += out[i];
    }
    from = from * (1 / total), to = to * (1 / total);
    for (int i : inliers) {
      const Vec p = pose.rotate(source(i) - from), w = p * out[i];
      torque = torque + cross(w, target(i) - to);
      moments = moments + Vec{w.x * p.x, w.y * p.y, w.z * p.z};
      products = products + Vec{w.y * p.z, w.x * p.z, w.x * p.y};
    }
    // The ridge keeps the inertia of collinear inliers invertible.
    const float trace = (moments.x + moments.y + moments.z) * 1.0001f + 1e-3f, scale = 1 / trace;
    const Vec a = Vec{trace - moments.x, -products.z, -products.y} * scale;
    const Vec b = Vec{-products.z, trace - moments.y, -products.x} * scale;
    const Vec c = Vec{-products.y, -products.x, trace - moments.z} * scale;
    const Vec turn =
        Vec{dot(cross(b, c), torque), dot(cross(c, a), torque), dot(cross(a, b), torque)} *
        (scale / dot(a, cross(b, c)));
    Pose next{turned(pose.x, turn), turned(pose.y, turn), turned(pose.z, turn), {}};
    next.shift = to - next.rotate(from);
    return next;
  }

  // Horn's triad: the pose that aligns a frame built on each triangle.
  Pose triad(int a, int b, int c) const {
    const Pose from = frame(source(a), source(b), source(c));
    const Pose to = frame(target(a), target(b), target(c));
    Pose pose{to.rotate({from.x.x, from.y.x, from.z.x}),
              to.rotate({from.x.y, from.y.y, from.z.y}),
              to.rotate({from.x.z, from.y.z, from.z.z}),
              {}};
    pose.shift = to.shift - pose.rotate(from.shift);
    return pose;
  }

  // In the plane: the cosine and sine of the turn of the line between two matches.
  Vec turn(int a, int b) const {
    const Vec from = source(b) - source(a), to = target(b) - target(a);
    return unit({dot(from, to), cross(from, to).z, 0});
  }

  Pose dyad(int a, int b) const {
    const Vec x = turn(a, b);
    Pose pose{x, {-x.y, x.x, 0}, {0, 0, 1}, {}};
    pose.shift = (target(a) + target(b) - pose.rotate(source(a) + source(b))) * 0.5f;
    return pose;
  }

  // Among every `step`-th source and all targets, the pairs that are not matches yet agree.
  int64_t coincidences(const Pose& pose, size_t step) const {
    int64_t total = 0;
    for (size_t i = 0; i < size_; i += step) {
      const Vec moved = pose(source(i));
      int near = 0;
      for (size_t j = 0; j < size_; ++j) near += squared(moved - target(j)) < 1;
      total += near - (miss(pose, i) < 1);
    }
    return total;
  }

 private:
  float at(size_t column, size_t i) const { return values_[column * stride_ + i]; }

  static Pose frame(Vec a, Vec b, Vec c) {
    const Vec along = unit(b - a);
    Vec normal = cross(along, c - a);
    // Collinear points leave the roll free. Any will do: the verdict reports it.
    if (squared(normal) <= 1e-8f * squared(c - a)) {
      normal = cross(along, std::abs(along.x) < 0.5f ? Vec{1, 0, 0} : Vec{0, 1, 0});
    }
    const Vec across = unit(cross(normal, along));
    return {along, across, cross(along, across), (a + b + c) * (1.0f / 3)};
  }

  size_t size_ = 0, stride_ = 0;
  std::vector<float> values_;
};

}  // namespace trivoc
