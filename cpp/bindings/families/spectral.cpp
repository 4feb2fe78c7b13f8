// The diagonal design of estimators, and their use. Complex arrays come as interleaved doubles,
// with the `width` of an entry, and rows lie along the first axis.
#include "../binding.hpp"
#include "linvex/minimax/spectral/coefficient_sums.hpp"
#include "linvex/minimax/spectral/gains.hpp"
#include "linvex/minimax/spectral/threshold.hpp"
#include "linvex/minimax/spectral/transform.hpp"

namespace linvex::binding::diagonal_design {

namespace core = linvex::spectral;

// Calls work(i, out) for each row i, which must have `length` entries.
template <class Work>
Doubles map_rows(const Doubles& rows, Index length, Index out_length, Work work) {
  if (rows.ndim() != 2 || rows.shape(1) != length) throw py::value_error("rows of a wrong length");
  const Index count = rows.shape(0);
  Doubles out({count, out_length});
  double* const first = out.mutable_data();
  without_gil([&] {
    for (Index i = 0; i < count; ++i) work(i, first + i * out_length);
  });
  return out;
}

template <auto method>
Doubles with_gains(const core::Transform& transform, const Doubles& rows, const Doubles& gains) {
  if (gains.size() != transform.doubles()) throw py::value_error("gains of a wrong length");
  const bool gives_signals = method == &core::Transform::filter;
  return map_rows(
      rows, transform.n(), gives_signals ? transform.n() : transform.doubles(),
      [&](Index i, double* out) { (transform.*method)(rows.data(i), gains.data(), out); });
}

void bind_transform(py::module_& module) {
  using core::Transform;
  py::class_<Transform>(module, "Transform")
      .def(py::init<Indices, bool>())
      .def("forward",
           [](const Transform& transform, const Doubles& rows) {
             return map_rows(rows, transform.n(), transform.doubles(),
                             [&](Index i, double* out) { transform.forward(rows.data(i), out); });
           })
      .def("inverse",
           [](const Transform& transform, Doubles rows) {
             return map_rows(rows, transform.doubles(), transform.n(), [&](Index i, double* out) {
               transform.inverse(rows.mutable_data(i), out);
             });
           })
      .def("correlate", with_gains<&Transform::correlate>)
      .def("filter", with_gains<&Transform::filter>);
}

void bind_gains(py::module_& module) {
  module.def("power", [](const Doubles& gains, Index width, const Doubles& factors) {
    const Index size = gains.shape(1) / width;
    Doubles power(size);
    double top = 0;
    for (Index frame = 0; frame < gains.shape(0); ++frame) {
      top = std::max(top, core::write_power(gains.data(frame), size, width, factors.at(frame),
                                            frame > 0, power.mutable_data()));
    }
    return py::make_tuple(power, top);
  });
  module.def("weighted", [](const Doubles& gains, Index width, const Doubles& factors,
                            const Doubles& diagonal) {
    return map_rows(gains, diagonal.size() * width, gains.shape(1), [&](Index i, double* out) {
      core::write_weighted(gains.data(i), diagonal.size(), width, factors.at(i), diagonal.data(),
                           out);
    });
  });
  module.def("drop_small", [](Doubles gains, Index width, double share) {
    core::drop_small(gains.mutable_data(), gains.size() / width, width, share);
  });
  module.def("ratio", [](const Doubles& above, const Doubles& below) {
    Doubles ratio(below.size());
    const double *top = above.data(), *bottom = below.data();
    simd::each(below.size(), [=, out = ratio.mutable_data(), is_one = above.size() == 1](auto at) {
      const auto quotient = (is_one ? at.all(*top) : at(top)) / at(bottom);
      at.store(out, at(bottom) > 0.0 ? quotient : at.all(0));
    });
    return ratio;
  });
  module.def("measure", [](const Doubles& rows, Index width) {
    return map_rows(rows, rows.shape(1), 2, [&](Index i, double* out) {
      std::ranges::copy(core::measure(rows.data(i), rows.shape(1) / width, width), out);
    });
  });
}

// Rows of contrasts become coefficients. Returns, for each, its residual, bound and iterations.
Doubles threshold(const core::Classes& classes, Doubles rows, Index width, const Doubles& tops,
                  const Doubles& inverses, const Doubles& kept, double rounding, double tol,
                  Index max_iter) {
  const core::Threshold<false> cosine(classes, inverses.data(), kept.data(), rounding);
  const core::Threshold<true> fourier(classes, inverses.data(), kept.data(), rounding);
  return map_rows(
      rows, classes.size * width, 3, [&, data = rows.mutable_data()](Index i, double* out) {
        double* const row = data + i * classes.size * width;
        const double top = tops.data()[i];
        const auto found =
            width == 1 ? cosine(row, top, tol, max_iter) : fourier(row, top, tol, max_iter);
        std::ranges::copy(std::array{found.residual, found.lower_bound, double(found.iterations)},
                          out);
      });
}

void bind_bands(py::module_& module) {
  using core::Classes, core::CoefficientSums;
  py::class_<Classes>(module, "Classes")
      .def(py::init([](const Doubles& entries, const Integers& bands, const Integers& starts,
                       Index count, const Integers& owners, const Doubles& counts) {
        const SparseColumns columns{to_indices(starts),
                                    to_indices(bands),
                                    {entries.data(), entries.data() + entries.size()}};
        return Classes({columns, count}, owners.data(), view(counts));
      }))
      .def("threshold", threshold);
  py::class_<CoefficientSums>(module, "CoefficientSums")
      .def(py::init([](const Classes& classes, const Doubles& caps, const Doubles& worth,
                       const Doubles& power, double noise, const design::Price& price) {
             return CoefficientSums(classes, view(caps), view(worth), view(power), noise, price);
           }),
           py::arg(), py::arg(), py::arg().noconvert(), py::arg().noconvert(), py::arg(), py::arg(),
           py::keep_alive<1, 2>(), py::keep_alive<1, 4>(), py::keep_alive<1, 5>())
      .def("response",
           [](const CoefficientSums& sums, const Doubles& xi, double alpha) {
             return matrix_to_array(without_gil([&] { return sums.response(view(xi), alpha); }));
           })
      .def("marginal_worth",
           [](const CoefficientSums& sums) {
             return to_array(without_gil([&] { return sums.marginal_worth(); }));
           })
      .def("largest_worth",
           [](const CoefficientSums& sums) { return to_array(sums.largest_worth()); })
      .def("costs",
           [](const CoefficientSums& sums, const Doubles& xi, double alpha) {
             const auto costs = without_gil([&] { return sums.costs(view(xi), alpha); });
             return py::make_tuple(to_array(costs.lacking), costs.noise, costs.largest_gain);
           })
      .def("write", [](const CoefficientSums& sums, const Doubles& xi, double unit, Doubles kept,
                       Doubles theta) {
        sums.write(view(xi), unit, kept.mutable_data(), theta.mutable_data());
      });
}

void bind(py::module_& module) {
  bind_transform(module);
  bind_gains(module);
  bind_bands(module);
}

const Submodule registered("spectral", Layer::family, bind);

}  // namespace linvex::binding::diagonal_design
