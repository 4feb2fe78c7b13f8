#include "binding.hpp"
#include "linvex/methods/relay.hpp"
#include "linvex/splitting/general_proxcg.hpp"
#include "linvex/splitting/hankel_dense.hpp"
#include "linvex/splitting/hankel_matrix_free.hpp"

namespace linvex::binding::splitting {

class PythonSmooth final : public SmoothTerm {
 public:
  PythonSmooth(py::object term, double mu, double bound)
      : SmoothTerm(mu, bound), term_(std::move(term)) {}
  double value(In x) const override { return term_.measure("value", x); }
  void gradient(In x, Out out) const override { term_.map("gradient", x, out); }

 private:
  PythonMethods term_;
};

class PythonBounded final : public BoundedTerm {
 public:
  PythonBounded(py::object term, double diameter) : term_(std::move(term)), diameter_(diameter) {}
  double value(In x) const override { return term_.measure("value", x); }
  void prox(In v, double step, Out out) const override { term_.map("prox", v, out, step); }
  void oracle(In v, Out out) const override { term_.map("oracle", v, out); }
  double diameter() const override { return diameter_; }

 private:
  PythonMethods term_;
  double diameter_;
};

void bind_general(py::module_& module) {
  using Smooth = std::shared_ptr<SmoothTerm>;
  using Bounded = std::shared_ptr<BoundedTerm>;
  using Handle = std::shared_ptr<Operator>;
  py::class_<SmoothTerm, Smooth>(module, "Smooth");
  py::class_<BoundedTerm, Bounded>(module, "Bounded");
  module.def("power_loss", [](const Doubles& centre, double mu, double weight) -> Smooth {
    return std::make_shared<PowerLoss>(view(centre), mu, weight);
  });
  module.def("own_smooth", [](py::object term, double mu, double modulus) -> Smooth {
    return std::make_shared<PythonSmooth>(term, mu, modulus);
  });
  module.def("ball",
             [](std::shared_ptr<Norm> norm, const Doubles& centre, double radius,
                double weight) -> Bounded {
               return std::make_shared<BallTerm>(norm, view(centre), radius, weight);
             });
  module.def("box", [](const Doubles& lower, const Doubles& upper, double weight) -> Bounded {
    return std::make_shared<BoxTerm>(view(lower), view(upper), weight);
  });
  module.def("own_bounded", [](py::object term, double diameter) -> Bounded {
    return std::make_shared<PythonBounded>(term, diameter);
  });
  py::class_<GeneralProxCg>(module, "ProxCg")
      .def(py::init([](Smooth f1, Bounded f2, Handle a, Smooth g1, Bounded g2, Handle b,
                       const Doubles& c, const Doubles& x0, double beta, bool multiplier,
                       double tol) {
        return without_gil([&] {
          return std::make_unique<GeneralProxCg>(Side{f1, f2, a}, Side{g1, g2, b}, view(c),
                                                 view(x0), beta, multiplier, tol);
        });
      }))
      .def("advance",
           [](GeneralProxCg& method, Index steps, double seconds) {
             return to_tuple(without_gil([&] { return method.advance(steps, Deadline(seconds)); }));
           })
      .def("certify",
           [](GeneralProxCg& method) {
             without_gil([&] { method.publish(); });
             return to_tuple(method.progress);
           })
      .def("read", [](const GeneralProxCg& method) {
        return py::make_tuple(to_array(method.x()), to_array(method.y()), to_array(method.dual()),
                              method.residual(), method.feasible());
      });
}

// A stage is ("dense", 0, _), ("matrix-free", the largest rank, _) or ("proxcg", beta, multiplier).
using Stages = std::vector<std::tuple<std::string, double, bool>>;

std::shared_ptr<const Relay<HankelProblem>::Plan> plan_of(const Stages& stages) {
  auto plan = std::make_shared<Relay<HankelProblem>::Plan>();
  for (const auto& stage : stages) {
    const auto start = [stage](HankelProblem& problem) -> std::unique_ptr<Stepper> {
      const auto& [name, number, flag] = stage;
      if (name == "dense") return std::make_unique<DenseAdmm>(problem);
      if (name == "proxcg") return std::make_unique<HankelProxCg>(problem, number, flag);
      if (problem.shape.width == 1)
        return std::make_unique<MatrixFreeAdmm<double>>(problem, Index(number));
      return std::make_unique<MatrixFreeAdmm<Complex>>(problem, Index(number));
    };
    plan->push_back({start, std::get<0>(stage) == "proxcg" ? 20000 : 1000});
    // A method with a successor is not given long.
    if (plan->size() < stages.size()) plan->back().budget = 400;
  }
  return plan;
}

struct HankelSolver {
  HankelProblem problem;
  Relay<HankelProblem> relay;

  HankelSolver(HankelShape shape, In y, In a, int p, double radius, double tol,
               const Stages& stages)
      : problem(shape, y, a, p, radius, tol), relay(problem, plan_of(stages)) {}
};

HankelShape shape_of(const Indices& sizes) {
  return {sizes.at(0), sizes.at(1), sizes.at(2), sizes.at(3), sizes.at(4)};
}

void bind_hankel(py::module_& module) {
  py::class_<HankelSolver>(module, "HankelSolver")
      .def(py::init([](const Indices& sizes, const Doubles& y, const Doubles& a, int p,
                       double radius, double tol, const Stages& stages) {
        return std::make_unique<HankelSolver>(shape_of(sizes), view(y), view(a), p, radius, tol,
                                              stages);
      }))
      .def("advance",
           [](HankelSolver& solver, Index steps, double seconds) {
             return to_tuple(
                 without_gil([&] { return solver.relay.advance(steps, Deadline(seconds)); }));
           })
      .def("certify",
           [](HankelSolver& solver) {
             without_gil([&] {
               if (solver.problem.progress.state == State::running) solver.relay.publish();
             });
             return to_tuple(solver.problem.progress);
           })
      .def("read", [](const HankelSolver& solver) {
        const HankelProblem& problem = solver.problem;
        const auto& [dense, sequence, left, right] = problem.witness;
        return py::make_tuple(to_array(problem.x), to_array(problem.singular_values),
                              to_array(dense), to_array(sequence), to_array(left), to_array(right),
                              double(problem.chances) * kChanceOfFailure);
      });
  module.def("leading_singular_sum",
             [](const Indices& sizes, const Doubles& y, const Doubles& a, Index order) {
               const auto sum =
                   sizes.at(4) == 1 ? leading_singular_sum<double> : leading_singular_sum<Complex>;
               return without_gil([&] { return sum(shape_of(sizes), view(y), view(a), order); });
             });
}

void bind(py::module_& module) {
  bind_general(module);
  bind_hankel(module);
}

const Submodule registered("splitting", Layer::family, bind);

}  // namespace linvex::binding::splitting
