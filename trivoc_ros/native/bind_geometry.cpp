// Python bindings of what NumPy is slow at: rows of three values, and small matrices.
// kernels.pyi describes them.
#include <optional>

#include "arrays.hpp"
#include "eigen.hpp"
#include "geometry.hpp"
#include "inertial.hpp"
#include "poses.hpp"

namespace trivoc {
namespace {

py::object moved(const py::object& transform, const py::object& points) {
  const Array<double> matrix(transform, 4);
  require(matrix.rows() >= 3, "expected a 3x4 or a 4x4");
  return with_table(points, [&](auto at, size_t rows) {
    const auto out = Array<double>::empty({rows, 3});
    double m[12];
    std::copy_n(matrix.data(), 12, m);
    without_gil([&] {
      double* __restrict to = out.data();
      for (size_t i = 0; i < rows; ++i) {
        const double x = at(i, 0), y = at(i, 1), z = at(i, 2);
        for (size_t k = 0; k < 3; ++k)
          to[3 * i + k] = m[4 * k] * x + m[4 * k + 1] * y + m[4 * k + 2] * z + m[4 * k + 3];
      }
    });
    return out.object();
  });
}

py::object joined(const py::object& left, const py::object& right, const py::object& chosen) {
  return with_table(left, [&](auto first, size_t count) {
    return with_table(right, [&](auto second, size_t others) {
      require(count == others, "expected two tables of one length");
      std::optional<Array<int64_t>> rows;
      if (!chosen.is_none()) rows = row_numbers(chosen, count);
      const auto out =
          Array<decltype(first(0, 0) + second(0, 0))>::empty({rows ? rows->rows() : count, 6});
      for (size_t i = 0; i < out.rows(); ++i) {
        const size_t row = rows ? (*rows)[i] : i;
        for (size_t k = 0; k < 3; ++k)
          out[6 * i + k] = first(row, k), out[6 * i + 3 + k] = second(row, k);
      }
      return out.object();
    });
  });
}

py::object moved_along(const py::object& path, const py::object& points, const py::object& shares) {
  const Array<float> poses(path, 16), places(shares, 1);
  require(poses.rows() >= 2, "expected at least two 4x4s");
  return with_table(points, [&](auto at, size_t rows) {
    require(places.rows() == rows, "expected one share for each point");
    const auto out = Array<decltype(at(0, 0))>::empty({rows, 3});
    const float steps = poses.rows() - 1;
    without_gil([&] {
      float m[12] = {};
      for (size_t i = 0; i < rows; ++i) {
        if (!i || places[i] != places[i - 1]) {  // a column's points share their time
          const float place = places[i] * steps;
          const size_t step = place > 0 ? size_t(std::min(place, steps - 1)) : 0;
          const float *before = &poses[16 * step], *after = before + 16, part = place - step;
          for (size_t k = 0; k < 12; ++k) m[k] = before[k] + part * (after[k] - before[k]);
        }
        const auto x = at(i, 0), y = at(i, 1), z = at(i, 2);
        for (size_t k = 0; k < 3; ++k)
          out[3 * i + k] = m[4 * k] * x + m[4 * k + 1] * y + m[4 * k + 2] * z + m[4 * k + 3];
      }
    });
    return out.object();
  });
}

py::object integrals(const py::object& moments, const py::object& values, size_t anchor) {
  const Array<double> times(moments, 1), samples(values, 6);
  require(samples.rows() == times.rows() && anchor < times.rows(), "expected a sample a time");
  const auto out = Array<double>::empty({times.rows(), sizeof(Integral) / sizeof(double)});
  integrate(times.data(), samples.data(), times.rows(), anchor, out.as<Integral>());
  return out.object();
}

py::object squared_norms(const py::object& vectors) {
  return with_table(vectors, [&](auto at, size_t rows) {
    const auto out = Array<decltype(at(0, 0))>::empty({rows});
    for (size_t i = 0; i < rows; ++i)
      out[i] = at(i, 0) * at(i, 0) + at(i, 1) * at(i, 1) + at(i, 2) * at(i, 2);
    return out.object();
  });
}

py::tuple eigen(const py::object& symmetric) {
  const Array<double> matrices(symmetric, 0);
  const bool one = matrices.axes() == 2;
  const size_t n = matrices.length(1), count = matrices.rows();
  require((one || matrices.axes() == 3) && matrices.length(one ? 0 : 2) == n && n &&
              n <= kLargestMatrix,
          "expected one small square matrix, or a stack of them");
  const auto values = one ? Array<double>::empty({n}) : Array<double>::empty({count, n});
  const auto vectors = one ? Array<double>::empty({n, n}) : Array<double>::empty({count, n, n});
  for (size_t k = 0; k < (one ? 1 : count); ++k)
    decompose(&matrices[k * n * n], n, &values[k * n], &vectors[k * n * n]);
  return py::make_tuple(values.object(), vectors.object());
}

// The top left 3x3 of a matrix.
Rotation rotation_from(const py::object& value) {
  const Array<double> m(value, 0);
  require(m.rows() >= 3 && m.columns() >= 3, "expected a 3x3 or a 4x4");
  return {point_at(&m[0]), point_at(&m[m.columns()]), point_at(&m[2 * m.columns()])};
}

Point point_from(const py::object& value) { return point_at(sized<double>(value, 3, 1).data()); }

py::object matrix_of(const Rotation& rotation) {
  return Array<double>::copy(&rotation, {3, 3}).object();
}

py::object transform_of(const Rotation& rotation, const Point& shift) {
  const auto out = Array<double>::zeros({4, 4});
  set_pose(out.data(), rotation, shift), out[15] = 1;
  return out.object();
}

py::object invert(const py::object& transform) {
  const auto m = sized<double>(transform, 4, 4);
  const Rotation back{{{m[0], m[4], m[8]}, {m[1], m[5], m[9]}, {m[2], m[6], m[10]}}};
  return transform_of(back, times(back, {-m[3], -m[7], -m[11]}));
}

py::object moved_covariance(const py::object& covariance, const py::object& lever) {
  const auto out = Array<double>::empty({6, 6});
  move_covariance(sized<double>(covariance, 6, 6).data(), point_from(lever), out.data());
  return out.object();
}

py::object solve(const py::object& square, const py::object& sides) {
  const Array<double> given(sides, 0);
  const size_t n = given.rows();
  require(n <= kLargestMatrix && given.axes() <= 2, "expected a small square matrix");
  const auto out = given.axes() == 1 ? Array<double>::copy(given.data(), {n})
                                     : Array<double>::copy(given.data(), {n, given.columns()});
  require(eliminate(sized<double>(square, n, n).data(), n, out.data(), out.columns()),
          "singular matrix");
  return out.object();
}

py::object spread_rows(int64_t count, size_t most) {
  const auto rows = Array<int64_t>::empty({most});
  for (int64_t i = 0, begin = 0, end; i < int64_t(most); ++i, begin = end) {
    const double steps = i * 0.6180339887498949;
    end = (i + 1) * count / int64_t(most);
    rows[i] = begin + int64_t((steps - int64_t(steps)) * (end - begin));
  }
  return rows.object();
}

}  // namespace

void bind_geometry(py::module_& module) {
  module.def("moved", &moved, "transform"_a, "points"_a);
  module.def("joined", &joined, "left"_a, "right"_a, "rows"_a = py::none());
  module.def("moved_along", &moved_along, "path"_a, "points"_a, "shares"_a);
  module.def("integrals", &integrals, "times"_a, "samples"_a, "anchor"_a);
  module.def("squared_norms", &squared_norms, "vectors"_a);
  using Value = const py::object&;
  module.def("rigid", [](Value turn, Value shift) {
    return transform_of(rotation_from(turn), point_from(shift));
  });
  module.def("invert", &invert);
  module.def("nearest_rotation",
             [](Value m) { return matrix_of(nearest_rotation(rotation_from(m))); });
  module.def("rotation_by", [](Value turn) { return matrix_of(rotation_by(point_from(turn))); });
  module.def("rotation_vector",
             [](Value m) { return array_of(rotation_vector(rotation_from(m))); });
  module.def("displacement", [](Value pose, Value reference) {
    return array_of(
        displacement(sized<double>(pose, 4, 4).data(), sized<double>(reference, 4, 4).data()));
  });
  module.def("move_covariance", &moved_covariance);
  module.def("solve", &solve);
  module.def("spread_rows", &spread_rows);
  module.def("eigen", &eigen, "matrices"_a);
}

}  // namespace trivoc
