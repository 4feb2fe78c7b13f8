#include "../binding.hpp"
#include "linvex/denoising/patch_denoiser.hpp"

namespace linvex::binding::denoising {

void bind(py::module_& module) {
  py::class_<PatchDenoiser>(module, "PatchDenoiser")
      .def(py::init([](const Doubles& pixels, Doubles sums, Index side, const Integers& tops,
                       const Integers& lefts, double eps, double tol) {
        const PatchDenoiser::Image image{pixels.data(), sums.mutable_data(), pixels.shape(0),
                                         pixels.shape(1), pixels.shape(2)};
        return std::make_unique<PatchDenoiser>(image, side, to_indices(tops), to_indices(lefts),
                                               eps, tol);
      }))
      .def("advance", [](PatchDenoiser& denoiser, Index workers, double seconds) {
        const auto done = without_gil([&] { return denoiser.advance(workers, Deadline(seconds)); });
        return py::make_tuple(done.patches, done.unproven, done.objective, done.lower_bound,
                              done.worst_gap);
      });
  module.attr("largest_patch") = PatchDenoiser::kLargestSide;
}

const Submodule registered("denoising", Layer::family, bind);

}  // namespace linvex::binding::denoising
