#include "arrays.hpp"
#include "parallel.hpp"

namespace trivoc {
void bind_alignment(py::module_& module);
void bind_clouds(py::module_& module);
void bind_files(py::module_& module);
void bind_geometry(py::module_& module);
void bind_sight(py::module_& module);
void bind_solver(py::module_& module);
void bind_tree(py::module_& module);
}  // namespace trivoc

PYBIND11_MODULE(kernels, module) {
  trivoc::numpy();  // imported here, where no other thread can be waiting on it
  module.def("instruction_set", [] {
    const char* names[] = {"portable", "avx2", "avx512"};
    return names[static_cast<int>(trivoc::instruction_set())];
  });
  trivoc::bind_alignment(module);
  trivoc::bind_clouds(module);
  trivoc::bind_files(module);
  trivoc::bind_geometry(module);
  trivoc::bind_sight(module);
  trivoc::bind_solver(module);
  trivoc::bind_tree(module);
}
