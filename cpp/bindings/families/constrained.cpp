#include "../binding.hpp"
#include "linvex/constrained/barrier/limits.hpp"
#include "linvex/constrained/batch/batch.hpp"
#include "linvex/constrained/flips/line_search.hpp"
#include "linvex/constrained/problem/block_matrix.hpp"
#include "linvex/constrained/problem/registry.hpp"

namespace linvex::binding::constrained {

using Plan = Relay<RecoveryProblem>::Plan;
using OperatorHandle = std::shared_ptr<Operator>;
using NormHandle = std::shared_ptr<Norm>;

using Accuracy = std::pair<double, double>;

ProductAccuracy accuracy_of(Accuracy pair) { return {pair.first, pair.second}; }

struct PlanHandle {
  std::shared_ptr<const Plan> stages;
};

// The name under which a method has registered, its options, and its budget of iterations.
using StageSpec = std::tuple<std::string, std::map<std::string, double>, std::optional<Index>>;

PlanHandle plan_of(const std::vector<StageSpec>& stages) {
  auto plan = std::make_shared<Plan>();
  for (const auto& [name, options, budget] : stages) {
    const Index steps = budget.value_or(std::numeric_limits<Index>::max());
    plan->push_back(RecoveryMethod::named(name).stage(MethodOptions(options), steps));
  }
  return {plan};
}

class Solver {
 public:
  Solver(std::unique_ptr<RecoveryProblem> problem, const PlanHandle& plan,
         const std::optional<Doubles>& start)
      : problem_(std::move(problem)), relay_(*problem_, plan.stages) {
    if (start) start_ = view(*start);
  }

  py::tuple advance(Index steps, double seconds) {
    without_gil([&] {
      open();
      guarded([&] { relay_.advance(steps, Deadline(seconds)); });
    });
    return to_tuple(problem_->report());
  }

  py::tuple certify() {
    without_gil([&] {
      open();
      if (problem_->progress.state == State::running) guarded([&] { relay_.publish(); });
      problem_->certify();
    });
    return audited();
  }

  void follow(const Doubles& values, const Doubles& ridges) {
    std::vector<Setting> settings;
    for (Index k = 0; k < values.size(); ++k) settings.push_back({values.at(k), ridges.at(k)});
    problem_->follow(std::move(settings));
  }

  void move_on() {
    problem_->move_on();
    relay_.resume();
    opened_ = false;
    start_.resize(0);
  }

  py::tuple audited() const { return to_tuple(problem_->audited()); }

  py::tuple read() const {
    Doubles x(problem_->matrix().cols()), dual(problem_->matrix().rows());
    const double residual = problem_->read(mutable_view(x), mutable_view(dual));
    return py::make_tuple(x, dual, residual, relay_.stage());
  }

 private:
  void open() {
    if (std::exchange(opened_, true)) return;
    problem_->open();
    if (start_.size() > 0) problem_->warm_start(start_);
  }

  template <class Work>
  void guarded(Work work) {
    try {
      work();
    } catch (...) {
      relay_.abandon();
      throw;
    }
  }

  std::unique_ptr<RecoveryProblem> problem_;
  Relay<RecoveryProblem> relay_;
  Vector start_;
  bool opened_ = false;
};

void bind_solver(py::module_& module) {
  py::class_<PlanHandle>(module, "Plan").def(py::init(&plan_of));
  py::class_<Solver>(module, "Solver")
      .def("advance", &Solver::advance)
      .def("certify", &Solver::certify)
      .def("audited", &Solver::audited)
      .def("follow", &Solver::follow)
      .def("move_on", &Solver::move_on)
      .def("read", &Solver::read);
  module.def("min_norm", [](OperatorHandle a, Accuracy accuracy, NormHandle norm, const Doubles& b,
                            Index width, double p, double eps, double tol, const PlanHandle& plan,
                            const std::optional<Doubles>& start) {
    const Fit fit(b.size() / width, width, p);
    auto problem =
        std::make_unique<MinNormProblem>(a, accuracy_of(accuracy), norm, fit, view(b), eps, tol);
    return std::make_unique<Solver>(std::move(problem), plan, start);
  });
  module.def("lasso", [](OperatorHandle a, Accuracy accuracy, NormHandle norm, const Doubles& b,
                         double penalty, double ridge, double tol, const PlanHandle& plan,
                         const std::optional<Doubles>& start) {
    auto problem =
        std::make_unique<LassoProblem>(a, accuracy_of(accuracy), norm, view(b), Setting{penalty, ridge}, tol);
    return std::make_unique<Solver>(std::move(problem), plan, start);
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
          model.gram = without_gil([&] { return std::make_shared<const SharedGram>(*a, norm); });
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
      .def("certify", [](Batch& batch) { without_gil([&] { batch.certify(); }); })
      .def("record", &Batch::record);
}

void bind(py::module_& module) {
  module.def("barrier_is_affordable", barrier_is_affordable);
  // The columns of the largest block, and whether stored entries can be read block by block.
  module.def("block_layout", [](OperatorHandle a, NormHandle norm) {
    const BlockMatrix matrix(*a, *norm);
    return py::make_tuple(matrix.largest_block(), matrix.stored().known());
  });
  bind_solver(module);
  bind_batches(module);
  module.def("line_search", [](const Doubles& b, const Doubles& r, const Doubles& v, double eps) {
    const Move move = exact_line_search(view(b), view(r), view(v), eps, view(r).dot(view(v)));
    return py::make_tuple(move.gamma, move.delta);
  });
}

const Submodule registered("constrained", Layer::family, bind);

}  // namespace linvex::binding::constrained
