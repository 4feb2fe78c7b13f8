// Giving up and taking the GIL, also while the interpreter shuts down.
//
// From then on, Python before 3.14 ends any other thread that asks for the GIL by unwinding its
// stack. That would run our destructors without the GIL, or abort in one of them. So every call
// into Python that may ask for it goes through `or_park`, and such a thread sleeps until the
// process ends. Use these in place of pybind11's gil_scoped_* and its call operator.
#pragma once

#include <pybind11/pybind11.h>
#include <unistd.h>

#include <optional>

#include "linvex/runtime/threads/busy.hpp"
#include "linvex/runtime/threads/interrupt.hpp"

namespace py = pybind11;

namespace linvex::binding {

[[noreturn]] inline void park() {
  Busy::retire();
  while (true) pause();
}

// `call` must hold nothing that has a destructor. Inlined into a noexcept function, this might
// abort before the guard runs.
template <class Call>
[[gnu::noinline]] auto or_park(Call call) {
  struct Guard {
    bool returned = false;
    ~Guard() {
      if (!returned && !Py_IsInitialized()) park();
    }
  } guard;
  const auto result = call();
  guard.returned = true;
  return result;
}

inline void take_gil(PyThreadState* state) {
  or_park([state] {
    PyEval_RestoreThread(state);
    return true;
  });
}

class GilReleased {
 public:
  GilReleased() : outer_(innermost()) { innermost() = PyEval_SaveThread(); }
  GilReleased(const GilReleased&) = delete;
  ~GilReleased() {
    take_gil(innermost());
    innermost() = outer_;
  }

  // The state that this thread has put aside, if any.
  static PyThreadState*& innermost() {
    thread_local PyThreadState* state = nullptr;
    return state;
  }

 private:
  Busy busy_;
  PyThreadState* outer_;
};

// For any thread, whether it holds the GIL or not.
class GilHeld {
 public:
  GilHeld() {
    // PyGILState_Ensure reads what a finalised interpreter has freed, so it comes last.
    PyThreadState* own = GilReleased::innermost();
    if (own) {
      restored_ = py::detail::get_thread_state_unchecked() != own;
      if (restored_) take_gil(own);
      return;
    }
    const bool is_helper = Interrupt::watch().cancelled != nullptr;
    if (is_helper && !Py_IsInitialized()) park();
    ensured_ = or_park(PyGILState_Ensure);
  }
  GilHeld(const GilHeld&) = delete;
  ~GilHeld() {
    if (restored_) PyEval_SaveThread();
    if (ensured_) PyGILState_Release(*ensured_);
  }

 private:
  bool restored_ = false;
  std::optional<PyGILState_STATE> ensured_;
};

template <class Work>
auto without_gil(Work work) {
  const GilReleased released;
  return work();
}

// object.name(*arguments). The caller holds the GIL.
template <class... Arguments>
py::object call_method(py::handle object, const char* name, Arguments&&... arguments) {
  const py::object method = object.attr(name);
  const py::tuple packed = py::make_tuple(std::forward<Arguments>(arguments)...);
  PyObject* result = or_park([&] { return PyObject_CallObject(method.ptr(), packed.ptr()); });
  if (!result) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(result);
}

}  // namespace linvex::binding
