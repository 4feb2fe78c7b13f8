#include "../binding.hpp"
#include "linvex/constrained/analysis/methods/denoising.hpp"
#include "linvex/constrained/analysis/methods/line.hpp"
#include "linvex/constrained/analysis/methods/search.hpp"
#include "linvex/constrained/analysis/methods/splitting.hpp"
#include "linvex/constrained/analysis/metrics/banded.hpp"
#include "linvex/constrained/analysis/metrics/bases.hpp"

namespace linvex::binding::priors {

using namespace linvex::analysis;
using OperatorHandle = std::shared_ptr<Operator>;
using TermHandle = std::shared_ptr<Term>;
using MetricHandle = std::shared_ptr<Metric>;

Vector vector_of(const Doubles& array) { return view(array); }

std::vector<Vector> vectors_of(const std::vector<Doubles>& arrays) {
  std::vector<Vector> vectors;
  for (const Doubles& array : arrays) vectors.push_back(vector_of(array));
  return vectors;
}

// A problem with all that it refers to.
struct Held {
  std::shared_ptr<Model> model;
  Doubles b;
  Problem problem;

  Held(std::shared_ptr<Model> shared, Doubles target, Goal goal)
      : model(std::move(shared)), b(std::move(target)), problem(*model, view(b), goal) {}

