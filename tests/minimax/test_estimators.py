import copy
import pickle
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import linvex as lx
from tests.constrained.reference import solve
from tests.minimax.test_design import KINDS, described

SAVED = Path(__file__).with_name("saved")


def draws(A, signals, sigma, rng, count=2000):
    x = rng.standard_normal((count, signals.n))
    x /= signals.gauge(x)[:, None]
    return x, x @ A.T + sigma * rng.standard_normal((count, len(A)))


def test_linear_errors_stay_within_their_bounds(rng):
    problem = lx.datasets.block_ellitope(24, 4)
    estimator = lx.design_linear(problem.A, problem.signals, 0.3)
    x, observations = draws(problem.A, problem.signals, 0.3, rng)
    errors = np.linalg.norm(estimator.predict(observations) - x, axis=1)
    assert 0.5 * estimator.risk_bound < errors.mean() < estimator.risk_bound
    assert np.quantile(errors, 0.95) < estimator.quantile_bound(0.05)
    lam, mu, Theta = estimator.certificate
    theta, log = 0.09 * np.linalg.eigvalsh(Theta), np.log(20)
    a = 2 * theta[-1] * (1 + np.logspace(-4, 3, 4000))
    tightest = (a * log - a / 2 * np.log1p(-2 * theta[:, None] / a).sum(axis=0)).min()
    assert estimator.quantile_bound(0.05) == pytest.approx(
        np.sqrt(lam.sum() * (mu.sum() + tightest)), rel=1e-5
    )


@pytest.mark.parametrize("m", [5, 8, 20])
@pytest.mark.parametrize("kind", KINDS)
def test_polyhedral_estimates_keep_their_guarantee(kind, m, rng):
    A, B, signals = (
        rng.standard_normal((m, 8)),
        rng.standard_normal((3, 8)),
        described(kind, 8, rng).ellitope,
    )
    estimator = lx.design_polyhedral(A, signals, 0.01, B=B, epsilon=1e-4)
    x, observations = draws(A, signals, 0.01, rng, 200)
    found = estimator.recover(observations, n_threads=2)
    assert signals.gauge(found.signal).max() <= 1 + 1e-9
    residuals = np.abs((observations - found.signal @ A.T) @ estimator.contrast).max(axis=1)
    assert_allclose(found.residual_norm, residuals, atol=1e-8)
    assert residuals.max() <= 1 + 1e-8
    assert np.linalg.norm(found.x - x @ B.T, axis=1).max() <= estimator.risk_bound
    assert_array_equal(estimator.predict(observations, n_threads=1), found.x)


