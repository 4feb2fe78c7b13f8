import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import linvex as lx
from linvex._core import filtering as core
from linvex.methods import Fgm, MirrorProx
from tests.constrained.reference import solve
from tests.support import gaussian

ESTIMATORS = {
    "Con-LS": {"radius": 6},
    "Pen-LS": {"penalty": 1.0},
    "squared LS": {"penalty": 0.5, "squared": True},
    "Con-UF": {"fit": "uf", "radius": 6},
    "Pen-UF": {"fit": "uf", "penalty": 0.3},
    "squared UF": {"fit": "uf", "penalty": 0.2, "squared": True},
}


def dense(y, delay=0):
    n = y.size // 2
    F = scipy.linalg.dft(n + 1, "sqrtn")
    return F @ scipy.linalg.toeplitz(y[n:], y[n::-1]) @ F.conj().T, F @ y[n - delay :][: n + 1]


def optimum(y, fit="ls", radius=None, penalty=0, squared=False, delay=0):
    A, b = dense(y, delay)
    u = cp.Variable(b.size, complex=True)
    r, size = cp.abs(A @ u - b), cp.norm1(u)
    cost = (cp.sum_squares(r) / 2 if fit == "ls" else cp.max(r)) + penalty * size ** (1 + squared)
    return solve(cost, *([size <= radius / np.sqrt(b.size)] if radius else []))


def rebuilt_bound(A, b, v, fit, radius, penalty, squared):
    c, g = -np.vdot(v, b).real, np.abs(A.conj().T @ v).max()
    v1, v2 = np.abs(v).sum(), np.vdot(v, v).real
    if radius is not None:
        c -= radius / np.sqrt(b.size) * g
        return max(c, 0) ** 2 / (2 * v2) if fit == "ls" else c / v1
    if fit == "ls":
        t = min(c / v2, penalty / g)
        return c**2 / (2 * v2 + g**2 / penalty) if squared else t * c - t**2 * v2 / 2
    t = min(1 / v1, 2 * penalty * c / g**2)
    return t * c - (t * g) ** 2 / (4 * penalty) if squared else c / max(v1, g / penalty)


