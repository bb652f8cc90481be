// Python bindings of the search; kernels.pyi describes them.
#include "arrays.hpp"
#include "lanes.hpp"
#include "search.hpp"
#include "standing.hpp"

namespace trivoc {
namespace {

std::unique_ptr<Graph> make_graph(const py::object& pairs, const py::object& origin, double unit,
                                  float tolerance, float shortest, int threads) {
  const Array<double> points(pairs, 6), centre(origin, 1);
  require(centre.rows() == 6, "expected an origin of 6 values");
  require(shortest >= tolerance, "the pair test holds only for lengths above the tolerance");
  return without_gil([&] {
    Matches matches;
    matches.resize(points.rows());
    for (size_t i = 0; i < points.rows(); ++i) {
      const auto at = [&](size_t k) {
        return static_cast<float>(std::clamp((points[6 * i + k] - centre[k]) / unit, -1e9, 1e9));
      };
      matches.set(i, {at(0), at(1), at(2)}, {at(3), at(4), at(5)});
    }
    return std::make_unique<Graph>(std::move(matches), PairTest{tolerance, shortest}, threads);
  });
}

py::object twins(const Graph& graph) {
  const auto out = Array<int>::zeros({graph.matches().size()});
  for (size_t i = 0; i < out.rows(); ++i) out[i] = graph.twins(i);
  return out.object();
}

void weigh(Graph& graph, const py::object& values) {
  const Array<float> weights(values, 1);
  require(weights.rows() == graph.matches().size(), "expected one weight for each match");
  for (size_t i = 0; i < weights.rows(); ++i) graph.matches().set_weight(i, weights[i]);
}

void prune(Graph& graph, const py::object& mask, const py::object& values, float tolerance,
           float slope, int threads) {
  const Array<bool> allowed(mask, 1);
  const Array<float> rises(values, 1);
  require(allowed.rows() == graph.matches().size() && rises.rows() == allowed.rows(),
          "expected one flag and one rise for each match");
  without_gil([&] { graph.prune(allowed.data(), rises.data(), tolerance, slope, threads); });
}

void keep_turns(Graph& graph, const py::object& values, float least_cosine, int threads) {
  const Array<float> turns(values, 2);
  require(turns.rows() == graph.matches().size(), "expected one turn for each match");
  without_gil([&] { graph.keep_turns(turns.data(), least_cosine, threads); });
}

py::object votes(const Graph& graph) {
  const auto out = Array<int>::zeros({graph.matches().size()});
  without_gil([&] {
    run_vectorised([&] {
      for (size_t i = 0; i < out.rows(); ++i) out[i] = graph.votes(i, graph.row(i));
    });
  });
  return out.object();
}

py::object shared_votes(const Graph& graph, const py::object& rows, size_t tries) {
  const Array<int> matches(rows, 1);
  const auto out = Array<int>::zeros({matches.rows()});
  for (size_t i = 0; i < out.rows(); ++i) {
    require(static_cast<size_t>(matches[i]) < graph.matches().size(), "match out of range");
  }
  run_vectorised([&] {
    for (size_t i = 0; i < out.rows(); ++i) out[i] = graph.shared_votes(matches[i], tries);
  });
  return out.object();
}

py::object bits(const Graph& graph) {
  return Array<uint64_t>::copy(graph.row(0), {graph.matches().size(), graph.words()}).object();
}

template <class Find>
py::tuple hypotheses(const Graph& graph, SearchLimits limits, size_t count, int threads,
                     const Find& find) {
  const auto poses = Array<float>::zeros({count, 4, 3}), scores = Array<float>::zeros({count});
  without_gil([&] {
    parallel_chunks(count, count / 16 + 1, threads, [&](size_t begin, size_t end) {
      AnchorSearch search(graph, limits);
      for (size_t i = begin; i < end; ++i) {
        const Hypothesis found = find(search, i);
        poses.as<Pose>()[i] = found.pose;
        scores[i] = found.support.score;
      }
    });
  });
  return py::make_tuple(poses.object(), scores.object());
}

py::tuple expand(const Graph& graph, const py::object& rows, int second_picks, int third_picks,
                 int most_ranked, int refits, float to_beat, float sure_share, int threads) {
  const Array<int> anchors(rows, 1);
  require(second_picks > 0 && third_picks >= 0 && most_ranked > 0, "limits must be positive");
  for (size_t i = 0; i < anchors.rows(); ++i) {
    require(static_cast<size_t>(anchors[i]) < graph.matches().size(), "anchor out of range");
  }
  return hypotheses(graph, {second_picks, third_picks, most_ranked, refits, to_beat, sure_share},
                    anchors.rows(), threads,
                    [&](AnchorSearch& search, size_t i) { return search.expand(anchors[i]); });
}

py::tuple polish(const Graph& graph, const py::object& start, int refits, int threads) {
  const Array<float> poses(start, 12);
  return hypotheses(
      graph, {1, 1, 1, refits, 0, 1}, poses.rows(), threads,
      [&](AnchorSearch& search, size_t i) { return search.polish(poses.as<Pose>()[i]); });
}

py::object inliers(const Graph& graph, const py::object& packed) {
  const Array<float> pose(packed, 3);
  require(pose.rows() == 4, "expected one packed pose");
  const auto out = Array<bool>::zeros({graph.matches().size()});
  for (size_t i = 0; i < out.rows(); ++i) out[i] = graph.matches().miss(*pose.as<Pose>(), i) < 1;
  return out.object();
}

py::object agreement(const Graph& graph, const py::object& packed) {
  const Array<float> poses(packed, 12);
  const size_t count = graph.matches().size();
  const auto out = Array<float>::zeros({poses.rows(), count});
  without_gil([&] {
    run_vectorised([&] {
      for (size_t k = 0; k < poses.rows(); ++k) {
        const Pose pose = poses.as<Pose>()[k];
        float* __restrict row = &out[k * count];
        for (size_t i = 0; i < count; ++i) row[i] = graph.matches().agreement(pose, i);
      }
    });
  });
  return out.object();
}

py::object distinct(const py::object& packed, const py::object& values, const py::object& scatter,
                    float apart, size_t most) {
  const Array<float> poses(packed, 12), scores(values, 1), moments(scatter, 3);
  require(scores.rows() == poses.rows() && moments.rows() == 3, "expected K scores and a 3x3");
  std::vector<int> chosen;
  without_gil([&] {
    std::vector<float> left(scores.data(), scores.data() + scores.rows());
    while (chosen.size() < most) {
      const auto best = std::max_element(left.begin(), left.end());
      if (best == left.end() || !(*best > 0)) break;
      chosen.push_back(best - left.begin());
      const Pose a = poses.as<Pose>()[chosen.back()];
      *best = 0;
      for (size_t i = 0; i < left.size(); ++i) {
        if (left[i] == 0) continue;
        const Pose& b = poses.as<Pose>()[i];
        const Pose change{a.x - b.x, a.y - b.y, a.z - b.z, a.shift - b.shift};
        float total = squared(change.shift);
        const Vec* row = moments.as<Vec>();
        total += dot(change.rotate(row[0]), change.x) + dot(change.rotate(row[1]), change.y) +
                 dot(change.rotate(row[2]), change.z);
        if (total < apart * apart) left[i] = 0;
      }
    }
  });
  return Array<int>::copy(chosen.data(), {chosen.size()}).object();
}

py::object residuals(const py::object& transform, const py::object& matches) {
  const auto pose = sized<double>(transform, 4, 4);
  const Array<double> pairs(matches, 6);
  const auto out = Array<double>::empty({pairs.rows()});
  without_gil([&] {
    for (size_t i = 0; i < pairs.rows(); ++i) out[i] = pairs.as<Pair>()[i].residual(pose.data());
  });
  return out.object();
}

py::object refit(const py::object& transform, const py::object& matches, double threshold,
                 double reach, double least_reach, double settled, int most_refits) {
  const auto pose = Array<double>::copy(sized<double>(transform, 4, 4).data(), {4, 4});
  const Array<double> pairs(matches, 6);
  without_gil([&] {
    fit_robust(pairs.as<Pair>(), pairs.rows(),
               {threshold, reach, least_reach, settled, most_refits}, pose.data());
  });
  return pose.object();
}

py::dict inlier_moments(const py::object& transform, const py::object& matches, double threshold) {
  const auto pose = sized<double>(transform, 4, 4);
  const Array<double> pairs(matches, 6);
  const Inliers found =
      without_gil([&] { return Inliers(pairs.as<Pair>(), pairs.rows(), pose.data(), threshold); });
  return py::dict("rows"_a = array_of(found.rows), "squares"_a = found.squares,
                  "distinct"_a = found.distinct, "distinct_squares"_a = found.distinct_squares,
                  "centre"_a = array_of(found.centre),
                  "scatter"_a = Array<double>::copy(&found.scatter, {3, 3}).object());
}

// What the first pose's matches add to its score, then what each other's do that it is not near.
std::vector<double> supports(const Matches& matches, const Pose* poses, size_t count) {
  std::vector<double> totals(count);
  std::vector<float> first(matches.size()), own(matches.size());
  for (size_t k = 0; k < count; ++k) {
    for (size_t i = 0; i < own.size(); ++i)
      own[i] = first[i] == 0 ? matches.agreement(poses[k], i) : 0;
    totals[k] = sum_by_lanes(own.data(), own.size());
    if (!k) first = own;
  }
  return totals;
}

py::dict standing(const Graph& graph, const py::object& matches, const py::object& transform,
                  const py::object& packed, double threshold, double unit, double extent,
                  size_t step, double near_miss, double least_residual, double least_places) {
  const size_t count = graph.matches().size();
  const auto pairs = sized<double>(matches, count, 6), pose = sized<double>(transform, 4, 4);
  const Array<float> poses(packed, 12);
  require(poses.rows() && step && count > 1, "expected a pose, two matches and a positive step");
  Chance chance{0, extent, least_residual, least_places};
  std::vector<double> scores;
  const Standing found = without_gil([&] {
    run_vectorised([&] {
      const double hits = graph.matches().coincidences(*poses.as<Pose>(), step);
      chance.hit_rate = std::max(hits / ((count + step - 1) / step * (count - 1)),
                                 1 / (extent * extent * extent));
      scores = supports(graph.matches(), poses.as<Pose>(), poses.rows());
    });
    return Standing(graph, pairs.as<Pair>(), pose.data(), threshold, unit, near_miss, chance);
  });
  return py::dict("rows"_a = array_of(found.rows), "supports"_a = array_of(scores),
                  "places"_a = found.places, "twins"_a = found.twins, "residual"_a = found.residual,
                  "near"_a = found.near, "hit_rate"_a = chance.hit_rate,
                  "exponent"_a = found.exponent, "variances"_a = array_of(found.variances),
                  "centre"_a = Array<double>::copy(&found.centre, {6}).object(),
                  "radius"_a = found.radius);
}

py::object line(const py::object& cloud, double threshold, int strays) {
  std::vector<Point> points;
  with_table(cloud, [&](auto at, size_t rows) {
    points.reserve(rows);
    for (size_t i = 0; i < rows; ++i) points.push_back({at(i, 0), at(i, 1), at(i, 2)});
  });
  const auto axis = without_gil([&] { return line_through(std::move(points), threshold, strays); });
  return axis ? array_of(*axis) : py::none();
}

}  // namespace

void bind_solver(py::module_& module) {
  module.def("residuals", &residuals, "transform"_a, "pairs"_a);
  module.def("refit", &refit, "transform"_a, "pairs"_a, "threshold"_a, "reach"_a, "least_reach"_a,
             "settled"_a, "most_refits"_a);
  module.def("inlier_moments", &inlier_moments, "transform"_a, "pairs"_a, "threshold"_a);
  module.def("line_through", &line, "points"_a, "threshold"_a, "strays"_a);
  module.def("distinct", &distinct, "poses"_a, "scores"_a, "scatter"_a, "apart"_a, "most"_a);
  py::class_<Graph>(module, "Graph", py::module_local())
      .def(py::init(&make_graph), "pairs"_a, "origin"_a, "unit"_a, "tolerance"_a, "shortest"_a,
           "threads"_a)
      .def("twins", &twins)
      .def("weigh", &weigh, "weights"_a)
      .def("standing", &standing, "pairs"_a, "transform"_a, "poses"_a, "threshold"_a, "unit"_a,
           "extent"_a, "step"_a, "near_miss"_a, "least_residual"_a, "least_places"_a)
      .def("prune", &prune, "allowed"_a, "rises"_a, "tolerance"_a, "slope"_a, "threads"_a)
      .def("keep_turns", &keep_turns, "turns"_a, "least_cosine"_a, "threads"_a)
      .def("votes", &votes)
      .def("shared_votes", &shared_votes, "matches"_a, "tries"_a)
      .def("bits", &bits)
      .def("expand", &expand, "anchors"_a, "second_picks"_a, "third_picks"_a, "most_ranked"_a,
           "refits"_a, "to_beat"_a, "sure_share"_a, "threads"_a)
      .def("polish", &polish, "poses"_a, "refits"_a, "threads"_a)
      .def("inliers", &inliers, "pose"_a)
      .def("agreement", &agreement, "poses"_a);
}

}  // namespace trivoc
