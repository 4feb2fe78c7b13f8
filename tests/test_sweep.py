"""The first few hundred problems of `make sweep`."""

import pytest

from tests.sweep import trial


@pytest.mark.parametrize("first", range(0, 400, 50))
def test_no_false_claim_no_raw_exception_and_nothing_unfinished(first):
    reports = [trial.run(seed) for seed in range(first, first + 50)]
    assert [report for report in reports if report.failed or report.unfinished] == []


@pytest.mark.parametrize("first", range(0, 100, 25))
def test_the_same_on_sparse_tall_grouped_and_low_rank_problems(first):
    reports = [trial.run(seed, "applied") for seed in range(first, first + 25)]
    assert [report for report in reports if report.failed or report.unfinished] == []


def test_the_same_on_matrices_that_get_a_sketch():
    reports = [trial.run(seed, "sketched") for seed in range(25)]
    assert [report for report in reports if report.failed or report.unfinished] == []


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(1004996, id="a gauge whose probe is lost in rounding"),
        pytest.param(1008538, id="a large multiplier times an operator of 1e300"),
        pytest.param(1017431, id="a bound that overflows before any point is feasible"),
        pytest.param(1036869, id="a Lasso whose cost is all rounding"),
        pytest.param(2023445, id="a fit by the zero columns of a transform"),
        pytest.param(2043204, id="a method that overflows beside a gauge"),
        pytest.param(2051443, id="a method that overflows beside an operator"),
        pytest.param(2077995, id="a recovery whose bound meets its residual"),
        pytest.param(3007975, id="a method that overflows under the nuclear norm"),
    ],
)
def test_rare_kinds_of_problem(seed):
    assert not trial.run(seed).failed