def assert_valid(result, y, fit="ls", radius=None, penalty=None, squared=False, delay=0):
    A, b = dense(y, delay)
    assert result.filter.dtype == result.x.dtype == y.dtype
    assert_allclose(result.x, np.convolve(y, result.filter, "valid"), atol=1e-11 * np.abs(y).max())
    u = np.fft.fft(result.filter, norm="ortho")
    r, size = np.abs(A @ u - b), np.abs(u).sum()
    assert radius is None or size <= radius / np.sqrt(b.size) * (1 + 1e-12)
    value = (r @ r / 2 if fit == "ls" else r.max()) + (penalty or 0) * size ** (1 + squared)
    slack = 1e-13 * np.abs(y).max() ** (2 if fit == "ls" else 1)
    assert result.objective == pytest.approx(value, rel=1e-9, abs=slack)
    if result.lower_bound > 0:
        with np.errstate(all="ignore"):
            bound = rebuilt_bound(A, b, result.dual, fit, radius, penalty, squared)
        assert result.lower_bound <= bound * (1 + 1e-9) + slack


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("n", [0, 1, 2, 5, 16, 30])
def test_products_and_entries_match_the_dense_matrix(n, real, rng):
    y, m = gaussian(rng, 2 * n + 1, not real), n + 1
    A, bins = dense(y)[0], np.arange(m // 2 + 1 if real else m)
    paired = real & (bins > 0) & (2 * bins < m)
    # The columns are the whole spectra that the stored coordinates stand for.
    basis = np.zeros((m, bins.size, 2), complex)
    basis[bins, bins] = np.outer(np.where(paired, 0.5**0.5, 1), [1, 1j])
    basis[m - bins[paired], bins[paired]] = basis[bins[paired], bins[paired]].conj()
    basis[:, real & ~paired, 1] = 0
    basis = basis.reshape(m, -1)
    expected = (basis.conj().T @ A @ basis).real
    operator, units = core.operator(y.view(float), 2 - real), np.eye(2 * bins.size)
    assert_allclose(operator.multiply(units, False).T, expected, atol=1e-12)
    assert_allclose(operator.multiply(units, True), expected, atol=1e-12)
    block, gram = core.entries(y.view(float), 2 - real, bins)
    assert_allclose(block, expected, atol=1e-12)
    assert_allclose(gram, expected.T @ expected, atol=1e-10)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("delay", [0, 11, 25])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_matches_clarabel(name, delay, real):
    y, options = lx.datasets.random_tones(51, real=real).y, ESTIMATORS[name] | {"delay": delay}
    result = lx.fit_filter(y, tol=1e-7, **options)
    assert (result.status, result.method) == ("optimal", "working-set")
    assert_valid(result, y, **options)
    assert result.objective == pytest.approx(optimum(y, **options), rel=1e-6)


def named_methods(options):
    uniform = options.get("fit") == "uf"
    yield "pdhg" if uniform else "fista", 1e-5
    for setup in ("l2", "l1"):
        if not uniform:
            yield Fgm(setup=setup), 1e-3
        if uniform or "radius" in options:
            yield MirrorProx(setup=setup), 2e-2


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_named_methods_bracket_the_optimum(name, real):
    y, options = lx.datasets.coherent_tones(41, real=real).y, ESTIMATORS[name]
    best = optimum(y, **options)
    for method, tol in named_methods(options):
        result = lx.fit_filter(y, method=method, tol=tol, **options)
        assert_valid(result, y, **options)
        assert result.lower_bound <= best * (1 + 1e-7) <= result.objective * (1 + 2e-7)
        assert result.gap <= tol


@pytest.mark.parametrize(
    ("options", "finisher"), [({"penalty": 3}, "fista"), ({"fit": "uf", "radius": 250}, "pdhg")]
)
def test_dense_filters_are_handed_over(options, finisher, rng):
    y = gaussian(rng, 801, True)
    result = lx.fit_filter(y, **options)
    assert (result.status, result.method) == ("optimal", finisher)
    assert_valid(result, y, **options)


def test_early_stopping_costs_little_accuracy():
    signal = lx.datasets.random_tones(201)
    early = lx.fit_filter(signal.y, radius=8, sigma=signal.sigma, method=Fgm(early_stop=True))
    full = lx.fit_filter(signal.y, radius=8, method="fgm")
    assert early.status == "stopped"
    assert early.objective - early.lower_bound <= (8 * signal.sigma) ** 2 / 2
    assert early.n_iter < full.n_iter / 10
    errors = [np.linalg.norm(result.x - signal.x[100:]) for result in (early, full)]
    assert errors[0] < 1.5 * errors[1]


@pytest.mark.parametrize("options", [{}, {"fit": "uf"}, {"squared": True}])
@pytest.mark.parametrize("scale", [1, 1e-100, 1e100])
def test_the_default_penalty_denoises_at_any_scale(options, scale):
    signal = lx.datasets.random_tones(401)
    result = lx.fit_filter(scale * signal.y, **options)
    assert result.sigma / scale == pytest.approx(signal.sigma, rel=0.2)
    assert np.std(result.x / scale - signal.x[200:]) < 0.6 * signal.sigma


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"radius": 0}, "zero filter.*raise radius"),
        ({"penalty": 1e5}, "zero filter.*lower penalty"),
        ({"penalty": 1e5, "fit": "uf"}, "zero filter.*lower penalty"),
        ({"penalty": 1e5, "fit": "uf", "method": "mirror-prox"}, "zero filter.*lower penalty"),
        ({"sigma": 100}, "zero filter.*lower sigma"),
        ({"radius": 11, "delay": 3}, "identity filter.*lower radius"),
        ({"penalty": 0}, "identity filter.*raise penalty"),
        ({"penalty": 1e-4, "fit": "uf"}, "identity filter.*raise penalty"),
    ],
)
def test_a_forced_filter_says_what_to_change(options, message, rng):
    with pytest.warns(lx.ConvergenceWarning, match=message) as caught:
        result = lx.fit_filter(gaussian(rng, 21, True), **options)
    assert (len(caught), result.status) == (1, "optimal")


