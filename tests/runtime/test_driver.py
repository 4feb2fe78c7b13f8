import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import linvex as lx
from linvex._runtime.threads import available_threads
from tests.constrained import reference as ref


@pytest.fixture
def problem(rng):
    return *ref.instance(rng), 1.0


def test_a_callback_sees_valid_results_and_can_stop(problem):
    seen = []
    result = lx.min_norm(
        *problem, method="flips", callback=lambda r: seen.append(r) or r.n_iter == 9
    )
    assert (result.status, result.n_iter) == ("stopped", 9)
    assert [r.n_iter for r in seen] == list(range(1, 10))
    for partial in seen:
        ref.assert_valid(partial, *problem)


def test_stopping_a_path_leaves_the_rest_unsolved(problem):
    path = lx.min_norm_path(*problem[:2], [1, 2], method="flips", callback=lambda r: True)
    assert [(r.status, r.n_iter) for r in path] == [("stopped", 0), ("stopped", 1)]


@pytest.mark.parametrize("limit", [{"max_iter": 0}, {"max_iter": 20}, {"time_limit": 0}])
def test_a_limit_warns_once_at_the_callers_line(limit, problem):
    (name,) = limit
    with pytest.warns(lx.ConvergenceWarning, match=f"raise {name}") as caught:
        result = lx.min_norm(*problem, method="flips", **limit)
    assert [warning.filename for warning in caught] == [__file__]
    assert (result.status, result.n_iter) == (name, limit[name])
    ref.assert_valid(result, *problem)


def test_history_and_repr(problem):
    result = lx.min_norm(*problem, method="flips")
    history = result.history
    assert (np.diff(history.n_iter) > 0).all()
    assert (history.n_iter[-1], history.gap[-1]) == (result.n_iter, result.gap)
    assert (history.lower_bound <= result.objective).all()
    assert repr(result).startswith("Result(status='optimal', objective=")


def test_progress_bar(problem, capsys):
    lx.min_norm(*problem, progress=True)
    assert "gap=" in capsys.readouterr().err


def test_the_thread_default_respects_omp_num_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert available_threads() == 1


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.ma.array,
        lambda a: a.astype(np.int16),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: a.astype(object),
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        lambda a: a[::-1].copy()[::-1],
        lambda a: np.frombuffer(b"." + a.tobytes(), offset=1).reshape(a.shape),
        lambda a: np.matrix(a) if a.ndim == 2 else a,
        lambda a: pd.DataFrame(a) if a.ndim == 2 else pd.Series(a),
        lambda a: pd.DataFrame(a).convert_dtypes() if a.ndim == 2 else pd.Series(a, dtype="Int64"),
    ],
)
def test_every_form_of_input_gives_the_same_answer(convert, problem):
    A, b = (np.round(10 * array) for array in problem[:2])
    copies = A.copy(), b.copy()
    expected = lx.min_norm(A, b, 5).x
    np.testing.assert_allclose(lx.min_norm(convert(A), convert(b), np.float32(5)).x, expected)
    assert_array_equal(A, copies[0])
    assert_array_equal(b, copies[1])


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("A", [[1, np.nan], [0, 1]], ValueError),
        ("A", [[1], [0, 1]], ValueError),
        ("A", [1, 2], ValueError),
        ("A", np.zeros((2, 0)), ValueError),
        ("A", "eye", TypeError),
        ("A", None, TypeError),
        ("A", np.broadcast_to(1, (2, 10**13)), MemoryError),
        ("b", [1, np.inf], ValueError),
        ("b", np.ma.array([1, 2], mask=[0, 1]), ValueError),
        ("b", [1, 2, 3], ValueError),
        ("b", np.ones((2, 1, 1)), ValueError),
        ("eps", -1, ValueError),
        ("eps", np.nan, ValueError),
        ("eps", [1], TypeError),
        ("eps", 1j, TypeError),
        ("p", 0.5, ValueError),
        ("x0", [1], ValueError),
        ("x0", [1j, 0], TypeError),
        ("norm", "l3", ValueError),
        ("norm", lx.norms.L1, TypeError),
        ("method", "simplex", ValueError),
        ("method", "fista", ValueError),
        ("method", 3, TypeError),
        ("tol", 0, ValueError),
        ("max_iter", 1.5, TypeError),
        ("time_limit", -1, ValueError),
        ("callback", 1, TypeError),
        ("progress", "yes", TypeError),
        ("n_threads", 0, ValueError),
    ],
)
def test_bad_input_is_named(name, value, error):
    with pytest.raises(error, match=rf"\b{name}\b"):
        lx.min_norm(**{"A": np.eye(2), "b": [1, 2], "eps": 1, name: value})


def test_an_unfit_method_lists_those_that_can(problem):
    with pytest.raises(ValueError, match=r"'active-set' cannot solve.*'flips'.*'pdhg'"):
        lx.min_norm(*problem, norm="linf", method="active-set")
