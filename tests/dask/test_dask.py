import copy
import os
import pickle
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, as_completed, futures_of
from numpy.testing import assert_allclose, assert_array_equal

import linvex as lx


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


def test_batches_match_the_local_answer(client, rng):
    A, B, eps = rng.standard_normal((8, 20)), rng.standard_normal((50, 8)), rng.random(50)
    lazy = lx.dask.min_norm_batch(A, da.from_array(B, chunks=(16, 3)), da.from_array(eps, 7), p=1.5)
    assert isinstance(lazy.x, da.Array)
    found, local = lazy.compute(scheduler=client), lx.min_norm_batch(A, B, eps, p=1.5)
    for name, value in vars(found).items():
        assert_array_equal(value, getattr(local, name))


def test_the_operator_is_in_the_graph_once(rng):
    A = rng.standard_normal((100, 3000))
    graph = dict(lx.dask.min_norm_batch(A, da.ones((40, 100), chunks=(2, 100)), 1).x.dask)
    sizes = np.array([len(pickle.dumps(task)) for task in graph.values()])
    assert np.sum(sizes > A.nbytes / 10) == 1


@pytest.mark.parametrize(("axis", "given"), [(-1, False), (1, True), ((2, 1), False)])
def test_signals_match_the_local_answer(axis, given, client, rng):
    y = np.sin(np.arange(3 * 40 * 18).reshape(3, 40, 18)) + 0.2 * rng.standard_normal((3, 40, 18))
    sigma = 0.2 + rng.random((3, 18)) if given else None
    found = lx.dask.denoise(da.from_array(y, (2, 25, 10)), sigma, axis=axis).compute(
        scheduler=client
    )
    local = lx.denoise(y, sigma, axis=axis)
    assert_allclose(found.x, local.x, atol=1e-9)
    assert_allclose(found.sigma, local.sigma)
    assert (found.status, found.n_fits) == (local.status, local.n_fits)


@pytest.mark.parametrize("kind", ["noise", "own noise", "observed", "masked", "outliers", "causal"])
def test_signals_take_the_local_options(kind, rng):
    noise, gaps = 0.2 * rng.standard_normal((2, 90, 3)), rng.random((90, 3)) < 0.1
    y = np.sin(np.arange(90))[:, None] + noise[0]
    y = np.ma.array(y, mask=gaps) if kind == "masked" else y
    options = {
        "noise": {"noise": noise[1, :, 0]},
        "own noise": {"noise": noise[1]},
        "observed": {"observed": da.from_array(~gaps, 20)},
        "masked": {"observed": True},
    }.get(kind, {kind: True})
    local = lx.denoise(y, axis=0, **options).x
    for given in (y, da.from_array(y, (40, 2), asarray=False)):
        assert_allclose(lx.dask.denoise(given, axis=0, **options).x.compute(), local, atol=1e-9)


def test_tables_are_taken_as_they_are_locally(rng):
    table = pd.DataFrame(rng.standard_normal((60, 2)).cumsum(0), pd.date_range("2020", periods=60))
    assert_allclose(lx.dask.denoise(table).x.compute(), lx.denoise(table, axis=0).x)
    found = lx.dask.min_norm_batch(np.eye(2), table, 0.1).x.compute()
    assert_allclose(found, lx.min_norm_batch(np.eye(2), table, 0.1).x)
    with pytest.warns(UserWarning, match="axis=0"):
        lx.dask.denoise(da.from_array(table.to_numpy(), 5))


def test_doubts_about_the_input_reach_the_caller(scheduler, rng):
    y = rng.standard_normal((4, 60))
    y[3, 5] = -9999
    lazy = lx.dask.denoise(da.from_array(y, 2))
    for compute in (lazy.compute, lazy.x.compute):
        with pytest.warns(UserWarning, match="no-data.*observed=") as caught:
            compute()
        assert [each.category for each in caught] == [UserWarning]


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((45, 37), {}),
        ((45, 37, 3), {"patch": 7, "stride": 3, "channel_axis": -1}),
        ((45, 5), {"stride": 8, "sigma": 0.5}),
        ((45, 37), {"patch": None}),
        ((30, 22), {"patch": 4, "dictionary": lx.datasets.overcomplete_dct(4, 6), "tol": 1e-9}),
    ],
)
def test_tiles_leave_no_seam(shape, options, client, rng):
    image = rng.standard_normal(shape).cumsum(axis=0)
    found = lx.dask.denoise_image(
        da.from_array(image, (11, 17, 2)[: len(shape)]), **options
    ).compute(scheduler=client)
    local = lx.denoise_image(image, **options)
    assert_allclose(found.x, local.x, atol=1e-7)
    assert (found.sigma, found.status) == (local.sigma, "optimal")


