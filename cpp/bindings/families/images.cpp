#include "../binding.hpp"
#include "linvex/denoising/image/dct_stage.hpp"
#include "linvex/denoising/image/group_stage.hpp"

namespace linvex::binding::images {

using image::Stage;

// The arrays are finite and contiguous, and alike in shape and in type: float32 or float64. The
// caller keeps them alive.
template <template <class> class Kind, class... Settings>
std::unique_ptr<Stage> make_stage(const py::array& noisy, const std::optional<py::array>& pilot,
                                  py::array estimate, Settings... settings) {
  const auto make = [&]<class Real>(Real* out) -> std::unique_ptr<Stage> {
    const image::Planes<Real> planes{static_cast<const Real*>(noisy.data()),
                                     pilot ? static_cast<const Real*>(pilot->data()) : nullptr,
                                     out,
                                     noisy.shape(0),
                                     noisy.shape(1),
                                     noisy.shape(2)};
    return std::make_unique<Kind<Real>>(planes, settings...);
  };
  void* out = estimate.mutable_data();
  if (noisy.itemsize() == sizeof(float)) return make(static_cast<float*>(out));
  return make(static_cast<double*>(out));
}

void bind(py::module_& module) {
  py::class_<Stage>(module, "Stage")
      .def("advance", [](Stage& stage, Index workers, double seconds) {
        return without_gil([&] { return stage.advance(workers, Deadline(seconds)); });
      });
  module.def("dct_stage", make_stage<image::DctStage, double>);
  module.def("group_stage", [](const py::array& noisy, const py::array& pilot, py::array estimate,
                               int side, int step, double ridge, Index top, Index left) {
    const image::GroupRule rule{.side = side, .step = step, .ridge = ridge};
    return make_stage<image::GroupStage>(noisy, pilot, estimate, rule, top, left);
  });
  module.def("holds_a_group", image::GroupStage<float>::holds_a_group);
  module.attr("search_window") = py::make_tuple(image::kWindowHeight, image::kWindowWidth);
}

const Submodule registered("images", Layer::family, bind);

}  // namespace linvex::binding::images
