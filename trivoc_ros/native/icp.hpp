// The loop of ICP, on many poses at once.
#pragma once

#include "descent.hpp"

namespace trivoc {

struct Probe {
  Vec point, normal;
};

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
  int threads;

  // Moves `many` 4x4 poses through the stages.
  void run(double* poses, size_t many, const Stage* stages, size_t stage_count) const {
    const size_t blocks = (count + kBlock - 1) / kBlock;
    std::vector<PlaneSums> sums(many * blocks);
    for (const Stage* stage = stages; stage < stages + stage_count; ++stage) {
      for (int step = 0; step < stage->steps; ++step) {
        parallel_chunks(sums.size(), 1, sums.size() > 2 ? threads : 1, [&](size_t task, size_t) {
          sums[task] = sum_block(packed(poses + task / blocks * 16), task % blocks, *stage);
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

  PlaneSums sum_block(const Pose& pose, size_t block, const Stage& stage) const {
    PlaneSums own;
    for (size_t i = block * kBlock; i < std::min((block + 1) * kBlock, count); ++i) {
      const Vec arm = pose.rotate(probes[i].point), point = arm + pose.shift;
      const Contact contact =
          touch(tree.nearest(point, stage.reach), normals, point, pose.rotate(probes[i].normal));
      if (std::abs(contact.cosine) > least_cosine) own.add(contact, arm, stage.scale);
    }
    return own;
  }

  // Returns how far the step moved the probes.
  double take_step(double* pose, PlaneSums total, double firmness) const {
    const Motion away = displacement(pose, guess);
    for (int i = 0; i < 36 && firmness > 0; ++i) {
      total.sums[i / 6][i % 6] += firmness * information[i];
      total.sums[i / 6][6] += firmness * information[i] * away.at[i % 6];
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