def test_a_large_image_has_the_same_noise_estimate(rng):
    image = rng.standard_normal((2100, 2100))
    sigma = lx.dask.denoise_image(da.from_array(image, 1000)).sigma.compute()
    assert sigma == lx.denoise_image(image, stride=8).sigma == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("design", [lx.design_linear, lx.design_polyhedral])
def test_predictions_match_the_local_answer(design, client, rng):
    A = rng.standard_normal((6, 5))
    estimator, observations = design(A, lx.Ellitope.box(5), 0.1), rng.uniform(-1, 1, (30, 5)) @ A.T
    lazy = lx.dask.predict(estimator, da.from_array(observations, 8))
    assert_allclose(lazy.x.compute(scheduler=client), estimator.predict(observations), atol=1e-10)


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        yield executor


@pytest.fixture(params=["threads", "processes", "cluster"])
def scheduler(request):
    if request.param == "processes":
        settings = {"scheduler": "processes", "pool": request.getfixturevalue("pool")}
    elif request.param == "cluster":
        settings = {"scheduler": request.getfixturevalue("client")}
    else:
        settings = {"scheduler": "threads"}
    with dask.config.set(settings):
        yield


def wait_for_release():
    """A cluster that still holds a task's value would not run it, nor warn, again."""
    scheduler, deadline = dask.config.get("scheduler", None), time.monotonic() + 1
    while isinstance(scheduler, Client) and scheduler.who_has() and time.monotonic() < deadline:
        time.sleep(0.01)


def warned(work):
    wait_for_release()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lx.ConvergenceWarning)
        work()
    return [str(each.message) for each in caught if each.category is lx.ConvergenceWarning]


def with_outliers():
    """Rows 7, 8 and 12 are far from the range of `np.eye(2, 1)`, and from the unit box."""
    rows = np.zeros((14, 2))
    rows[[7, 8, 12], 1] = 50
    return rows


@pytest.mark.parametrize("kind", ["batch", "predict"])
def test_warnings_reach_the_caller_and_count_rows_in_the_whole_array(kind, scheduler):
    rows, A = with_outliers(), np.eye(2, 1)
    chunked = da.from_array(rows, ((5, 0, 5, 4), 2))
    if kind == "batch":
        lazy = lx.dask.min_norm_batch(A, chunked, 0.5)
        expected = warned(lambda: lx.min_norm_batch(A, rows, 0.5))
    else:
        estimator = lx.design_polyhedral(np.eye(2), lx.Ellitope.box(2), 0.1)
        lazy = lx.dask.predict(estimator, chunked)
        expected = warned(lambda: estimator.predict(rows))
    assert "3 of 14" in expected[0] and "row 7" in expected[0]
    assert warned(lazy.compute) == expected
    assert warned(lambda: dask.compute(lazy)) == expected
    assert warned(lambda: dask.compute(lazy.persist())) == expected
    for field in (lazy.x, lazy.residual_norm.sum(), dask.optimize(lazy)[0].x):
        last, first = sorted(warned(field.compute))
        assert "2 of 5" in first and "row 7" in first
        assert "1 of 4" in last and "row 12" in last
    assert warned(lazy.x[:5].compute) == []
    with pytest.raises(lx.ConvergenceWarning, match="row 7"):
        lazy.compute()


@pytest.mark.parametrize("kind", ["signals", "image"])
def test_a_denoising_warns_with_its_totals(kind, scheduler, rng):
    noisy = da.from_array(np.cos(np.arange(40)) + 0.3 * rng.standard_normal((6, 40)), (3, 40))
    if kind == "signals":
        lazy = lx.dask.denoise(noisy, 0.3, max_iter=1, tol=1e-9)
    else:
        lazy = lx.dask.denoise_image(noisy, 0.01, patch=2, dictionary=np.eye(4, 1))
    found = []
    texts = warned(lambda: found.extend(dask.compute(lazy)))
    assert found[0].n_unconverged > 0
    assert texts[-1].startswith(f"{found[0].n_unconverged} of {found[0].n_fits} ")
    assert sum("in one block" in text for text in warned(lazy.x.compute)) == 2


