#include "../binding.hpp"
#include "linvex/denoising/denoiser.hpp"
#include "linvex/filtering/first_order/dense_filters.hpp"
#include "linvex/filtering/first_order/paper_methods.hpp"
#include "linvex/filtering/noise/noise_level.hpp"
#include "linvex/methods/relay.hpp"
#include "stepping.hpp"

namespace linvex::binding::filtering {

using Plan = Relay<FilterProblem>::Plan;

// `option` is the most bins of a working set, FISTA's restart, or whether the set-up is l1.
Stage<FilterProblem> stage_named(const std::string& name, Index option) {
  const auto start = [=](FilterProblem& problem) -> std::unique_ptr<Stepper> {
    if (name == "closed-form") return std::make_unique<ZeroFilter>(problem);
    if (name == "working-set") {
      if (problem.objective().uniform)
        return std::make_unique<UniformFitWorkingSet>(problem, option);
      return std::make_unique<LeastSquaresWorkingSet>(problem, option);
    }
    Vector g(problem.matrix().cols());
    problem.test_zero_filter(g);
    if (name == "fgm") return std::make_unique<FastGradient>(problem, option);
    if (name == "mirror-prox") return std::make_unique<MirrorProx>(problem, option);
    return std::make_unique<DenseFilterMethod>(problem, option);
  };
  return {start, 5000};
}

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

Regulariser regulariser(int kind, double size) { return {Regulariser::Kind(kind), size}; }

std::shared_ptr<FilterOperator> filter_on(const Doubles& y, Index width) {
  auto filter = std::make_shared<FilterOperator>(
      std::make_shared<WindowShape>(1, (y.size() / width + 1) / 2, width));
  filter->load(y.data(), 0);
  return filter;
}

void bind_filters(py::module_& module) {
  bind_solver<Solver>(module, "Solver")
      .def(py::init([](const Doubles& y, Index width, Index delay, bool uniform, int kind,
                       double size, double tol, double sigma,
                       const std::vector<std::pair<std::string, Index>>& stages) {
        Plan plan;
        for (const auto& [name, option] : stages) plan.push_back(stage_named(name, option));
        const FilterObjective objective{uniform, regulariser(kind, size)};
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

void bind_denoising(py::module_& module) {
  // Signals come as (count, height, doubles in a line). The caller keeps both arrays alive.
  const auto shape_of = [](const Doubles& signals, Index width) {
    return SignalShape{signals.shape(1), signals.shape(2) / width, width};
  };
  py::class_<Denoiser>(module, "Denoiser")
      .def(py::init([=](const Doubles& data, Doubles changes, Index width, double tol,
                        Index max_iter, bool working_sets, Index workers) {
        return std::make_unique<Denoiser>(data.data(), changes.mutable_data(), data.shape(0),
                                          shape_of(data, width),
                                          FitRule{tol, max_iter, working_sets}, workers);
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
    return Denoiser::tap_counts({height, width, 1}).size();
  });
  module.def("noise_levels", [=](const Doubles& data, Index width, Index workers) {
    const SignalShape shape = shape_of(data, width);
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
  bind_denoising(module);
}

const Submodule registered("filtering", Layer::family, bind);

}  // namespace linvex::binding::filtering
