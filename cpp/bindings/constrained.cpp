#include "binding.hpp"
#include "linvex/constrained/batch.hpp"
#include "linvex/constrained/patch_denoiser.hpp"
#include "linvex/constrained/stages.hpp"

namespace linvex::binding::constrained {

using namespace stages;
using Plan = Relay<RecoveryProblem>::Plan;
using OperatorHandle = std::shared_ptr<Operator>;
using NormHandle = std::shared_ptr<Norm>;

using Accuracy = std::pair<double, double>;

ProductAccuracy accuracy_of(Accuracy pair) { return {pair.first, pair.second}; }

struct PlanHandle {
  std::shared_ptr<const Plan> stages;
};

struct Solver {
  std::unique_ptr<RecoveryProblem> problem;
  Relay<RecoveryProblem> relay;
};

template <class Problem, class... Args>
std::unique_ptr<Solver> make_solver(const PlanHandle& plan, const std::optional<Doubles>& start,
                                    const Args&... args) {
  return without_gil([&] {
    auto problem = std::make_unique<Problem>(args...);
    if (start) problem->warm_start(view(*start));
    RecoveryProblem& held = *problem;
    return std::unique_ptr<Solver>(new Solver{std::move(problem), {held, plan.stages}});
  });
}

void bind_stages(py::module_& module) {
  py::class_<RecoveryStage>(module, "Stage").def("limited", [](RecoveryStage stage, Index budget) {
    stage.budget = budget;
    return stage;
  });
  py::class_<PlanHandle>(module, "Plan").def(py::init([](Plan plan) {
    return PlanHandle{std::make_shared<const Plan>(std::move(plan))};
  }));
  module.def("closed_form", closed_form);
  module.def("active_set", active_set);
  module.def("barrier", barrier);
  module.def("barrier_is_affordable", py::overload_cast<Index, Index, bool>(&Barrier::affordable));
  module.def("conjugate_flips", conjugate_flips);
  module.def("fista", fista);
  module.def("pdhg", pdhg);
  module.def("feasible_start", feasible_start);
  module.def("flips", from_feasible<Flips, double, double>);
  module.def("pagd", from_feasible<ProjectedAcceleratedGradient>);
  module.def("accelerated_cp", from_feasible<AcceleratedChambollePock>);
  module.def("proxcg", [](double beta, bool multiplier) {
    RecoveryStage stage = from_feasible<MinNormProxCg>(beta, multiplier);
    stage.patience = 20000;
    return stage;
  });
  module.def("csalsa", [](double penalty) { return guarded<CSalsa>(500, penalty); });
  module.def("newton", [] { return guarded<SemismoothNewton>(100); });
  module.def("working_set", [](Index most) { return guarded<ColumnGeneration>(200, most); });
}

void bind_solver(py::module_& module) {
  py::class_<Solver>(module, "Solver")
      .def("advance",
           [](Solver& solver, Index steps, double seconds) {
             without_gil([&] { solver.relay.advance(steps, Deadline(seconds)); });
             return to_tuple(solver.problem->report());
           })
      .def("certify",
           [](Solver& solver) {
             without_gil([&] { solver.problem->certify(); });
             return to_tuple(solver.problem->audited());
           })
      .def("audited", [](const Solver& solver) { return to_tuple(solver.problem->audited()); })
      .def("read", [](const Solver& solver) {
        Doubles x(solver.problem->matrix().cols()), dual(solver.problem->matrix().rows());
        const double residual = solver.problem->read(mutable_view(x), mutable_view(dual));
        return py::make_tuple(x, dual, residual, solver.relay.stage());
      });
  module.def("min_norm", [](OperatorHandle a, Accuracy accuracy, NormHandle norm, const Doubles& b,
                            Index width, double p, double eps, double tol, const PlanHandle& plan,
                            const std::optional<Doubles>& start) {
    return make_solver<MinNormProblem>(plan, start, a, accuracy_of(accuracy), norm,
                                       Fit(b.size() / width, width, p), view(b), eps, tol);
  });
  module.def("lasso", [](OperatorHandle a, Accuracy accuracy, NormHandle norm, const Doubles& b,
                         double penalty, double tol, const PlanHandle& plan,
                         const std::optional<Doubles>& start) {
    return make_solver<LassoProblem>(plan, start, a, accuracy_of(accuracy), norm, view(b), penalty,
                                     tol);
  });
}

void bind_batches(py::module_& module) {
  py::class_<BatchModel>(module, "BatchModel")
      .def(py::init([](OperatorHandle a, Accuracy accuracy, NormHandle norm, Index width, double p,
                       const PlanHandle& plan, const PlanHandle& exact_plan, bool share_gram,
                       double tol, Index max_iter) {
        const Index count = a->rows() / width;
        BatchModel model{a,
                         accuracy_of(accuracy),
                         norm,
                         {Fit(count, width, p), plan.stages},
                         {Fit(count, width, 2), exact_plan.stages},
                         nullptr,
                         tol,
                         max_iter};
        if (share_gram) {
          const auto l1 = std::dynamic_pointer_cast<const L1Norm>(norm);
          model.gram = without_gil([&] { return std::make_shared<const SharedGram>(*a, l1); });
        }
        return model;
      }));
  // The caller keeps every array alive; `numbers` and `counts` hold one field to a row.
  py::class_<Batch>(module, "Batch")
      .def(py::init([](const BatchModel& model, const Doubles& b, const Doubles& eps, Doubles x,
                       Doubles dual, Doubles numbers, Integers counts, Index workers) {
        const BatchData data{b.shape(0),
                             b.shape(1),
                             x.shape(1),
                             b.data(),
                             eps.data(),
                             x.mutable_data(),
                             dual.mutable_data(),
                             numbers.mutable_data(0),
                             numbers.mutable_data(1),
                             numbers.mutable_data(2),
                             counts.mutable_data(0),
                             counts.mutable_data(1),
                             counts.mutable_data(2),
                             counts.mutable_data(3)};
        return std::make_unique<Batch>(model, data, workers);
      }))
      .def("advance",
           [](Batch& batch, double seconds) {
             return without_gil([&] { return batch.advance(Deadline(seconds)); });
           })
      .def("certify", [](Batch& batch) { without_gil([&] { batch.certify(); }); });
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
  bind_stages(module);
  bind_solver(module);
  bind_batches(module);
  module.def("line_search", [](const Doubles& b, const Doubles& r, const Doubles& v, double eps) {
    const Move move = exact_line_search(view(b), view(r), view(v), eps, view(r).dot(view(v)));
    return py::make_tuple(move.gamma, move.delta);
  });
}

const Submodule registered("constrained", Layer::family, bind);

}  // namespace linvex::binding::constrained
