// Python bindings of the voxel and descriptor kernels; kernels.pyi describes them.
#include <optional>

#include "arrays.hpp"
#include "census.hpp"
#include "correlation.hpp"
#include "nearest_descriptor.hpp"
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

py::object voxel_grid(const py::object& cloud, const py::object& matrix,
                      const py::object& viewpoint, double nearest, double farthest, int threads) {
  const Array<double> to_cells(matrix, 4), sensor(viewpoint, 1);
  require(to_cells.rows() == 4 && sensor.rows() == 3, "expected a 4x4 and a point");
  const auto work = Layout(cloud).format == 'f' ? voxels_of<float> : voxels_of<double>;
  return work(cloud, to_cells, sensor, nearest, farthest, threads);
}

template <class T>
int census_of(const py::object& cloud, const Array<double>& corner, double size, int threads) {
  const Array<T> points(cloud, 3);
  int count = 0;
  without_gil(
      [&] { count = count_cells(points.data(), points.rows(), corner.data(), size, threads); });
  return count;
}

int count_voxels(const py::object& cloud, const py::object& origin, double size, int threads) {
  const Array<double> corner(origin, 1);
  require(corner.rows() == 3, "expected a point");
  const auto work = Layout(cloud).format == 'f' ? census_of<float> : census_of<double>;
  return work(cloud, corner, size, threads);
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

py::object nearest_descriptors(const py::object& asked, const py::object& offered, int threads) {
  const Array<uint8_t> queries(asked, 0), candidates(offered, queries.columns());
  const size_t length = queries.columns(), count = queries.rows();
  require(length && length % 2 == 0 && candidates.rows(), "expected candidates of even length");
  constexpr size_t kQueries = DescriptorTable::kQueries;
  const auto rows = Array<int>::zeros({count});
  without_gil([&] {
    std::optional<DescriptorTable> table;
    std::vector<int> order;
    run_vectorised([&] {
      table.emplace(candidates.data(), candidates.rows(), length);
      order = table->ruler.order(queries.data(), count);
    });
    parallel_chunks(count, 8 * kQueries, threads, [&](size_t begin, size_t end) {
      std::vector<uint32_t> scratch;
      for (size_t i = begin; i < end; i += kQueries) {
        const uint8_t* group[kQueries];
        int found[kQueries] = {};
        for (size_t q = 0; q < kQueries; ++q)
          group[q] = &queries[order[std::min(i + q, count - 1)] * length];
        table->nearest(group, found, scratch);
        for (size_t q = 0; q < kQueries && i + q < count; ++q) rows[order[i + q]] = found[q];
      }
    });
  });
  return rows.object();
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
  module.def("voxel_grid", &voxel_grid, "points"_a, "to_cells"_a, "sensor"_a, "nearest"_a,
             "farthest"_a, "threads"_a = 1);
  module.def("count_voxels", &count_voxels, "points"_a, "corner"_a, "size"_a, "threads"_a);
  module.def("nearest_descriptors", &nearest_descriptors, "queries"_a, "candidates"_a, "threads"_a);
  module.def("correlate", &correlate, "grids"_a, "starts"_a, "patterns"_a, "threads"_a);
  py::class_<VoxelGrid>(module, "VoxelGrid", py::module_local())
      .def(py::init<>())
      .def("__len__", &VoxelGrid::size)
      .def("add", &add_to_grid, "points"_a)
      .def("centroids", &centroids);
}

}  // namespace trivoc
