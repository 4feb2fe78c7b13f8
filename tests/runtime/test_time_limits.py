"""The cut-off: what it ends, what the driver makes of it, and the panels that allow it."""

import math
import time
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import linvex as lx
from linvex._core import process
from linvex._runtime import linalg
from linvex._runtime.deadline import CutOff, Watch
from linvex._runtime.driver import Controls, Solver, State, drive
from linvex.operators._base import as_operator
from tests.support import gaussian


def limited(seconds, callback=None):
    return Controls(1e-6, None, seconds, callback, False, None, default_max_iter=10**9)


def wait_for_the_cut_off():
    for _ in range(3000):
        process.poll()
        time.sleep(0.01)
    raise AssertionError("no cut-off came")


class Stuck(Solver):
    """Improves its estimate with every step, until `method` never ends after `seconds`."""

    def __init__(self, method, seconds):
        self.method, self.stuck_at = method, time.perf_counter() + seconds
        self.n_iter, self.checked = 0, math.inf

    def enter(self, method):
        if method == self.method and time.perf_counter() >= self.stuck_at:
            wait_for_the_cut_off()

    def advance(self, steps, seconds):
        time.sleep(0.01)
        self.enter("advance")
        self.n_iter += 1
        return State.running, self.n_iter, 0, 1 / self.n_iter, 0

    def certify(self):
        self.enter("certify")
        self.checked = 1 / self.n_iter if self.n_iter else math.inf
        return self.audited()

    def audited(self):
        return State.running, self.n_iter, 0, self.checked, 0

    def result(self, run):
        process.poll()
        return SimpleNamespace(**run)


@pytest.mark.parametrize("method", ["advance", "certify"])
def test_a_cut_off_keeps_what_was_audited_on_the_way(method):
    solver, complaints = Stuck(method, 0.95), []
    result = drive(solver, limited(1), complaints.append)
    assert result.status == "time_limit" and "raise time_limit" in complaints[0]
    assert result.history.objective[-1] == solver.checked < math.inf


def test_the_solves_of_one_call_share_one_cut_off():
    controls = limited(0)
    drive(Stuck("certify", 0), controls, id)
    assert controls.overdue
    with pytest.raises(CutOff), controls.watch():
        process.poll()


def test_a_slow_set_up_still_gets_its_starting_point_certified():
    controls, solver = limited(0), Stuck(None, 0)
    controls.deadline -= 100
    solver.n_iter = 4
    solver.enter = lambda method: process.poll()
    assert drive(solver, controls, id).history.objective[-1] == 0.25


def test_a_callback_is_not_cut_off():
    def slow_callback(result):
        time.sleep(0.7)
        seen.append(lx.operators.Fourier(2**15) @ np.ones(2**15))

    seen = []
    assert drive(Stuck(None, 0), limited(0.2, slow_callback), id).status == "time_limit"
    assert seen[0][0] == pytest.approx(2**7.5)


def test_a_slow_operator_is_cut_off_within_a_step(rng):
    def slow(product):
        def call(v):
            calls.append(time.perf_counter())
            time.sleep(0.1)
            return product(v)

        return call

    A, b, calls = rng.standard_normal((20, 50)), rng.standard_normal(20), []
    operator = SimpleNamespace(
        shape=A.shape, dtype=float, matvec=slow(A.dot), rmatvec=slow(A.T.dot)
    )
    with pytest.warns(lx.ConvergenceWarning, match="time_limit"):
        result = lx.min_norm(operator, b, 0.1, method="pdhg", time_limit=0.6)
    assert len(calls) <= 16  # the first step alone takes 48 products
    assert result.residual_norm == pytest.approx(np.linalg.norm(b - A @ result.x))


LONG = {
    "gemm": lambda a: linalg.matmul(a, a),
    "gram": linalg.gram,
    "cholesky": linalg.cholesky,
    "solve": lambda a: linalg.solve_lower(a, a),
    "eigh": linalg.eigh,
    "qr": lambda a: linalg.qr(a, "r"),
    "svd": lambda a: lx.norms.Nuclear(a.shape).value(a.ravel()),
    "fft": lambda a: lx.operators.Fourier(a.size) @ a.ravel(),
    "sparse": lambda a: as_operator(scipy.sparse.csr_array(a + 1), "A") @ a[0],
}


@pytest.mark.parametrize("name", LONG)
def test_long_operations_obey_the_cut_off(name):
    with pytest.raises(CutOff), Watch(0):
        LONG[name](np.eye(900))


def test_a_decomposition_is_abandoned_half_way(rng):
    x = rng.standard_normal(1200**2)
    started = time.thread_time()
    with pytest.raises(CutOff), Watch(time.perf_counter() + 0.03):
        lx.norms.Nuclear((1200, 1200)).value(x)
    assert time.thread_time() - started < 0.1


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("m", "k", "n"), [(301, 23001, 299), (4001, 201, 2601), (2601, 201, 4001)])
def test_products_in_panels(m, k, n, order, rng):
    a, b = (np.asarray(rng.standard_normal(shape), order=order) for shape in ((m, k), (k, n)))
    v = rng.standard_normal(n)
    assert_allclose(linalg.matmul(a, b) @ v, a @ (b @ v), atol=1e-8)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(8501, 701), (501, 2901)])
def test_gram_matrices_in_panels(shape, order, rng):
    a, v = np.asarray(rng.standard_normal(shape), order=order), rng.standard_normal(shape[1])
    assert_allclose(linalg.gram(a) @ v, a.T @ (a @ v), atol=1e-8)


def test_cholesky_and_its_solves_in_panels(rng):
    n = 2801
    a, b = rng.uniform(-1, 1, (n, n)), rng.standard_normal((n, 601))
    a += a.T + 100 * np.eye(n)
    lower = linalg.cholesky(a)
    assert_allclose(lower @ (lower.T @ b[:, 0]), a @ b[:, 0], atol=1e-9)
    solved = linalg.solve_lower(lower, linalg.solve_lower(lower, b), transpose=True)
    assert_allclose(a @ solved.sum(1), b.sum(1), atol=1e-9)
    for entry in (500, n - 1):
        indefinite = a.copy()
        indefinite[entry, entry] = -1
        assert linalg.cholesky(indefinite) is None


def test_eigenpairs_from_another_thread(rng):
    a = rng.standard_normal((600, 600))
    a += a.T
    values, vectors = linalg.eigh(a.copy())
    assert_allclose(a @ vectors, vectors * values, atol=1e-10)
    assert_allclose(values, np.linalg.eigvalsh(a), atol=1e-10)


def test_a_large_complex_nuclear_prox_in_panels(rng):
    n, values = 1050, np.linspace(1, 2, 1050)
    left, right = (np.exp(1j * gaussian(rng, n)) for _ in range(2))

    def with_singular_values(diagonal):
        return np.fft.fft(left[:, None] * np.fft.fft(np.diag(diagonal * right), axis=0), axis=0) / n

    found = lx.norms.Nuclear((n, n)).prox(with_singular_values(values).ravel(), 1.4)
    assert_allclose(found, with_singular_values(np.maximum(values - 1.4, 0)).ravel(), atol=1e-10)
