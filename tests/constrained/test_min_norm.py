from decimal import Decimal, localcontext

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import linvex as lx
from linvex._core import constrained as core
from linvex.methods import Flips
from linvex.operators import Convolution, Dct, Fourier, Sampling
from tests.constrained import reference as ref
from tests.support import gaussian, opaque


@pytest.mark.parametrize("eps", [1.0, 0.0])
@pytest.mark.parametrize(("name", "is_complex"), ref.CASES)
def test_every_norm_matches_clarabel(name, is_complex, eps, rng):
    A, b = ref.instance(rng, 14, 36, is_complex)
    norm = ref.norms_for(36)[name]
    best = ref.optimum(A, b, eps, norm)
    for operator in (A, np.asfortranarray(A), scipy.sparse.csr_array(A), opaque(A)):
        result = lx.min_norm(operator, b, eps, norm=norm)
        ref.assert_certified(result, A, b, eps, norm)
        assert result.objective == pytest.approx(best, rel=2e-6)
        assert result.lower_bound == pytest.approx(
            ref.rebuilt_bound(A, b, eps, result.dual, norm), rel=1e-7
        )


@pytest.mark.parametrize(
    ("method", "tol"),
    [
        ("flips", 1e-9),
        (Flips(oracle="linear"), 3e-2),
        (Flips(oracle="quadratic"), 1e-6),
        (Flips(oracle="accelerated"), 1e-6),
        ("pagd", 1e-6),
        ("accelerated-cp", 1e-3),
        ("chambolle-pock", 1e-5),
        ("csalsa", 1e-5),
        ("pdhg", 1e-6),
    ],
    ids=str,
)
@pytest.mark.parametrize(("name", "is_complex"), ref.CASES)
def test_every_method_certifies_every_norm(name, is_complex, method, tol, rng):
    A, b = ref.instance(rng, 20, 36, is_complex)
    norm = ref.norms_for(36)[name]
    result = lx.min_norm(A, b, 1.0, norm=norm, method=method, tol=tol)
    ref.assert_certified(result, A, b, 1.0, norm, tol=tol)
    assert result.method == getattr(method, "name", method)


@pytest.mark.parametrize("method", ["flips", "active-set", "newton", "pdhg", "csalsa"])
def test_basis_pursuit_recovers_a_sparse_vector(method, rng):
    A = rng.standard_normal((20, 36))
    x = np.r_[1, -2, 0.5, np.zeros(33)]
    assert_allclose(lx.min_norm(A, A @ x, 0, method=method).x, x, atol=1e-6)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("norm", ["l1", "l21", "linf", lx.norms.Nuclear((12, 3))], ids=str)
def test_joint_problems(norm, is_complex, rng):
    A, B = rng.standard_normal((8, 12)), gaussian(rng, (8, 3), is_complex)
    result = lx.min_norm(A, B, 1.0, norm=norm)
    ref.assert_certified(result, A, B, 1.0, norm)
    assert result.objective == pytest.approx(ref.optimum(A, B, 1.0, norm), rel=2e-6)


@pytest.mark.parametrize("share", [0.5, 1e-13, 0])
@pytest.mark.parametrize(("name", "is_complex"), ref.CASES)
def test_orthonormal_columns_have_a_closed_form(name, is_complex, share, rng):
    operator = Sampling(rng.permutation(20)[:16], 20).H @ (Fourier(16) if is_complex else Dct(16))
    A, norm = operator @ np.eye(16), ref.norms_for(16)[name]
    b = A @ rng.random(16) + share / 10 * rng.standard_normal(20)
    eps = share * np.linalg.norm(b)
    result = lx.min_norm(operator, b, eps, norm=norm)
    ref.assert_certified(result, A, b, eps, norm)
    if share != 1e-13:
        assert (result.method, result.n_iter) == ("closed-form", 1)


@pytest.mark.parametrize(
    "operator",
    [
        Sampling(np.arange(0, 64, 3), 64) @ Fourier(64),
        Sampling(np.arange(0, 64, 3), 64) @ Dct((8, 8)).H,
        Convolution([1, 2, 1], 64),
    ],
)
def test_structured_operators(operator, rng):
    A = operator @ np.eye(64)
    b = A[:, [5, 21, 40]] @ [1, -1, 2] + 0.01 * rng.standard_normal(len(A))
    result = lx.min_norm(operator, b, 0.1)
    ref.assert_certified(result, A, b, 0.1)
    assert np.count_nonzero(result.x) < 32