  const TotalVariation& only_term() const {
    return dynamic_cast<const TotalVariation&>(*problem.terms.at(0));
  }
};

// Python keeps the problem alive for as long as any of its methods.
struct Method {
  std::unique_ptr<Stepper> stepper;
};

template <class Make>
Method method(Make make) {
  return {without_gil(make)};
}

template <class Kind>
TermHandle make_term(OperatorHandle d, std::shared_ptr<Norm> norm, double weight, double gain) {
  return std::make_shared<Kind>(d, norm, weight, d->rows(), gain);
}

void bind_terms(py::module_& module) {
  py::class_<Term, TermHandle>(module, "Term").def("reach", &Term::reach);
  module.def("norm_term", make_term<NormTerm>);
  module.def("plain_term", make_term<PlainTerm>);
  module.def(
      "total_variation",
      [](const Indices& shape, const Indices& axes, double weight, bool isotropic) -> TermHandle {
        return std::make_shared<TotalVariation>(Grid(shape, axes, isotropic), weight);
      },
      py::arg("shape"), py::arg("axes"), py::arg("weight"), py::arg("isotropic"));
}

void bind_metrics(py::module_& module) {
  py::class_<Metric, MetricHandle>(module, "Metric");
  module.def("cosine_basis", [](const Indices& shape, const Indices& axes) -> OperatorHandle {
    return std::make_shared<CosineBasis>(shape, axes);
  });
  module.def("half_fourier_basis", [](const Indices& shape) -> OperatorHandle {
    return std::make_shared<HalfFourierBasis>(shape);
  });
  module.def(
      "diagonal_metric",
      [](OperatorHandle basis, Index size, const std::vector<Doubles>& parts) -> MetricHandle {
        return std::make_shared<DiagonalMetric>(basis, size, vectors_of(parts));
      });
  module.def("banded_metric",
             [](const Integers& order, const std::vector<Columns>& bands) -> MetricHandle {
               std::vector<Matrix> parts;
               for (const Columns& band : bands) parts.emplace_back(matrix_view(band));
               return std::make_shared<BandedMetric>(to_indices(order), std::move(parts));
             });
  py::class_<Repair, std::shared_ptr<Repair>>(module, "Repair")
      .def(py::init([](const Metric& metric, const Steps& shares, const Columns& basis,
                       const Columns& images, const Columns& correlations) {
        Repair::NullSpace null{matrix_view(basis), matrix_view(images), matrix_view(correlations)};
        return without_gil(
            [&] { return std::make_shared<Repair>(metric, shares, std::move(null)); });
      }));
}

// An array that owns v, times `factor`; zeros if v is empty.
Doubles array_of(Vector v, Index size, double factor) {
  if (v.size() == 0) v.setZero(size);
  if (factor != 1) v *= factor;
  auto owned = std::make_unique<Vector>(std::move(v));
  const py::capsule owner(owned.get(), [](void* pointer) {
    const std::unique_ptr<Vector> dropped(static_cast<Vector*>(pointer));
    Spares::keep(std::move(*dropped));
  });
  return Doubles(size, owned.release()->data(), owner);
}

py::tuple read(Held& held, double x_unit, double r_unit, const std::vector<double>& z_units,
               bool last) {
  Problem& problem = held.problem;
  const auto& ledger = problem.ledger();
  auto [x, witness] = last ? problem.release() : std::pair(ledger.point(), ledger.witness());
  witness.z.resize(problem.terms.size());
  py::list z;
  for (std::size_t k = 0; k < problem.terms.size(); ++k) {
    z.append(array_of(std::move(witness.z[k]), problem.terms[k]->rows, z_units.at(k)));
  }
  return py::make_tuple(array_of(std::move(x), problem.a.cols(), x_unit),
                        array_of(std::move(witness.r), problem.a.rows(), r_unit), z,
                        ledger.worth().violation);
}

void bind_problem(py::module_& module) {
  py::class_<Model, std::shared_ptr<Model>>(module, "Model")
      .def(py::init([](OperatorHandle a, double precision, double gain,
                       const std::vector<TermHandle>& terms, const Doubles& low,
                       const Doubles& high, double ridge, Index width, bool is_identity) {
        const Box box(view(low), view(high), ridge);
        return Model{a, {precision, gain}, {terms.begin(), terms.end()}, box, width, is_identity};
      }));
  py::class_<Held>(module, "Problem")
      .def(py::init(
          [](std::shared_ptr<Model> model, const Doubles& b, double p, double eps, double penalty,
             double tol) { return std::make_unique<Held>(model, b, Goal{p, eps, penalty, tol}); }))
      .def("enter_point",
           [](Held& held, const Doubles& x) {
             without_gil([&] { held.problem.enter_point(view(x)); });
           })
      .def("enter_witness",
           [](Held& held, const Doubles& r, const std::vector<Doubles>& z) {
             Witness witness{view(r), vectors_of(z), {}};
             without_gil([&] { held.problem.enter_witness(std::move(witness)); });
           })
      .def("enter_infeasibility",
           [](Held& held, const Doubles& r, const Doubles& nearest) {
             without_gil([&] { held.problem.enter_infeasibility(view(r), view(nearest)); });
           })
      .def("certify", [](Held& held) { without_gil([&] { held.problem.certify(); }); })
      .def("resume", [](Held& held) { held.problem.progress.state = State::running; })
      .def("count_step", [](Held& held) { ++held.problem.progress.iterations; })
      .def("stall", [](Held& held) { held.problem.progress.state = State::stalled; })
      .def("has_point", [](const Held& held) { return held.problem.ledger().point().size() > 0; })
      .def("progress", [](const Held& held) { return to_tuple(held.problem.progress); })
      .def("audited",
           [](const Held& held) {
             Progress audited = held.problem.progress;
             audited.objective = held.problem.ledger().worth().cost;
             audited.lower_bound = held.problem.ledger().bound();
             return to_tuple(audited);
           })
      .def("read", read, py::arg("x_unit"), py::arg("r_unit"), py::arg("z_units"),
           py::arg("last") = false);
}

void bind_methods(py::module_& module) {
  using Owned = std::unique_ptr<Stepper>;
  py::class_<Method>(module, "Method")
      .def("advance",
           [](Method& self, Index steps, double seconds) {
             without_gil([&] { self.stepper->advance(steps, Deadline(seconds)); });
           })
      .def("publish", [](Method& self) { without_gil([&] { self.stepper->publish(); }); });
  module.def("splitting", [](Held& held, const Metric& metric, std::shared_ptr<Repair> repair,
                             const Doubles& gains, const Doubles& coordinates, double unexplained,
                             const Doubles& flat, const Doubles& start) {
    std::optional<Folding> folding;
    if (gains.size() > 0) folding = {view(gains), view(coordinates), unexplained};
    return method([&]() -> Owned {
      return std::make_unique<Splitting>(held.problem, metric, std::move(folding), repair,
                                         view(flat), view(start));
    });
  });
  module.def("denoising", [](Held& held, int bits) {
    return method([&]() -> Owned {
      if (bits == 32) return std::make_unique<Denoising<float>>(held.problem, held.only_term());
      return std::make_unique<Denoising<double>>(held.problem, held.only_term());
    });
  });
  module.def("exact_line", [](Held& held) {
    return method([&]() -> Owned {
      return std::make_unique<ExactLine>(held.problem, held.only_term().weight);
    });
  });
  module.def("search", [](Held& held) {
    return method([&]() -> Owned { return std::make_unique<Search>(held.problem); });
  });
}

void bind(py::module_& module) {
  bind_terms(module);
  bind_metrics(module);
  bind_problem(module);
  bind_methods(module);
}

const Submodule registered("analysis", Layer::family, bind);

}  // namespace linvex::binding::priors
