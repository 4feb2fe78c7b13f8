#include "../binding.hpp"
#include "linvex/methods/relay.hpp"
#include "linvex/splitting/general/proxcg.hpp"
#include "linvex/splitting/hankel/methods/barrier.hpp"
#include "linvex/splitting/hankel/methods/dense_admm.hpp"
#include "linvex/splitting/hankel/methods/matrix_free_admm.hpp"
#include "linvex/splitting/hankel/methods/proxcg.hpp"
#include "linvex/splitting/hankel/problem/order_search.hpp"
#include "stepping.hpp"

namespace linvex::binding::splitting {

class PythonSmooth final : public HolderTerm {
 public:
  PythonSmooth(py::object term, double mu, double bound)
      : HolderTerm(mu, bound), term_(std::move(term)) {}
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

// The method's set-up takes dozens of products, so it waits for the first step.
struct SplitSolver {
  SplitProblem problem;
  ProxCgTuning tuning;
  std::unique_ptr<GeneralProxCg> method;

  SplitSolver(SplitSide f, SplitSide g, In c, In x0, ProxCgTuning its_tuning, double tol)
      : problem(std::move(f), std::move(g), c, x0, tol), tuning(its_tuning) {}

  Progress advance(Index steps, const Deadline& deadline) {
    if (!method) method = std::make_unique<GeneralProxCg>(problem, tuning);
    method->advance(steps, deadline);
    return problem.report();
  }
  void publish() {
    if (method) method->publish();
  }
  Progress certify() const { return problem.report(); }
};

void bind_general(py::module_& module) {
  using Smooth = std::shared_ptr<HolderTerm>;
  using Bounded = std::shared_ptr<BoundedTerm>;
  using Handle = std::shared_ptr<Operator>;
  py::class_<HolderTerm, Smooth>(module, "Smooth");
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
  bind_solver<SplitSolver>(module, "ProxCg")
      .def(py::init([](Smooth f1, Bounded f2, Handle a, Smooth g1, Bounded g2, Handle b,
                       const Doubles& c, const Doubles& x0, double beta, bool multiplier,
                       double tol) {
        const ProxCgTuning tuning{.beta = beta, .multiplier = multiplier};
        return without_gil([&] {
          return std::make_unique<Driven<SplitSolver>>(SplitSide{f1, f2, a}, SplitSide{g1, g2, b},
                                                       view(c), view(x0), tuning, tol);
        });
      }))
      .def("audited",
           [](const Driven<SplitSolver>& solver) { return to_tuple(solver.problem.report()); })
      .def("read", [](const Driven<SplitSolver>& solver) {
        const SplitProblem& problem = solver.problem;
        const SplitPoint& answer = problem.answer();
        return py::make_tuple(to_array(answer.x), to_array(answer.y),
                              to_array(problem.multiplier()), answer.cost, problem.bound(),
                              answer.residual, answer.feasible());
      });
}

// Each holds the fields of a linvex._splitting.hankel._Stage.
using Stages = std::vector<py::dict>;

struct HankelMethod {
  std::string name;
  Index most_rank;      // of "matrix-free"
  ProxCgTuning tuning;  // of "proxcg"
};

template <class Scalar>
std::unique_ptr<Stepper> start(HankelProblem& problem, const HankelMethod& method) {
  if (method.name == "dense") return std::make_unique<DenseAdmm<Scalar>>(problem);
  if (method.name == "proxcg") return std::make_unique<HankelProxCg>(problem, method.tuning);
  if (method.name == "barrier") return std::make_unique<HankelBarrier<Scalar>>(problem);
  return std::make_unique<MatrixFreeAdmm<Scalar>>(problem, method.most_rank);
}

std::shared_ptr<const Relay<HankelProblem>::Plan> plan_of(const Stages& stages) {
  auto plan = std::make_shared<Relay<HankelProblem>::Plan>();
  for (const py::dict& stage : stages) {
    const HankelMethod method{.name = stage["name"].cast<std::string>(),
                              .most_rank = stage["most_rank"].cast<Index>(),
                              .tuning = {.beta = stage["beta"].cast<double>(),
                                         .multiplier = stage["multiplier"].cast<bool>()}};
    const auto begin = [method](HankelProblem& problem) {
      const auto in_field = problem.shape.width == 1 ? start<double> : start<Complex>;
      return in_field(problem, method);
    };
    plan->push_back({.start = begin,
                     .patience = stage["patience"].cast<Index>(),
                     .budget = stage["budget"].cast<Index>()});
  }
  return plan;
}

// With an `order` above 0 it first searches for the radius; those passes are not iterations.
class HankelSolver {
 public:
  HankelProblem problem;

  HankelSolver(HankelShape shape, In y, In a, int p, double radius, Index order, double tol,
               const Stages& stages)
      : problem(shape, y, a, p, tol), relay_(problem, plan_of(stages)), order_(order) {
    if (!searching()) problem.set_radius(radius);
  }

  Index stage() const { return relay_.stage(); }
  bool searching() const { return order_ > 0; }
  double radius() const { return search_ ? search_->radius() : problem.radius(); }

  Progress advance(Index steps, const Deadline& deadline) {
    while (searching()) {
      search();
      if (deadline.passed()) return problem.progress;
    }
    return relay_.advance(steps, deadline);
  }
  void publish() {
    if (problem.progress.state == State::running) relay_.publish();
  }
  Progress certify() {
    if (!searching()) problem.certify();
    return problem.progress;
  }

 private:
  void search() {
    if (!search_) search_ = make_order_search(problem, order_);
    search_->step();
    if (!search_->done()) return;
    problem.set_radius(search_->radius());
    search_.reset();
    order_ = 0;
  }

  Relay<HankelProblem> relay_;
  Index order_;
  std::unique_ptr<OrderSearch> search_;
};

HankelShape shape_of(const Indices& sizes) {
  return {sizes.at(0), sizes.at(1), sizes.at(2), sizes.at(3), sizes.at(4)};
}

void bind_hankel(py::module_& module) {
  using Solver = Driven<HankelSolver>;
  bind_solver<HankelSolver>(module, "HankelSolver")
      .def(py::init([](const Indices& sizes, const Doubles& y, const Doubles& a, int p,
                       double radius, Index order, double tol, const Stages& stages) {
        return std::make_unique<Solver>(shape_of(sizes), view(y), view(a), p, radius, order, tol,
                                        stages);
      }))
      .def("searching", [](const Solver& solver) { return solver.searching(); })
      .def("stage", [](const Solver& solver) { return solver.stage(); })
      .def("radius", [](const Solver& solver) { return solver.radius(); })
      .def("costs",
           [](const Solver& solver) {
             const auto& ledger = solver.problem.ledger();
             return std::pair(ledger.worth().cost, ledger.bound());
           })
      .def("read", [](const Solver& solver) {
        const auto& [x, singular_values] = solver.problem.ledger().point();
        const auto& [dense, sequence, left, right] = solver.problem.ledger().witness();
        return py::make_tuple(to_array(x), to_array(singular_values), to_array(dense),
                              to_array(sequence), to_array(left), to_array(right),
                              solver.problem.chance_of_failure());
      });
  module.def("copies", [](const Indices& sizes) { return to_array(shape_of(sizes).copies()); });
}

void bind(py::module_& module) {
  bind_general(module);
  bind_hankel(module);
}

const Submodule registered("splitting", Layer::family, bind);

}  // namespace linvex::binding::splitting
