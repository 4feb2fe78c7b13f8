// The dense design of estimators. A 1-D array stands for a diagonal matrix.
#include "../binding.hpp"
#include "linvex/minimax/design/audit.hpp"
#include "linvex/minimax/design/barrier_newton.hpp"

namespace linvex::binding::estimator_design {

namespace core = linvex::design;
using core::Compact;
using core::Forms;

template <class Type>
using Shared = py::class_<Type, std::shared_ptr<Type>>;

Compact compact(const Columns& a) {
  const bool is_diagonal = a.ndim() == 1;
  return {Eigen::Map<const Matrix>(a.data(), a.shape(0), is_diagonal ? 1 : a.shape(1)),
          is_diagonal};
}

py::object from_compact(const Compact& a) {
  return a.is_diagonal ? py::object(to_array(a.diagonal())) : matrix_to_array(a.entries);
}

// The weights come in compressed rows, one for each form.
Forms make_forms(const Doubles& entries, const Integers& rows, const Integers& starts,
                 bool diagonal, const Columns& factor, const core::Ranges& ranges) {
  const Index count = starts.size() - 1, height = factor.shape(0) + diagonal * factor.shape(1);
  const Index *row = rows.data(), *start = starts.data();
  SparseColumns columns{Indices(height + 1, 0), Indices(start[count]),
                        std::vector<double>(start[count])};
  for (Index e = 0; e < start[count]; ++e) ++columns.starts.at(row[e] + 1);
  std::partial_sum(columns.starts.begin(), columns.starts.end(), columns.starts.begin());
  Indices next = columns.starts;
  for (Index k = 0; k < count; ++k) {
    for (Index e = start[k]; e < start[k + 1]; ++e) {
      const Index place = next[row[e]]++;
      columns.rows[place] = k;
      columns.entries[place] = entries.data()[e];
    }
  }
  return {{std::move(columns), count}, diagonal, matrix_view(factor), ranges};
}

template <auto method>
py::object of_multipliers(const Forms& forms, const Doubles& multipliers) {
  return from_compact(without_gil([&] { return (forms.*method)(view(multipliers)); }));
}

template <auto hessian>
Columns hessian_of(const Forms& forms, const Columns& rows, const Doubles& w, const Doubles& v,
                   double e) {
  return matrix_to_array(hessian(forms.weights(), matrix_view(rows), {view(w), view(v), e}));
}

void bind_algebra(py::module_& module) {
  py::register_exception<core::Breakdown>(module, "Breakdown",
                                          py::module_::import("numpy.linalg").attr("LinAlgError"));
  module.attr("ROUNDING") = core::kRounding;
  module.attr("LEAST_EIGENVALUE") = core::kLeastEigenvalue;
  module.def("uncertainty", core::uncertainty);
  module.def("reach", [](const Columns& lower) {
    return to_array(without_gil([&] { return core::reach(compact(lower)); }));
  });
  module.def("cancellation", [](const Columns& lower) {
    return without_gil([&] { return core::cancellation(compact(lower)); });
  });
  module.def("squared_singular_values", [](const Columns& a) {
    return to_array(without_gil([&] { return core::squared_singular_values(matrix_view(a)); }));
  });
  module.def("product_rounding", [](const Columns& a, const Columns& h, const Doubles& inputs,
                                    const Doubles& outputs) {
    return core::product_rounding(matrix_view(a), matrix_view(h), view(inputs), view(outputs));
  });
  py::class_<Forms>(module, "Forms")
      .def(py::init(&make_forms))
      .def_property_readonly("count", &Forms::count)
      .def("traces", [](const Forms& forms) { return to_array(forms.traces()); })
      .def("balanced", [](const Forms& forms) { return to_array(forms.balanced()); })
      .def("support", [](const Forms& forms, const Doubles& y) { return forms.support(view(y)); })
      .def("size", [](const Forms& forms, const Doubles& v) { return forms.size(view(v)); })
      .def("on_rows", [](const Forms& forms,
                         const Doubles& y) { return to_array(forms.weights().on_rows(view(y))); })
      .def("mix", of_multipliers<&Forms::mix>)
      .def("root", of_multipliers<&Forms::root>)
      .def("squared_gauges",
           [](const Forms& forms, const Columns& x) {
             return to_array(
                 without_gil([&] { return forms.sizes_at(forms.rows(matrix_view(x))); }));
           })
      .def("diagonals",
           [](const Forms& forms) { return matrix_to_array(forms.weights().values(forms.rows())); })
      .def("in_basis",
           [](const Forms& forms, const Columns& basis) {
             return without_gil([&] { return forms.in_basis(matrix_view(basis)); });
           })
      .def("reduced",
           [](const Forms& forms) {
             Indices owners;
             return forms.reduced(owners);
           })
      .def("exact_hessian", hessian_of<core::exact_hessian>)
      .def("shared_hessian", hessian_of<core::shared_hessian<double>>)
      .def("rough_hessian", hessian_of<core::shared_hessian<float>>);
}

void bind_price(py::module_& module) {
  using core::Price;
  py::class_<Price>(module, "Price")
      .def(py::init<std::optional<double>>())
      .def_property_readonly("is_tail", &Price::is_tail)
      .def_property_readonly("log_odds", &Price::log_odds)
      .def_property_readonly("heaviest", &Price::heaviest)
      .def("cost",
           [](const Price& price, const Doubles& theta, const Doubles& counts) {
             return without_gil([&] { return price.cost(view(theta), view(counts)); });
           })
      .def("chernoff",
           [](const Price& price, const Doubles& theta, const Doubles& counts, double bias) {
             return without_gil([&] { return price.chernoff(view(theta), view(counts), bias); });
           })
      .def("weights", [](const Price& price, const Doubles& theta) {
        return to_array(price.weights(view(theta)));
      });
}

void bind_task(py::module_& module) {
  using core::Coordinates, core::Design, core::Feasible, core::Task;
  Shared<Design>(module, "Design")
      .def(
          py::init([](const Columns& a, const Columns& b, const Forms& signals, const Forms& loss) {
            return Design{matrix_view(a), compact(b), signals, loss};
          }))
      .def_property_readonly("A", [](const Design& design) { return matrix_to_array(design.a); })
      .def_property_readonly("B", [](const Design& design) { return from_compact(design.b); })
      .def_readonly("signals", &Design::signals)
      .def_readonly("loss", &Design::loss)
      .def("signal_to_noise", [](const Design& design) {
        return without_gil([&] { return design.signal_to_noise(); });
      });
  py::class_<Feasible>(module, "Feasible")
      .def_readonly("risk", &Feasible::risk)
      .def_property_readonly("is_blind",
                             [](const Feasible& point) { return !point.factor.size(); });
  Shared<Task>(module, "Task")
      .def(py::init([](const Columns& a, const Columns& b, const Forms& signals, const Forms& loss,
                       const std::optional<Doubles>& centre, double sigma,
                       std::optional<double> chi, double condition, const core::Price& price) {
        return Task(matrix_view(a), compact(b), signals, loss,
                    centre ? view(*centre) : ConstVectorView(nullptr, 0),
                    {.sigma = sigma, .chi = chi, .condition = condition, .price = price});
      }))
      .def_property_readonly("design", &Task::design)
      .def("risk", &Task::risk)
      .def("blind", &Task::blind)
      .def("has_selection", [](const Task& task) { return task.selection().has_value(); })
      .def("multipliers",
           [](const Task& task, const Feasible& point) {
             const auto [lam, mu] = task.multipliers(point);
             return py::make_tuple(to_array(lam), to_array(mu));
           })
      .def("matrices", [](const Task& task, const Feasible& point) {
        const Columns contrast = matrix_to_array(task.contrast(point));
        return py::make_tuple(contrast, matrix_to_array(task.factor(point)));
      });
  module.attr("SHARE_OF_DELTA") = Coordinates::kShareOfDelta;
  Shared<Coordinates>(module, "Coordinates")
      .def(py::init([](std::shared_ptr<Design> design) { return Coordinates{design}; }))
      .def(py::init([](std::shared_ptr<Design> design, const Columns& left, double defect,
                       double excess, double stretch, double shortfall) {
        return Coordinates{design, matrix_view(left), defect, excess, stretch, shortfall};
      }));
}

void bind_methods(py::module_& module) {
  using core::Audit, core::BarrierNewton, core::Cut, core::Point, core::Reduced;
  Shared<Cut>(module, "Cut");
  Shared<Point>(module, "Point")
      .def_readonly("value", &Point::value)
      .def_property_readonly("y", [](const Point& point) { return to_array(point.y); })
      .def("minorants", [](const Point& point) {
        return py::make_tuple(to_array(point.theta), to_array(point.b), matrix_to_array(point.d));
      });
  Shared<Reduced>(module, "Reduced")
      .def(py::init([](std::shared_ptr<core::Coordinates> coordinates, const core::Price& price,
                       double delta) {
        return without_gil([&] { return std::make_shared<Reduced>(coordinates, price, delta); });
      }))
      .def_property_readonly("psi", &Reduced::psi)
      .def_property_readonly("n_decompositions", &Reduced::n_decompositions)
      .def_property_readonly("best", &Reduced::best)
      .def_property_readonly("lower", &Reduced::lower)
      .def_property_readonly("gap", &Reduced::gap)
      .def("read",
           [](const Reduced& reduced) {
             return py::make_tuple(reduced.best(), reduced.upper(), reduced.best_cut(),
                                   reduced.coordinates().lower(reduced.lower()), reduced.gap(),
                                   reduced.n_decompositions());
           })
      .def("free_lam",
           [](const Reduced& reduced) {
             return to_array(reduced.first_lam().head(reduced.n_lam()));
           })
      .def("start", [](const Reduced& reduced) { return to_array(reduced.start()); })
      .def("evaluate",
           [](Reduced& reduced, const Doubles& y, double accuracy, Index at_least) {
             return without_gil([&] { return reduced.evaluate(view(y), accuracy, at_least); });
           })
      .def("offer_cut",
           [](Reduced& reduced, double b, const Doubles& d) { reduced.offer_cut({b, view(d)}); });
  py::class_<BarrierNewton>(module, "BarrierNewton")
      .def(py::init(
          [](std::shared_ptr<Reduced> reduced, double tol, const std::optional<Doubles>& start) {
            return BarrierNewton(reduced, tol,
                                 start ? std::optional<Vector>(view(*start)) : std::nullopt);
          }))
      .def("step",
           [](BarrierNewton& method) { return without_gil([&] { return method.step(); }); });
  py::class_<Audit>(module, "Audit")
      .def(py::init([](std::shared_ptr<core::Task> task, double tol) { return Audit(task, tol); }))
      .def_property_readonly("rounding", &Audit::rounding)
      .def("point",
           [](Audit& audit, const Reduced& reduced, const Point& point) {
             return without_gil([&] { return audit.point(reduced, point); });
           })
      .def("witness",
           [](const Audit& audit, const Reduced& reduced, const Cut& cut) {
             return without_gil([&] { return audit.witness(reduced, cut); });
           })
      .def("blind", [](Audit& audit) { return without_gil([&] { return audit.blind(); }); });
}

void bind(py::module_& module) {
  bind_algebra(module);
  bind_price(module);
  bind_task(module);
  bind_methods(module);
}

const Submodule registered("design", Layer::family, bind);

}  // namespace linvex::binding::estimator_design
