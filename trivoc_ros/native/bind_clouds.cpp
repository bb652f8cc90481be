// Python bindings of the cloud kernels; kernels.pyi describes them.
#include "arrays.hpp"
#include "contact.hpp"
#include "correlation.hpp"
#include "descent.hpp"
#include "histograms.hpp"
#include "nearest_descriptor.hpp"
#include "normals.hpp"
#include "voxels.hpp"

namespace trivoc {
namespace {

template <class T>
py::object voxels_of(const py::object& cloud, const Array<double>& to_cells,
                     const Array<double>& sensor, double nearest, double farthest, int threads) {
  const Array<T> points(cloud, 3);
  // Two halves for any number of threads, so that sums round alike. Small clouds are not worth it,
  // and a large map would take the memory twice.
  const size_t rows = points.rows(), half = rows > 16'000 && rows < 4'000'000 ? rows / 2 + 1 : rows;
  VoxelGrid grid(half), later(rows - half);
  without_gil([&] {
    parallel_chunks(rows, std::max<size_t>(half, 1), threads, [&](size_t first, size_t end) {
      VoxelGrid own = std::move(first ? later : grid);  // off the other thread's cache line
      double m[12];
      std::copy_n(to_cells.data(), 12, m);
      const double sx = sensor[0], sy = sensor[1], sz = sensor[2];
      for (size_t begin = first; begin < end; begin += VoxelGrid::kBatch) {
        const size_t count = std::min(VoxelGrid::kBatch, end - begin);
        const T* p = &points[3 * begin];
        VoxelGrid::Batch batch;
        for (size_t i = 0; i < count; ++i) {
          const double x = p[3 * i], y = p[3 * i + 1], z = p[3 * i + 2];
          const double range = (x - sx) * (x - sx) + (y - sy) * (y - sy) + (z - sz) * (z - sz);
          const bool kept = (range >= nearest * nearest) & (range <= farthest * farthest) &
                            ((x != 0) | (y != 0) | (z != 0));
          batch[0][i] = kept ? m[0] * x + m[1] * y + m[2] * z + m[3] : NAN;
          batch[1][i] = m[4] * x + m[5] * y + m[6] * z + m[7];
          batch[2][i] = m[8] * x + m[9] * y + m[10] * z + m[11];
        }
        own.add(batch, count);
      }
      (first ? later : grid) = std::move(own);
    });
    grid.add(later);
  });
  const auto out = Array<float>::zeros({grid.size(), 3});
  for (size_t i = 0; i < 3 * grid.size(); ++i) out[i] = grid.centroid(i / 3, i % 3);
  return out.object();
}

py::object voxel_grid(const py::buffer& cloud, const py::object& matrix,
                      const py::object& viewpoint, double nearest, double farthest, int threads) {
  const Array<double> to_cells(matrix, 4), sensor(viewpoint, 1);
  require(to_cells.rows() == 4 && sensor.rows() == 3, "expected a 4x4 and a point");
  const auto work = cloud.request().itemsize == 4 ? voxels_of<float> : voxels_of<double>;
  return work(cloud, to_cells, sensor, nearest, farthest, threads);
}

py::object add_to_grid(VoxelGrid& grid, const py::object& cloud) {
  const Array<double> points(cloud, 3);
  const auto rows = Array<int>::zeros({points.rows()});
  without_gil([&] {
    run_vectorised([&] {
      for (size_t i = 0; i < points.rows(); ++i)
        rows[i] = grid.add(points.as<VoxelGrid::Point>()[i]);
    });
  });
  return rows.object();
}

py::object centroids(const VoxelGrid& grid) {
  const auto out = Array<double>::zeros({grid.size(), 3});
  for (size_t i = 0; i < 3 * grid.size(); ++i) out[i] = grid.centroid(i / 3, i % 3);
  return out.object();
}

py::object connected_groups(const py::object& cloud) {
  const Array<double> points(cloud, 3);
  const auto out = Array<int>::zeros({points.rows()});
  without_gil([&] {
    VoxelGrid grid(points.rows());
    for (size_t i = 0; i < points.rows(); ++i)
      out[i] = grid.add({points[3 * i], points[3 * i + 1], points[3 * i + 2]});
    const std::vector<int> group = grid.groups();
    for (size_t i = 0; i < points.rows(); ++i) out[i] = out[i] < 0 ? -1 : group[out[i]];
  });
  return out.object();
}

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
    parallel_chunks(points.rows(), 256, threads, [&](size_t begin, size_t end) {
      for (size_t i = begin; i < end; ++i) rows[i] = tree.nearest(points.as<Vec>()[i], reach).row;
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
                        [&] { return PlaneFitter(out.as<Plane>(), depth); });
  });
  return out.object();
}

