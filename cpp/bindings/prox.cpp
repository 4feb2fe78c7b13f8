#include "binding.hpp"
#include "linvex/prox/lp.hpp"
#include "linvex/prox/nonneg.hpp"
#include "linvex/prox/nuclear.hpp"
#include "linvex/prox/setups.hpp"

namespace linvex::binding::prox {

using Handle = std::shared_ptr<Norm>;

// Calls an object with the methods of linvex.norms.Gauge, on flat arrays of doubles.
class PythonNorm final : public Norm {
 public:
  PythonNorm(py::object gauge, bool projects) : gauge_(std::move(gauge)), projects_(projects) {}

  double value(In x) const override { return gauge_.measure("value", x); }
  double dual(In g) const override { return gauge_.measure("dual", g); }
  double checked_dual(In g) const override { return gauge_.measure("checked_dual", g); }

  double prox(In v, double t, Out out) const override {
    gauge_.map("prox", v, out, t);
    return value(out);
  }

  double project(In v, double radius, Out out, double hint) const override {
    if (!projects_) return Norm::project(v, radius, out, hint);
    gauge_.map("project", v, out, radius);
    return radius > 0 ? (v - out).dot(out) / radius : dual(v);
  }

 private:
  PythonMethods gauge_;
  bool projects_;
};

// A new array filled by work(v, out), with the GIL released.
template <class Work>
Doubles mapped(const Doubles& v, Work work) {
  Doubles result(v.size());
  const ConstVectorView in = view(v);
  VectorView out = mutable_view(result);
  without_gil([&] { work(in, out); });
  return result;
}

Vector weights_of(const std::optional<Doubles>& weights) {
  return weights ? Vector(view(*weights)) : Vector();
}

void bind(py::module_& module) {
  py::class_<Norm, Handle>(module, "Norm")
      .def("value", [](const Norm& norm, const Doubles& x) { return norm.value(view(x)); })
      .def("dual", [](const Norm& norm, const Doubles& g) { return norm.dual(view(g)); })
      .def("prox",
           [](const Norm& norm, const Doubles& v, double t) {
             return mapped(v, [&](In in, Out out) { norm.prox(in, t, out); });
           })
      .def("atom",
           [](const Norm& norm, const Doubles& g) {
             return mapped(g, [&](In in, Out out) { norm.atom(in, out); });
           })
      .def("project", [](const Norm& norm, const Doubles& v, double radius) {
        return mapped(v, [&](In in, Out out) { norm.project(in, radius, out); });
      });
  module.def(
      "l1",
      [](Index count, Index width, const std::optional<Doubles>& weights, bool nonneg) -> Handle {
        return std::make_shared<L1Norm>(Blocks(count, width), weights_of(weights), nonneg);
      },
      py::arg("count"), py::arg("width"), py::arg("weights"), py::arg("nonneg"));
  module.def(
      "group",
      [](Index count, const Integers& labels, const std::optional<Doubles>& weights) -> Handle {
        return std::make_shared<L1Norm>(Blocks(count, to_indices(labels)), weights_of(weights));
      });
  module.def("nonneg", [](Handle sum) -> Handle { return std::make_shared<NonNegative>(sum); });
  module.def("linf", [](Index count, Index width) -> Handle {
    return std::make_shared<LInfNorm>(Blocks(count, width));
  });
  module.def("lp", [](Index count, Index width, double p) {
    return std::const_pointer_cast<Norm>(make_lp_norm(count, width, p));
  });
  module.def("nuclear", [](Index rows, Index cols, Index width) {
    return std::const_pointer_cast<Norm>(make_nuclear_norm(rows, cols, width));
  });
  module.def("project_real_l1", [](const Doubles& v, double radius) {
    double threshold;
    const Doubles projected = mapped(v, [&](In in, Out out) {
      threshold = L1Norm(Blocks(in.size(), 1)).project(in, radius, out);
    });
    return py::make_tuple(projected, threshold);
  });
  module.def("blockwise", [](const Doubles& v, Index width, bool l1, int kind, double size) {
    const Regulariser psi{Regulariser::Kind(kind), size};
    return mapped(v, [&](In in, Out out) {
      if (l1) return L1Setup(in.size() / width, width).minimise(in, psi, 1, out);
      EuclideanSetup(L1Norm(Blocks(in.size() / width, width))).minimise(in, psi, 1, out);
    });
  });
  module.def("from_gauge", [](py::object gauge, bool projects) -> Handle {
    return std::make_shared<PythonNorm>(std::move(gauge), projects);
  });
}

const Submodule registered("prox", Layer::kernels, bind);

}  // namespace linvex::binding::prox
