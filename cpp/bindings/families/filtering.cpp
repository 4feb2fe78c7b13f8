#include "../binding.hpp"
#include "linvex/filtering/noise/noise_level.hpp"
#include "linvex/filtering/stages.hpp"
#include "linvex/runtime/threads/tasks.hpp"
#include "stepping.hpp"

namespace linvex::binding::filtering {

using Plan = Relay<FilterProblem>::Plan;

struct Solver {
  FilterProblem problem;
  Relay<FilterProblem> relay;

  Solver(In y, Index width, Index delay, FilterObjective objective, double tol, double sigma,
         Plan plan)
      : problem(y, width, delay, objective, tol, sigma),
        relay(problem, std::make_shared<const Plan>(std::move(plan))) {}

  Progress advance(Index steps, const Deadline& deadline) { return relay.advance(steps, deadline); }
  void publish() { relay.publish(); }
  Progress certify() {
    problem.certify();
    return problem.progress;
  }
};

std::shared_ptr<FilterOperator> filter_on(const Doubles& y, Index width) {
  auto filter = std::make_shared<FilterOperator>(
      std::make_shared<WindowShape>(1, (y.size() / width + 1) / 2, width));
  filter->load(y.data(), 0);
  return filter;
}

void bind_filters(py::module_& module) {
  const FilterStage defaults;
  py::class_<FilterStage>(module, "Stage")
      .def(py::init<std::string, Index, bool, bool>(), py::arg("name"), py::kw_only(),
           py::arg("most_bins") = defaults.most_bins, py::arg("restart") = defaults.restart,
           py::arg("l1_setup") = defaults.l1_setup)
      .def_readonly("name", &FilterStage::name)
      .def_readonly("l1_setup", &FilterStage::l1_setup);
  bind_solver<Solver>(module, "Solver")
      .def(py::init([](const Doubles& y, Index width, Index delay, bool uniform, int kind,
                       double size, double tol, double sigma,
                       const std::vector<FilterStage>& stages) {
        const Plan plan = filter_plan(stages);
        const FilterObjective objective{.uniform = uniform, .psi = {Regulariser::Kind(kind), size}};
        return without_gil([&] {
          return std::make_unique<Driven<Solver>>(view(y), width, delay, objective, tol, sigma,
                                                  plan);
        });
      }))
      .def("costs",
           [](const Driven<Solver>& solver) {
             const auto& ledger = solver.problem.ledger();
             return std::pair(ledger.worth().cost, ledger.bound());
           })
      .def("read", [](const Driven<Solver>& solver) {
        const FilterProblem& problem = solver.problem;
        const FilterPoint& point = problem.ledger().point();
        Doubles taps(point.output.size());
        problem.spectrum().adjoint(point.u, mutable_view(taps));
        const std::vector<Complex> witness = problem.unfolded_witness();
        const ConstVectorView dual(reinterpret_cast<const double*>(witness.data()),
                                   2 * std::ssize(witness));
        return py::make_tuple(to_array(point.output), taps, to_array(dual), point.residual,
                              solver.relay.stage());
      });
  // A = F T F^H, and its entries and Gram entries, in the coordinates of a Spectrum.
  module.def("operator", [](const Doubles& y, Index width) -> std::shared_ptr<Operator> {
    return std::make_shared<SpectralFilterOperator>(filter_on(y, width));
  });
  module.def("entries", [](const Doubles& y, Index width, const Integers& chosen) {
    const auto filter = filter_on(y, width);
    const CauchyKernel kernel(filter->spectrum().taps());
    FilterEntries entries(*filter, kernel);
    entries.prepare_gram(*filter);
    const Indices bins = to_indices(chosen);
    Matrix gram;
    entries.extend_gram(bins, gram);
    return py::make_tuple(matrix_to_array(entries.block(bins, bins)), matrix_to_array(gram));
  });
}

void bind_noise(py::module_& module) {
  // Signals come as (count, height, doubles in a line).
  module.def("noise_levels", [](const Doubles& data, Index width, Index workers) {
    const SignalShape shape{data.shape(1), data.shape(2) / width, width};
    const Indices sides = NoiseLevel::sides(shape);
    Matrix levels(sides.size(), data.shape(0));
    without_gil([&] {
      run_in_parallel(0, levels.size(), workers, Deadline(kInfinity), [&](Index i) {
        const NoiseLevel signal(data.data() + i / levels.rows() * shape.doubles(), shape);
        levels.data()[i] = signal.at(sides[i % levels.rows()]);
      });
    });
    return matrix_to_array(levels);
  });
}

void bind(py::module_& module) {
  bind_filters(module);
  bind_noise(module);
}

const Submodule registered("filtering", Layer::family, bind);

}  // namespace linvex::binding::filtering
