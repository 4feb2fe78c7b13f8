#include "binding.hpp"
#include "linvex/runtime/fft/fft.hpp"
#include "linvex/runtime/simd.hpp"

namespace linvex::binding::runtime {

void register_routines(const py::dict& capsules) {
  for (const auto& [name, capsule] : capsules) {
    Symbols::instance().add(name.cast<std::string>() + "_",
                            capsule.cast<py::capsule>().get_pointer());
  }
}

void* open_fftw(const std::string& path, [[maybe_unused]] bool is_copy) {
  int flags = RTLD_NOW | RTLD_LOCAL;
#ifdef RTLD_DEEPBIND
  // A copy must call its own insides, not those of an FFTW that the whole process sees.
  if (is_copy && dlsym(RTLD_DEFAULT, FftPlanner::kRoutines[0])) flags |= RTLD_DEEPBIND;
#endif
  void* library = dlopen(path.c_str(), flags);
  const auto has = [=](const char* name) { return dlsym(library, name) != nullptr; };
  return library && std::ranges::all_of(FftPlanner::kRoutines, has) ? library : nullptr;
}

// The file that holds FFTW: this library, or one that it links.
std::optional<py::bytes> fftw_file(const std::string& path) {
  void* library = open_fftw(path, /*is_copy=*/false);
  Dl_info found;
  if (!library || !dladdr(dlsym(library, FftPlanner::kRoutines[0]), &found)) return {};
  return py::bytes(found.dli_fname);
}

bool load_fftw(const std::string& path, bool is_copy) {
  void* library = open_fftw(path, is_copy);
  if (!library || !(is_copy || dlsym(library, FftPlanner::kRoutineForSharing))) return false;
  Symbols::instance().use_library(library);
  FftPlanner::instance(/*shared=*/!is_copy);
  return true;
}

void bind(py::module_& module) {
  module.def("register_routines", register_routines);
  module.def("fftw_file", fftw_file);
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
