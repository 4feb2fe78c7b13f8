#include "../binding.hpp"
#include "linvex/denoising/denoiser.hpp"
#include "linvex/denoising/patch_denoiser.hpp"

namespace linvex::binding::denoising {

void bind_signals(py::module_& module) {
  // Signals come as (count, height, doubles in a line). The caller keeps both arrays alive.
  py::class_<Denoiser>(module, "Denoiser")
      .def(py::init([](const Doubles& data, Doubles changes, Index width, double tol,
                       Index max_iter, bool working_sets, Index workers) {
        const SignalShape shape{data.shape(1), data.shape(2) / width, width};
        const FitRule rule{.tol = tol, .max_iter = max_iter, .working_sets = working_sets};
        return std::make_unique<Denoiser>(data.data(), changes.mutable_data(), data.shape(0), shape,
                                          rule, workers);
      }))
      .def("advance",
           [](Denoiser& denoiser, double seconds) {
             const Index finished =
                 without_gil([&] { return denoiser.advance(Deadline(seconds)); });
             const FitSummary& done = denoiser.summary();
             return py::make_tuple(finished, done.fits, done.unconverged, done.products,
                                   done.worst_gap, done.out_of_steps);
           })
      .def("blend_unfinished",
           [](Denoiser& denoiser) { without_gil([&] { denoiser.blend_unfinished(); }); });
  module.def("count_window_sizes", [](Index height, Index width) {
    return Denoiser::tap_counts({.height = height, .width = width, .entry_width = 1}).size();
  });
}

void bind_patches(py::module_& module) {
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

void bind(py::module_& module) {
  bind_signals(module);
  bind_patches(module);
}

const Submodule registered("denoising", Layer::family, bind);

}  // namespace linvex::binding::denoising
