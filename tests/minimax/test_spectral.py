"""Diagonal designs, against the dense design and against matrices written out."""

import math
import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator

import linvex as lx
from linvex.operators import Convolution, Dct, Diagonal, Fourier, Identity, Sampling, stack

cases = pytest.mark.parametrize
SHAPES = [(9,), (8,), (3, 4), (4, 3), (2, 2, 3)]


def blur(shape, rng):
    return Convolution(rng.random([2] * len(shape)), shape, mode="circular")


def samples(transform, rng):
    n = transform.shape[0]
    return Sampling(rng.integers(n, size=n // 2 + 1), n) @ transform


def between(transform, gains):
    return transform.H @ Diagonal(gains) @ transform


def mirrored_blur(shape, rng):
    def product(x):
        return scipy.ndimage.gaussian_filter(x.reshape(shape), 0.7).ravel()

    return LinearOperator((math.prod(shape),) * 2, product, product, dtype=float)


def complex_gains(shape, rng):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


OPERATORS = {
    Fourier: {
        "identity": lambda shape, rng: 2 * Identity(shape),
        "blur": blur,
        "box blur": lambda s, rng: Convolution(np.ones([2] * len(s)), s, mode="circular"),
        "two blurs": lambda shape, rng: stack([blur(shape, rng), blur(shape, rng)]),
        "complex filter": lambda shape, rng: between(Fourier(shape), complex_gains(shape, rng)),
        "samples": lambda shape, rng: samples(Fourier(shape), rng),
        "blurred samples": lambda shape, rng: samples(Fourier(shape), rng) @ blur(shape, rng),
    },
    Dct: {
        "sparse identity": lambda shape, rng: scipy.sparse.identity(math.prod(shape)),
        "filter": lambda shape, rng: between(Dct(shape), rng.standard_normal(shape)),
        "mirrored blur": mirrored_blur,
        "samples": lambda shape, rng: samples(Dct(shape), rng),
        "complex samples": lambda shape, rng: (1 + 2j) * samples(Dct(shape), rng),
    },
}
KINDS = [(transform, name) for transform, named in OPERATORS.items() for name in named]


def matrix(operator):
    return operator @ np.eye(operator.shape[1])


def real_rows(array):
    return np.vstack([array.real, array.imag]) if np.iscomplexobj(array) else array


class Case:
    """A diagonal model, and the same in matrices that owe nothing to `from_spectrum`."""

    def __init__(self, transform, name, shape, rng, *, target=None, layers=1, is_symmetric=True):
        n, F = math.prod(shape), matrix(transform(shape))
        self.A = OPERATORS[transform][name](shape, rng)
        self.B = target and OPERATORS[transform][target](shape, rng)
        self.signals, factors = None, []
        for _ in range(layers):
            bands, energies = rng.integers(4, size=shape), 10 ** rng.uniform(-2, 1, 4)
            if is_symmetric and transform is Fourier:
                bands = np.minimum(bands, np.roll(np.flip(bands), 1, range(len(shape))))
            layer = lx.Ellitope.from_spectrum(transform(shape), bands, energies)
            self.signals = layer if self.signals is None else self.signals & layer
            factors += [
                real_rows(F * (bands.ravel() == k)[:, None]) / math.sqrt(energy)
                for k, energy in enumerate(energies)
            ]
        self.forms = np.array([f.T @ f for f in factors])
        self.dense_signals = lx.Ellitope.from_factors(factors)
        self.dense_A = matrix(self.A)
        self.dense_B = np.eye(n) if self.B is None else matrix(self.B)

    def both(self, function, sigma, **options):
        fast = function(self.A, self.signals, sigma, B=self.B, tol=1e-6, **options)
        slow = function(self.dense_A, self.dense_signals, sigma, B=self.dense_B, **options)
        assert isinstance(fast.contrast, LinearOperator)
        assert fast.status == "optimal"
        assert slow.lower_bound <= fast.risk_bound and fast.lower_bound <= slow.risk_bound
        return fast

    def assert_certificate(self, estimator, gamma):
        lam, mu, Theta = estimator.certificate
        A, B, Theta = real_rows(self.dense_A), real_rows(self.dense_B), matrix(Theta)
        cover = np.tensordot(mu, self.forms, 1) + A.T @ Theta @ A
        assert min(mu.min(), np.linalg.eigvalsh(Theta)[0] + 1e-12 * np.trace(Theta)) >= 0
        assert np.linalg.eigvalsh(lam[0] * cover - B.T @ B)[0] >= -1e-11 * norm(B) ** 2
        assert mu.sum() + gamma * np.trace(Theta) == pytest.approx(lam[0], rel=1e-9)


def noise(shape, like, rng):
    return complex_gains(shape, rng) if np.iscomplexobj(like) else rng.standard_normal(shape)


@cases(("transform", "name"), KINDS)
@cases("with_target", [False, True])
def test_the_linear_design_is_the_dense_one(transform, name, with_target):
    rng = np.random.default_rng([len(name), with_target])
    target = rng.choice(list(OPERATORS[transform])) if with_target else None
    case = Case(transform, name, SHAPES[rng.integers(len(SHAPES))], rng, target=target)
    centre = rng.standard_normal(case.signals.n)
    case.signals = case.signals.shifted(centre)
    estimator = case.both(lx.design_linear, 0.3)
    assert (estimator.method, estimator.certificate.lam) == ("closed-form", estimator.risk_bound)
    case.assert_certificate(estimator, 0.09)

    H, y = matrix(estimator.contrast), noise((3, len(case.dense_A)), case.dense_A, rng)
    assert_allclose(matrix(estimator.contrast.H), H.conj().T, atol=1e-12)
    expected = real_rows(case.dense_B) @ centre + ((y - case.dense_A @ centre) @ H.conj()).real
    assert_allclose(real_rows(estimator.predict(y).T).T, expected, atol=1e-10)
    dense = case.dense_A, case.dense_signals.shifted(centre), 0.3
    slow = lx.risk_of(H, *dense, B=case.dense_B, tol=1e-4)
    fast = lx.risk_of(estimator.contrast, case.A, case.signals, 0.3, B=case.B)
    assert fast.method == "closed-form"
    assert slow.lower_bound <= fast.objective <= estimator.risk_bound * (1 + 1e-9)
    assert fast.lower_bound <= slow.objective
    assert_allclose([fast.x, slow.x], [estimator.predict(0 * y[0])] * 2, atol=1e-10)


@cases(("transform", "name"), KINDS)
def test_the_polyhedral_design_is_the_dense_one_and_keeps_its_guarantee(transform, name):
    rng = np.random.default_rng(len(name))
    case = Case(transform, name, SHAPES[len(name) % 5], rng, layers=1 + len(name) % 2)
    x = rng.standard_normal((40, case.signals.n))
    x = 3 + x / case.signals.gauge(x)[:, None]
    case.signals, A = case.signals.shifted(3), case.dense_A
    estimator = case.both(lx.design_polyhedral, 0.01, epsilon=1e-4)
    gamma = 2e-4 * math.log(2e4 * len(real_rows(A)))
    case.assert_certificate(estimator, gamma)
    H = matrix(estimator.contrast)
    assert norm(H, axis=0).max() * math.sqrt(gamma) == pytest.approx(1)

    y = x @ A.T + 0.01 * noise((40, len(A)), A, rng)
    y[7] += 100 * A @ (x[7] - 3)
    with pytest.warns(lx.ConvergenceWarning, match="1 of 40 observations.*row 7"):
        found = estimator.recover(y)
    residuals = np.abs(((y - found.signal @ A.T) @ H.conj()).real).max(axis=1)
    assert_allclose(found.residual_norm, residuals, atol=1e-9)
    assert case.dense_signals.gauge(found.signal - 3).max() <= 1 + 1e-12
    assert np.delete(residuals, 7).max() <= 1
    assert np.delete(norm(found.x - x, axis=1), 7).max() <= estimator.risk_bound
    assert 1 < found.lower_bound[7] <= residuals[7] <= 1.001 * found.lower_bound[7]


@settings(max_examples=25)
@given(
    st.integers(0, 2**32),
    st.sampled_from(KINDS),
    st.sampled_from(SHAPES),
    st.integers(1, 2),
    st.sampled_from([1e-3, 0.3, 30]),
    st.sampled_from([None, 0.05]),
)
def test_overlapping_bands_and_quantiles(seed, kind, shape, layers, sigma, epsilon):
    rng = np.random.default_rng(seed)
    target = rng.choice([None, *OPERATORS[kind[0]]])
    case = Case(*kind, shape, rng, target=target, layers=layers, is_symmetric=False)
    estimator = case.both(lx.design_linear, sigma, epsilon=epsilon)
    if epsilon is None:
        case.assert_certificate(estimator, sigma**2)
    else:
        assert estimator.quantile_bound(epsilon) == pytest.approx(estimator.risk_bound)


def test_a_level_for_each_sample_or_frame_stays_diagonal(rng):
    case = Case(Fourier, "samples", (4, 3), rng)
    case.both(lx.design_linear, rng.uniform(0.1, 1, case.A.shape[0]))
    case = Case(Fourier, "two blurs", (4, 3), rng)
    case.both(lx.design_linear, np.repeat([0.1, 0.5], 12))
    uneven = lx.design_linear(case.A, case.signals, rng.uniform(0.1, 1, 24))
    assert isinstance(uneven.contrast, np.ndarray)


def test_a_ball_is_diagonal_in_every_basis(rng):
    case = Case(Dct, "filter", (9,), rng)
    ball = lx.Ellitope.ellipsoid(4 * np.eye(9))
    case.signals, case.dense_signals = ball & case.signals, ball & case.dense_signals
    assert case.both(lx.design_linear, 0.3).method == "column-generation"


@cases(
    "A",
    [
        Convolution([1, 2, 1], 8),
        Diagonal(np.arange(8.0)),
        Dct(8),
        Sampling([1, 2, 5], 8),
        Convolution([[1, 2], [3, 4]], (2, 4), mode="circular"),
        Convolution([1, 2, 1], 8, mode="circular") @ Diagonal(1 + 1e-9 * np.arange(8)),
    ],
    ids=["zero edges", "diagonal", "other basis", "mask", "other shape", "nearly a filter"],
)
def test_other_operators_get_the_dense_design(A, rng):
    case = Case(Fourier, "blur", (8,), rng)
    found = lx.design_linear(A, case.signals, 0.1)
    assert isinstance(found.contrast, np.ndarray)
    expected = lx.design_linear(matrix(A), case.dense_signals, 0.1)
    assert found.risk_bound == pytest.approx(expected.risk_bound, rel=2e-4)


@pytest.fixture(scope="module")
def image_model():
    shape, line = (256, 256), np.fft.fftfreq(256, 1 / 256)
    rings = np.hypot(*np.ix_(line, line)).astype(int)
    energies = 100 / (1 + np.arange(rings.max() + 1)) ** 2
    A = Convolution(np.ones((3, 3)) / 9, shape, mode="circular")
    return A, lx.Ellitope.from_spectrum(Fourier(shape), rings, energies)


@cases("design", [lx.design_linear, lx.design_polyhedral])
def test_an_image_needs_no_matrix(design, image_model, rng):
    A, signals = image_model
    x = scipy.ndimage.gaussian_filter(rng.standard_normal((256, 256)), 3, mode="wrap")
    x /= signals.gauge(x)
    y = (A @ x.ravel() + 1e-4 * rng.standard_normal(x.size)).reshape(x.shape)
    tracemalloc.start()
    estimator = design(A, signals, 1e-4)
    estimate = estimator.predict(y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * x.nbytes
    assert norm(estimate - x.ravel()) < min(estimator.risk_bound, norm(x) / 2)
    assert_allclose(estimator.predict([y] * 5), [estimate] * 5, atol=1e-14)
    assert estimator.predict(np.empty((0, x.size))).shape == (0, x.size)


def test_an_image_that_needs_matrices_is_told_the_way_out(image_model):
    with pytest.raises(ValueError, match=r"GB.*mode='circular'"):
        lx.design_linear(Convolution(np.ones((3, 3)), (256, 256)), image_model[1], 0.1)


def test_the_risk_of_ones_own_filter(image_model):
    """Half of the signal, whose energies are all at their limit, and half of the noise."""
    signals = image_model[1]
    identity, energy = Identity(signals.n), (100 / np.arange(1, signals.n_forms + 1) ** 2).sum()
    found = lx.risk_of(identity / 2, identity, signals, 0.1)
    assert found.objective == pytest.approx(math.sqrt(energy + 0.01 * signals.n) / 2, rel=1e-9)


@cases("A_name", ["blur", "complex filter"])
@cases("H_name", ["blur", "complex filter"])
def test_ones_own_filter_is_diagonal_whether_real_or_complex(H_name, A_name, rng):
    case = Case(Fourier, A_name, (3, 4), rng)
    H = OPERATORS[Fourier][H_name]((3, 4), rng)
    fast = lx.risk_of(H, case.A, case.signals.shifted(1), 0.3)
    slow = lx.risk_of(matrix(H), case.dense_A, case.dense_signals.shifted(1), 0.3)
    assert fast.method == "closed-form"
    assert fast.objective == pytest.approx(slow.objective, rel=2e-6)
    assert_allclose(fast.x, slow.x, atol=1e-12)


@cases("limit", [{"max_iter": 0}, {"time_limit": 0}, {"max_iter": 1, "epsilon": 0.1}])
def test_a_design_that_is_cut_short_has_a_true_bound(limit, rng):
    case = Case(Fourier, "blur", (3, 4), rng, layers=2, target="blur")
    with pytest.warns(lx.ConvergenceWarning):
        estimator = lx.design_linear(case.A, case.signals, 0.1, B=case.B, **limit)
    own = lx.risk_of(estimator.contrast, case.A, case.signals, 0.1, B=case.B)
    assert own.lower_bound <= estimator.risk_bound


@cases("scale", [1e-40, 1e40])
def test_units_do_not_matter(scale, rng):
    A, bands, energies = blur((8,), rng), [0, 1, 2, 2, 1, 1, 2, 0], np.array([4, 1, 0.1])
    plain, scaled = (
        lx.design_linear(A, lx.Ellitope.from_spectrum(Fourier(8), bands, energies * s**2), 0.2 * s)
        for s in (1, scale)
    )
    assert scaled.risk_bound / scale == pytest.approx(plain.risk_bound, rel=1e-9)


def test_nothing_wanted_nothing_seen_and_too_little_noise(rng):
    signals = lx.Ellitope.from_spectrum(Dct(4), [0, 1, 1, 1], [9, 16])
    with warnings.catch_warnings(action="error"):
        assert lx.design_linear(Identity(4), signals, 1, B=0 * Identity(4)).risk_bound == 0
        assert lx.design_linear(0 * Identity(4), signals, 1).risk_bound == pytest.approx(5)
        blind = lx.design_linear(0 * Identity(4), signals, 1, epsilon=0.1)
        assert blind.risk_bound == pytest.approx(5)
    with pytest.raises(ValueError, match=r"sigma.*double precision"):
        lx.design_linear(Identity(4), signals, 1e-20)


@cases(
    ("arguments", "message"),
    [
        ((np.eye(2), [0, 0], [1]), "transform"),
        ((Dct(2).H, [0, 0], [1]), "transform"),
        ((Dct(2), [0, 0, 0], [1]), "bands must have a label"),
        ((Dct(2), [0, 1], [1]), r"bands must lie in \[0, 1\)"),
        ((Dct(2), [0.5, 1], [1, 1]), "bands must be integers"),
        ((Dct(2), [0, 1], [1, 0]), "energies must be positive"),
    ],
)
def test_bad_input_says_what_is_wrong(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lx.Ellitope.from_spectrum(*arguments)
