#include "../binding.hpp"
#include "linvex/minimax/bundle.hpp"
#include "linvex/minimax/form_kernels.hpp"
#include "linvex/minimax/recovery.hpp"
#include "linvex/minimax/step_model.hpp"
#include "linvex/runtime/threads/tasks.hpp"

namespace linvex::binding::minimax {

using Ranges = std::vector<std::pair<Index, double>>;  // the size and the exponent of each block

struct FormWeights {
  SparseColumns columns;
  Index forms;
};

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

auto minimise_model(const SupportFunction& psi, const Doubles& y, const Doubles& theta,
                    const Columns& d, const Doubles& tilt, const Columns& hessian, double last_e,
                    double e) {
  return to_array(without_gil([&] {
    return StepModel(psi, view(y), view(theta), matrix_view(d), view(tilt), matrix_view(hessian),
                     last_e)
        .minimise(e);
  }));
}

template <auto kernel>
auto hessian(const FormWeights& weights, const Columns& rows, const Doubles& w, const Doubles& v,
             double e) {
  return matrix_to_array(without_gil(
      [&] { return kernel(weights.columns, weights.forms, rows.data(), view(w), view(v), e); }));
}

void bind_design(py::module_& module) {
  py::class_<SupportFunction>(module, "SupportFunction")
      .def(py::init([](const Ranges& ranges) {
        std::vector<SupportFunction::Block> blocks;
        Index first = 0;
        for (const auto& [size, q] : ranges) {
          blocks.push_back({first, size, q});
          first += size;
        }
        return SupportFunction(blocks);
      }))
      .def("value", [](const SupportFunction& psi, const Doubles& y) { return psi.value(view(y)); })
      .def("derivatives",
           [](const SupportFunction& psi, const Doubles& y) {
             Derivatives at(y.size());
             psi.differentiate(view(y), at);
             Matrix hessian = Matrix::Zero(y.size(), y.size());
             at.add_hessian_to(hessian);
             return py::make_tuple(to_array(at.gradient), matrix_to_array(hessian));
           })
      .def("solve_bundle", solve_bundle)
      .def("minimise_model", minimise_model);
  module.def("smooth_hinges", [](const Doubles& theta, double e) {
    Doubles w(theta.size()), v(theta.size());
    const double total = smooth_hinges(view(theta), e, mutable_view(w), mutable_view(v));
    return py::make_tuple(total, w, v);
  });
  py::class_<FormWeights>(module, "FormWeights")
      .def(py::init(
          [](const Doubles& entries, const Integers& form_of, const Integers& starts, Index forms) {
            return FormWeights{{to_indices(starts),
                                to_indices(form_of),
                                {entries.data(), entries.data() + entries.size()}},
                               forms};
          }))
      .def("evaluate",
           [](const FormWeights& weights, const Columns& left, const Columns& right) {
             Columns out({weights.forms, left.shape(1)});
             evaluate_forms(weights.columns, left.data(), right.data(), left.shape(1),
                            weights.forms, out.mutable_data());
             return out;
           })
      .def("exact_hessian", hessian<exact_hessian>)
      .def("shared_hessian", hessian<shared_hessian<double>>)
      .def("rough_hessian", hessian<shared_hessian<float>>);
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
  bind_design(module);
  bind_recovery(module);
}

const Submodule registered("minimax", Layer::family, bind);

}  // namespace linvex::binding::minimax
