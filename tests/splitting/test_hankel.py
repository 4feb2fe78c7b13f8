import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import linvex as lx
from linvex.methods import Admm, ProxCg
from tests.constrained import reference as ref
from tests.support import gaussian


def positions(shape, rows=None):
    """The index into x.ravel() of every entry of H(x)."""
    n, outputs, inputs = (*shape, 1, 1)[:3]
    rows = rows or max(1, (n + 1) * inputs // (outputs + inputs))
    blocks = np.arange(n * outputs * inputs).reshape(n, outputs, inputs)
    return np.block([[blocks[i + j] for j in range(n + 1 - rows)] for i in range(rows)])


def nuclear(x, rows=None):
    return np.linalg.norm(x.ravel()[positions(x.shape, rows)], "nuc")


def weights_of(y, p=2, weights="antidiagonal", observed=True, rows=None):
    if isinstance(weights, str):
        weights = np.bincount(positions(y.shape, rows).ravel()) ** ((weights != "uniform") / p)
    return np.ravel(weights) * np.ravel(observed)


def assert_valid(result, y, p=2, rows=None, **options):
    a, places, y = (
        weights_of(y, p, rows=rows, **options),
        positions(y.shape, rows),
        np.nan_to_num(y.ravel()),
    )
    assert nuclear(result.x, rows) <= result.radius * (1 + 1e-13)
    assert result.objective == pytest.approx(ref.lp(a * (result.x.ravel() - y), p), rel=1e-9, abs=0)
    if result.lower_bound > 0 and result.radius > 0:
        witness, z = np.asarray(result.dual), np.zeros(y.size, y.dtype)
        np.add.at(z, places, witness)
        assert np.abs(z[a == 0]).max(initial=0) <= 1e-9 * np.abs(z).max()
        value = np.vdot(z, y * (a > 0)).real - result.radius * np.linalg.norm(witness, 2)
        assert result.lower_bound <= value / ref.lp(z[a > 0] / a[a > 0], ref.conjugate(p)) * (
            1 + 1e-8
        )


def response(n, is_complex=False, **options):
    signals = [lx.datasets.impulse_response(n, 2, seed=seed, **options) for seed in (0, 1)]
    x, y = (np.stack([getattr(s, part) for s in signals], -1) for part in "xy")
    return (x @ [1, 1j], y @ [1, 1j]) if is_complex else (x[..., 0], y[..., 0])


@pytest.mark.parametrize(
    ("shape", "rows"), [((1,), None), ((7,), 2), ((5, 2, 3), None), ((4, 1, 2), 4)]
)
def test_the_operator_lays_out_blocks(shape, rows, rng):
    H, x, places = (
        lx.operators.Hankel(shape, rows),
        gaussian(rng, shape, True).ravel(),
        positions(shape, rows),
    )
    assert_array_equal((H @ x).reshape(H.matrix_shape), x[places])
    assert_allclose(H.H @ (H @ x), np.bincount(places.ravel()) * x)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize(
    "kind", ["antidiagonal", "uniform", "given", "gaps", "complex", "blocks", "rows"]
)
def test_small_problems_match_clarabel(kind, p, rng):
    x, y = response(
        9 if kind == "blocks" else 16, kind == "complex", ports=(2, 3) if kind == "blocks" else None
    )
    options = {
        "uniform": {"weights": "uniform"},
        "given": {"weights": rng.random(16) + 0.1},
        "gaps": {"observed": np.arange(16) % 5 != 3},
        "rows": {"rows": 4},
    }.get(kind, {})
    places, radius = positions(y.shape, options.get("rows")), 0.9 * nuclear(x, options.get("rows"))
    v = cp.Variable(y.size, complex=kind == "complex")
    size = ref.expression(lx.norms.Nuclear(places.shape), v[places.ravel()])
    best = ref.solve(
        ref.fit(cp.multiply(weights_of(y, p, **options), v - y.ravel()), p), size <= radius
    )
    for dense in (True, False):
        result = lx.hankel_approx(y, radius, p=p, method=Admm(dense), **options)
        assert_valid(result, y, p, **options)
        assert result.lower_bound <= best * (1 + 1e-6) <= result.objective * (1 + 2e-6)
        assert (result.failure_probability == 0) == dense


@pytest.mark.parametrize(
    ("is_complex", "ports", "options"),
    [
        (False, None, {}),
        (True, None, {}),
        (False, (2, 3), {}),
        (True, (2, 1), {}),
        (False, None, {"observed": np.random.default_rng(0).random(500) < 0.5}),
        (False, None, {"weights": "uniform"}),
        (False, None, {"p": 1}),
    ],
)
def test_matrix_free_bounds_hold_for_the_dense_matrix(is_complex, ports, options):
    x, y = response(500, is_complex, ports=ports)
    result = lx.hankel_approx(y, 0.97 * nuclear(x), method=Admm(dense=False), tol=1e-3, **options)
    assert_valid(result, y, **options)
    assert 0 < result.failure_probability <= 1e-9


def test_the_constant_of_the_lanczos_bound():
    """Failure needs a start within c = 2 exp(-(2k - 1) sqrt(e)) of orthogonal to the top vector,
    which has probability at most 0.824 sqrt(n) c."""
    n, c = np.meshgrid([3, 10, 10**3, 10**6], np.logspace(-14, -1, 30))
    assert (scipy.stats.beta.cdf(c**2, 0.5, (n - 1) / 2) <= 1.648 / 2 * np.sqrt(n) * c).all()


@pytest.mark.parametrize("n", [60, 700])
def test_the_order_sets_the_radius_and_gaps_are_filled(n):
    x, y = response(n)
    values = np.linalg.svd(y[positions(y.shape)], compute_uv=False)
    assert lx.hankel_approx(y, order=4).radius == pytest.approx(values[:4].sum(), rel=1e-7)
    observed = np.arange(n) // 4 % 5 != 2
    result = lx.hankel_approx(np.where(observed, y, np.nan), order=4, observed=observed)
    assert np.std((result.x - x)[~observed]) < 0.1
    assert result.singular_values[3] > 10 * result.singular_values[4]


@pytest.mark.parametrize(("is_complex", "dense"), [(False, True), (False, False), (True, True)])
def test_most_samples_missing(is_complex, dense, rng):
    """The solution has a high rank, and the dense form is large enough to track a block."""
    x, y = response(403, is_complex)
    observed = rng.random(403) < 0.25
    options = {"observed": observed, "method": Admm(dense), "max_iter": 150}
    options["tol"] = 1e-2 if is_complex else 1e-4
    result = lx.hankel_approx(y, 0.99 * nuclear(x), **options)
    assert_valid(result, y, observed=observed)
    assert result.status == "optimal" and np.std(result.x - x) < 0.2 * np.std(x)


@pytest.mark.parametrize("shape", [(420,), (280, 3, 1)])
def test_a_tracked_block_gives_the_optimum_of_whole_decompositions(shape):
    _, y = response(shape[0], ports=shape[1:] or None)
    tracked, other = (lx.hankel_approx(y, order=4, method=Admm(dense)) for dense in (True, False))
    assert_valid(tracked, y)
    assert tracked.objective == pytest.approx(other.objective, rel=1e-4)


def test_singular_values_that_crowd_at_the_threshold_are_certified():
    y = lx.datasets.impulse_response(1001, 2).y
    result = lx.hankel_approx(y, order=4, method=Admm(dense=False), max_iter=40)
    assert_valid(result, y)
    assert result.status == "optimal"


@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize("weights", ["antidiagonal", "uniform"])
def test_outliers_take_at_most_two_cycles_of_the_penalty(weights, dense):
    x, y = response(160, outliers=0.05)
    options = {"p": 1, "weights": weights}
    result = lx.hankel_approx(y, 0.97 * nuclear(x), method=Admm(dense), max_iter=250, **options)
    assert_valid(result, y, **options)
    assert result.status == "optimal"


@pytest.mark.parametrize(
    ("gap", "order", "level"),
    [(np.s_[:6], 3, 300), (np.s_[-6:], 3, 300j), (np.s_[25:45], 12, -300)],
)
def test_an_offset_that_drags_gaps_is_named(gap, order, level, rng):
    wave, observed = np.sin(0.5 * np.arange(70)), np.ones(70, bool)
    y, observed[gap] = wave + 0.1 * rng.standard_normal(70), False
    with pytest.warns(UserWarning, match="offset.*fit_modes") as seen:
        dragged = lx.hankel_approx(y + level, order=order, observed=observed, tol=0.01)
    assert seen[0].filename == __file__ and np.abs(dragged.x - level - wave)[gap].max() > 1
    with warnings.catch_warnings(action="error"):
        lx.hankel_approx(y, order=order, observed=observed, tol=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gaps", [False, True])
def test_a_harmless_offset_is_not(gaps, rng):
    clean, observed = 5 + np.sin(0.5 * np.arange(70)), (np.arange(70) % 9 != 4) | (not gaps)
    result = lx.hankel_approx(clean + 0.1 * rng.standard_normal(70), order=3, observed=observed)
    assert np.abs(result.x - clean).max() < 0.4


def test_a_table_of_series_is_told_the_shape_that_works():
    with pytest.raises(ValueError, match=r"\[:, :, None\]"):
        lx.hankel_approx(np.ones((9, 2)), order=1)


@pytest.mark.parametrize("n", [30, 700])
def test_edge_cases(n):
    x, y = response(n)
    for data, limit in (
        (y, {"radius": 1.01 * nuclear(y)}),
        (y, {"radius": np.inf}),
        (x, {"order": 4}),
        (0 * y, {"order": 1}),
    ):
        result = lx.hankel_approx(data, **limit)
        assert (result.objective, result.gap) == (0, 0)
        assert_array_equal(result.x, data)
    assert not lx.hankel_approx(y, 0).x.any()
    assert_allclose(
        lx.hankel_approx(y, 2, rows=1, tol=1e-10).x, 2 * y / np.linalg.norm(y), atol=1e-5
    )
    observed = np.arange(n) % 3 > 0
    assert lx.hankel_approx(x, 1.05 * nuclear(x), observed=observed).objective == 0


@pytest.mark.parametrize("p", [1, 2])
def test_proxcg_approaches_the_optimum(p):
    x, y = response(30)
    result = lx.hankel_approx(y, 0.8 * nuclear(x), p=p, method=ProxCg(), tol=0.05)
    assert_valid(result, y, p)
    assert result.method == "proxcg"


@given(
    st.integers(0, 2**32),
    st.integers(1, 14),
    st.sampled_from([(), (), (1, 2), (2, 2)]),
    st.booleans(),
    st.sampled_from([1, 2]),
    st.sampled_from([1e-6, 0.3, 0.9, 1.1]),
    st.sampled_from([1, 1e-100, 1e100]),
    st.booleans(),
    st.booleans(),
    st.sampled_from([0, 3, 300]),
)
def test_every_claim_is_true(seed, n, ports, is_complex, p, share, scale, gaps, dense, max_iter):
    rng = np.random.default_rng(seed)
    y = scale * gaussian(rng, (n, *ports), is_complex).round(seed % 3)
    observed = (rng.random(y.shape) < 0.7) | (not gaps)
    observed.flat[0] = True
    options = {"observed": observed, "rows": 1 + seed % n}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lx.ConvergenceWarning)
        result = lx.hankel_approx(
            y,
            share * nuclear(y, options["rows"]),
            p=p,
            method=Admm(dense),
            max_iter=max_iter,
            **options,
        )
    assert_valid(result, y, p, **options)
    assert (result.status == "optimal") == (result.gap <= 1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"y": np.ones((2, 2))},
        {"y": [1, np.nan, 2]},
        {"radius": -1},
        {"radius": None},
        {"order": 1},
        {"p": 1.5},
        {"weights": [1, -1, 1]},
        {"weights": "flat"},
        {"observed": [0, 2, 1]},
        {"observed": [True]},
        {"observed": [False] * 3},
        {"rows": 4},
        {"method": "flips"},
    ],
)
def test_bad_input_is_named(options):
    with pytest.raises(ValueError, match=rf"\b{next(iter(options))}\b"):
        lx.hankel_approx(**{"y": [1, 2, 3], "radius": 1} | options)


def test_a_dense_matrix_that_cannot_fit_is_refused():
    with pytest.raises(MemoryError, match="GB"):
        lx.hankel_approx(np.ones(10**6), 1, method="proxcg")
