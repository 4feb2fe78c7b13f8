#include "../binding.hpp"
#include "linvex/minimax/bundle.hpp"
#include "linvex/minimax/recovery/admm.hpp"
#include "linvex/minimax/recovery/ridge_start.hpp"
#include "linvex/runtime/threads/tasks.hpp"

namespace linvex::binding::minimax {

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

// Returns the signals, the contrasts, the residuals, their roundings, and the rows that are open.
py::tuple first_step(const RidgeStart& start, const Doubles& observations, bool exact,
                     Index workers) {
  constexpr Index kChunk = 64;  // observations that share a pass over the matrices
  const Index count = observations.shape(0);
  if (observations.shape(1) != start.n_observed()) throw py::value_error("rows of a wrong length");
  Doubles signals({count, start.n()}), contrasts({count, start.n_contrasts()});
  Doubles residuals(count), roundings(count);
  const auto is_open = std::make_unique<bool[]>(count);
  const RidgeStart::Outputs outputs{signals.mutable_data(), contrasts.mutable_data(),
                                    residuals.mutable_data(), roundings.mutable_data(),
                                    is_open.get()};
  without_gil([&] {
    run_in_parallel(0, (count + kChunk - 1) / kChunk, workers, Deadline(kInfinity), [&](Index i) {
      Interrupt::poll();
      start(observations.data(), i * kChunk, std::min(kChunk, count - i * kChunk), exact, outputs);
    });
  });
  Integers open(std::count(is_open.get(), is_open.get() + count, true));
  for (Index i = 0, k = 0; i < count; ++i) {
    if (is_open[i]) open.mutable_data()[k++] = i;
  }
  return py::make_tuple(signals, contrasts, residuals, roundings, open);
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
      .def(py::init([](const Columns& d, const design::Forms& signals, const Doubles& curvatures) {
        return RecoveryModel(matrix_view(d), signals, view(curvatures));
      }));
  py::class_<RidgeStart>(module, "RidgeStart")
      .def(py::init([](const Columns& h, const Columns& d, const Columns& ridge,
                       const design::Forms& signals, const Doubles& centre_image, double rounding) {
        return without_gil([&] {
          return RidgeStart(matrix_view(h), matrix_view(d), matrix_view(ridge), signals,
                            view(centre_image), rounding);
        });
      }))
      .def("__call__", first_step);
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
