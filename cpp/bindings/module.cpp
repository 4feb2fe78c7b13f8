#include "binding.hpp"

namespace linvex::binding {
namespace {

struct Entry {
  const char* name;
  Layer layer;
  void (*bind)(py::module_&);
};

std::vector<Entry>& entries() {
  static std::vector<Entry> list;
  return list;
}

}  // namespace

Submodule::Submodule(const char* name, Layer layer, void (*bind)(py::module_&)) {
  entries().push_back({name, layer, bind});
}

}  // namespace linvex::binding

PYBIND11_MODULE(LINVEX_MODULE, module) {
  using namespace linvex::binding;
  std::ranges::stable_sort(entries(), {}, &Entry::layer);
  for (const Entry& entry : entries()) {
    py::module_ submodule = module.def_submodule(entry.name);
    entry.bind(submodule);
  }
}
