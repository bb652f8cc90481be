// Python bindings of the k-d tree and of what runs on it; kernels.pyi describes them.
#include <optional>

#include "arrays.hpp"
#include "histograms.hpp"
#include "icp.hpp"
#include "normals.hpp"

namespace trivoc {
namespace {

std::unique_ptr<Tree> make_tree(const py::object& cloud, int threads) {
  const Array<float> points(cloud, 3);
  const auto finite = [](float value) { return std::abs(value) < 1e18f; };
  require(std::all_of(points.data(), points.data() + 3 * points.rows(), finite), "not finite");
  return without_gil(
      [&] { return std::make_unique<Tree>(points.as<Vec>(), points.rows(), threads); });
}

py::object nearest(const Tree& tree, const py::object& cloud, float reach, int threads) {
  const Array<float> points(cloud, 3);
  const auto rows = Array<int>::zeros({points.rows()});
  without_gil([&] {
    parallel_chunks(points.rows(), 256, points.rows() > Tree::kFewPoints ? threads : 1,
                    [&](size_t begin, size_t end) {
                      for (size_t i = begin; i < end; ++i)
                        rows[i] = tree.nearest(points.as<Vec>()[i], reach).row;
                    });
  });
  return rows.object();
}

py::object planes(const Tree& tree, float radius, const py::object& mask, int threads,
                  float depth) {
  const Array<bool> wanted(mask, 1);
  require(wanted.rows() == tree.size(), "expected one flag for each point");
  const auto out = Array<float>::zeros({tree.size(), 6});
  without_gil([&] {
    tree.neighbourhoods(radius, wanted.data(), threads,
                        [&] { return PlaneFitter(out.as<Plane>(), radius, depth); });
  });
  return out.object();
}

py::tuple normals(const Tree& tree, float radius, float least_count, float least_width,
                  bool in_plane, const py::object& viewpoint, const py::object& cloud,
                  int threads) {
  const size_t count = tree.size();
  const auto points = sized<float>(cloud, count, 3);
  std::optional<Vec> sensor;
  if (!viewpoint.is_none()) sensor = *sized<float>(viewpoint, 3, 1).as<Vec>();
  const auto normals = Array<float>::empty({count, 3}), shapes = Array<float>::empty({3, count});
  const auto sparse = Array<bool>::empty({count});
  without_gil([&] {
    std::vector<Plane> planes(count);
    const auto fit = [&](float reach, const bool* wanted) {
      tree.neighbourhoods(reach, wanted, threads, [&] {
        return PlaneFitter(planes.data(), reach, in_plane * reach * reach);
      });
    };
    fit(radius, nullptr);
    for (size_t i = 0; i < count; ++i)
      sparse[i] = !((planes[i].count >= least_count) & (planes[i].width >= least_width));
    fit(2 * radius, sparse.data());
    for (size_t i = 0; i < count; ++i) {
      const auto& [normal, thickness, width, neighbours] = planes[i];
      const float side = sensor ? dot(normal, *sensor - points.as<Vec>()[i]) : 1;
      normals.as<Vec>()[i] = normal * std::copysign(1.0f, side);
      shapes[i] = thickness, shapes[count + i] = width, shapes[2 * count + i] = neighbours;
    }
  });
  return py::make_tuple(normals.object(), shapes.object(), sparse.object());
}

py::object describe(const Tree& tree, const py::object& directions, float radius, int threads) {
  const Array<float> normals(directions, 3);
  require(normals.rows() == tree.size(), "expected one normal for each point");
  const auto out = Array<uint8_t>::empty({2, tree.size(), kDescriptorLength});
  without_gil([&] {
    tree.neighbourhoods(radius, nullptr, threads, [&] {
      return Histograms(normals.as<Vec>(), tree.size(), radius, out.data());
    });
  });
  return out.object();
}

// Probes are points with their normals. Each task is one pose on one block of probes.
struct Probing {
  static constexpr size_t kBlock = 256;
  const Tree& tree;
  const Array<float> normals, probes, poses;

  size_t blocks() const { return (probes.rows() + kBlock - 1) / kBlock; }

