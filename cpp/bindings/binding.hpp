// What every binding file shares. Each file has a namespace of its own, so that they can be
// compiled as one unit.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <memory>

#include "gil.hpp"
#include "linvex/runtime/stepper.hpp"

namespace linvex::binding {

// Layers are bound in this order, so that a class exists before it is used as a base.
enum class Layer { runtime, kernels, family };

// A static instance adds a submodule to the extension.
struct Submodule {
  Submodule(const char* name, Layer layer, void (*bind)(py::module_&));
};

// Python validates; complex data arrive as views of interleaved doubles.
inline constexpr int kAligned = 0x100;  // NPY_ARRAY_ALIGNED
using Doubles = py::array_t<double, py::array::c_style | kAligned>;
using Integers = py::array_t<Index, py::array::c_style | kAligned>;
using Columns = py::array_t<double, py::array::f_style | kAligned>;  // how matrices cross

// NumPy gives up the GIL while it converts an array.
template <class Array>
struct ArrayCaster : py::detail::pyobject_caster<Array> {
  bool load(py::handle source, bool convert) {
    return or_park([&] { return py::detail::pyobject_caster<Array>::load(source, convert); });
  }
};

}  // namespace linvex::binding

namespace pybind11::detail {
template <>
class type_caster<linvex::binding::Doubles>
    : public linvex::binding::ArrayCaster<linvex::binding::Doubles> {};
template <>
class type_caster<linvex::binding::Integers>
    : public linvex::binding::ArrayCaster<linvex::binding::Integers> {};
template <>
class type_caster<linvex::binding::Columns>
    : public linvex::binding::ArrayCaster<linvex::binding::Columns> {};
}  // namespace pybind11::detail

namespace linvex::binding {

inline ConstVectorView view(const Doubles& array) { return {array.data(), array.size()}; }
inline VectorView mutable_view(Doubles& array) { return {array.mutable_data(), array.size()}; }

inline Doubles to_array(In vector) {
  Doubles array(vector.size());
  mutable_view(array) = vector;
  return array;
}

inline Columns matrix_to_array(const Matrix& matrix) {
  Columns array({matrix.rows(), matrix.cols()});
  std::copy_n(matrix.data(), matrix.size(), array.mutable_data());
  return array;
}

inline Eigen::Map<const Matrix> matrix_view(const Columns& array) {
  return {array.data(), array.shape(0), array.shape(1)};
}

inline Indices to_indices(const Integers& array) {
  return {array.data(), array.data() + array.size()};
}

// The fields of linvex._runtime.driver.Progress.
inline py::tuple to_tuple(const Progress& progress) {
  return py::make_tuple(static_cast<int>(progress.state), progress.iterations, progress.products,
                        progress.objective, progress.lower_bound);
}

// A reference to a Python object that C++ may copy and drop on any thread.
inline std::shared_ptr<py::object> share(py::object object) {
  return {new py::object(std::move(object)), [](py::object* held) {
            const GilHeld gil;
            delete held;
          }};
}

// Calls the methods of a Python object on vectors, from any thread.
class PythonMethods {
 public:
  explicit PythonMethods(py::object object) : object_(share(std::move(object))) {}

  double measure(const char* name, In v) const {
    Interrupt::poll();
    const GilHeld gil;
    return call_method(*object_, name, to_array(v)).cast<double>();
  }

  template <class... Numbers>
  void map(const char* name, In v, Out out, Numbers... numbers) const {
    Interrupt::poll();
    const GilHeld gil;
    const py::object answer = call_method(*object_, name, to_array(v), numbers...);
    const Doubles result = answer.cast<Doubles>();
    if (result.size() != out.size()) throw py::value_error("a callable returned the wrong size");
    out = view(result);
  }

 private:
  std::shared_ptr<py::object> object_;
};

}  // namespace linvex::binding