def test_a_perfect_fit_claims_no_gap():
    signal = lx.datasets.random_tones(61, 2, snr=np.inf)
    with pytest.warns(lx.ConvergenceWarning, match="to rounding"):
        result = lx.fit_filter(signal.y, radius=10)
    assert result.status == "stalled"
    assert_allclose(result.x, signal.x[30:], atol=1e-5)


@given(
    st.integers(0, 2**32),
    st.integers(0, 25),
    st.booleans(),
    st.sampled_from(list(ESTIMATORS)),
    st.sampled_from([0.1, 1, 30, 1000]),
    st.sampled_from(["tones", "ties", "constant", "spike"]),
    st.sampled_from([None, None, 0, 1]),
)
def test_every_claim_is_true(seed, n, real, name, snr, kind, max_iter):
    y = lx.datasets.random_tones(2 * n + 1, snr=snr, real=real, seed=seed).y
    spike = y * (np.arange(y.size) == seed % y.size)
    y = {"tones": y, "ties": y.round(), "constant": 0 * y + 1, "spike": spike}[kind]
    options = ESTIMATORS[name] | {"delay": seed % (n + 1)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lx.ConvergenceWarning)
        result = lx.fit_filter(y, max_iter=max_iter, **options)
    assert_valid(result, y, **options)
    assert (result.status == "optimal") == (result.gap <= 1e-4)
    assert (
        result.status == "optimal" or max_iter is not None or "rounding" in str(caught[0].message)
    )


@pytest.mark.parametrize(
    "options",
    [
        {"y": [1, 2]},
        {"y": [[1]]},
        {"y": [np.nan]},
        {"fit": "l1"},
        {"radius": -1},
        {"penalty": -1},
        {"radius": 1, "penalty": 1},
        {"delay": 2},
        {"sigma": -1},
        {"method": "mirror-prox"},
    ],
)
def test_bad_input_is_named(options):
    with pytest.raises(ValueError, match=rf"\b{next(iter(options))}\b"):
        lx.fit_filter(**{"y": [1, 2, 3]} | options)


@pytest.mark.parametrize("setup", ["l2", "l1"])
@pytest.mark.parametrize("m", [1, 2, 9])
@pytest.mark.parametrize(
    "options", [{"penalty": 0.3}, {"penalty": 0.7, "squared": True}, {"radius": 0.1}]
)
def test_blockwise_prox_matches_clarabel_and_cannot_overflow(options, m, setup, rng):
    v, x = gaussian(rng, m, True), cp.Variable(m, complex=True)
    e, constant = 2, 1 if setup == "l2" else m
    if setup == "l1" and m > 2:
        e = 1 + 1 / np.log(m)
        constant = np.exp(2 / e) * np.log(m)
    size, squared = cp.norm1(x), options.get("squared", False)
    cost = constant / 2 * cp.pnorm(cp.abs(x), e) ** 2 - cp.real(v.conj() @ x)
    solve(
        cost + options.get("penalty", 0) * size ** (1 + squared), size <= options.get("radius", 99)
    )
    assert_allclose(lx.prox.blockwise_prox(v, setup=setup, **options), x.value, atol=2e-4)
    huge = options if squared else {name: 1e300 * number for name, number in options.items()}
    assert_allclose(
        lx.prox.blockwise_prox(1e300 * v, setup=setup, **huge) / 1e300, x.value, atol=2e-4
    )


@pytest.mark.parametrize("m", [1153, 3001, 1009])
def test_products_at_prime_lengths(m, rng):
    y, u = gaussian(rng, 2 * m - 1, True), gaussian(rng, (1, m), True)
    image = core.operator(y.view(float), 2).multiply(u.view(float), False).view(complex)[0]
    assert_allclose(image, np.fft.fft(np.convolve(y, np.fft.ifft(u[0]), "valid")), atol=1e-10)


def test_a_no_data_value_is_pointed_out():
    y = lx.datasets.random_tones(101, real=True).y.copy()
    y[[20, 70]] = -9999
    with pytest.warns(UserWarning, match=r"-9999.*observed="):
        lx.fit_filter(y, sigma=1, tol=0.1)
