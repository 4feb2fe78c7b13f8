#include "../binding.hpp"
#include "linvex/modes/moves.hpp"

namespace linvex::binding::modes {

using linvex::modes::ComplexMatrix, linvex::modes::Fit, linvex::modes::Rates, linvex::modes::Record;

// A row for each pole, as interleaved doubles.
Doubles sizes_of(const Fit& fit) {
  ComplexMatrix sizes(fit.weights.size(), fit.order());
  for (const auto& part : fit.parts) {
    for (Index c = 0; c < part->sizes.cols(); ++c)
      sizes.row(part->group.channels[c]) = part->sizes.col(c).transpose();
  }
  return to_array(tall::doubles(sizes));
}

Doubles gram_of(const Fit& fit) {
  ComplexMatrix gram = without_gil([&] { return fit.gram(); });
  return to_array(tall::doubles(gram));
}

void bind(py::module_& module) {
  py::class_<Record, std::shared_ptr<Record>>(module, "Record")
      .def(py::init<Index, Index, Index, Index, double>())
      .def("add_group",
           [](Record& record, Indices channels, const Integers& times, const Columns& samples,
              bool leaky) {
             record.add_group(std::move(channels), to_indices(times), matrix_view(samples), leaky);
           })
      .def("is_pair", &Record::is_pair)
      .def("order_of", &Record::order_of)
      .def("origin", &Record::origin)
      .def("reach", &Record::reach)
      .def("spare", &Record::spare);

  py::class_<Fit, std::shared_ptr<Fit>>(module, "Fit")
      .def(py::init([](std::shared_ptr<Record> record, Rates rates, const Doubles& weights) {
        return without_gil(
            [&] { return std::make_shared<Fit>(record, std::move(rates), view(weights)); });
      }))
      .def_readonly("crawled", &Fit::crawled)
      .def_readonly("cost", &Fit::cost)
      .def_readonly("ridge_cost", &Fit::ridge_cost)
      .def_property_readonly("order", &Fit::order)
      .def_property_readonly("rates", &Fit::rates)
      .def_property_readonly("all_rates", [](const Fit& fit) { return fit.basis.rates; })
      .def_property_readonly("owners", [](const Fit& fit) { return fit.basis.owners; })
      .def_property_readonly("weights", [](const Fit& fit) { return to_array(fit.weights); })
      .def_property_readonly("misfits", [](const Fit& fit) { return to_array(fit.misfits); })
      .def("sizes", sizes_of)
      .def("gram", gram_of)
      .def("refined",
           [](std::shared_ptr<Fit> fit, double accuracy, Index most_steps) {
             return without_gil([&] { return refined(fit, accuracy, most_steps); });
           })
      .def("additions",
           [](const Fit& fit, double clear_gain, Index most) {
             return without_gil([&] { return additions(fit, clear_gain, most); });
           })
      .def("losses",
           [](const Fit& fit) { return to_array(without_gil([&] { return losses(fit); })); });
}

const Submodule registered("modes", Layer::family, bind);

}  // namespace linvex::binding::modes
