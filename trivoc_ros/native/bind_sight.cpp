// Python bindings of what a sensor sees and sees through; kernels.pyi describes them.
#include <optional>

#include "arrays.hpp"
#include "meeting.hpp"
#include "things.hpp"

namespace trivoc {
namespace {

Vec vec_of(const py::object& value) { return *sized<float>(value, 3, 1).as<Vec>(); }

Pose axes_of(const py::object& value) {
  const auto axes = sized<float>(value, 3, 3);
  return {axes.as<Vec>()[0], axes.as<Vec>()[1], axes.as<Vec>()[2], {}};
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

void bind_sight(py::module_& module) {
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