py::object describe(const Tree& tree, const py::object& directions, float radius, int threads) {
  const Array<float> normals(directions, 3);
  require(normals.rows() == tree.size(), "expected one normal for each point");
  const auto out = Array<uint8_t>::zeros({tree.size(), 2, kDescriptorLength});
  without_gil([&] {
    tree.neighbourhoods(radius, nullptr, threads, [&] {
      return [&, histograms = Histograms(normals.as<Vec>())](int row, const Columns& near,
                                                             size_t count) mutable {
        histograms.describe(row, near, count, &out[size_t(row) * 2 * kDescriptorLength]);
      };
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
      parallel_chunks(poses.rows() * blocks(), 1, threads, [&](size_t task, size_t) {
        const size_t k = task / blocks(), begin = task % blocks() * kBlock;
        const Pose pose = poses.as<Pose>()[k];
        for (size_t i = begin; i < std::min(begin + kBlock, probes.rows()); ++i) {
          const Vec arm = pose.rotate(probes.as<Vec>()[2 * i]);
          const Vec own = pose.rotate(probes.as<Vec>()[2 * i + 1]);
          const Tree::Hit hit = tree.nearest(arm + pose.shift, reach);
          record(task, k * probes.rows() + i, arm, hit.row,
                 touch(hit, normals.as<Vec>(), arm + pose.shift, own));
        }
      });
    });
  }
};

py::tuple partners(const Tree& tree, const py::object& normals, const py::object& probes,
                   const py::object& poses, float reach, int threads) {
  const Probing job{tree, {normals, 3}, {probes, 6}, {poses, 12}};
  const auto out = Array<float>::zeros({job.poses.rows(), job.probes.rows(), 6});
  const auto rows = Array<int>::zeros({job.poses.rows(), job.probes.rows()});
  job.run(reach, threads, [&](size_t, size_t index, Vec, int row, const Contact& contact) {
    out.as<Contact>()[index] = contact, rows[index] = row;
  });
  return py::make_tuple(out.object(), rows.object());
}

py::object contacts(const Tree& tree, const py::object& normals, const py::object& probes,
                    const py::object& poses, float reach, int threads) {
  return partners(tree, normals, probes, poses, reach, threads)[0];
}

py::object plane_sums(const Tree& tree, const py::object& normals, const py::object& probes,
                      const py::object& poses, float reach, float scale, float least_cosine,
                      int threads) {
  const Probing job{tree, {normals, 3}, {probes, 6}, {poses, 12}};
  const auto out = Array<double>::zeros({job.poses.rows(), job.blocks(), 8, 8});
  job.run(reach, threads, [&](size_t task, size_t, Vec arm, int, const Contact& contact) {
    if (std::abs(contact.cosine) > least_cosine) out.as<PlaneSums>()[task].add(contact, arm, scale);
  });
  return out.object();
}

py::object descend(const Tree& tree, const py::object& directions, const py::object& moving,
                   const py::object& starts, const py::object& plan, const py::object& prior,
                   const py::object& guess, double radius, double damping, float least_cosine,
                   int threads) {
  const Array<float> normals(directions, 3), probes(moving, 6);
  const Array<double> given(starts, 16), stages(plan, 5), information(prior, 6), anchor(guess, 4);
  require(normals.rows() == tree.size(), "expected one normal for each point");
  require(information.rows() == 6 && anchor.rows() == 4, "expected a 6x6 and a 4x4");
  const auto poses = Array<double>::copy(given.data(), {given.rows(), 4, 4});
  constexpr size_t kBlock = 128;
  const size_t blocks = (probes.rows() + kBlock - 1) / kBlock;
  without_gil([&] {
    std::vector<PlaneSums> sums(poses.rows() * blocks);
    for (size_t s = 0; s < stages.rows(); ++s) {
      const auto [reach, scale, steps, settled, firmness] = stages.as<std::array<double, 5>>()[s];
      for (int step = 0; step < steps; ++step) {
        parallel_chunks(
            sums.size(), 1, sums.size() > 2 ? threads : 1,
            [&, reach = reach, scale = scale](size_t task, size_t) {
              const Pose pose = packed(&poses[task / blocks * 16]);
              PlaneSums own;
              for (size_t i = task % blocks * kBlock, n = 0; n < kBlock && i < probes.rows();
                   ++i, ++n) {
                const Vec arm = pose.rotate(probes.as<Vec>()[2 * i]), point = arm + pose.shift;
                const Contact contact = touch(tree.nearest(point, reach), normals.as<Vec>(), point,
                                              pose.rotate(probes.as<Vec>()[2 * i + 1]));
                if (std::abs(contact.cosine) > least_cosine) own.add(contact, arm, scale);
              }
              sums[task] = own;
            });
        double largest = 0;
        for (size_t k = 0; k < poses.rows(); ++k) {
          PlaneSums total;
          for (size_t b = 0; b < blocks; ++b) total.add(sums[k * blocks + b]);
          const Motion away = displacement(&poses[16 * k], anchor.data());
          for (int i = 0; i < 36 && firmness > 0; ++i) {
            total.sums[i / 6][i % 6] += firmness * information[i];
            total.sums[i / 6][6] += firmness * information[i] * away.at[i % 6];
          }
          const Motion motion = solve_step(total, radius, damping);
          move(&poses[16 * k], motion);
          for (int i = 0; i < 6; ++i)
            largest = std::max(largest, std::abs(motion.at[i]) * (i < 3 ? 1 : radius));
        }
        if (largest < settled) break;
      }
    }
  });
  return poses.object();
}

py::object nearest_descriptors(const py::object& asked, const py::object& offered, int threads) {
  const Array<uint8_t> queries(asked, 0), candidates(offered, queries.columns());
  const size_t length = queries.columns(), count = queries.rows();
  require(length && length % 2 == 0 && candidates.rows(), "expected candidates of even length");
  constexpr size_t kQueries = DescriptorTable::kQueries;
  std::vector<int> rows(count + kQueries);
  without_gil([&] {
    const DescriptorTable table(candidates.data(), candidates.rows(), length);
    parallel_chunks(count, 16 * kQueries, threads, [&](size_t begin, size_t end) {
      for (size_t i = begin; i < end; i += kQueries) {
        const uint8_t* group[kQueries];
        for (size_t q = 0; q < kQueries; ++q)
          group[q] = &queries[std::min(i + q, count - 1) * length];
        table.nearest(group, &rows[i]);
      }
    });
  });
  return Array<int>::copy(rows.data(), {count}).object();
}

py::tuple correlate(const py::object& grids, const py::object& firsts, const py::object& patterns,
                    int threads) {
  const Array<uint8_t> values(grids, 0);
  const Array<int64_t> starts(firsts, 1);
  const Array<int> offsets(patterns, 0);
  const size_t runs = starts.rows(), count = offsets.rows(), length = offsets.columns();
  require(runs && count && length && count < 65536 && length <= 4096, "expected runs and patterns");
  const auto [first, last] = std::minmax_element(starts.data(), starts.data() + runs);
  const auto [low, high] = std::minmax_element(offsets.data(), offsets.data() + count * length);
  const int64_t size = values.rows() * values.columns();
  require(*first + *low >= 0 && *last + *high + int64_t(kRun) <= size, "a pattern leaves the grid");
  const auto best = Array<uint16_t>::zeros({runs, kRun}),
             which = Array<uint16_t>::zeros({runs, kRun});
  without_gil([&] {
    parallel_chunks(runs, 1, threads, [&](size_t run, size_t) {
      best_patterns(&values[starts[run]], offsets.data(), count, length, &best[run * kRun],
                    &which[run * kRun]);
    });
  });
  return py::make_tuple(best.object(), which.object());
}

}  // namespace

