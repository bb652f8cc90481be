// NumPy arrays through the buffer protocol, which works with every pybind11 and NumPy version.
#pragma once

#include <pybind11/pybind11.h>

#include <algorithm>
#include <cstring>
#include <initializer_list>
#include <string>
#include <vector>

namespace trivoc {

namespace py = pybind11;

inline py::handle numpy() {
  static const py::handle module = py::module_::import("numpy").release();
  return module;
}

// A C-contiguous array of T, seen as rows. Make and destroy it while holding the GIL.
template <class T>
class Array {
 public:
  // Converts `value` if it must. `columns` is the size of one row, 0 for any.
  Array(const py::object& value, size_t columns)
      : Array(numpy().attr("ascontiguousarray")(value, format())) {
    if (columns && columns_ != columns) {
      throw py::value_error("expected rows of " + std::to_string(columns) + " values");
    }
  }

  static Array zeros(std::initializer_list<size_t> shape) { return made("zeros", shape); }
  static Array empty(std::initializer_list<size_t> shape) { return made("empty", shape); }

  static Array copy(const void* values, std::initializer_list<size_t> shape) {
    Array array = empty(shape);
    std::copy_n(static_cast<const T*>(values), array.view_.size, array.data());
    return array;
  }

  size_t rows() const { return view_.shape[0]; }
  size_t columns() const { return columns_; }
  const std::vector<py::ssize_t>& shape() const { return view_.shape; }
  T* data() const { return static_cast<T*>(view_.ptr); }
  T& operator[](size_t i) const { return data()[i]; }
  template <class Row>
  Row* as() const {
    return static_cast<Row*>(view_.ptr);
  }
  const py::object& object() const { return object_; }

 private:
  explicit Array(py::object array) : object_(array), view_(py::buffer(array).request()) {
    for (py::ssize_t axis = 1; axis < view_.ndim; ++axis) columns_ *= view_.shape[axis];
  }
  static Array made(const char* maker, std::initializer_list<size_t> shape) {
    py::list sizes;
    for (size_t size : shape) sizes.append(size);
    return Array(numpy().attr(maker)(sizes, format()));
  }
  static std::string format() { return py::format_descriptor<T>::format(); }

  py::object object_;
  py::buffer_info view_;
  size_t columns_ = 1;
};

inline void require(bool condition, const char* message) {
  if (!condition) throw py::value_error(message);
}

// Calls use(at, rows), where at(i, k) reads an (N, 3) table of floats or of doubles in place.
// NumPy takes longer to copy a few columns out of a table than a kernel does to use them.
template <class Use>
auto with_table(const py::buffer& value, const Use& use) {
  py::buffer_info view = value.request();
  if (view.format != "f" && view.format != "d") {
    view = py::buffer(numpy().attr("array")(value, "d")).request();
  }
  require(view.ndim == 2 && view.shape[1] == 3, "expected rows of 3 values");
  const auto reader = [&](auto number) {
    return [first = static_cast<const char*>(view.ptr), down = view.strides[0],
            across = view.strides[1]](py::ssize_t i, py::ssize_t k) {
      decltype(number) read;
      std::memcpy(&read, first + i * down + k * across, sizeof read);
      return read;
    };
  };
  const size_t rows = view.shape[0];
  return view.format == "f" ? use(reader(0.0f), rows) : use(reader(0.0), rows);
}

template <class Work>
auto without_gil(const Work& work) {
  const py::gil_scoped_release release;
  return work();
}

}  // namespace trivoc
