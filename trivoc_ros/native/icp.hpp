// The loop of ICP, on many poses at once.
#pragma once

#include <memory>

#include "descent.hpp"
#include "lanes.hpp"

namespace trivoc {

struct Stage {
  double reach, scale, steps;
  double settled;   // a step this small ends it
  double firmness;  // the weight of the prior
};

struct Icp {
  const Tree& tree;
  const Vec* normals;
  const Probe* probes;
  size_t count;
  const double *information, *guess;  // the prior: a 6x6 and a 4x4
  double radius, damping;
  float least_cosine;
  float slack;  // a probe keeps its partner until it has moved this far
  int threads;

  // Moves `many` 4x4 poses through the stages.
  void run(double* poses, size_t many, const Stage* stages, size_t stage_count) const {
    const size_t blocks = (count + kBlock - 1) / kBlock;
    std::vector<PlaneSums> sums(many * blocks);
    const std::unique_ptr<Pairing[]> pairings(new Pairing[many * blocks]);
    for (const Stage* stage = stages; stage < stages + stage_count; ++stage) {
      for (int step = 0; step < stage->steps; ++step) {
        parallel_chunks(sums.size(), 1, sums.size() > 2 ? threads : 1, [&](size_t task, size_t) {
          const Block block = moved(packed(poses + task / blocks * 16), task % blocks);
          pair_up(block, stage->reach, pairings[task]);
          sums[task] = add_up(block, pairings[task], *stage);
        });
        double largest = 0;
        for (size_t k = 0; k < many; ++k) {
          PlaneSums total;
          for (size_t b = 0; b < blocks; ++b) total.add(sums[k * blocks + b]);
          largest = std::max(largest, take_step(poses + 16 * k, total, stage->firmness));
        }
        if (largest < stage->settled) break;
      }
    }
  }

 private:
  static constexpr size_t kBlock = 128;

  struct Vecs {
    float x[kBlock], y[kBlock], z[kBlock];

    Vec operator[](size_t i) const { return {x[i], y[i], z[i]}; }
    void set(size_t i, Vec p) { x[i] = p.x, y[i] = p.y, z[i] = p.z; }
  };
  struct Block {
    Vecs arms, normals;
    Vec shift;
    size_t size;
  };
  // Where each probe was when it last looked, and the partner that it found.
  struct Pairing {
    Vecs asked, points, normals;
    float reach = 0;
  };

  Block moved(const Pose& pose, size_t index) const {
    Block block;
    block.shift = pose.shift, block.size = std::min(kBlock, count - index * kBlock);
    const Probe* own = probes + index * kBlock;
    for (size_t i = 0; i < block.size; ++i) {
      block.arms.set(i, pose.rotate(own[i].point));
      block.normals.set(i, pose.rotate(own[i].normal));
    }
    return block;
  }

  void pair_up(const Block& block, float reach, Pairing& pairing) const {
    const bool afresh = reach > pairing.reach;
    pairing.reach = reach;
    for (size_t i = 0; i < block.size; ++i) {
      const Vec point = block.arms[i] + block.shift;
      if (afresh) {
        pairing.points.set(i, point + Vec{1e9f, 0, 0}), pairing.normals.set(i, {});
      } else if (squared(point - pairing.asked[i]) <= slack * slack) {
        continue;
      }
      // Only a nearer point can take the partner's place, which spares most of the search.
      const Tree::Hit hit =
          tree.nearest(point, std::min(reach, std::sqrt(squared(point - pairing.points[i]))));
      pairing.asked.set(i, point);
      if (hit.row >= 0) pairing.points.set(i, hit.point), pairing.normals.set(i, normals[hit.row]);
    }
  }

  // The sums of `PlaneSums::add`, a lane at a time.
  PlaneSums add_up(const Block& block, const Pairing& pairing, const Stage& stage) const {
    const float limit = stage.reach * stage.reach, softness = 1 / (stage.scale * stage.scale);
    float terms[8][kBlock] = {};  // each times the root of its weight
    for (size_t i = 0; i < block.size; ++i) {
      const Vec offset = block.arms[i] + block.shift - pairing.points[i];
      const Contact contact = touch(offset, pairing.normals[i], block.normals[i]);
      const bool counts = (squared(offset) < limit) & (std::abs(contact.cosine) > least_cosine);
      const float root = counts ? 1 / (1 + contact.height * contact.height * softness) : 0;
      const Vec n = contact.normal * root, lever = cross(block.arms[i], n);
      terms[0][i] = n.x, terms[1][i] = n.y, terms[2][i] = n.z;
      terms[3][i] = lever.x, terms[4][i] = lever.y, terms[5][i] = lever.z;
      terms[6][i] = contact.height * root, terms[7][i] = root;
    }
    PlaneSums own;
    for (int i = 0; i < 6; ++i) {
      for (int j = i; j < 7; ++j)
        own.sums[i][j] = own.sums[j][i] = dot_by_lanes<kBlock>(terms[i], terms[j]);
    }
    own.sums[7][7] = dot_by_lanes<kBlock>(terms[7], terms[7]);
    return own;
  }

  // Returns how far the step moved the probes.
  double take_step(double* pose, PlaneSums total, double firmness) const {
    const auto away = displacement(pose, guess);
    for (int i = 0; i < 36 && firmness > 0; ++i) {
      total.sums[i / 6][i % 6] += firmness * information[i];
      total.sums[i / 6][6] += firmness * information[i] * away[i % 6];
    }
    const Motion motion = solve_step(total, radius, damping);
    move(pose, motion);
    double largest = 0;
    for (int i = 0; i < 6; ++i)
      largest = std::max(largest, std::abs(motion.at[i]) * (i < 3 ? 1 : radius));
    return largest;
  }
};

}  // namespace trivoc