def test_a_result_is_a_dask_collection(scheduler, rng):
    A, B = rng.standard_normal((3, 5)), rng.standard_normal((6, 3))
    lazy, local = lx.dask.min_norm_batch(A, da.from_array(B, 2), 0.1), lx.min_norm_batch(A, B, 0.1)
    (nested,) = dask.compute({"result": lazy, "sum": lazy.x.sum()})
    assert nested["sum"] == pytest.approx(local.x.sum())
    (persisted,) = dask.persist(lazy)
    assert not any("solve" in str(key) for key in persisted.x.dask)
    assert_array_equal(persisted.x.compute(), local.x)
    copies = pickle.loads(pickle.dumps(lazy)), copy.copy(lazy)
    passed = dask.delayed(lambda result: result)(lazy).compute()
    for found in (nested["result"], passed, persisted.compute(), *dask.compute(persisted, *copies)):
        assert list(vars(found)) == list(vars(lazy))
        assert_array_equal(found.x, local.x)
        assert_array_equal(found.status, local.status)


def test_a_cluster_gives_a_future_of_the_result(client):
    found = client.compute(lx.dask.denoise(da.ones((4, 20), chunks=2), 0.1)).result()
    assert (found.status, found.x.tolist()) == ("optimal", np.ones((4, 20)).tolist())


ONES = np.ones((4, 4))
LINEAR = lx.design_linear(np.eye(4), lx.Ellitope.box(4), 0.1)
TAKES_AN_ARRAY = [
    ("A", lambda a: lx.dask.min_norm_batch(a, ONES, 1)),
    ("B", lambda a: lx.dask.min_norm_batch(np.eye(4), a, 1)),
    ("eps", lambda a: lx.dask.min_norm_batch(np.eye(4), ONES, a[1])),
    ("observations", lambda a: lx.dask.predict(LINEAR, a)),
    ("y", lambda a: lx.dask.denoise(a, axis=1)),
    ("sigma", lambda a: lx.dask.denoise(ONES, a[1], axis=1)),
    ("image", lambda a: lx.dask.denoise_image(a, 1)),
    ("image", lambda a: lx.dask.denoise_image(a)),
    ("dictionary", lambda a: lx.dask.denoise_image(ONES, 1, patch=2, dictionary=a)),
]


def undeclared(masked):
    return da.from_delayed(dask.delayed(masked), masked.shape, float)


@pytest.mark.parametrize("form", [np.ma.array, list, lambda a: da.from_array(a, 2), undeclared])
@pytest.mark.parametrize(("name", "call"), TAKES_AN_ARRAY)
def test_a_mask_is_never_dropped(name, call, form):
    masked = np.ma.array(ONES, mask=False)
    assert_array_equal(call(form(masked)).x.compute(), call(ONES).x.compute())
    masked[1, 2] = np.ma.masked
    with pytest.raises(ValueError, match=f"{name} has masked"):
        call(form(masked)).x.compute()


def test_losing_a_worker_loses_no_rows(client, rng):
    A, B = rng.standard_normal((8, 20)), rng.standard_normal((120, 8))
    slow = da.from_array(B, (4, 8)).map_blocks(lambda block: time.sleep(0.1) or block, meta=B[:0])
    x = client.persist(lx.dask.min_norm_batch(A, slow, 0.5).x)
    futures = futures_of(x)
    first = next(as_completed(futures, loop=client.loop, timeout=120))
    (victim,) = client.who_has(first)[first.key]
    assert not all(future.done() for future in futures)
    os.kill(client.run(os.getpid, workers=[victim])[victim], 9)
    assert_allclose(x.compute(scheduler=client), lx.min_norm_batch(A, B, 0.5).x, atol=1e-6)
    assert victim not in client.nthreads()


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: lx.dask.min_norm_batch(np.eye(2), da.ones((4, 3)), 1), "B"),
        (lambda: lx.dask.min_norm_batch(np.eye(2), da.ones((4, 2)), -1), "eps"),
        (lambda: lx.dask.min_norm_batch(np.eye(2), da.ones((4, 2)), 1, norm="l9"), "norm"),
        (lambda: lx.dask.denoise(da.ones((4, 20)), tol=2), "tol"),
        (lambda: lx.dask.denoise(da.ones((4, 20)), noise=np.ones(20)), "noise"),
        (lambda: lx.dask.denoise(da.ones((4, 20)), observed=da.ones(7, dtype=bool)), "observed"),
        (lambda: lx.dask.denoise_image(da.ones((20, 20)), dictionary=np.eye(3)), "dictionary"),
    ],
)
def test_bad_arguments_fail_before_any_work(call, named):
    with pytest.raises(ValueError, match=named):
        call()
