"""What a proof rests on: the adjoint, the dual norm, the range of doubles and their rounding."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import linvex as lx
from tests.constrained import judge
from tests.constrained import reference as ref
from tests.support import OwnL1, conditioned, gaussian, opaque

ENTRY_POINTS = {
    "min_norm": lambda A, b, **options: lx.min_norm(A, b, 0.5, **options),
    "lasso": lambda A, b, **options: lx.lasso(A, b, 0.5, **options),
    "path": lambda A, b, **options: lx.min_norm_path(A, b, [0.5, 1], **options),
    "batch": lambda A, b, **options: lx.min_norm_batch(A, [b, -b], 0.5, **options),
    "dask": lambda A, b, **options: lx.dask.min_norm_batch(A, b[None], 0.5, **options).compute(),
}
MISTAKES = {
    "no conjugate": lambda A: A.T,
    "pseudo-inverse": np.linalg.pinv,
    "one entry": lambda A: A.conj().T + 1e-3 * np.eye(*A.T.shape, k=len(A) - 1),
    "slightly scaled": lambda A: (1 + 1e-8) * A.conj().T,
    "zero": lambda A: 0 * A.T,
}


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_wrong_adjoint_is_refused(mistake, entry, rng):
    A, b = ref.instance(rng, is_complex=True)
    wrong = opaque(A, MISTAKES[mistake](A))
    for operator in (wrong, 3 * wrong, lx.operators.Dct(len(A)) @ wrong):
        with pytest.raises(ValueError, match="rmatvec is not the adjoint"):
            ENTRY_POINTS[entry](operator, b)


def test_a_wrong_adjoint_is_refused_for_images_and_splitting(rng):
    A = gaussian(rng, (4, 6))
    with pytest.raises(ValueError, match=r"dictionary\.rmatvec is not the adjoint"):
        lx.denoise_image(gaussian(rng, (5, 5)), 0.1, patch=2, dictionary=opaque(A, 2 * A.T))
    with pytest.raises(ValueError, match=r"B\.rmatvec is not the adjoint"):
        lx.proxcg(lx.prox.Box(-1, 1), lx.prox.Box(-1, 1), 1, opaque(A, -A.T), np.zeros(4))


def test_an_affine_operator_is_refused(rng):
    A, b = ref.instance(rng)
    with pytest.raises(ValueError, match="not linear"):
        lx.min_norm(LinearOperator(A.shape, lambda x: A @ x + 1, A.T.dot, dtype=float), b, 1)


def test_the_dot_test_takes_two_products(rng):
    A, b = ref.instance(rng)
    calls = []
    counted = LinearOperator(
        A.shape, lambda x: calls.append(0) or A @ x, lambda r: calls.append(1) or r @ A, dtype=float
    )
    assert lx.min_norm(counted, b, 1e9).n_products == 2 and calls == [0, 1]


@pytest.mark.parametrize("declared", [np.float32, np.float64])
def test_a_single_precision_operator_passes_the_dot_test(declared, rng):
    A, b = ref.instance(rng)
    A = A.astype(np.float32)
    products = (lambda v, M=M: (M @ v.astype(np.float32)).astype(declared) for M in (A, A.T))
    operator = LinearOperator(A.shape, *products, dtype=declared)
    result = lx.lasso(operator, b, 1, tol=1e-4)
    assert result.lower_bound <= lx.lasso(A, b, 1, tol=1e-12).objective
    with pytest.warns(lx.ConvergenceWarning, match="single precision"):
        lx.min_norm(operator, b, 0, max_iter=300)


@pytest.mark.parametrize("is_complex", [False, True])
def test_an_exact_fit_through_single_precision_products_finds_the_answer(is_complex, rng):
    A = gaussian(rng, (30, 70), is_complex).astype("c8" if is_complex else "f4")
    x = np.r_[1, -2, 1.5, np.zeros(67)]
    products = (lambda v, M=M: M @ v.astype(A.dtype) for M in (A, A.conj().T))
    with pytest.warns(lx.ConvergenceWarning, match="not feasible.*single precision"):
        result = lx.min_norm(LinearOperator(A.shape, *products, dtype=A.dtype), A @ x, 0)
    assert result.status == "stalled" and result.n_iter < 1000
    assert np.linalg.norm(result.x - x) < 1e-3 and 4.49 < result.lower_bound <= 4.5


def test_cancellation_in_an_operator_is_no_mistake(rng):
    A, b = ref.instance(rng)
    offset = aslinearoperator(np.full(A.shape, 1e6))
    result = lx.lasso(aslinearoperator(A + 1e6) - offset, b, 1, tol=1e-5)
    assert result.objective == pytest.approx(lx.lasso(A, b, 1).objective, rel=2e-5)


def test_an_adjoint_that_goes_wrong_after_the_dot_test_refutes_the_proof(rng):
    A, b = ref.instance(rng)
    factors = iter([1.0])
    operator = LinearOperator(A.shape, A.dot, lambda r: next(factors, 0.5) * r @ A, dtype=float)
    with pytest.raises(ValueError, match=r"bound came out above the cost.*adjoint"):
        lx.min_norm(operator, b, 1, method="pdhg")


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize(
    "dual",
    [
        lambda g: 0.9999 * np.abs(g).max(),
        lambda g: max(-g.min(), 0),
        lambda g: np.abs(g).mean(),
        lambda g: np.sort(np.abs(g))[-1] * (1 - 0.1 * (np.diff(np.sort(np.abs(g)))[-1] < 1e-4)),
    ],
    ids=["nearly", "one sign", "mean", "only at ties, as at an optimum"],
)
def test_a_dual_that_underestimates_is_refused(dual, entry, rng):
    gauge = OwnL1()
    gauge.dual = dual
    with pytest.raises(ValueError, match=r"norm\.dual underestimates"):
        ENTRY_POINTS[entry](*ref.instance(rng), norm=gauge)


def test_a_dual_that_is_short_by_rounding_is_corrected(rng):
    A, b = ref.instance(rng)
    gauge = OwnL1()
    gauge.dual = lambda g: (1 - 1e-7) * np.abs(g).max()
    judge.min_norm(lx.min_norm(A, b, 1, norm=gauge), A, b, 1)


EXPONENTS = st.sampled_from([-300, -200, -155, -100, 0, 100, 155, 200, 300])


@given(EXPONENTS, EXPONENTS, st.sampled_from([np.asarray, opaque]), st.booleans())
def test_any_scale_is_solved_or_refused_by_name(of_a, of_b, form, in_batch):
    A, b = ref.instance(np.random.default_rng(0))
    A, b, eps = A * 10.0**of_a, b * 10.0**of_b, 10.0**of_b
    solve = lx.min_norm_batch if in_batch else lx.min_norm
    arguments = form(A), np.tile(b, (3, 1)) if in_batch else b, eps
    if abs(of_a - of_b) > 300:
        with pytest.raises(ValueError, match="double precision; rescale"):
            solve(*arguments)
        return
    result = judge.row_of(solve(*arguments), 2) if in_batch else solve(*arguments)
    assert result.status == "optimal"
    judge.min_norm(result, A, b, eps)


@pytest.mark.parametrize(("scale", "fault"), [(1e170, "overflows"), (1e-170, "underflows")])
def test_a_lasso_whose_objective_is_no_double_is_refused(scale, fault, rng):
    A, b = ref.instance(rng)
    with pytest.raises(ValueError, match=f"objective {fault}"):
        lx.lasso(A, scale * b, scale)


def test_factors_that_underflow_between_them_are_refused(rng):
    A, b = ref.instance(rng)
    tiny = aslinearoperator(1e-200 * np.eye(len(A)))
    for operator in (tiny @ (1e-200 * opaque(A)), tiny @ aslinearoperator(1e200 * A)):
        with pytest.raises(ValueError, match=r"factors of A.*rescale"):
            lx.lasso(operator, b, 1)


@pytest.mark.parametrize("form", [np.asarray, opaque])
@pytest.mark.parametrize("lines", ["rows", "columns"])
@pytest.mark.parametrize("size", [1e30, 1e200])
def test_one_huge_line_is_not_called_infeasible(size, lines, form, rng):
    A, b = ref.instance(rng, 6, 12)
    (A if lines == "rows" else A.T)[2] *= size
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = lx.min_norm(form(A), b, 0.1, max_iter=3000)
    judge.min_norm(result, A, b, 0.1)
    assert result.status != "infeasible"
    assert result.status == "optimal" or f"{lines} of A differ" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore::linvex.ConvergenceWarning")
@pytest.mark.parametrize("form", [np.asarray, opaque])
@pytest.mark.parametrize("seed", range(6))
def test_bounds_allow_for_rounding_in_the_adjoint(seed, form):
    rng = np.random.default_rng(seed)
    A, b = gaussian(rng, (9, 9)) * np.geomspace(1e-6, 1e7, 9), gaussian(rng, 9)
    judge.min_norm(lx.min_norm(form(A), b, 0.1, max_iter=1500), A, b, 0.1)
    judge.lasso(lx.lasso(form(A), b, 1e-7, max_iter=1500), A, b, 1e-7)
    rows = lx.min_norm_batch(form(A), [b], 0.1, max_iter=1500)
    judge.min_norm(judge.row_of(rows, 0), A, b, 0.1)


@pytest.mark.parametrize("method", ["auto", "pdhg"])
@pytest.mark.parametrize("p", [1, 2, np.inf])
@pytest.mark.parametrize("form", [np.asarray, opaque])
def test_an_ill_conditioned_problem_is_found_infeasible_in_any_form(form, p, method, rng):
    A = conditioned(rng, (20, 30), 1e7)
    A, b = np.vstack([A, -A]), gaussian(rng, 40)
    with pytest.warns(lx.ConvergenceWarning, match="infeasible"):
        result = lx.min_norm(form(A), b, 0.1, p=p, method=method)
    judge.min_norm(result, A, b, 0.1, p=p)
    halves = np.tile((b[:20] + b[20:]) / 2, 2)
    assert result.residual_norm == pytest.approx(np.linalg.norm(halves, p), rel=1e-3)


@pytest.mark.parametrize("in_batch", [False, True])
@pytest.mark.parametrize("rank", [5, 12])
def test_an_exact_fit_of_single_precision_data_names_the_precision(rank, in_batch, rng):
    A = (gaussian(rng, (20, rank)) @ gaussian(rng, (rank, 12 if rank == 12 else 40))).astype("f4")
    b = A[:, :2] @ np.float32([0.7, -1.9])
    with pytest.warns(lx.ConvergenceWarning, match="float32") as caught:
        lx.min_norm_batch(A, [b], 0) if in_batch else lx.min_norm(A, b, 0)
    advised = float(str(caught[0].message).split("eps=")[-1])
    assert lx.min_norm(A, b, advised).objective <= 2.6


def test_a_well_conditioned_exact_fit_of_single_precision_data_is_quiet(rng):
    A = gaussian(rng, (20, 40)).astype("f4")
    assert lx.min_norm(A, A[:, :2] @ np.float32([0.7, -1.9]), 0).objective == pytest.approx(2.6)


@pytest.mark.parametrize("method", ["auto", "working-set", "pdhg"])
@pytest.mark.parametrize("p", [1, np.inf])
def test_rows_with_eps_zero_are_exact_beside_others(p, method, rng):
    A, B, eps = gaussian(rng, (12, 30)), gaussian(rng, (8, 12)), np.arange(8) % 2 / 4
    rows = lx.min_norm_batch(A, B, eps, p=p, method=method)
    for i in range(8):
        judge.min_norm(judge.row_of(rows, i), A, B[i], eps[i], p=p)
