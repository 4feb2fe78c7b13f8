"""The rules for input that the denoisers share."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from linvex._runtime.inputs import are_counts, extremes, no_data_values


@settings(max_examples=40, deadline=None, derandomize=True)
@given(size=st.integers(1, 30000), levels=st.sampled_from([3, 9, 10**6]), seed=st.integers(0, 99))
def test_extremes_are_the_ends_of_the_sorted_values(size, levels, seed):
    values = np.random.default_rng(seed).integers(levels, size=size).astype(float)
    ranked = sorted(Counter(values.tolist()).items())
    assert extremes(values) == dict(ranked[:4] + ranked[-4:])


@pytest.mark.parametrize(
    ("extra", "markers"),
    [
        ([-9999], [-9999]),
        ([-9999, -3.4e38, 32767], [-3.4e38, -9999, 32767]),
        ([-12345, -12345], [-12345]),
        ([-12345], []),
        ([0, 0, 255, 255], []),
    ],
)
def test_no_data_values(extra, markers, rng):
    assert no_data_values(extremes(np.r_[rng.normal(130, 20, 500), extra])) == markers


@pytest.mark.parametrize("mean", [0.05, 3, 300])
def test_counts_are_told_from_rounded_noise(mean, rng):
    rate = mean * (1 + np.sin(0.01 * np.arange(3000)))
    assert are_counts(rng.poisson(rate).astype(float))
    assert not are_counts(rng.poisson(rate) + 0.5)
    assert not are_counts(np.round(100 + 90 * rate / mean + rng.normal(0, 14, 3000)))