@pytest.mark.parametrize("sigma", [0.03, 1e-7])
@pytest.mark.parametrize(("m", "kind"), [(20, "diagonal"), (27, "intersection"), (150, "box")])
def test_predict_passes_no_residual_that_recover_would_not(m, kind, sigma, rng):
    """The noise is scaled so that the first residuals lie closely on both sides of 1."""
    A, signals = rng.standard_normal((m, 27)), described(kind, 27, rng).ellitope.shifted(0.3)
    estimator = lx.design_polyhedral(A, signals, sigma, tol=1e-2)
    near, noise = A @ signals.centre, rng.standard_normal(m) * sigma
    noise /= estimator.recover(near + noise).residual_norm
    scales = np.r_[1 + 10.0 ** -np.arange(2, 12), 1 - 10.0 ** -np.arange(2, 12)]
    observations = np.r_[
        near + scales[:, None] * noise, near + draws(A, signals, sigma, rng, 70)[1] / 9
    ]
    with warnings.catch_warnings(action="ignore", category=lx.ConvergenceWarning):
        found = estimator.recover(observations, n_threads=2)
        assert_array_equal(estimator.predict(observations, n_threads=1), found.x)
        assert_allclose(estimator.predict(observations[-1]), found.x[-1], rtol=1e-12)
    residuals = np.abs((observations - found.signal @ A.T) @ estimator.contrast).max(axis=1)
    assert_allclose(found.residual_norm, residuals, atol=1e-13 / sigma, rtol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_a_contradiction_is_flagged_and_bracketed(kind, rng):
    A, X = rng.standard_normal((6, 6)), described(kind, 6, rng)
    estimator = lx.design_polyhedral(A, X.ellitope, 0.02)
    observations = draws(A, X.ellitope, 0, rng, 2)[1] * [[0.5], [8]]
    with pytest.warns(lx.ConvergenceWarning, match="1 of 2 observations.*row 1"):
        found = estimator.recover(observations)
    assert (found.status, list(found.flagged)) == ("infeasible", [False, True])
    x = cp.Variable(6)
    inside = [
        cp.norm(cp.hstack([cp.quad_form(x, T) for T in forms]), p) <= 1 for forms, p in X.parts
    ]
    least = solve(cp.norm(estimator.contrast.T @ (observations[1] - A @ x), "inf"), *inside)
    assert found.lower_bound[1] <= least * (1 + 1e-6) <= found.residual_norm[1] * (1 + 2e-6)
    assert found.residual_norm[1] <= least * 1.002


@pytest.fixture(params=["linear", "polyhedral"])
def estimator(request, rng):
    signals = described("intersection", 4, rng).ellitope
    return getattr(lx, f"design_{request.param}")(
        rng.standard_normal((3, 4)), signals, 0.1, loss="l1"
    )


def test_saving_pickling_and_copying_lose_nothing(estimator, tmp_path):
    expected = estimator.predict([0.1, 0.2, 0.3])
    estimator.save(tmp_path / "model")
    assert [path.name for path in tmp_path.iterdir()] == ["model"]
    copies = (
        lx.load_estimator(tmp_path / "model"),
        pickle.loads(pickle.dumps(estimator)),
        copy.deepcopy(estimator),
    )
    for other in copies:
        assert_allclose(other.predict([0.1, 0.2, 0.3]), expected, rtol=1e-12)
        assert repr(other) == repr(estimator)
        assert other.history.tolist() == estimator.history.tolist()
        for ours, theirs in zip(estimator.certificate, other.certificate, strict=True):
            assert_array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("kind", "risk"), [("linear", 0.1), ("polyhedral", 0.2 * np.sqrt(2 * np.log(80)))]
)
def test_files_of_format_version_1_open(kind, risk):
    """Both hold the design for A = diag(1, 2), a box, sigma = 0.1 and B = [[1, 0]]."""
    estimator = lx.load_estimator(SAVED / f"{kind}-v1.npz")
    assert (estimator.status, estimator.sigma) == ("optimal", 0.1)
    assert estimator.risk_bound == pytest.approx(risk, rel=1e-4)
    assert abs(estimator.predict([0.9, 0.0])[0] - 0.9) <= risk / 2
    assert estimator.certificate.Theta.shape == (2, 2)


@pytest.mark.parametrize("kind", ["linear", "polyhedral"])
def test_pickles_of_format_version_1_open(kind):
    estimator = pickle.loads((SAVED / f"{kind}-v1.pickle").read_bytes())
    expected = lx.load_estimator(SAVED / f"{kind}-v1.npz")
    assert repr(estimator) == repr(expected)
    assert_array_equal(estimator.predict([0.9, 0.0]), expected.predict([0.9, 0.0]))


def test_a_failed_save_leaves_the_old_file(estimator, tmp_path, monkeypatch):
    def disk_full(file, **arrays):
        file.write(b"half")
        raise OSError("no space")

    path = tmp_path / "model.npz"
    path.write_bytes(b"old")
    monkeypatch.setattr(np, "savez", disk_full)
    with pytest.raises(OSError, match="no space"):
        estimator.save(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"old")


def test_bad_files_get_clear_errors(estimator, tmp_path):
    path = tmp_path / "model.npz"
    estimator.save(path)
    whole, arrays = path.read_bytes(), dict(np.load(path))
    for content in (b"", whole[:200], whole[:-30], b"text"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="truncated"):
            lx.load_estimator(path)
    for changed, message in [
        ({"x": np.ones(3)}, "not a linvex estimator"),
        (arrays | {"version": 3}, "version 3.*upgrade"),
        (arrays | {"contrast": np.ones((9, 9))}, "shapes"),
        (arrays | {"mu": np.array([{}], object)}, "damaged"),
        ({name: array for name, array in arrays.items() if name != "lam"}, "lam"),
    ]:
        np.savez(path, **changed)
        with pytest.raises(ValueError, match=message):
            lx.load_estimator(path)
