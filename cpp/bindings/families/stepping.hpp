// Exports a C++ solver with the `advance` and `certify` of linvex._runtime.driver.Solver.
#pragma once

#include "../binding.hpp"

namespace linvex::binding {

// A Solver has advance(steps, deadline), publish(), which offers the method's current point, and
// certify(), which audits what was offered. A step that throws leaves the method half updated, so
// nothing more is taken from it.
template <class Solver>
class Driven final : public Solver {
 public:
  using Solver::Solver;

  Progress advance(Index steps, double seconds) {
    intact_ = false;
    const Progress progress = Solver::advance(steps, Deadline(seconds));
    intact_ = true;
    return progress;
  }

  Progress certify() {
    if (intact_) {
      intact_ = false;
      Solver::publish();
      intact_ = true;
    }
    return Solver::certify();
  }

 private:
  bool intact_ = true;
};

template <class Solver>
py::class_<Driven<Solver>> bind_solver(py::module_& module, const char* name) {
  const auto advance = [](Driven<Solver>& solver, Index steps, double seconds) {
    return to_tuple(without_gil([&] { return solver.advance(steps, seconds); }));
  };
  const auto certify = [](Driven<Solver>& solver) {
    return to_tuple(without_gil([&] { return solver.certify(); }));
  };
  return py::class_<Driven<Solver>>(module, name).def("advance", advance).def("certify", certify);
}

}  // namespace linvex::binding