void bind_clouds(py::module_& module) {
  using namespace pybind11::literals;
  module.def("voxel_grid", &voxel_grid, "points"_a, "to_cells"_a, "sensor"_a, "nearest"_a,
             "farthest"_a, "threads"_a = 1);
  module.def("connected_groups", &connected_groups, "points"_a);
  module.def("nearest_descriptors", &nearest_descriptors, "queries"_a, "candidates"_a, "threads"_a);
  module.def("correlate", &correlate, "grids"_a, "starts"_a, "patterns"_a, "threads"_a);
  py::class_<VoxelGrid>(module, "VoxelGrid", py::module_local())
      .def(py::init<>())
      .def("__len__", &VoxelGrid::size)
      .def("add", &add_to_grid, "points"_a)
      .def("centroids", &centroids);
  py::class_<Tree>(module, "Tree", py::module_local())
      .def(py::init(&make_tree), "points"_a, "threads"_a = 1)
      .def("nearest", &nearest, "points"_a, "reach"_a, "threads"_a)
      .def("planes", &planes, "radius"_a, "wanted"_a, "threads"_a, "depth"_a = 0)
      .def("describe", &describe, "normals"_a, "radius"_a, "threads"_a)
      .def("contacts", &contacts, "normals"_a, "probes"_a, "poses"_a, "reach"_a, "threads"_a)
      .def("partners", &partners, "normals"_a, "probes"_a, "poses"_a, "reach"_a, "threads"_a)
      .def("descend", &descend, "normals"_a, "probes"_a, "poses"_a, "stages"_a, "information"_a,
           "guess"_a, "radius"_a, "damping"_a, "least_cosine"_a, "threads"_a)
      .def("plane_sums", &plane_sums, "normals"_a, "probes"_a, "poses"_a, "reach"_a, "scale"_a,
           "least_cosine"_a, "threads"_a);
}

}  // namespace trivoc
