"""Odd problems, bad input, limits, paths and batches."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator

import linvex as lx
from linvex.norms import L1, TV, Analysis, Group, LInf
from linvex.operators import Convolution, Gradient, Identity, Sampling, Wavelet
from tests.analysis.catalogue import statement
from tests.analysis.statement import Piece, dense, differences, variation
from tests.support import OwnL1, gaussian, opaque


@pytest.mark.parametrize(
    ("operator", "options"),
    [
        ("tall", {}),
        ("tall", {"p": 1}),
        ("tall", {"p": np.inf}),
        ("fourier", {"real": True}),
        ("identity", {"bounds": (0.3, 0.6)}),
        ("circular", {"bounds": (0.3, None), "p": 1}),
        ("circular", {"bounds": (None, 0.5)}),
    ],
    ids=str,
)
def test_an_infeasible_eps_is_proven_with_the_least_residual(operator, options):
    problem = statement("tv", operator, **options)
    problem = problem.but(eps=problem.eps / 10)
    with pytest.warns(lx.ConvergenceWarning, match="eps is infeasible"):
        result = problem.solve()
    assert result.status == "infeasible" and result.objective == np.inf
    assert_allclose(result.residual_norm, problem.least_residual(), rtol=1e-2)
    s, (low, high) = (problem.matrix.conj().T @ result.dual).real, problem.ends()
    held = np.abs(s) > 1e-11 * np.linalg.norm(result.dual)
    along = np.vdot(result.dual, problem.b).real - s[held] @ np.where(s > 0, high, low)[held]
    q = {1: np.inf, 2: 2, np.inf: 1}[problem.p]
    assert along > problem.eps * np.linalg.norm(result.dual, q)


@pytest.mark.parametrize("bounds", [None, (0, None), (0, 1)], ids=str)
def test_an_eps_below_the_noise_of_a_blurred_image_is_soon_found_infeasible(bounds, rng):
    A = Convolution(np.ones((4, 4)) / 16, (48, 48), mode="circular")
    b = A @ np.repeat([0, 1], 48 * 24) + 0.01 * rng.standard_normal(48 * 48)
    with pytest.warns(lx.ConvergenceWarning, match="eps is infeasible"):
        result = lx.min_norm(A, b, 0.05, norm=TV((48, 48)), bounds=bounds, max_iter=3000)
    assert_allclose(result.residual_norm, np.linalg.norm(b - A @ result.x))
    r, s = result.dual / np.linalg.norm(result.dual), A.H @ result.dual
    held = np.maximum(s, 0).sum() / np.linalg.norm(result.dual)
    assert bounds == (0, 1) or held < 1e-10
    assert r @ b - held > 0.9 * result.residual_norm


@pytest.mark.parametrize("bounds", [None, (0, 1)], ids=str)
def test_an_exact_fit_of_circular_blur(bounds):
    image = np.pad(np.ones((20, 30)), [(10, 22), (15, 7)])
    A, norm = Convolution(np.ones((7, 7)) / 49, image.shape, mode="circular"), TV(image.shape)
    result = lx.min_norm(A, A @ image.ravel(), 0, norm=norm, bounds=bounds, max_iter=1000)
    assert result.lower_bound <= norm.value(image) and abs(result.x - image.ravel()).max() < 1e-4


def test_a_fit_that_is_too_close_to_reach_still_heeds_the_prior():
    image = np.pad(np.ones((20, 30)), [(10, 22), (15, 7)])
    A, norm = Convolution(np.ones((7, 7)) / 49, image.shape), TV(image.shape)
    A = Sampling(np.arange(0, image.size, 3), image.size) @ A @ A
    with pytest.warns(lx.ConvergenceWarning, match="so close a fit takes many steps; eps="):
        result = lx.min_norm(A, A @ image.ravel(), 0, norm=norm, method="pdhg", max_iter=1200)
    assert norm.value(result.x) < 1.1 * norm.value(image)


def test_an_optimum_of_zero_that_least_squares_misses():
    b = np.linspace(0, 1, 40) + 9 * (np.arange(40) == 7)
    result = lx.min_norm(Identity(40), b, 9.5, p=1, norm=Analysis(Gradient(40, order=2)))
    assert result.objective == 0 and np.abs(np.diff(result.x, 2)).max() < 1e-14
    assert np.abs(b - result.x).sum() <= 9.5 + 1e-11


def test_an_operator_of_zeros_leaves_the_whole_residual():
    result = lx.lasso(np.zeros((3, 4)), [1, 2, 3], 0.1, norm=TV(4))
    assert result.status == "optimal" and result.objective == pytest.approx(7)


def test_a_warm_start_helps_and_a_wild_one_does_no_harm(rng):
    problem = statement("tv", "same", (12, 12), penalty=0.05)
    cold = problem.solve(method="pdhg")
    assert problem.solve(method="pdhg", x0=cold.x).n_iter < cold.n_iter
    problem.check(problem.solve(x0=1e9 * rng.standard_normal(144), max_iter=500), 1e-3)


def test_shapes_in_another_order_get_a_warning(rng):
    with pytest.warns(UserWarning, match=r"shapes \(2, 3\) and \(3, 2\)"):
        lx.lasso(Identity((2, 3)), rng.random(6), 0.1, norm=TV((3, 2)))


def test_a_result_outlives_later_solves_and_can_be_pickled(rng):
    b, seen = rng.random(50), []
    result = lx.lasso(Identity(50), b, 0.1, norm=TV(50), callback=seen.append)
    stored = pickle.dumps(result)
    seen[-1].x[:] = 0
    for _ in range(3):
        lx.lasso(Identity(50), rng.random(50), 0.1, norm=TV(50))
    for name in "x", "dual", "prior_dual":
        assert_array_equal(getattr(pickle.loads(stored), name), getattr(result, name))


@pytest.mark.parametrize("name", ["tv", "bends", "details", "black box", "graph"])
@pytest.mark.parametrize("options", [{}, {"p": 1, "bounds": (0, 1)}], ids=str)
def test_a_wide_ball_holds_a_point_of_no_cost(name, options):
    problem = statement(name, "wide", **options)
    problem = problem.but(eps=0.9 * np.linalg.norm(problem.b, problem.p))
    result = problem.solve()
    problem.check(result, 0)
    assert result.objective == 0


@pytest.mark.parametrize("level", [0, 0.3, -1e9])
@pytest.mark.parametrize("shape", [(7, 5), (35,), (1, 1)])
@pytest.mark.parametrize("is_blurred", [False, True])
def test_a_constant_image_is_its_own_answer(level, shape, is_blurred):
    box = np.ones([min(2, side) for side in shape])
    A = Convolution(box / box.size, shape, mode="circular") if is_blurred else Identity(shape)
    b, norm = np.full(shape, level), TV(shape)
    for result in lx.lasso(A, b, 0.1, norm=norm), lx.min_norm(A, b, 0, norm=norm):
        assert result.status == "optimal" and result.objective == 0
        assert_allclose(result.x, level, rtol=1e-9)


@pytest.mark.parametrize("shape", [(7, 5), (13,)])
@pytest.mark.parametrize("decimated", [True, False])
def test_odd_sizes_under_a_wavelet(shape, decimated):
    W = Wavelet(shape, "db2", 1, decimated=decimated)
    problem = statement("tv", "mask", shape).but(norm=Analysis(W), pieces=[Piece(dense(W))])
    problem.compare(problem.solve(), 1e-3)


@pytest.mark.parametrize("operator", ["identity", "circular", "wide"])
@pytest.mark.parametrize(("a", "b", "w"), [(1, 1e-150, 1), (1e120, 1e100, 1), (1e-9, 1, 1e40)])
def test_scaling_the_data_scales_the_answer(operator, a, b, w):
    problem = statement("tv", operator, bounds=(0, 1) if operator == "wide" else None)
    plain, unit = problem.solve(), b / a
    scaled = problem.but(
        A=problem.A if a == 1 else a * problem.A,
        b=b * problem.b,
        eps=b * problem.eps,
        norm=w * problem.norm,
        bounds=problem.bounds and (0, unit),
    ).solve()
    assert_allclose(scaled.objective / unit / w, plain.objective, rtol=2e-3)
    back = {
        "x": scaled.x / unit,
        "dual": scaled.dual * a / w,
        "prior_dual": (scaled.prior_dual[0] / w,),
    }
    assert problem.bound(lx.Result(**vars(scaled) | back)) >= (1 - 2e-3) * plain.objective


def test_a_large_offset_and_far_bounds_cost_no_accuracy():
    problem = statement("tv", "identity", penalty=0.05)
    plain = problem.solve().objective
    assert_allclose(problem.but(b=problem.b + 1e7).solve().objective, plain, rtol=2e-3)
    assert_allclose(problem.but(bounds=(-1e300, 1e20)).solve().objective, plain, rtol=2e-3)


def test_the_null_space_may_be_incomplete_but_not_wrong():
    problem, D = statement("bends", "mask", (30,)), differences((30,), order=2)
    for null in np.ones(30), np.vander(np.arange(30), 2), np.zeros((30, 0)):
        bent = problem.but(norm=Analysis(opaque(D), null=null))
        bent.check(bent.solve(), 1e-3)
    with pytest.raises(ValueError, match="null must lie in the null space"):
        Analysis(D, null=np.arange(30) ** 2)
    with pytest.raises(ValueError, match="null must have 30 rows"):
        Analysis(D, null=np.ones((2, 30)))


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"bounds": (1, 0)}, ValueError, "bounds must have low <= high"),
        ({"bounds": ([0, 0, 2, 0], 1)}, ValueError, "at entry 2"),
        ({"bounds": (np.nan, 1)}, ValueError, "bounds must not be NaN"),
        ({"bounds": (np.inf, None)}, ValueError, "bounds must not be NaN or inf"),
        ({"bounds": (np.zeros(3), None)}, ValueError, "bounds must be numbers or match x"),
        ({"bounds": (1j, None)}, TypeError, "bounds must be real"),
        ({"bounds": 0}, TypeError, "bounds must be a pair"),
        ({"bounds": (None, -1), "norm": L1(nonneg=True)}, ValueError, "bounds must allow x >= 0"),
        ({"real": 1}, TypeError, "real must be True or False"),
        ({"norm": TV((2, 3))}, ValueError, "must match x"),
        ({"norm": Analysis(np.eye(3))}, ValueError, "D must have 4 columns"),
        ({"norm": Analysis(opaque(np.eye(4), 2 * np.eye(4)))}, ValueError, "D.rmatvec is not"),
        ({"norm": TV(4), "method": "flips"}, ValueError, "use one of 'auto', 'pdhg', 'admm'"),
        ({"norm": TV(4), "x0": np.ones(4) * 1j}, TypeError, "x0 must be real"),
    ],
)
def test_bad_arguments_are_named(options, error, words):
    with pytest.raises(error, match=words):
        lx.min_norm(np.eye(4), np.arange(4), 1, **options)


def test_bad_norms_are_refused():
    for factor in 0, -1, np.inf:
        with pytest.raises(ValueError, match="factor of a norm"):
            factor * TV(4)
    with pytest.raises(TypeError, match="norm must be"):
        TV(4) + 1
    with pytest.raises(ValueError, match="bounds="):
        Analysis(np.eye(3), L1(nonneg=True))
    with pytest.raises(ValueError, match="weights"):
        L1([1, -1])


def test_values_of_sums_and_multiples(rng):
    x, D = gaussian(rng, (3, 4), True), gaussian(rng, (5, 12))
    tv, l1 = variation((3, 4)), np.abs(x).sum()
    expected = tv.value(tv.D @ x.ravel()) + 2 * np.abs(D @ x.ravel()).max() + 2.5 * l1
    norm = sum([TV((3, 4)), np.float64(2) * Analysis(D, LInf()), L1() / 2]) + "l1" + OwnL1()
    assert_allclose([norm.value(x), pickle.loads(pickle.dumps(norm)).value(x.ravel())], expected)
    assert_allclose((3 * L1()).prox([5, -1], 1), [2, 0])
    assert (3 * L1()).dual([6, 0]) == 2
    assert_allclose(TV((3, 4)).value(1e300 * x), 1e300 * TV((3, 4)).value(x))


def test_zero_weights_and_signs_in_the_methods_of_a_norm():
    norm = Group([0, 0, 1, 2, 2], [1, 0, 2], nonneg=True)
    assert norm.value([3, 4, 9, 0, 1]) == 7 and norm.value([3, 4, -9, 0, 1]) == np.inf
    assert norm.dual([3, -4, -1, 6, 8]) == 5 and norm.dual([3, 4, 1e-9, 0, 0]) == np.inf
    assert_allclose(norm.prox([3, -4, 9, 6, 8], 1), [2, 0, 9, 4.8, 6.4])
    assert_allclose(L1([0, 1]).project([5, -3], 1), [5, -1])


@pytest.mark.parametrize("norm", ["l1", TV((4, 5))], ids=["l1", "tv"])
def test_b_and_x0_may_be_images(norm, rng):
    A, b = Convolution(np.ones((2, 2)), (4, 5), mode="full"), rng.random((5, 6))
    options = {"norm": norm, "bounds": (np.zeros((4, 5)), None)}
    flat = lx.lasso(A, b.ravel(), 0.1, **options)
    shaped = lx.lasso(A, np.asfortranarray(b), 0.1, **options)
    assert_array_equal(shaped.x, flat.x)
    assert_array_equal(shaped.dual, flat.dual.reshape(5, 6))
    again = lx.lasso(A, b, 0.1, x0=flat.x.reshape(4, 5), **options)
    assert again.objective <= flat.objective * (1 + 1e-12)
    with pytest.raises(ValueError, match=r"shape \(5, 6\) of its output"):
        lx.lasso(A, b.T, 0.1, norm=norm)


def test_the_default_tol_follows_the_prior():
    for name, tol in ("tv", 1e-3), ("sparse groups", 1e-6):
        problem = statement(name, "wide")
        assert_array_equal(problem.solve().x, problem.solve(tol=tol).x)


def test_a_multiple_of_a_plain_norm_scales_its_objective():
    problem, seen = statement("linf", "wide"), []
    result = problem.solve(callback=lambda so_far: seen.append(so_far.objective))
    problem.compare(result, 1e-6)
    assert seen[-1] == result.objective == result.history.objective[-1]


@pytest.mark.parametrize(
    ("name", "operator"), [("tv", "identity"), ("bends", "identity"), ("tv", "same")]
)
@pytest.mark.parametrize("limit", [{"max_iter": 0}, {"max_iter": 3}, {"time_limit": 0}], ids=str)
def test_a_limit_leaves_valid_bounds(name, operator, limit):
    problem = statement(name, operator, (30,) if name == "bends" else (6, 5), penalty=0.05)
    with pytest.warns(lx.ConvergenceWarning, match=next(iter(limit))):
        result = problem.solve(**limit)
    assert_allclose(result.objective, problem.cost(result.x))
    assert result.lower_bound <= problem.bound(result) + 1e-12 <= problem.solve().objective


def test_a_callback_sees_audited_answers_and_can_stop():
    problem = statement("tv", "circular", penalty=0.05)

    def callback(so_far):
        assert_allclose(so_far.objective, problem.cost(so_far.x))
        assert so_far.lower_bound <= problem.bound(so_far) + 1e-12
        return so_far.n_iter == 7

    result = problem.solve(callback=callback)
    assert result.status == "stopped" and result.n_iter == 7


def test_an_operator_in_single_precision():
    problem = statement("tv", "wide")
    A = problem.A.astype(np.float32)
    single = LinearOperator(A.shape, lambda x: A @ x.astype("f"), lambda r: A.T @ r.astype("f"))
    result = problem.but(A=single).solve()
    assert_allclose(result.objective, problem.solve().objective, rtol=2e-3)


@pytest.mark.parametrize("name", ["tv", "free entries", "linf"])
def test_paths_prove_every_problem(name):
    problem, tol = statement(name, "tall"), 1e-3 if name == "tv" else 1e-6
    A, b, norm = problem.A, problem.b, problem.norm
    radii = problem.eps * np.array([2, 100, 1, 4])
    for eps, result in zip(radii, lx.min_norm_path(A, b, radii, norm=norm), strict=True):
        problem.but(eps=eps).check(result, tol)
    penalties, ridges = [0.1, 1, 0, 0.01], [0, 0.3, 0.3, 0]
    path = lx.lasso_path(A, b, penalties, ridge=ridges, norm=norm, bounds=(0, 1))
    for penalty, ridge, result in zip(penalties, ridges, path, strict=True):
        problem.but(penalty=penalty, ridge=ridge, bounds=(0, 1)).check(result, tol)


@pytest.mark.parametrize(
    ("name", "operator", "shape"),
    [("tv", "identity", (30,)), ("tv", "mask", (6, 5)), ("free entries", "wide", (30,))],
)
def test_the_default_path_begins_where_the_prior_vanishes(name, operator, shape):
    problem = statement(name, operator, shape)
    sizes = [
        problem.norm.value(r.x) for r in lx.lasso_path(problem.A, problem.b, norm=problem.norm)
    ]
    assert len(sizes) == 100 and sizes[0] <= 1e-2 * sizes[-1] < sizes[12]


@pytest.mark.parametrize(
    "options",
    [{"norm": TV((6, 5)), "p": 1}, {"norm": L1(np.arange(30) % 7)}, {"bounds": (0, None)}],
    ids=["tv", "free", "orthant"],
)
@pytest.mark.parametrize("n_threads", [1, 2])
def test_a_batch_equals_its_single_solves(options, n_threads, rng):
    A = Convolution(np.ones((2, 2)), (6, 5), mode="circular")
    B, radii = (A @ rng.random((30, 4))).T.reshape(4, 6, 5), [0.5, 1, 2, 500]
    batch = lx.min_norm_batch(A, B, radii, n_threads=n_threads, **options)
    assert batch.dual.shape == B.shape and (batch.status == "optimal").all()
    for i, eps in enumerate(radii):
        single = lx.min_norm(A, B[i], eps, **options)
        assert_allclose(batch.objective[i], single.objective, rtol=2e-6)
        assert_allclose(
            batch.residual_norm[i],
            np.linalg.norm(B[i].ravel() - A @ batch.x[i], options.get("p", 2)),
        )
        if "p" in options:
            assert_array_equal(batch.prior_dual[0][i], single.prior_dual[0])
    assert lx.min_norm_batch(A, B[:0], 1, **options).x.shape == (0, 30)


def test_a_batch_reports_the_rows_that_fall_short():
    A, B = Sampling([0, 0, 1, 2], 3), [[1, 1, 2, 3], [0, 5, 2, 3]]
    with pytest.warns(lx.ConvergenceWarning, match="1 of 2 problems fell short; row 1: eps is inf"):
        batch = lx.min_norm_batch(A, B, 0.1, norm=Analysis(Gradient(3)))
    assert batch.status.tolist() == ["optimal", "infeasible"]
    with pytest.warns(lx.ConvergenceWarning, match="time_limit"):
        batch = lx.min_norm_batch(A, B, 0.1, norm=TV(3), time_limit=0)
    assert batch.status.tolist() == ["time_limit"] * 2


def test_inputs_are_not_changed(rng):
    b, low, x0 = rng.random((6, 5)), np.zeros(30), rng.random(30)
    for array in b, low, x0:
        array.flags.writeable = False
    before = np.r_[b.ravel(), low, x0]
    for bounds in None, (low, 0.5):
        lx.lasso(Identity(30), b, 0.1, norm=TV((6, 5)), bounds=bounds, x0=x0)
    assert_array_equal(np.r_[b.ravel(), low, x0], before)
