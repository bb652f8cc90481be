// Python bindings of what is measured of two surfaces in contact; kernels.pyi describes them.
#include <optional>

#include "arrays.hpp"
#include "contact.hpp"
#include "levers.hpp"

namespace trivoc {
namespace {

Point point_of(Vec p) { return {p.x, p.y, p.z}; }

py::object on_surface(const py::object& found, float touching, float level, float cosine) {
  const Array<float> contacts(found, 6);
  const auto out = Array<bool>::empty({contacts.rows()});
  for (size_t i = 0; i < out.rows(); ++i)
    out[i] = OnSurface{touching, level, cosine}(contacts.as<Contact>()[i]);
  return out.object();
}

// What the points of a mask are worth: all, and those over `far` from their middle.
std::array<double, 2> worth_of(const double* worth, const bool* mask,
                               const std::vector<Point>& points, double far) {
  std::vector<size_t> rows(points.size() + 1);
  size_t count = 0;
  for (size_t i = 0; i < points.size(); ++i) rows[count] = i, count += mask[i];
  const Point centre =
      far < INFINITY ? middle(count, [&](size_t i) { return points[rows[i]]; }) : Point{};
  std::array<double, 2> totals{};
  for (size_t i = 0; i < count; ++i) {
    const Point arm = minus(points[rows[i]], centre);
    totals[0] += worth[rows[i]], totals[1] += worth[rows[i]] * (dot(arm, arm) > far * far);
  }
  return totals;
}

py::dict hold(const py::object& placed, const py::object& worths, bool in_plane, double cosine,
              const py::object& found, const py::object& mask, const py::object& transform,
              double block, double far) {
  const Array<float> probes(placed, 6);
  const auto given = sized<double>(worths, probes.rows(), 1);
  std::optional<Array<float>> contacts;
  std::optional<Array<bool>> on;
  Rotation turn{};
  if (!found.is_none()) {
    contacts = sized<float>(found, probes.rows(), 6), on = sized<bool>(mask, probes.rows(), 1);
    turn = rotation_in(sized<double>(transform, 4, 4).data());
  }
  const size_t size = on ? std::count(on->data(), on->data() + on->rows(), true) : probes.rows();
  const Freedoms free = Freedoms::of(in_plane);
  const size_t n = free.count;
  const auto worth = Array<double>::empty({size}), stiffness = Array<double>::empty({n});
  const auto motions = Array<double>::zeros({6, n}), holds = Array<double>::empty({2, 3});
  const auto resisting = Array<bool>::empty({3, size});
  Point centre;
  double radius, warp = 0, squares = 0;
  without_gil([&] {
    run_vectorised([&] {
      std::vector<size_t> rows(size + 1);
      for (size_t i = 0, count = 0; i < probes.rows(); ++i)
        rows[count] = i, count += !on || (*on)[i];
      std::vector<Point> points(size);
      std::vector<double> heights(size);
      for (size_t i = 0; i < size; ++i)
        points[i] = point_of(probes.as<Probe>()[rows[i]].point), worth[i] = given[rows[i]];
      const Levers levers(size, [&](size_t i) {
        if (!contacts) return std::pair(points[i], point_of(probes.as<Probe>()[i].normal));
        const Contact& contact = contacts->as<Contact>()[rows[i]];
        heights[i] = contact.height, squares += heights[i] * heights[i];
        return std::pair(times(turn, points[i]), point_of(contact.normal));
      });
      double form[36], axes[36];
      levers.stiffness(nullptr, free, form);
      for (size_t i = 0; i < n * n; ++i) form[i] /= std::max<size_t>(size, 1);
      decompose(form, n, stiffness.data(), axes);
      for (size_t j = 0; j < n; ++j) std::copy_n(axes + j * n, n, &motions[free.axes[j] * n]);
      for (size_t k = 0; k < 3; ++k) {
        std::array<double, 6> motion;
        for (size_t j = 0; j < 6; ++j) motion[j] = motions[j * n + k];
        levers.resisting(motion, cosine, resisting.data() + k * size);
        const auto [all, apart] = worth_of(worth.data(), resisting.data() + k * size, points, far);
        holds[k] = all, holds[3 + k] = apart;
      }
      centre = levers.centre, radius = levers.radius;
      if (contacts) warp = levers.warp(heights.data(), block);
    });
  });
  return py::dict("centre"_a = array_of(centre), "radius"_a = radius,
                  "stiffness"_a = stiffness.object(), "motions"_a = motions.object(),
                  "resisting"_a = resisting.object(), "worth"_a = worth.object(),
                  "holds"_a = holds.object(), "warp"_a = warp,
                  "mean_square"_a = squares / std::max<size_t>(size, 1));
}

py::object least_shares(const py::object& parts, const py::object& wholes) {
  const Array<double> whole(wholes, 0);
  const size_t n = whole.length(1);
  require(whole.axes() == 3 && whole.length(2) == n && n && n <= kLargestMatrix,
          "expected small square matrices");
  const auto part = sized<double>(parts, whole.rows(), n * n);
  const auto out = Array<double>::empty({whole.rows()});
  for (size_t k = 0; k < out.rows(); ++k)
    out[k] = least_ratio(&part[k * n * n], &whole[k * n * n], n);
  return out.object();
}

py::object matched_shares(const py::object& placed, const py::object& hits, const py::object& masks,
                          bool in_plane, double few) {
  const Array<float> probes(placed, 6);
  const size_t size = probes.rows();
  const auto matched = sized<bool>(hits, size, 1);
  const Array<bool> counted(masks, 0);
  require(counted.rows() && counted.columns() == size, "expected (K, N) masks");
  const auto out = Array<double>::empty({counted.rows()});
  without_gil([&] {
    run_vectorised([&] {
      const auto at = [&](size_t i) {
        return std::pair(point_of(probes.as<Probe>()[i].point),
                         point_of(probes.as<Probe>()[i].normal));
      };
      const Levers levers(size, at, counted.data());
      const Freedoms free = Freedoms::of(in_plane);
      const std::unique_ptr<bool[]> both(new bool[size]);
      for (size_t k = 0; k < out.rows(); ++k) {
        const bool* every = counted.data() + k * size;
        int some = 0, all = 0;
        for (size_t i = 0; i < size; ++i) some += both[i] = every[i] & matched[i], all += every[i];
        double part[36], whole[36];
        levers.stiffness(both.get(), free, part), levers.stiffness(every, free, whole);
        for (int i = 0; i < free.count * free.count; i += free.count + 1)
          part[i] += few * some / std::max(all, 1), whole[i] += few;
        out[k] = least_ratio(part, whole, free.count);
      }
    });
  });
  return out.object();
}

py::tuple feet(const py::object& placed_probes, const py::object& found, const py::object& mask,
               const py::object& transform, const py::object& own_frame,
               const py::object& other_frame) {
  const Array<float> probes(placed_probes, 6);
  const auto contacts = sized<float>(found, probes.rows(), 6);
  const auto on = sized<bool>(mask, probes.rows(), 1);
  const auto pose = sized<double>(transform, 4, 4), own = sized<double>(own_frame, 4, 4),
             other = sized<double>(other_frame, 4, 4);
  std::vector<size_t> rows;
  std::vector<int64_t> inliers;
  for (size_t i = 0; i < probes.rows(); ++i) {
    if (contacts.as<Contact>()[i].cosine == 0) continue;
    if (on[i]) inliers.push_back(rows.size());
    rows.push_back(i);
  }
  const auto matches = Array<double>::empty({rows.size(), 6});
  for (size_t i = 0; i < rows.size(); ++i) {
    const Contact& contact = contacts.as<Contact>()[rows[i]];
    const Point point = point_of(probes.as<Probe>()[rows[i]].point);
    const Point foot = minus(placed(pose.data(), point), point_of(contact.normal * contact.height));
    matches.as<Point>()[2 * i] = placed(own.data(), point),
                            matches.as<Point>()[2 * i + 1] = placed(other.data(), foot);
  }
  return py::make_tuple(matches.object(), array_of(inliers));
}

}  // namespace

void bind_alignment(py::module_& module) {
  module.def("on_surface", &on_surface, "found"_a, "touching"_a, "level"_a, "cosine"_a);
  module.def("hold", &hold, "probes"_a, "worth"_a, "in_plane"_a, "cosine"_a, "found"_a = py::none(),
             "on"_a = py::none(), "pose"_a = py::none(), "block"_a = 1, "far"_a = INFINITY);
  module.def("least_shares", &least_shares, "parts"_a, "wholes"_a);
  module.def("matched_shares", &matched_shares, "probes"_a, "matched"_a, "counted"_a, "in_plane"_a,
             "few"_a);
  module.def("feet", &feet, "probes"_a, "found"_a, "on"_a, "pose"_a, "own_frame"_a,
             "other_frame"_a);
}

}  // namespace trivoc
