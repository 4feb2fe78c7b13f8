#include "binding.hpp"
#include "linvex/runtime/fft.hpp"
#include "linvex/runtime/interrupt.hpp"
#include "linvex/runtime/simd.hpp"

namespace linvex::binding::runtime {

void register_routines(const py::dict& capsules) {
  for (const auto& [name, capsule] : capsules) {
    Symbols::instance().add(name.cast<std::string>() + "_",
                            capsule.cast<py::capsule>().get_pointer());
  }
}

bool load_fftw(const std::string& path) {
  Symbols& symbols = Symbols::instance();
  if (!symbols.use_library(path) || !symbols.find("fftw_set_planner_hooks")) return false;
  FftPlanner::instance();
  return true;
}

void bind(py::module_& module) {
  Interrupt::handler = [] {
    const py::gil_scoped_acquire acquired;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  };
  module.def("register_routines", register_routines);
  module.def("load_fftw", load_fftw);
  module.def("fftw_version", [] {
    return std::string(static_cast<const char*>(Symbols::instance().require("fftw_version")));
  });
  module.def("fast_length", fast_length);
  module.def("max_abs", [](const Doubles& v) { return simd::max_abs(v.data(), v.size()); });
  module.def("all_finite", [](const py::array& contiguous) {
    return simd::all_finite(static_cast<const double*>(contiguous.data()),
                            contiguous.nbytes() / Index{sizeof(double)});
  });
  module.attr("eigen_version") =
      py::str("{}.{}.{}").format(EIGEN_WORLD_VERSION, EIGEN_MAJOR_VERSION, EIGEN_MINOR_VERSION);
  module.attr("compiler_version") = __VERSION__;
}

const Submodule registered("runtime", Layer::runtime, bind);

}  // namespace linvex::binding::runtime
