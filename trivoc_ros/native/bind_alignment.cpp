// Python bindings of what is measured of a scan and of a contact; kernels.pyi describes them.
#include <optional>

#include "arrays.hpp"
#include "levers.hpp"
#include "meeting.hpp"
#include "things.hpp"

namespace trivoc {
namespace {

Point point_of(Vec p) { return {p.x, p.y, p.z}; }

Vec vec_of(const py::object& value) { return *sized<float>(value, 3, 1).as<Vec>(); }

Pose axes_of(const py::object& value) {
  const auto axes = sized<float>(value, 3, 3);
  return {axes.as<Vec>()[0], axes.as<Vec>()[1], axes.as<Vec>()[2], {}};
}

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

py::list compact_groups(const py::object& cloud, const py::object& chosen, double cell,
                        double least, double widest) {
  const Array<float> all(cloud, 3);
  const auto rows = row_numbers(chosen, all.rows());
  std::vector<std::vector<int64_t>> groups;
  without_gil([&] {
    std::vector<Vec> points(rows.rows());
    for (size_t i = 0; i < points.size(); ++i) points[i] = all.as<Vec>()[rows[i]];
    run_vectorised([&] { groups = find_groups(points, cell, least, widest); });
  });
  py::list found;
  for (const auto& group : groups) found.append(array_of(group));
  return found;
}

template <class Measure>
auto of_face(const py::object& cloud, const py::object& chosen, const py::object& sensor,
             const Measure& measure) {
  const Array<float> points(cloud, 3);
  const auto rows = row_numbers(chosen, points.rows());
  require(rows.rows(), "expected a face of some points");
  const Face face{points.as<Vec>(), points.rows(), rows.data(), rows.rows(), vec_of(sensor)};
  decltype(measure(face)) found;
  run_vectorised([&] { found = measure(face); });
  return found;
}

py::tuple surroundings(const py::object& cloud, const py::object& rows, const py::object& sensor,
                       const py::object& normal, const py::object& vertical, float around,
                       float clear) {
  const Vec facing = vec_of(normal), up = vec_of(vertical);
  const auto found = of_face(cloud, rows, sensor, [&](const Face& face) {
    return face.surroundings(facing, up, around, clear);
  });
  return py::make_tuple(found.behind, py::make_tuple(found.stopped[0], found.stopped[1]),
                        py::make_tuple(found.passing[0], found.passing[1]));
}

py::tuple depths_past_ends(const py::object& cloud, const py::object& rows,
                           const py::object& sensor, float rim) {
  const auto depths =
      of_face(cloud, rows, sensor, [&](const Face& face) { return face.depths_past_ends(rim); });
  return py::make_tuple(depths[0], depths[1]);
}

py::object polar(const py::object& points, const py::object& viewpoint, const py::object& axes) {
  const auto centre = sized<float>(viewpoint, 3, 1);
  const Pose to_view = axes_of(axes);
  const auto out = with_table(points, [&](auto at, size_t rows) {
    auto rays = Array<float>::empty({3, rows});
    for (size_t k = 0; k < 3; ++k) {
      for (size_t i = 0; i < rows; ++i) rays[k * rows + i] = at(i, k) - centre[k];
    }
    return rays;
  });
  without_gil([&] {
    run_vectorised([&, rows = out.columns(), x = out.data()] {
      to_polar(x, x + rows, x + 2 * rows, rows, to_view);
    });
  });
  return out.object();
}

py::dict range_image(const py::object& cloud, const py::object& viewpoint, const py::object& axes,
                     double width, double most) {
  const Array<float> points(cloud, 3);
  const auto finite = [](float value) { return std::abs(value) < 1e18f; };
  require(points.rows() && std::all_of(points.data(), points.data() + 3 * points.rows(), finite),
          "expected finite points");
  const Vec sensor = vec_of(viewpoint);
  const Pose to_view = axes_of(axes);
  require(std::isfinite(squared(sensor) + squared(to_view({1, 1, 1}))) && width > 0,
          "expected a finite view");
  std::optional<Rays> rays;
  Pixels pixels;
  run_vectorised([&] {
    pixels =
        Pixels::around(rays.emplace(points.as<Vec>(), points.rows(), sensor, to_view), width, most);
  });
  const size_t columns = pixels.columns, rows = pixels.rows;
  const auto free = Array<float>::empty({columns, rows}),
             returns = Array<float>::empty({columns, rows, 3});
  std::vector<float> in_front;
  run_vectorised(
      [&] { in_front = draw(points.as<Vec>(), *rays, pixels, free.data(), returns.as<Vec>()); });
  return py::dict("grid"_a = Array<float>::copy(&pixels, {3}).object(), "free"_a = free.object(),
                  "returns"_a = returns.object(), "ranges"_a = array_of(rays->ranges),
                  "in_front"_a = array_of(in_front));
}

// Keeps the arrays of a `clouds.sight.RangeImage` for as long as it is in use.
class HeldImage {
 public:
  explicit HeldImage(const py::tuple& fields)
      : free_(fields[3], 0), returns_(sized<float>(fields[4], free_.rows(), 3 * free_.columns())) {
    require(free_.rows() && free_.columns(), "expected an image");
    const Vec grid = vec_of(fields[2]);
    const auto number = [&](int at) { return fields[at].cast<float>(); };
    image = {vec_of(fields[0]),
             axes_of(fields[1]),
             {grid.x, grid.y, grid.z, int(free_.rows()), int(free_.columns())},
             free_.data(),
             returns_.as<Vec>(),
             number(5),
             number(6),
             number(7),
             number(8)};
  }

