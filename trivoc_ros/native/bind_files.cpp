// LZF decompression, for binary_compressed PCD files: byte by byte, it is too slow in Python.
#include <cstdint>

#include "arrays.hpp"

namespace trivoc {
namespace {

bool unpack(const uint8_t* in, size_t in_size, uint8_t* out, size_t out_size) {
  size_t read = 0, written = 0;
  while (read < in_size) {
    const size_t control = in[read++];
    if (control < 32) {  // a run of literal bytes
      const size_t length = control + 1;
      if (length > in_size - read || length > out_size - written) return false;
      std::copy_n(in + read, length, out + written);
      read += length, written += length;
      continue;
    }
    const bool is_long = control >> 5 == 7;  // a copy of earlier output, which may overlap itself
    if (in_size - read < 1u + is_long) return false;
    size_t length = (control >> 5) + 2 + (is_long ? in[read++] : 0);
    const size_t back = ((control & 31) << 8) + in[read++] + 1;
    if (back > written || length > out_size - written) return false;
    for (; length; --length, ++written) out[written] = out[written - back];
  }
  return written == out_size;
}

py::object lzf_decompress(const py::object& packed, size_t size) {
  const Array<uint8_t> in(packed, 1);
  require(size / 88 <= in.rows(), "corrupt LZF data");  // three bytes give at most 264
  const auto out = Array<uint8_t>::zeros({size});
  require(without_gil([&] { return unpack(in.data(), in.rows(), out.data(), size); }),
          "corrupt LZF data");
  return out.object();
}

}  // namespace

void bind_files(py::module_& module) {
  module.def("lzf_decompress", &lzf_decompress, py::arg("packed"), py::arg("size"));
}

}  // namespace trivoc
