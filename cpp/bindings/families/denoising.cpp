#include "../binding.hpp"
#include "linvex/denoising/causal/causal_denoiser.hpp"
#include "linvex/denoising/denoiser.hpp"
#include "linvex/denoising/patch_denoiser.hpp"

namespace linvex::binding::denoising {

// The fields of linvex._denoising.series.solver.Summary.
template <class Native>
py::tuple advance(Native& denoiser, double seconds) {
  const Index finished = without_gil([&] { return denoiser.advance(Deadline(seconds)); });
  const FitSummary& done = denoiser.summary();
  return py::make_tuple(finished, done.fits, done.unconverged, done.products, done.worst_gap,
                        done.out_of_steps);
}

// Signals come as (count, height, doubles in a line). The caller keeps the arrays alive.
void bind_signals(py::module_& module) {
  py::class_<FitRule>(module, "FitRule")
      .def(py::init([](double tol, Index max_iter, bool working_sets) {
             return FitRule{.tol = tol, .max_iter = max_iter, .working_sets = working_sets};
           }),
           py::kw_only(), py::arg("tol"), py::arg("max_iter"), py::arg("working_sets"));
  py::class_<Denoiser>(module, "Denoiser")
      .def(py::init([](const Doubles& data, Index width, const Doubles& whiteners,
                       const Doubles& quietest, Doubles changes, Doubles variances,
                       const std::vector<Doubles>& lowpasses, FitRule rule, Index workers) {
        const Denoiser::Batch batch{.count = data.shape(0),
                                    .shape = {data.shape(1), data.shape(2) / width, width},
                                    .data = data.data(),
                                    .whiteners = whiteners.data(),
                                    .whitener_doubles = whiteners.shape(1),
                                    .quietest = quietest.data(),
                                    .changes = changes.mutable_data(),
                                    .variances = variances.mutable_data()};
        std::vector<Vector> wavelets;
        for (const Doubles& lowpass : lowpasses) wavelets.emplace_back(view(lowpass));
        return std::make_unique<Denoiser>(batch, std::move(wavelets), rule, workers);
      }))
      .def("advance", advance<Denoiser>)
      .def("blend_unfinished",
           [](Denoiser& denoiser) { without_gil([&] { denoiser.blend_unfinished(); }); });
  module.def("count_tasks", [](Index height, Index width) {
    return Denoiser::count_tasks({.height = height, .width = width, .entry_width = 1});
  });
}

// Signals come as (count, doubles), and each begins at its own entry of `starts`.
template <class Scalar>
void bind_causal(py::module_& module, const char* name) {
  using Native = series::CausalDenoiser<Scalar>;
  py::class_<Native>(module, name)
      .def(py::init([](const Doubles& data, const py::array_t<bool, py::array::c_style>& observed,
                       const Integers& starts, Doubles estimates, Doubles sigmas, bool outliers,
                       FitRule rule, Index workers) {
        std::vector<series::CausalSignal> signals;
        for (Index i = 0; i < starts.size(); ++i) {
          const Index start = starts.at(i), offset = start * series::kEntryWidth<Scalar>;
          signals.push_back({.length = observed.shape(1) - start,
                             .data = data.data(i, offset),
                             .observed = observed.data(i, start),
                             .estimates = estimates.mutable_data(i, offset),
                             .sigma = sigmas.mutable_data(i)});
        }
        return std::make_unique<Native>(std::move(signals), outliers, rule, workers);
      }))
      .def("advance", advance<Native>);
}

template <class Scalar>
py::tuple autoregression(const Doubles& y, Index order) {
  series::Autoregression<Scalar> model(series::as_samples<Scalar>(y.data(), y.size()));
  without_gil([&] { model.raise_to(order); });
  return py::make_tuple(to_array(series::as_doubles(model.filter())), model.variance());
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
  bind_causal<double>(module, "RealCausalDenoiser");
  bind_causal<Complex>(module, "ComplexCausalDenoiser");
  module.def("autoregression", [](const Doubles& y, Index width, Index order) {
    return width == 1 ? autoregression<double>(y, order) : autoregression<Complex>(y, order);
  });
  bind_patches(module);
}

const Submodule registered("denoising", Layer::family, bind);

}  // namespace linvex::binding::denoising
