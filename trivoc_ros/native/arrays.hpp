// NumPy arrays through the buffer protocol, which works with every pybind11 and NumPy version.
#pragma once

#include <pybind11/pybind11.h>

#include <algorithm>
#include <cstring>
#include <initializer_list>
#include <string>

namespace trivoc {

namespace py = pybind11;
using namespace pybind11::literals;

// What is needed of NumPy, looked up once and never freed.
struct NumPy {
  py::handle module = py::module_::import("numpy").release();
  py::handle ndarray = find("ndarray"), zeros = find("zeros"), empty = find("empty");

  py::handle find(const char* name) const { return py::object(module.attr(name)).release(); }
};

inline const NumPy& numpy() {
  static const NumPy names;
  return names;
}

inline void require(bool condition, const char* message) {
  if (!condition) throw py::value_error(message);
}

// Where the values of a NumPy array lie. It holds for as long as the array does.
struct Layout {
  static constexpr int kMostAxes = 4;
  char* first = nullptr;
  int axes = 0;
  size_t shape[kMostAxes] = {};
  py::ssize_t strides[kMostAxes] = {};
  char format = 0;  // of a plain native number, or 0
  bool contiguous = false;

  // Anything but an array has no axes.
  explicit Layout(py::handle value) {
    if (!py::type::handle_of(value).is(numpy().ndarray)) return;
    Py_buffer view;
    if (PyObject_GetBuffer(value.ptr(), &view, PyBUF_RECORDS_RO)) throw py::error_already_set();
    if (view.ndim <= kMostAxes) {
      first = static_cast<char*>(view.buf), axes = view.ndim;
      std::copy_n(view.shape, axes, shape), std::copy_n(view.strides, axes, strides);
      format = view.format[1] ? 0 : view.format[0];
      if (view.itemsize == 8) format = format == 'l' ? 'q' : format == 'L' ? 'Q' : format;
      contiguous = PyBuffer_IsContiguous(&view, 'C');
    }
    PyBuffer_Release(&view);
  }
};

// A C-contiguous array of T, seen as rows. Make and destroy it while holding the GIL.
template <class T>
class Array {
 public:
  // Converts `value` if it must. `columns` is the size of one row, 0 for any.
  Array(const py::object& value, size_t columns) : object_(value), layout_(value) {
    if (!layout_.axes || !layout_.contiguous || layout_.format != kFormat) {
      object_ = numpy().module.attr("ascontiguousarray")(value, kind());
      layout_ = Layout(object_);
      require(layout_.axes, "expected at most four axes");
    }
    for (int axis = 1; axis < layout_.axes; ++axis) columns_ *= layout_.shape[axis];
    if (columns && columns_ != columns) {
      throw py::value_error("expected rows of " + std::to_string(columns) + " values");
    }
  }

  static Array zeros(std::initializer_list<size_t> shape) { return made(numpy().zeros, shape); }
  static Array empty(std::initializer_list<size_t> shape) { return made(numpy().empty, shape); }

  static Array copy(const void* values, std::initializer_list<size_t> shape) {
    Array array = empty(shape);
    std::copy_n(static_cast<const T*>(values), array.rows() * array.columns(), array.data());
    return array;
  }

  size_t rows() const { return layout_.shape[0]; }
  size_t columns() const { return columns_; }
  int axes() const { return layout_.axes; }
  size_t length(int axis) const { return layout_.shape[axis]; }
  T* data() const { return as<T>(); }
  T& operator[](size_t i) const { return data()[i]; }
  template <class Row>
  Row* as() const {
    return reinterpret_cast<Row*>(layout_.first);
  }
  const py::object& object() const { return object_; }

 private:
  static constexpr char kFormat = py::format_descriptor<T>::c;

  // Initialised without a guard, which could deadlock with the GIL.
  static py::handle kind() {
    static PyObject* dtype = nullptr;
    if (!dtype) dtype = numpy().module.attr("dtype")(std::string(1, kFormat)).release().ptr();
    return dtype;
  }

  static Array made(py::handle maker, std::initializer_list<size_t> shape) {
    py::tuple sizes(shape.size());
    for (size_t axis = 0; axis < shape.size(); ++axis) sizes[axis] = shape.begin()[axis];
    return Array(maker(sizes, kind()), 0);
  }

  py::object object_;
  Layout layout_;
  size_t columns_ = 1;
};

template <class Values>
py::object array_of(const Values& values) {
  return Array<typename Values::value_type>::copy(values.data(), {values.size()}).object();
}

// An array with this many rows and columns.
template <class T>
Array<T> sized(const py::object& value, size_t rows, size_t columns) {
  Array<T> array(value, columns);
  if (array.rows() != rows) throw py::value_error("expected " + std::to_string(rows) + " rows");
  return array;
}

// Row numbers, each under `count`.
inline Array<int64_t> row_numbers(const py::object& value, size_t count) {
  Array<int64_t> rows(value, 0);
  const auto is_row = [count](uint64_t row) { return row < count; };
  require(std::all_of(rows.data(), rows.data() + rows.rows() * rows.columns(), is_row),
          "row out of range");
  return rows;
}

// Calls use(at, rows), where at(i, k) reads an (N, 3) table of floats or of doubles in place.
// NumPy takes longer to copy a few columns out of a table than a kernel does to use them.
template <class Use>
auto with_table(py::object value, const Use& use) {
  Layout layout(value);
  if (layout.format != 'f' && layout.format != 'd') {
    layout = Layout(value = numpy().module.attr("array")(value, "d"));
  }
  require(layout.axes == 2 && layout.shape[1] == 3, "expected rows of 3 values");
  const auto reader = [&](auto number) {
    return [first = layout.first, down = layout.strides[0], across = layout.strides[1]](
               py::ssize_t i, py::ssize_t k) {
      decltype(number) read;
      std::memcpy(&read, first + i * down + k * across, sizeof read);
      return read;
    };
  };
  const size_t rows = layout.shape[0];
  return layout.format == 'f' ? use(reader(0.0f), rows) : use(reader(0.0), rows);
}

template <class Work>
auto without_gil(const Work& work) {
  const py::gil_scoped_release release;
  return work();
}

}  // namespace trivoc
