"""The first few hundred problems of `make sweep`."""

import pytest

from tests.sweep import trial


@pytest.mark.parametrize("first", range(0, 400, 50))
def test_no_false_claim_no_raw_exception_and_nothing_unfinished(first):
    reports = [trial.run(seed) for seed in range(first, first + 50)]
    assert [report for report in reports if report.failed or report.unfinished] == []
