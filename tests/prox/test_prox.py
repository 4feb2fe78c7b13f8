import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import linvex as lx
from linvex._core import prox as core
from tests.constrained import reference as ref
from tests.support import gaussian


def sorted_projection(v, radius):
    ordered = np.sort(np.abs(v))[::-1]
    level = max(((ordered.cumsum() - radius) / np.arange(1, v.size + 1)).max(), 0)
    return np.exp(1j * np.angle(v)) * np.maximum(np.abs(v) - level, 0)


@given(
    st.integers(0, 999),
    st.sampled_from([1, 2, 9, 300, 70000]),
    st.booleans(),
    st.sampled_from([0, 1e-5, 0.01, 0.5, 1, 2]),
    st.sampled_from(["plain", "ties", "heavy"]),
)
def test_l1_projection_matches_sorting(seed, n, is_complex, share, kind):
    v = gaussian(np.random.default_rng(seed), n, is_complex)
    v = {"plain": v, "ties": v.round(), "heavy": v**9}[kind]
    radius = share * np.abs(v).sum()
    expected = sorted_projection(v, radius)
    assert_allclose(lx.prox.project_l1_ball(v, radius), expected, atol=1e-11 * np.abs(v).max())


def test_l1_projection_where_newton_crawls():
    v = np.concatenate([np.full(2**k, 1 - 2.0 ** (3 * k - 48)) for k in range(17)])
    assert_allclose(lx.prox.project_l1_ball(v, 1e-9), sorted_projection(v, 1e-9), atol=1e-15)


@given(
    st.integers(0, 999),
    st.integers(1, 40),
    st.booleans(),
    st.sampled_from([1, 1.001, 1.2, 1.5, 2, 3, 20, 1000, np.inf]),
    st.sampled_from([1e-8, 0.01, 0.5, 0.999999]),
    st.sampled_from([1e-200, 1, 1e200]),
)
def test_lp_projection_satisfies_its_optimality_condition(seed, n, is_complex, p, share, scale):
    v = gaussian(np.random.default_rng(seed), n, is_complex) ** 3
    v[1::4] = 0
    radius = share * ref.lp(v, p)
    x = lx.prox.project_lp_ball(scale * v, scale * radius, p) / scale
    assert abs(ref.lp(x, p) - radius) <= 1e-12 * radius + 1e-15 * n * np.abs(v).max()
    assert np.vdot(v - x, x).real == pytest.approx(
        radius * ref.lp(v - x, ref.conjugate(p)), rel=1e-6
    )
    atom = core.lp(n, 1 + is_complex, p).atom(v.view(float)).view(v.dtype)
    assert ref.lp(atom, p) == pytest.approx(1)
    assert np.vdot(v, atom).real == pytest.approx(ref.lp(v, ref.conjugate(p)))


@pytest.mark.parametrize(("name", "is_complex"), ref.CASES)
def test_norms_match_numpy_and_clarabel(name, is_complex, rng):
    described = ref.norms_for(12)[name]
    norm = {"l1": lx.norms.L1(), "linf": lx.norms.LInf()}.get(name, described)
    v = gaussian(rng, 12, is_complex)
    x = ref.variable(np.eye(12), v, described)
    distance, size = ref.fit(x - v, 2), ref.expression(described, x)
    ref.solve(cp.square(distance) / 2 + 0.4 * size)
    assert_allclose(norm.prox(v, 0.4), x.value, atol=2e-4)
    ref.solve(distance, size <= 0.7)
    assert_allclose(norm.project(v, 0.7), x.value, atol=2e-4)
    assert norm.value(abs(v)) == pytest.approx(ref.value(described, abs(v)))
    assert norm.dual(1e200 * v) == pytest.approx(1e200 * ref.dual(described, v))
    assert not norm.project(v, 0).any()


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: lx.prox.project_l1_ball([np.inf], 1), "v"),
        (lambda: lx.prox.project_l1_ball([1], -1), "radius"),
        (lambda: lx.prox.project_lp_ball([1], 1, 0.5), "p"),
        (lambda: lx.prox.soft_threshold([1], np.nan), "threshold"),
        (lambda: lx.norms.L1([1, -1]), "weights"),
        (lambda: lx.norms.L1([1, 2]).value([1]), "weights"),
        (lambda: lx.norms.L1(nonneg=True).value([1j]), "nonneg"),
        (lambda: lx.norms.Group([0, 1], [1]), "weights"),
        (lambda: lx.norms.Group([0, 1]).value([1]), "labels"),
        (lambda: lx.norms.Nuclear((2, 2)).value([1]), "shape"),
    ],
)
def test_bad_arguments_are_named(call, named):
    with pytest.raises(ValueError, match=rf"\b{named}\b"):
        call()


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shape", [(20, 31), (31, 20)])
@pytest.mark.parametrize("t", [1e-6, 3, 6, 1000])
@pytest.mark.parametrize("tied", [False, True])
def test_large_nuclear_prox_matches_the_svd(shape, t, tied, is_complex, rng):
    v = 7 * np.eye(*shape) * (1j if is_complex else 1) if tied else gaussian(rng, shape, is_complex)
    U, values, Vh = np.linalg.svd(v, full_matrices=False)
    expected = (U * np.maximum(values - t, 0)) @ Vh
    assert_allclose(lx.norms.Nuclear(shape).prox(v, t), expected, atol=1e-12)


@pytest.mark.parametrize("n", [3, 600_000])
def test_l1_projection_of_huge_and_of_bad_entries(n):
    v = np.full(n, 1e308)
    assert_allclose(lx.prox.project_l1_ball(v, 1.5e308), np.full(n, 1.5e308 / n), rtol=1e-4)
    assert_allclose(lx.prox.project_l1_ball(np.ones(n), n / 4), np.full(n, 0.25))
    for bad in (np.nan, np.inf, -np.inf):
        for radius in (0, 1, np.inf):
            with pytest.raises(ValueError, match="v must be finite"):
                lx.prox.project_l1_ball(np.r_[np.ones(n), bad], radius)