  template <class Record>
  void run(float reach, int threads, const Record& record) const {
    require(normals.rows() == tree.size(), "expected one normal for each point");
    without_gil([&] {
      const bool many = poses.rows() * probes.rows() > Tree::kFewPoints;
      parallel_chunks(poses.rows() * blocks(), 1, many ? threads : 1, [&](size_t task, size_t) {
        const size_t k = task / blocks(), begin = task % blocks() * kBlock;
        const Pose pose = poses.as<Pose>()[k];
        for (size_t i = begin; i < std::min(begin + kBlock, probes.rows()); ++i) {
          const Vec arm = pose.rotate(probes.as<Vec>()[2 * i]);
          const Vec own = pose.rotate(probes.as<Vec>()[2 * i + 1]);
          const Tree::Hit hit = tree.nearest(arm + pose.shift, reach);
          record(task, k * probes.rows() + i, arm,
                 touch(hit, normals.as<Vec>(), arm + pose.shift, own));
        }
      });
    });
  }
};

py::object contacts(const Tree& tree, const py::object& normals, const py::object& probes,
                    const py::object& poses, float reach, int threads) {
  const Probing job{tree, {normals, 3}, {probes, 6}, {poses, 12}};
  const auto out = Array<float>::empty({job.poses.rows(), job.probes.rows(), 6});
  job.run(reach, threads, [&](size_t, size_t index, Vec, const Contact& contact) {
    out.as<Contact>()[index] = contact;
  });
  return out.object();
}

py::object plane_sums(const Tree& tree, const py::object& normals, const py::object& probes,
                      const py::object& poses, float reach, float scale, float least_cosine,
                      int threads) {
  const Probing job{tree, {normals, 3}, {probes, 6}, {poses, 12}};
  const auto out = Array<double>::zeros({job.poses.rows(), job.blocks(), 8, 8});
  job.run(reach, threads, [&](size_t task, size_t, Vec arm, const Contact& contact) {
    if (std::abs(contact.cosine) > least_cosine) out.as<PlaneSums>()[task].add(contact, arm, scale);
  });
  return out.object();
}

py::object descend(const Tree& tree, const py::object& directions, const py::object& moving,
                   const py::object& starts, const py::object& plan, const py::object& prior,
                   const py::object& guess, double radius, double damping, float least_cosine,
                   int threads, float slack) {
  const Array<float> normals(directions, 3), probes(moving, 6);
  const Array<double> given(starts, 16), stages(plan, 5), information(prior, 6), anchor(guess, 4);
  require(normals.rows() == tree.size(), "expected one normal for each point");
  require(information.rows() == 6 && anchor.rows() == 4, "expected a 6x6 and a 4x4");
  const auto poses = Array<double>::copy(given.data(), {given.rows(), 4, 4});
  const Icp icp{tree,
                normals.as<Vec>(),
                probes.as<Probe>(),
                probes.rows(),
                information.data(),
                anchor.data(),
                radius,
                damping,
                least_cosine,
                slack,
                threads};
  without_gil([&] { icp.run(poses.data(), poses.rows(), stages.as<Stage>(), stages.rows()); });
  return poses.object();
}

}  // namespace

void bind_tree(py::module_& module) {
  py::class_<Tree>(module, "Tree", py::module_local())
      .def(py::init(&make_tree), "points"_a, "threads"_a = 1)
      .def("nearest", &nearest, "points"_a, "reach"_a, "threads"_a)
      .def("planes", &planes, "radius"_a, "wanted"_a, "threads"_a, "depth"_a = 0)
      .def("normals", &normals, "radius"_a, "least_count"_a, "least_width"_a, "in_plane"_a,
           "viewpoint"_a, "points"_a, "threads"_a)
      .def("describe", &describe, "normals"_a, "radius"_a, "threads"_a)
      .def("contacts", &contacts, "normals"_a, "probes"_a, "poses"_a, "reach"_a, "threads"_a)
      .def("descend", &descend, "normals"_a, "probes"_a, "poses"_a, "stages"_a, "information"_a,
           "guess"_a, "radius"_a, "damping"_a, "least_cosine"_a, "threads"_a, "slack"_a = 0)
      .def("plane_sums", &plane_sums, "normals"_a, "probes"_a, "poses"_a, "reach"_a, "scale"_a,
           "least_cosine"_a, "threads"_a);
}

}  // namespace trivoc