  RangeImage image;

 private:
  Array<float> free_, returns_;
};

py::tuple look(const py::tuple& fields, const py::object& cloud, const py::object& directions) {
  const HeldImage held(fields);
  const Array<float> points(cloud, 3);
  std::optional<Array<float>> normals;
  if (!directions.is_none()) normals = sized<float>(directions, points.rows(), 3);
  const auto empty = Array<bool>::empty({points.rows()}),
             behind = Array<bool>::zeros({points.rows()});
  without_gil([&] {
    run_vectorised([&] {
      held.image.look(points.as<Vec>(), normals ? normals->as<Vec>() : nullptr, points.rows(),
                      empty.data(), behind.data());
    });
  });
  return py::make_tuple(behind.object(), empty.object());
}

// The same for a cloud's points, normals and descriptors.
struct HeldCloud {
  explicit HeldCloud(const py::tuple& parts)
      : points(parts[0], 3),
        normals(sized<float>(parts[1], points.rows(), 3)),
        shapes(sized<uint8_t>(parts[2], 2, points.rows() * kDescriptorLength)) {}

  Meeting::Cloud cloud() const {
    return {points.as<Vec>(), normals.as<Vec>(), shapes.data() + shapes.columns(), shapes.data()};
  }

  Array<float> points, normals;
  Array<uint8_t> shapes;
};

py::object meet(const Tree& tree, const py::tuple& own, const py::tuple& other,
                const py::object& sight, bool is_signed, const py::object& samples,
                const py::object& packed, const py::object& thresholds, int threads) {
  const HeldCloud moving(own), fixed(other);
  const Array<float> poses(packed, 12);
  const auto rows = row_numbers(samples, moving.points.rows());
  const auto limits = sized<float>(thresholds, sizeof(Meeting::Limits) / sizeof(float), 1);
  require(fixed.points.rows() == tree.size(), "expected the tree of the fixed cloud");
  require(rows.axes() == 3 && (rows.rows() == 1 || rows.rows() == poses.rows()),
          "expected samples for all poses or for each");
  std::optional<HeldImage> held;
  if (!sight.is_none()) held.emplace(sight);
  const Meeting meeting{tree,          moving.cloud(),
                        fixed.cloud(), held ? &held->image : nullptr,
                        is_signed,     *limits.as<Meeting::Limits>()};
  const size_t parts = rows.length(1), count = rows.length(2);
  const auto out = Array<float>::empty({poses.rows(), parts, sizeof(Tally) / sizeof(float)});
  without_gil([&] {
    parallel_chunks(poses.rows() * parts, 1, threads, [&](size_t task, size_t) {
      out.as<Tally>()[task] =
          meeting.tally(poses.as<Pose>()[task / parts],
                        rows.data() + task % (rows.rows() * parts) * count, count);
    });
  });
  return out.object();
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
  module.def("compact_groups", &compact_groups, "points"_a, "rows"_a, "cell"_a, "least"_a,
             "widest"_a);
  module.def("surroundings", &surroundings, "points"_a, "face"_a, "sensor"_a, "facing"_a, "up"_a,
             "around"_a, "clear"_a);
  module.def("depths_past_ends", &depths_past_ends, "points"_a, "face"_a, "sensor"_a, "rim"_a);
  module.def("polar", &polar, "points"_a, "viewpoint"_a, "axes"_a);
  module.def("range_image", &range_image, "points"_a, "viewpoint"_a, "axes"_a, "width"_a, "most"_a);
  module.def("look", &look, "image"_a, "points"_a, "normals"_a = py::none());
  module.def("meet", &meet, "tree"_a, "moving"_a, "fixed"_a, "sight"_a, "signed"_a, "rows"_a,
             "poses"_a, "limits"_a, "threads"_a);
}

}  // namespace trivoc
