"""Sets from examples, judged on examples that they never saw."""

import numpy as np
import pytest
import scipy.fft
from numpy.linalg import norm
from numpy.testing import assert_allclose
from skimage import data, util

import linvex as lx
from linvex.operators import Convolution, Dct, Fourier

cases = pytest.mark.parametrize
TRANSFORMS = cases("transform", [None, Dct((3, 4)), Fourier((3, 4))], ids=["none", "dct", "dft"])


def walks(count, rng):
    """Heavy tails, a mean that is not flat, and strong correlations."""
    return np.arange(12).reshape(3, 4) + rng.standard_t(3, (count, 3, 4)).cumsum(axis=2)


@TRANSFORMS
def test_the_coverage_is_that_of_its_rank(transform, rng):
    """With 4 gauges to go by, the third holds 3 in 5; the second or the fourth would be far off."""
    sets = (lx.Ellitope.from_samples(walks(8, rng), 0.6, transform=transform) for _ in range(150))
    covered = np.mean([signals.gauge(walks(30, rng)) <= 1 for signals in sets])
    assert covered == pytest.approx(0.6, abs=0.06)


@cases(("coverage", "needed"), [(0.9, 18), (0.99, 198), (0.85, 12), (0.1, 4)])
def test_too_few_examples_are_told_how_many_are_needed(coverage, needed, rng):
    examples = walks(needed, rng)
    assert lx.Ellitope.from_samples(examples, coverage).n == 12
    with pytest.raises(ValueError, match=f"at least {needed} examples, got {needed - 1}"):
        lx.Ellitope.from_samples(examples[1:], coverage)


@cases(("width", "sigma"), [(1, 0.02), (2, 0.003)])
def test_the_average_case_ties_with_tuned_tikhonov_and_keeps_its_bound(width, sigma, rng):
    pictures = data.text(), data.page(), data.gravel()[:192], data.clock()
    grids = (util.view_as_windows(picture / 255, (32, 32), step=32) for picture in pictures)
    tiles = rng.permutation(np.concatenate([grid.reshape(-1, 32, 32) for grid in grids]))
    signals, x = lx.Ellitope.from_samples(tiles[:150], transform=Fourier((32, 32))), tiles[150:]
    bell = np.exp(-0.5 * (np.arange(-6, 7) / width) ** 2)
    A = Convolution(np.outer(bell, bell) / bell.sum() ** 2, (32, 32), mode="circular")
    transfer = scipy.fft.rfft2((A @ np.eye(1, 1024)[0]).reshape(32, 32))
    y = scipy.fft.irfft2(scipy.fft.rfft2(x) * transfer) + sigma * rng.standard_normal(x.shape)

    def errors(estimates):
        return norm(estimates.reshape(x.shape) - x, axis=(1, 2))

    sines, spectra = np.sin(np.pi * scipy.fft.fftfreq(32)) ** 2, scipy.fft.rfft2(y)
    tikhonov = min(
        errors(scipy.fft.irfft2(spectra * transfer.conj() / (abs(transfer) ** 2 + w * R))).mean()
        for R in (1, sines[:, None] + sines[:17])
        for w in np.logspace(-5, 0, 16)
    )
    average, worst = (lx.design_linear(A, signals, sigma, case=c) for c in ("average", "worst"))
    inside = signals.gauge(x) <= 1
    assert inside.mean() > 0.8
    assert errors(average.predict(y)).mean() <= 1.01 * tikhonov
    assert worst.risk_bound <= average.risk_bound
    for estimator in (average, worst):
        assert errors(estimator.predict(y))[inside].max() <= estimator.risk_bound


