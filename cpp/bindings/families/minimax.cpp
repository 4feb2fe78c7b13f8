#include "../binding.hpp"
#include "linvex/minimax/bundle.hpp"
#include "linvex/minimax/recovery.hpp"
#include "linvex/runtime/threads/tasks.hpp"

namespace linvex::binding::minimax {

using Ranges = std::vector<std::pair<Index, double>>;  // the size and the exponent of each block

py::tuple solve_bundle(const SupportFunction& psi, const Doubles& offsets, const Columns& slopes,
                       const Integers& piece_of, const Doubles& lower, const Doubles& upper,
                       bool simplex, bool ball, const Doubles& centre, const Doubles& metric,
                       std::optional<double> level, double tol) {
  const Bundle bundle{view(offsets), matrix_view(slopes), to_indices(piece_of)};
  const BundleDomain domain{
      .lower = view(lower), .upper = view(upper), .simplex = simplex, .ball = ball};
  const ProxTerm prox{.centre = view(centre), .weights = view(metric), .level = level.value_or(0)};
  Vector weights;
  const Vector y = without_gil([&] {
    return BundleSystem(bundle, domain, psi, level ? &prox : nullptr, prox.centre)
        .solve(tol, weights);
  });
  return py::make_tuple(to_array(y), to_array(weights));
}

void bind_recovery(py::module_& module) {
  module.attr("FIRST_PENALTY") = RecoveryChunk::kFirstPenalty;
  module.def("verdicts", [](const Doubles& residuals, const Doubles& bounds, double tol) {
    Integers states(residuals.size());
    for (Index i = 0; i < states.size(); ++i)
      states.mutable_data()[i] =
          Index(recovery_verdict(residuals.data()[i], bounds.data()[i], tol));
    return states;
  });
  py::class_<RecoveryModel>(module, "RecoveryModel")
      .def(py::init([](const Columns& d, const Columns& rows, const Doubles& curvatures,
                       const Integers& row_of, const Doubles& factors, const Integers& form_of,
                       const Ranges& ranges) {
        Index forms = 0;
        std::vector<std::pair<Index, NormPtr>> norms;
        for (const auto& [size, p] : ranges) {
          forms += size;
          norms.emplace_back(size, make_lp_norm(size, 1, 2 * p));
        }
        return RecoveryModel{.d = matrix_view(d),
                             .rows = matrix_view(rows),
                             .curvatures = view(curvatures),
                             .row_of = to_indices(row_of),
                             .factors = view(factors),
                             .forms = Blocks(forms, to_indices(form_of)),
                             .ranges = norms};
      }));
  // The caller keeps the model and the arrays alive.
  using Recovery = Jobs<RecoveryChunk>;
  py::class_<Recovery>(module, "Recovery")
      .def(py::init([](const RecoveryModel& model, const Doubles& c, const Doubles& rounding,
                       Doubles x, Doubles residual, Doubles lower_bound, Integers iterations,
                       Index chunk, double tol, Index max_iter, Index workers) {
        const RecoveryData data{.c = c.data(),
                                .rounding = rounding.data(),
                                .x = x.mutable_data(),
                                .residual = residual.mutable_data(),
                                .lower_bound = lower_bound.mutable_data(),
                                .iterations = iterations.mutable_data()};
        const Index count = c.shape(0);
        return std::make_unique<Recovery>(
            (count + chunk - 1) / chunk, workers, [=, &model](Index i) {
              return std::make_unique<RecoveryChunk>(
                  model, data, i * chunk, std::min((i + 1) * chunk, count), tol, max_iter);
            });
      }))
      .def("advance", [](Recovery& jobs, double seconds) {
        return without_gil([&] { return jobs.advance(Deadline(seconds)); });
      });
}

void bind(py::module_& module) {
  py::class_<SupportFunction>(module, "SupportFunction")
      .def(py::init())
      .def("solve_bundle", solve_bundle);
  bind_recovery(module);
}

const Submodule registered("minimax", Layer::family, bind);

}  // namespace linvex::binding::minimax
