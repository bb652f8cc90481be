// How a pose stands among the matches of a graph: its inliers' shape, and the odds of chance.
#pragma once

#include <optional>

#include "fit.hpp"
#include "graph.hpp"

namespace trivoc {

// Lengths are in thresholds.
struct Chance {
  double hit_rate;        // how often a wrong match lands within 1
  double extent;          // of the matches
  double least_residual;  // smaller ones count as this
  double least_places;    // fewer independent inliers say nothing
};

struct Standing {
  std::vector<int64_t> rows;       // the inliers, best first
  double places = 0;               // how many they are worth, as twins share one
  double twins = 0, residual = 0;  // means over them
  size_t near = 0;                 // matches within `near_miss`
  double exponent = -INFINITY;     // -log10 of how many poses this good chance would give
  Point variances{};               // of their sources, ascending
  Pair centre{};                   // medians
  double radius = 0;               // two thirds of their sources are within it, in the pairs' unit

  Standing(const Graph& graph, const Pair* pairs, const double* pose, double threshold, double unit,
           double near_miss, const Chance& chance) {
    std::vector<std::pair<double, int>> inliers;
    double all_places = 0;
    for (size_t i = 0; i < graph.matches().size(); ++i) {
      const double miss = pairs[i].residual(pose) / threshold;
      if (miss <= 1) inliers.emplace_back(miss, i);
      near += miss <= near_miss, all_places += 1.0 / graph.twins(i);
    }
    if (inliers.empty()) return;
    std::sort(inliers.begin(), inliers.end());
    // Every prefix is tried, since a tight core is stronger evidence than a loose crowd.
    double least = INFINITY;
    for (const auto& [miss, row] : inliers) {
      rows.push_back(row);
      places += 1.0 / graph.twins(row), twins += graph.twins(row), residual += miss;
      if (rows.size() > 2) least = std::min(least, log_chance(miss, places, all_places, chance));
    }
    twins /= rows.size(), residual /= rows.size();
    const double n = graph.matches().size(), triples = n * (n - 1) * (n - 2) / 6;
    if (places >= chance.least_places) exponent = -(least + std::log(triples)) / std::log(10.0);
    measure_shape(pairs, unit);
  }

 private:
  // Of one triple's pose having `places` within `miss`.
  static double log_chance(double miss, double places, double all_places, const Chance& chance) {
    const double radius = std::max(miss, chance.least_residual);
    const double extra = std::max(places - 3, 0.0);  // beyond the three that any pose has
    // Points lie on surfaces, hence the square. Chance hits repeat as much as all matches do.
    const double expected = std::max(all_places - 3, 1.0) * chance.hit_rate * radius * radius;
    // A Poisson tail, by Stirling's formula, times the chance that the triple itself agrees.
    const double surprise = std::max(extra, expected),
                 side = std::min(4 / chance.extent * radius, 1.0);
    return surprise * (1 + std::log(expected / surprise)) - expected +
           std::log(side * side * side / std::sqrt(1 + 2 * M_PI * extra));
  }

  void measure_shape(const Pair* pairs, double unit) {
    const size_t count = rows.size();
    centre = {middle(count, [&](size_t i) { return pairs[rows[i]].source; }),
              middle(count, [&](size_t i) { return pairs[rows[i]].target; })};
    Point mean{};
    std::vector<double> sizes;
    for (int64_t row : rows) {
      const Point arm = minus(pairs[row].source, centre.source);
      sizes.push_back(dot(arm, arm));
      for (int k = 0; k < 3; ++k) mean[k] += arm[k];
    }
    std::nth_element(sizes.begin(), sizes.begin() + count * 2 / 3, sizes.end());
    radius = std::sqrt(sizes[count * 2 / 3]);
    mean = times(mean, 1.0 / count);
    Scatter scatter;
    for (int64_t row : rows) scatter.add(minus(minus(pairs[row].source, centre.source), mean));
    variances = times(eigenvalues(scatter), 1 / (unit * unit * count));
  }
};

// The direction of a line that all but `strays` of the points are within `threshold` of.
inline std::optional<Point> line_through(std::vector<Point> points, double threshold, int strays) {
  std::vector<double> off_line;
  for (; strays >= 0 && !points.empty(); --strays) {
    Point mean{}, axis{1, 0, 0};
    for (const Point& point : points) {
      for (int k = 0; k < 3; ++k) mean[k] += point[k];
    }
    for (double& part : mean) part /= points.size();
    const auto arm = [&](const Point& point) { return times(minus(point, mean), 1 / threshold); };
    Scatter scatter;
    for (const Point& point : points) scatter.add(arm(point));
    // The principal axis by power iteration, which for a near line settles at once.
    const Rotation& m = scatter.sums;
    const Point guess = times(m, m[m[0][0] >= std::max(m[1][1], m[2][2]) ? 0
                                   : m[1][1] >= m[2][2]                  ? 1
                                                                         : 2]);
    if (const double size = std::sqrt(dot(guess, guess))) axis = times(guess, 1 / size);
    off_line.clear();
    for (const Point& point : points) {
      const double along = dot(arm(point), axis);
      off_line.push_back(dot(arm(point), arm(point)) - along * along);
    }
    const auto farthest = std::max_element(off_line.begin(), off_line.end());
    if (*farthest < 1) return axis;
    const auto is_far = [&](double square) { return square > *farthest / 4; };
    if (std::count_if(off_line.begin(), off_line.end(), is_far) > strays) break;  // it has company
    points.erase(points.begin() + (farthest - off_line.begin()));
  }
  return {};
}

}  // namespace trivoc