@TRANSFORMS
@cases(("loss", "order"), [("l2", 2), ("l1", 1)])
def test_the_dense_average_case_is_near_the_best_for_a_known_covariance(
    loss, order, transform, rng
):
    root = Dct((3, 4)) @ np.eye(12) if isinstance(transform, Dct) else np.eye(12)
    root = np.logspace(0, -2, 12)[:, None] * root if transform is None else root
    examples, x = np.split(5 + rng.standard_normal((1400, 12)) @ root, [400])
    A, levels = rng.standard_normal((8, 12)), np.linspace(0.1, 0.5, 8)
    signals = lx.Ellitope.from_samples(examples, transform=transform)
    estimator = lx.design_linear(A, signals, levels, case="average", loss=loss)
    y, seen = x @ A.T + levels * rng.standard_normal((1000, 8)), A @ root.T
    best = 5 + (y - 5 * A.sum(axis=1)) @ np.linalg.solve(
        seen @ seen.T + np.diag(levels**2), seen @ root
    )
    errors = norm(estimator.predict(y) - x, order, axis=1)
    assert errors.mean() <= 1.03 * norm(best - x, order, axis=1).mean()
    assert errors[signals.gauge(x) <= 1].mean() <= estimator.risk_bound
    own = lx.risk_of(estimator.contrast, A, signals, levels, loss=loss)
    assert own.objective == pytest.approx(estimator.risk_bound, rel=2e-4)


@cases("transform", [Dct((3, 4)), Fourier((3, 4))], ids=["dct", "dft"])
def test_the_average_case_is_the_same_by_matrices(transform, rng):
    signals = lx.Ellitope.from_samples(walks(40, rng), transform=transform)
    A = lx.operators.Sampling([0, 1, 2, 5, 6, 11], 12) @ transform
    fast, slow = (lx.design_linear(a, signals, 2, case="average") for a in (A, A @ np.eye(12)))
    assert_allclose(fast.contrast @ np.eye(12), slow.contrast, atol=1e-12)
    assert slow.lower_bound <= fast.risk_bound <= slow.risk_bound * (1 + 1e-12)
    assert fast.quantile_bound(0.05) == pytest.approx(slow.quantile_bound(0.05), rel=1e-3)
    for estimator in (fast, slow):
        lam, mu, Theta = estimator.certificate
        trace = np.trace(Theta @ np.eye(Theta.shape[0]))
        assert_allclose([lam.sum(), mu.sum() + 4 * trace], estimator.risk_bound)


def test_the_quantile_of_the_average_case_covers_bias_and_noise_in_line(rng):
    signals = lx.Ellitope.from_samples(rng.standard_normal((100, 1)))
    estimator = lx.design_linear([[1]], signals, 1, case="average")
    gain, radius = estimator.contrast[0, 0], 1 / signals.gauge(signals.centre + 1)
    exact = (1 - gain) * radius + 2.3263 * gain
    assert exact <= estimator.quantile_bound(0.01) <= 1.5 * exact


@TRANSFORMS
def test_examples_that_leave_directions_empty_give_a_thin_set(transform, rng):
    examples = rng.standard_normal((30, 1, 1)) * np.ones((3, 4))
    signals = lx.Ellitope.from_samples(examples, transform=transform)
    assert signals.gauge(signals.centre + 0.1) < 1 < signals.gauge(signals.centre + np.eye(12)[0])
    for case in ("worst", "average"):
        estimator = lx.design_linear(np.eye(12)[:4], signals, 0.01, case=case)
        assert estimator.risk_bound == pytest.approx(0.01 * np.sqrt(3), rel=0.01)


@cases(
    ("examples", "options", "message"),
    [
        (np.arange(30.0), {}, "examples must hold signals"),
        (np.eye(30), {"transform": Dct(4)}, r"examples must hold signals of shape \(4,\)"),
        (np.eye(30), {"coverage": 1}, "coverage"),
        (np.ones((30, 4)), {}, "examples must differ"),
        (np.eye(30) * 1j, {}, "examples must be real"),
        (np.eye(30) * 1e200, {}, "rescale"),
        (np.eye(18, 10**5), {}, "transform=.*GB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_says_what_is_wrong(examples, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lx.Ellitope.from_samples(examples, **options)
