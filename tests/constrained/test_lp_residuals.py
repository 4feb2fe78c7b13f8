import numpy as np
import pytest

import linvex as lx
from tests.constrained import reference as ref
from tests.support import opaque


@pytest.mark.parametrize("wrap", [np.asarray, opaque])
@pytest.mark.parametrize("p", [1, 1.01, 1.5, 4, 100, np.inf])
def test_any_p_matches_clarabel_with_exact_zeros(p, wrap):
    problem = lx.datasets.heavy_tailed_recovery(30, 80, 4, p=p)
    A, b, eps = problem.A, problem.b, problem.eps
    result = lx.min_norm(wrap(A), b, eps, p=p)
    ref.assert_certified(result, A, b, eps, p=p)
    assert ref.lp(b - A @ result.x, p) <= eps
    assert result.objective == pytest.approx(ref.optimum(A, b, eps, p=p), rel=1e-5)
    assert np.count_nonzero(result.x) <= 30


@pytest.mark.parametrize("p", [1, 1.5, np.inf])
@pytest.mark.parametrize(("name", "is_complex"), ref.CASES)
def test_other_norms_and_complex_data(name, is_complex, p, rng):
    A, b = ref.instance(rng, 12, 20, is_complex)
    norm, eps = ref.norms_for(20)[name], 0.2 * ref.lp(b, p)
    result = lx.min_norm(A, b, eps, norm=norm, p=p)
    ref.assert_certified(result, A, b, eps, norm, p)
    assert result.objective == pytest.approx(ref.optimum(A, b, eps, norm, p), rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "pdhg"])
@pytest.mark.parametrize("p", [1, 1.5, np.inf])
def test_infeasibility_is_detected_and_its_edge_is_solved(p, method, rng):
    A, b = ref.instance(rng, 20, 6)
    smallest = ref.solve(ref.fit(b - A @ ref.variable(A, b, "l1"), p))
    with pytest.warns(lx.ConvergenceWarning, match="smallest residual"):
        result = lx.min_norm(A, b, 0.99 * smallest, p=p, method=method)
    assert result.status == "infeasible"
    assert result.residual_norm == pytest.approx(smallest, rel=1e-4)
    eps = 1.01 * smallest
    ref.assert_certified(lx.min_norm(A, b, eps, p=p, method=method), A, b, eps, p=p)


@pytest.mark.parametrize("p", [1, 1.5, np.inf])
def test_paths_and_batches(p, rng):
    A, b = ref.instance(rng)
    radii = np.array([0.01, 0.9999, 0.1, 1e-6]) * ref.lp(b, p)
    path = lx.min_norm_path(A, b, radii, p=p)
    for eps, result in zip(radii, path, strict=True):
        ref.assert_certified(result, A, b, eps, p=p)
    batch = lx.min_norm_batch(A, [b] * 4, radii, p=p)
    np.testing.assert_allclose(batch.objective, [result.objective for result in path], rtol=2e-6)


def test_p_1_resists_outliers():
    def error(p):
        problem = lx.datasets.heavy_tailed_recovery(128, 400, 10, p=p, noise="outliers", seed=1)
        return np.linalg.norm(lx.min_norm(problem.A, problem.b, problem.eps, p=p).x - problem.x)

    assert error(1) < error(2) / 3
