// Living in Python's process: Ctrl-C, time limits, forks and the exit.
#include <cstdio>
#include <cstdlib>
#include <thread>

#include "binding.hpp"

namespace linvex::binding::process {

void check_signals() {
  const GilHeld gil;
  if (or_park(PyErr_CheckSignals) != 0) throw py::error_already_set();
}

// Daemon threads park at their next poll or at the end of their slice. True if all have.
bool others_come_to_rest() {
  constexpr double kPatience = 0.25;  // seconds; more than lie between two calls of check_signals
  const Deadline deadline(kPatience);
  while (Busy::others() && !deadline.passed()) std::this_thread::sleep_for(Interrupt::kWait);
  return !Busy::others();
}

// Python has finished, with all its atexit handlers. Next OpenBLAS would unmap its buffers and join
// its threads, which crashes or hangs under a running call.
void guard_exit() {
#ifdef __GLIBC__
  const auto leave_if_busy = [](int status, void*) {
    if (others_come_to_rest()) return;
    std::fflush(nullptr);
    std::_Exit(status);
  };
  on_exit(leave_if_busy, nullptr);
#else  // nothing tells us the exit status, so we can only wait
  std::atexit([] { others_come_to_rest(); });
#endif
}

// Returns the cut-off that held before, for `end_work`.
double begin_work(double seconds) {
  Busy::enter();
  return std::exchange(Interrupt::watch().cut_off, Interrupt::now() + seconds);
}

void end_work(double outer_cut_off) {
  Interrupt::watch().cut_off = outer_cut_off;
  Busy::leave();
}

void bind(py::module_& module) {
  Interrupt::handler = check_signals;
  pthread_atfork(nullptr, nullptr, Busy::forget_others);
  guard_exit();
  py::dtype::of<double>();  // pybind11 gives up the GIL when it first looks for NumPy
  // Like KeyboardInterrupt, it must pass through the `except Exception` of a caller's operator.
  py::register_local_exception<CutOff>(module, "CutOff", PyExc_BaseException);
  module.def("begin_work", begin_work);
  module.def("end_work", end_work);
  module.def("poll", Interrupt::poll);
}

const Submodule registered("process", Layer::runtime, bind);

}  // namespace linvex::binding::process
