import os
import pickle
import time

import dask.array as da
import numpy as np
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
        (lambda: lx.dask.denoise_image(da.ones((20, 20)), dictionary=np.eye(3)), "dictionary"),
    ],
)
def test_bad_arguments_fail_before_any_work(call, named):
    with pytest.raises(ValueError, match=named):
        call()
