#include "linvex/runtime/ledger.hpp"

#include "binding.hpp"

namespace linvex::binding::ledger {

// The ledger of a solver that steps in Python. The auditor comes with every call that may need it,
// since C++ would hide a reference to it from the garbage collector.
class PythonLedger final : private Auditor<py::object, py::object> {
 public:
  Progress progress;
  Ledger<py::object, py::object> books;

  PythonLedger(double tol, py::object point, py::object witness, double least)
      : books(progress, *this, tol, std::move(point), std::move(witness), least) {}

  void audit(py::handle auditor) {
    auditor_ = auditor;
    books.audit();
  }

 private:
  Worth audit_point(py::object& point) override {
    const py::tuple audited = call_method(auditor_, "audit_point", point);
    point = audited[0];
    return {audited[1].cast<double>()};
  }

  double audit_witness(py::object& witness) override {
    return call_method(auditor_, "audit_witness", witness).cast<double>();
  }

  double leeway(const py::object& point, Worth, const py::object& witness) override {
    return call_method(auditor_, "leeway", point, witness).cast<double>();
  }

  py::handle auditor_;
};

void bind(py::module_& module) {
  using Self = PythonLedger;
  py::class_<Self>(module, "Ledger")
      .def(py::init<double, py::object, py::object, double>())
      .def("offer_point", [](Self& self, py::object point,
                             double estimate) { self.books.offer_point(point, {estimate}); })
      .def("offer_witness", [](Self& self, py::object witness,
                               double estimate) { self.books.offer_witness(witness, estimate); })
      .def("enter_point",
           [](Self& self, py::object point, double cost) { self.books.enter_point(point, {cost}); })
      .def("enter_witness", [](Self& self, py::object witness,
                               double bound) { self.books.enter_witness(witness, bound); })
      .def("audit", &Self::audit)
      .def("within_tol", [](const Self& self) { return self.books.within_tol(); })
      .def("progress", [](const Self& self) { return to_tuple(self.progress); })
      .def("read", [](const Self& self) {
        const auto& books = self.books;
        return py::make_tuple(books.point(), books.worth().cost, books.witness(), books.bound());
      });
}

const Submodule registered("ledger", Layer::runtime, bind);

}  // namespace linvex::binding::ledger
