// Operators that view the arrays of a dense or a sparse matrix, in either precision.
#include "binding.hpp"
#include "linvex/operators/dense.hpp"
#include "linvex/operators/sparse.hpp"

namespace linvex::binding::matrices {

using Handle = std::shared_ptr<Operator>;

// An operator that views Python arrays keeps them alive.
Handle owning(Operator* viewer, py::object arrays) {
  return {viewer, [held = share(std::move(arrays))](Operator* old) { delete old; }};
}

template <class Use>
auto with_entries(const py::array& array, Use use) {
  const void* data = array.data();
  if (array.dtype().kind() == 'c') {
    if (array.itemsize() == sizeof(Complex)) return use(static_cast<const Complex*>(data));
    return use(static_cast<const std::complex<float>*>(data));
  }
  if (array.itemsize() == sizeof(double)) return use(static_cast<const double*>(data));
  return use(static_cast<const float*>(data));
}

template <class Use>
auto with_pattern(const py::array& row_of, const py::array& starts, Use use) {
  if (row_of.itemsize() != starts.itemsize()) throw py::type_error("indices of two types");
  if (starts.itemsize() == sizeof(Index)) {
    return use(static_cast<const Index*>(row_of.data()), static_cast<const Index*>(starts.data()));
  }
  return use(static_cast<const int*>(row_of.data()), static_cast<const int*>(starts.data()));
}

Handle dense(const py::array& matrix, Index channels) {
  const Index m = matrix.shape(0), n = matrix.shape(1);
  const bool row_major = matrix.flags() & py::array::c_style;
  return with_entries(matrix, [&](const auto* entries) {
    return owning(new Dense(entries, m, n, row_major, channels), matrix);
  });
}

// With the sum of the squares of the entries, from the same pass; none if that makes no sketch.
std::optional<std::pair<Handle, double>> sketched(const py::array& doubles) {
  auto made =
      std::make_unique<Dense<double>>(static_cast<const double*>(doubles.data()), doubles.shape(0),
                                      doubles.shape(1), doubles.flags() & py::array::c_style);
  const std::optional<double> squares = without_gil([&] { return made->make_sketch(); });
  if (!squares) return std::nullopt;
  return std::pair(owning(made.release(), doubles), *squares);
}

Handle sparse(const py::array& entries, const py::array& row_of, const py::array& starts, Index m) {
  const Index n = starts.size() - 1;
  return with_entries(entries, [&](const auto* data) {
    return with_pattern(row_of, starts, [&](const auto* rows, const auto* firsts) {
      return owning(new Sparse(data, rows, firsts, m, n), py::make_tuple(entries, row_of, starts));
    });
  });
}

int pattern(const py::array& row_of, const py::array& starts, Index m) {
  return int(with_pattern(row_of, starts, [&](const auto* rows, const auto* firsts) {
    return examine_pattern(rows, row_of.size(), firsts, m, starts.size() - 1);
  }));
}

// The two halves are summed side by side, so that additions do not wait for one another.
template <class Real>
double squared_length(const Real* entries, Index size) {
  const auto squared = [](auto at, const Real* from) {
    if constexpr (std::is_same_v<Real, float>) {
      return simd::widen(at, from) * simd::widen(at, from);
    } else {
      return at(from) * at(from);
    }
  };
  const Index half = size / 2;
  const auto [low, high] = simd::sums<2>(half, [=](auto at, auto& sums) {
    sums[0] += squared(at, entries);
    sums[1] += squared(at, entries + half);
  });
  return low + high + (size % 2 ? square(double(entries[size - 1])) : 0);
}

double sum_of_squares(const py::array& contiguous) {
  return with_entries(contiguous, [&]<class Entry>(const Entry* entries) {
    using Real = typename Eigen::NumTraits<Entry>::Real;
    const auto* parts = reinterpret_cast<const Real*>(entries);
    const Index size = contiguous.nbytes() / Index{sizeof(Real)};
    Vector total(1);
    without_gil([&] {
      Team::sum(size, Team::parts(double(size)), total, [&](Index first, Index end, double* sum) {
        *sum = squared_length(parts + first, end - first);
      });
    });
    return total[0];
  });
}

void bind(py::module_& module) {
  module.def("exchange_team", [](int size) { return std::exchange(Team::size(), size); });
  module.def("dense", dense);
  module.def("sketched", sketched);
  module.def("sparse", sparse);
  module.def("pattern", pattern);
  module.def("sum_of_squares", sum_of_squares);
}

const Submodule registered("matrices", Layer::family, bind);

}  // namespace linvex::binding::matrices
