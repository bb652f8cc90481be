// Rigid fits to matches in the caller's units, and the moments that give their covariance.
#pragma once

#include <cstdint>
#include <cstring>
#include <vector>

#include "poses.hpp"

namespace trivoc {

struct Pair {
  Point source, target;

  double residual(const double* pose) const {
    const Point error = minus(placed(pose, source), target);
    return std::sqrt(dot(error, error));
  }
};

inline void fit_weighted(const std::vector<Pair>& pairs, const std::vector<double>& weights,
                         double* pose) {
  Point from{}, to{};
  double total = 0;
  for (size_t i = 0; i < pairs.size(); ++i) {
    for (int k = 0; k < 3; ++k) {
      // From the first match, so that a far origin costs no digits.
      from[k] += weights[i] * (pairs[i].source[k] - pairs[0].source[k]);
      to[k] += weights[i] * (pairs[i].target[k] - pairs[0].target[k]);
    }
    total += weights[i];
  }
  for (int k = 0; k < 3; ++k) {
    from[k] = pairs[0].source[k] + from[k] / total, to[k] = pairs[0].target[k] + to[k] / total;
  }
  Rotation products{};
  for (size_t i = 0; i < pairs.size(); ++i) {
    const Point p = minus(pairs[i].source, from), q = times(minus(pairs[i].target, to), weights[i]);
    for (int k = 0; k < 9; ++k) products[k / 3][k % 3] += q[k / 3] * p[k % 3];
  }
  const Rotation rotation = nearest_rotation(products);
  set_pose(pose, rotation, minus(to, times(rotation, from)));
}

struct Reweighting {
  double threshold;
  double reach, least_reach;  // of Tukey's weights: in mean residuals, and in thresholds
  double settled;             // a smaller change of the mean residual, as a share, ends it
  int most_refits;
};

inline void fit_robust(const Pair* all, size_t count, const Reweighting& plan, double* pose) {
  std::vector<Pair> pairs;
  std::vector<double> weights;
  for (const Pair* pair = all; pair < all + count; ++pair) {
    if (pair->residual(pose) < (plan.reach + 1) * plan.threshold) pairs.push_back(*pair);
  }
  weights.resize(pairs.size());
  double previous = INFINITY;
  for (int refit = 0; refit < plan.most_refits; ++refit) {
    double total = 0, inside = 0;
    for (size_t i = 0; i < pairs.size(); ++i) weights[i] = pairs[i].residual(pose);
    for (double distance : weights) {
      total += distance * (distance <= plan.threshold), inside += distance <= plan.threshold;
    }
    const double mean = total / inside;
    if (inside < 3 || std::abs(mean - previous) < plan.settled * mean) break;
    const double reach = std::max(plan.reach * mean, plan.least_reach * plan.threshold);
    for (double& weight : weights) {
      const double slack = std::max(1 - (weight / reach) * (weight / reach), 0.0);
      weight = slack * slack;
    }
    fit_weighted(pairs, weights, pose);
    previous = mean;
  }
}

struct Inliers {
  std::vector<int64_t> rows;
  double squares = 0;  // of their residuals
  // The rest leaves out exact copies of a match.
  size_t distinct = 0;
  double distinct_squares = 0;
  Point centre{};   // of the sources
  Scatter scatter;  // of the sources about that, on the target's axes

  Inliers(const Pair* pairs, size_t count, const double* pose, double threshold) {
    for (size_t i = 0; i < count; ++i) {
      if (pairs[i].residual(pose) <= threshold) rows.push_back(i);
    }
    size_t size = 2;
    while (size < 4 * rows.size()) size *= 2;
    std::vector<const Pair*> seen(size), kept;
    for (int64_t row : rows) {
      const Pair& pair = pairs[row];
      const double distance = pair.residual(pose);
      squares += distance * distance;
      size_t at = hash(pair) % size;
      while (seen[at] && (seen[at]->source != pair.source || seen[at]->target != pair.target))
        at = (at + 1) % size;
      if (seen[at]) continue;
      kept.push_back(seen[at] = &pair);
      distinct_squares += distance * distance;
      for (int k = 0; k < 3; ++k) centre[k] += pair.source[k];
    }
    distinct = kept.size();
    for (double& part : centre) part /= std::max<size_t>(distinct, 1);
    for (const Pair* pair : kept)
      scatter.add(times(rotation_in(pose), minus(pair->source, centre)));
  }

 private:
  static uint32_t hash(const Pair& pair) {
    uint64_t words[6], total = 0;
    std::memcpy(words, &pair, sizeof words);
    // Without the sign, as -0 equals 0.
    for (uint64_t word : words) total = ((total ^ total >> 29) + (word << 1)) * 0x9e3779b97f4a7c15;
    return (total ^ total >> 29) * 0x9e3779b97f4a7c15 >> 32;
  }
};

}  // namespace trivoc
