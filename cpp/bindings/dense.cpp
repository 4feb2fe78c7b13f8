// Real BLAS and LAPACK calls with the GIL released, for the steppers written in Python; and two
// kernels of the design, `congruence` and `rough_eigh`, for their tests.
#include "binding.hpp"
#include "linvex/minimax/eigensolvers.hpp"
#include "linvex/minimax/triangular.hpp"

namespace linvex::binding::dense {

Columns product(const Columns& a, bool flip_a, const Columns& b, bool flip_b) {
  const Index m = a.shape(flip_a), k = a.shape(!flip_a), n = b.shape(!flip_b);
  if (b.shape(flip_b) != k) throw py::value_error("inner dimensions differ");
  Columns c({m, n});
  double* out = c.mutable_data();
  without_gil([&] {
    if (n == 1 && a.size() > 0) {  // gemm would first copy the matrix
      return blas::gemv(flip_a ? 'T' : 'N', a.shape(0), a.shape(1), 1, a.data(), a.shape(0),
                        b.data(), 0, out);
    }
    blas::gemm(flip_a ? 'T' : 'N', flip_b ? 'T' : 'N', m, n, k, 1, a.data(), a.shape(0), b.data(),
               b.shape(0), 0, out, m);
  });
  return c;
}

Columns gram(const Columns& a, bool flip) {
  const Index n = a.shape(!flip);
  Columns c({n, n});
  double* out = c.mutable_data();
  without_gil([&] {
    blas::gram(flip ? 'N' : 'C', n, a.shape(flip), 1, a.data(), a.shape(0), 0, out, n);
    blas::mirror_lower(out, n);
  });
  return c;
}

// A 1-D S is a diagonal matrix.
Columns congruence(const Columns& k, const Columns& s) {
  const Index n = k.shape(0);
  Columns c({n, n});
  double* out = c.mutable_data();
  without_gil([&] { triangular::congruence(n, k.data(), s.data(), s.ndim() == 1, out); });
  return c;
}

// Returns Q, R and the order of the columns, with a[:, order] = Q R and a falling diagonal in R.
py::tuple pivoted_qr(const Columns& a) {
  static const Routine dgeqp3("dgeqp3"), dorgqr("dorgqr");
  constexpr Index kBlock = 64;  // at least the block size of LAPACK
  const Index m = a.shape(0), n = a.shape(1), k = std::min(m, n);
  Matrix q = matrix_view(a), r;
  std::vector<int> order(n, 0);
  without_gil([&] {
    Vector reflectors(k), work((kBlock + 2) * (n + 1));
    int info = 0;
    dgeqp3(m, n, q.data(), m, order.data(), reflectors.data(), work.data(), work.size(), &info);
    lapack::check(info, "the pivoted QR factorisation");
    r = q.topRows(k).triangularView<Eigen::Upper>();
    dorgqr(m, k, k, q.data(), m, reflectors.data(), work.data(), work.size(), &info);
    lapack::check(info, "the pivoted QR factorisation");
    q.conservativeResize(m, k);
  });
  for (int& column : order) --column;
  return py::make_tuple(matrix_to_array(q), matrix_to_array(r), order);
}

// The others overwrite their last matrix, which must be in Fortran order.
void bind(py::module_& module) {
  module.def("product", product);
  module.def("gram", gram);
  module.def("congruence", congruence);
  module.def("pivoted_qr", pivoted_qr);
  module.def("cholesky", [](Columns a) {
    double* data = a.mutable_data();
    return without_gil([&, n = a.shape(0)] { return triangular::cholesky(n, data); });
  });
  module.def("solve_lower", [](const Columns& lower, bool flip, Columns b) {
    double* data = b.mutable_data();
    without_gil([&, n = b.shape(0)] {
      triangular::solve(flip ? 'T' : 'N', n, b.shape(1), lower.data(), n, data, n);
    });
  });
  module.def("eigh", [](Columns a) {
    double* data = a.mutable_data();
    return to_array(without_gil([&, n = a.shape(0)] { return symmetric_eigen(n, data); }));
  });
  module.def("rough_eigh", [](Columns a) {
    double* data = a.mutable_data();
    return to_array(without_gil([&, n = a.shape(0)] { return rough_eigen(n, data); }));
  });
}

const Submodule registered("dense", Layer::kernels, bind);

}  // namespace linvex::binding::dense
