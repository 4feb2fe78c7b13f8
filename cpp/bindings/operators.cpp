#include "binding.hpp"
#include "linvex/operators/algebra.hpp"
#include "linvex/operators/hankel.hpp"
#include "linvex/operators/on_reals.hpp"
#include "linvex/operators/projected.hpp"
#include "linvex/operators/sampling.hpp"
#include "linvex/operators/spectral_norm.hpp"

namespace linvex::binding::operators {

using Handle = std::shared_ptr<Operator>;

class PythonOperator final : public Operator {
 public:
  PythonOperator(Index rows, Index cols, py::object apply, py::object adjoint)
      : Operator(rows, cols), apply_(std::move(apply)), adjoint_(std::move(adjoint)) {}

  void apply(In x, Out out) const override { call(apply_, x, out); }
  void adjoint(In y, Out out) const override { call(adjoint_, y, out); }

 private:
  // A method that has overflowed is not the caller's fault, and the ledger will refuse its points.
  static void call(const PythonMethods& product, In in, Out out) {
    Interrupt::poll();
    if (simd::all_finite(in.data(), in.size())) return product.map("__call__", in, out);
    out.setConstant(std::numeric_limits<double>::quiet_NaN());
  }

  PythonMethods apply_, adjoint_;
};

// Applies the operator, or its adjoint, to every row.
Doubles multiply(const Operator& a, const Doubles& rows, bool adjoint) {
  const Index from = adjoint ? a.rows() : a.cols(), to = adjoint ? a.cols() : a.rows();
  if (rows.ndim() != 2 || rows.shape(1) != from) throw py::value_error("wrong operand shape");
  const Index count = rows.shape(0);
  Doubles result({count, to});
  const double* in = rows.data();
  double* out = result.mutable_data();
  without_gil([&] {
    for (Index i = 0; i < count; ++i) {
      (a.*(adjoint ? &Operator::adjoint : &Operator::apply))(ConstVectorView(in + i * from, from),
                                                             VectorView(out + i * to, to));
    }
  });
  return result;
}

template <class Type, class... Args>
Handle make(Args... args) {
  return std::make_shared<Type>(args...);
}

void bind(py::module_& module) {
  py::class_<Operator, Handle>(module, "Operator")
      .def("multiply", multiply)
      .def("spectral_norm",
           [](const Operator& a) { return without_gil([&] { return estimate_spectral_norm(a); }); })
      .def_property_readonly("orthonormal_columns", &Operator::orthonormal_columns)
      .def_property_readonly("orthonormal_rows", &Operator::orthonormal_rows);
  module.def("from_callables", make<PythonOperator, Index, Index, py::object, py::object>);
  module.def("adjoint", make<Adjoint, Handle>);
  module.def("product", make<Product, Handle, Handle>);
  module.def("columnwise", make<Columnwise, Handle, Index, Index>);
  module.def("on_reals", make<OnReals, Handle>);
  module.def("projected", [](Handle inner, const Columns& basis) {
    return make<Projected>(inner, Matrix(matrix_view(basis)));
  });
  module.def("hankel", [](Index n, Index outputs, Index inputs, Index rows, Index width) {
    return make<Hankel>(HankelShape{
        .n = n, .outputs = outputs, .inputs = inputs, .block_rows = rows, .width = width});
  });
  module.def("scaled", [](Handle inner, double factor) {
    return make<ScaledColumns>(inner, Vector(Vector::Constant(inner->cols(), factor)));
  });
  module.def("sampling", [](const Integers& indices, Index n, Index width) {
    return make<Sampling>(to_indices(indices), n, width);
  });
}

const Submodule registered("operators", Layer::kernels, bind);

}  // namespace linvex::binding::operators
