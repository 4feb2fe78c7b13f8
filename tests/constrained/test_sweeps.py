"""The coordinate sweeps that open "newton" for the real l1 norm and p other than 2."""

import numpy as np
import pytest
import scipy.sparse

import linvex as lx
from tests.constrained import judge


@pytest.mark.parametrize("p", [1.2, 1.5, 4])
@pytest.mark.parametrize("kind", ["plain", "weighted", "nonneg", "columns", "sparse"])
def test_a_well_conditioned_problem_takes_few_full_products(kind, p, rng):
    problem = lx.datasets.heavy_tailed_recovery(100, 400, 8, p=p)
    A, b, norm = problem.A, problem.b, lx.norms.L1()
    if kind == "weighted":
        norm = lx.norms.L1(rng.uniform(0.5, 2, 400))
    elif kind == "nonneg":
        A, norm = A * np.where(problem.x < 0, -1, 1), lx.norms.L1(nonneg=True)
    elif kind == "columns":
        A = A * rng.uniform(0.5, 2, 400) * (np.arange(400) != np.argmin(problem.x != 0))
    given = scipy.sparse.csr_array(A) if kind == "sparse" else A
    result = lx.min_norm(given, b, problem.eps, p=p, norm=norm)
    judge.min_norm(result, A, b, problem.eps, norm, p)
    assert (result.status, result.method) == ("optimal", "newton") and result.n_iter <= 14


def test_newton_takes_over_on_an_ill_conditioned_one():
    problem = lx.datasets.heavy_tailed_recovery(60, 200, 8, p=1.05, correlation=0.999)
    result = lx.min_norm(problem.A, problem.b, problem.eps, p=1.05, method="newton", tol=1e-8)
    judge.min_norm(result, problem.A, problem.b, problem.eps, lx.norms.L1(), 1.05)
    assert result.status == "optimal" and result.n_iter > 14