@pytest.mark.parametrize("projects", [False, True])
def test_ones_own_gauge(projects, rng):
    class Euclidean:
        def value(self, x):
            return np.linalg.norm(x)

        dual = value

        def prox(self, v, t):
            return v * (1 - t / max(np.linalg.norm(v), t, 1e-300))

    if projects:
        Euclidean.project = lambda self, v, radius: v * min(1, radius / np.linalg.norm(v))
    A, b = ref.instance(rng, is_complex=True)
    x = ref.variable(A, b, None)
    best = ref.solve(ref.fit(x, 2), ref.fit(b - A @ x, 2) <= 1)
    assert lx.min_norm(A, b, 1, norm=Euclidean()).objective == pytest.approx(best, rel=2e-6)


def test_path_keeps_the_callers_order_and_saves_work(rng):
    A, b = ref.instance(rng, 40, 80)
    radii = [0.5, 100, 2, 0, 1, 0.9]
    for method in ("auto", "flips"):
        path = lx.min_norm_path(A, b, radii, method=method)
        for eps, result in zip(radii, path, strict=True):
            ref.assert_certified(result, A, b, eps)
    assert path[-1].n_products < lx.min_norm(A, b, 0.9, method="flips").n_products


@pytest.mark.parametrize("method", ["auto", "flips", "pagd", "pdhg"])
def test_any_starting_point_gives_the_same_optimum(method, rng):
    A, b = ref.instance(rng)
    cold = lx.min_norm(A, b, 1.0)
    for x0 in (cold.x, -cold.x, 1e6 * rng.standard_normal(36), np.linalg.pinv(A) @ b):
        ref.assert_certified(lx.min_norm(A, b, 1.0, x0=x0, method=method), A, b, 1.0)


@pytest.mark.parametrize("method", ["auto", "flips", "fista", "pdhg"])
@pytest.mark.parametrize(("name", "is_complex"), ref.CASES)
def test_lasso_matches_clarabel(name, is_complex, method, rng):
    A, b = ref.instance(rng, is_complex=is_complex)
    norm = ref.norms_for(36)[name]
    penalty = 0.05 * ref.dual(norm, A.conj().T @ b)
    x = ref.variable(A, b, norm)
    best = ref.solve(ref.fit(b - A @ x, 2) ** 2 / 2 + penalty * ref.expression(norm, x))
    result = lx.lasso(A, b, penalty, norm=norm, method=method)
    assert result.objective == pytest.approx(best, rel=2e-6)
    r = result.dual
    along, squared = np.vdot(r, b).real, np.vdot(r, r).real
    t = min(along / squared, penalty / ref.dual(norm, A.conj().T @ r))
    assert result.lower_bound == pytest.approx(t * along - t * t * squared / 2, rel=1e-10)
    assert not lx.lasso(A, b, 20.1 * penalty, norm=norm, method=method).x.any()


@pytest.mark.parametrize("share", [1e-2, 1e-6, 1e-10])
def test_line_search_keeps_its_digits_when_eps_is_tiny(share, rng):
    u, r, v = rng.standard_normal((3, 6))
    r *= share * np.sign(r @ u)
    v *= 30 * share * np.sign(r @ v)
    b, eps = u + r, np.linalg.norm(r)
    with localcontext(prec=80):
        bs, rs, vs = (np.array([Decimal(entry) for entry in vector]) for vector in (b, r, v))

        def eta(gamma):
            image = bs - rs + gamma * vs
            discriminant = (image @ bs) ** 2 - (image @ image) * (bs @ bs - rs @ rs)
            return (image @ bs - discriminant.sqrt()) / (image @ image) if discriminant > 0 else 9

        low, high = Decimal(0), Decimal(1)
        for _ in range(120):
            third = (high - low) / 3
            low, high = (
                (low, high - third)
                if eta(low + third) <= eta(high - third)
                else (low + third, high)
            )
        expected = float(low), float(1 - eta(low))
    assert 0 < expected[0] < 1
    assert_allclose(core.line_search(b, r, v, eps), expected, rtol=1e-11)


@pytest.mark.parametrize("correlation", [0, 0.95])
@pytest.mark.parametrize("m", [128, 131])
def test_the_active_set_takes_few_rounds_whether_or_not_neighbours_are_alike(m, correlation):
    problem = lx.datasets.sparse_recovery(m, 601, 15, correlation=correlation)
    result = lx.min_norm(problem.A, problem.b, problem.eps, method="active-set")
    ref.assert_certified(result, problem.A, problem.b, problem.eps)
    assert result.n_iter <= 8
