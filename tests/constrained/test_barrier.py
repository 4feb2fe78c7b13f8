"""Small ill-conditioned problems, which the barrier method finishes."""

import numpy as np
import pytest

import linvex as lx
from tests.constrained import judge
from tests.constrained import reference as ref
from tests.support import OwnL1, conditioned, gaussian, opaque


@pytest.mark.parametrize("shape", [(10, 24), (30, 12)], ids=["wide", "tall"])
@pytest.mark.parametrize("p", [1, 1.3, 2, 7, np.inf])
@pytest.mark.parametrize(("name", "is_complex"), ref.CASES)
def test_condition_1e4_with_a_small_eps(name, is_complex, p, shape, rng):
    A, norm = conditioned(rng, shape, 1e4, is_complex), ref.norms_for(shape[1])[name]
    b = A @ rng.random(shape[1])
    eps = 1e-6 * ref.lp(b, p)
    result = lx.min_norm(A, b, eps, norm=norm, p=p)
    assert result.status == "optimal" and result.n_iter < 2000
    judge.min_norm(result, A, b, eps, norm, p)


@pytest.mark.parametrize(("name", "is_complex"), ref.CASES)
def test_a_lasso_with_a_small_penalty_matches_clarabel(name, is_complex, rng):
    A, norm = conditioned(rng, (10, 24), 1e4, is_complex), ref.norms_for(24)[name]
    b, x = A @ rng.random(24), ref.variable(A, np.zeros(10), norm)
    penalty = 1e-6 * ref.dual(norm, A.conj().T @ b)
    result = lx.lasso(opaque(A), b, penalty, norm=norm)
    judge.lasso(result, A, b, penalty, norm)
    fit = ref.cp.sum_squares(b - A @ x) / (2 * penalty)
    assert result.objective / penalty == pytest.approx(
        ref.solve(fit + ref.expression(norm, x)), 1e-4
    )


@pytest.mark.parametrize("p", [1, 2])
def test_ones_own_gauge(p, rng):
    A = conditioned(rng, (10, 24), 1e4)
    b = A @ gaussian(rng, 24)
    result = lx.min_norm(A, b, 1e-5, norm=OwnL1(), p=p)
    assert (result.status, result.method) == ("optimal", "barrier")
    judge.min_norm(result, A, b, 1e-5, p=p)


def test_newton_handles_large_groups_by_their_structure(rng):
    A, b = gaussian(rng, (10, 40_000)), gaussian(rng, 10)  # a group's square block would be 3 GB
    norm = lx.norms.Group(np.arange(40_000) % 2)
    judge.min_norm(lx.min_norm(A, b, 1, norm=norm, p=3, method="newton"), A, b, 1, norm, 3)


@pytest.mark.parametrize("p", [1, np.inf])
@pytest.mark.parametrize("seed", range(3))
def test_unused_groups_are_exactly_zero(seed, p):
    rng = np.random.default_rng(seed)
    A, norm = conditioned(rng, (20, 48), 1e3), lx.norms.Group(np.arange(48) // 3)
    b = A[:, :4].sum(axis=1) + 1e-3 * gaussian(rng, 20)
    result = lx.min_norm(A, b, 0.02 * np.linalg.norm(b, p), norm=norm, p=p)
    lengths = np.linalg.norm(result.x.reshape(16, 3), axis=1)
    pulls = np.linalg.norm((A.T @ result.dual).reshape(16, 3), axis=1)
    unused = pulls < 0.9 * pulls.max()  # a group on the verge of entering may stay tiny
    assert unused.any() and not lengths[unused].any()
