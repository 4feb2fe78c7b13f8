import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import linvex as lx
from tests.modes.reference import draw, from_the_truth

pytestmark = pytest.mark.filterwarnings("error")
T = np.arange(120.0)
NOISY = np.exp(-0.01 * T) * np.cos(0.7 * T) + 0.05 * np.random.default_rng(0).standard_normal(120)

# The length, the rates over the record, the noise and the options of `draw`.
KINDS = {
    "complex": (256, [-1 + 300j, -4 - 500j, -2 + 20j], 0.3, {}),
    "crowded": (256, [-1 + 300j, -2 + 305j, -1 + 311j, 317j], 0.01, {}),
    "half a bin": (256, [-1 + 300j, -1 + 303j], 0.02, {"real": True}),
    "offset": (
        240,
        [0, 125j, 37j],
        0.3,
        {"real": True, "sizes": [300, 3, 2], "observed": np.arange(240) < 228},
    ),
    "growing": (200, [5 + 100j, -2 + 260j, 2], 0.05, {"real": True}),
    "decays": (200, [-1, -6, -30], 0.001, {"real": True}),
    "short": (40, [15j, 40j, 62j, 85j, 108j], 0.05, {"real": True}),
    "a quarter": (
        400,
        [-1 + 300j, -3 - 700j, 900j],
        0.1,
        {"observed": np.random.default_rng(1).random(400) < 0.25},
    ),
    "regular gaps": (
        400,
        [-1.4 + 1153j, 64j, -2.8 + 1162j, -3.3 + 978j],
        0.1,
        {"real": True, "observed": np.arange(400) % 24 < 9},
    ),
    "channels": (
        150,
        [-1 + 100j, -2 + 103j, 300j],
        [0.02, 0.2, 1],
        {
            "real": True,
            "channels": (3,),
            "observed": np.random.default_rng(1).random((150, 3)) < 0.8,
        },
    ),
}


@pytest.mark.parametrize("told", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_the_error_is_that_of_least_squares_from_the_truth(kind, told):
    *arguments, options = KINDS[kind]
    case = draw(np.random.default_rng(0), *arguments, **options)
    y = np.where(case.observed, case.y, np.nan)
    modes = lx.fit_modes(y, case.order if told else None, observed=case.observed)
    assert modes.order == case.order and modes.x.dtype == y.dtype
    assert case.error(modes.x) <= 1.02 * case.error(from_the_truth(case))
    assert_allclose(modes.sigma, case.sigma, rtol=0.35)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 4), st.booleans(), st.sampled_from([(), (2,)]))
def test_noiseless_modes_are_recovered(seed, count, real, channels):
    rng = np.random.default_rng(seed)
    rates = rng.uniform(-6, 2, count) + 1j * rng.choice(np.arange(5, 180, 4), count, replace=False)
    case = draw(rng, 60, rates, 0, real=real, channels=channels)
    modes = lx.fit_modes(case.y)
    assert modes.order == case.order
    assert np.abs(np.exp(case.rates)[:, None] - modes.poles).min(axis=1).max() < 1e-9
    assert_allclose(modes.x, case.y, atol=1e-10)


@pytest.mark.parametrize(
    ("formula", "n", "order"),
    [
        (lambda t: 0 * t, 9, 0),
        (lambda t: 2**t, 3, 1),
        (lambda t: 7 + 0 * t, 3, 1),
        (lambda t: np.cos(np.pi * t) * 0.9**t, 20, 1),
        (lambda t: 1 + t, 50, 2),
        (lambda t: (t - 20) ** 2, 50, 3),
        (lambda t: t * np.cos(0.3 * t), 80, 4),
        (lambda t: 1.0 * (t % 20 == 0), 200, 20),
        (lambda t: (np.exp(-0.05 * t) * np.sin(t)).astype(np.float32), 100, 2),
    ],
)
def test_exact_sequences_are_continued(formula, n, order):
    future, modes = formula(np.arange(n + 5.0)), lx.fit_modes(formula(np.arange(float(n))))
    assert modes.order == order
    assert_allclose(modes.predict(np.arange(n + 5)), future, atol=1e-6 * np.abs(future).max())


def test_equal_lines_that_hide_one_another_are_found(rng):
    case = draw(rng, 256, 26j * np.arange(1, 26), 0.05, real=True, sizes=np.ones(25))
    modes = lx.fit_modes(case.y)
    assert modes.order == 50 and case.error(modes.x) < 0.8


def test_many_lines_in_a_long_record(rng):
    rates = rng.uniform(-5, 0, 20) + 1j * rng.uniform(-15000, 15000, 20)
    case = draw(rng, 5000, [*rates, rates[0] + 5j, -400 + 99j], 0.1)
    modes = lx.fit_modes(case.y)
    # Least squares keeps the noise's share of two complex parameters a mode.
    assert modes.order == 22 and case.error(modes.x) < 1.3 * np.sqrt(44 / 5000)


def test_the_fields_describe_the_fit(rng):
    y = np.column_stack([NOISY + 0.2 * 1.01**T, 3 * np.sin(0.7 * T) * np.exp(-0.01 * T)])
    y[:, 1] += 0.1 * rng.standard_normal(120)
    modes = pickle.loads(pickle.dumps(lx.fit_modes(y, observed=T >= 4)))
    assert_allclose(modes.poles ** T[:, None] @ modes.amplitudes, modes.x, atol=1e-12)
    assert_allclose(np.exp(2j * np.pi * modes.frequencies - modes.dampings), modes.poles)
    assert_allclose(modes.poles, np.exp([0.7j - 0.01, -0.7j - 0.01, 0.01]), atol=2e-3)
    times = np.array([[-2.5, 0.25, 130]])
    expected = modes.poles ** times[..., None] @ modes.amplitudes
    assert_allclose(modes.predict(times), expected.real, atol=1e-12)
    assert modes.predict(3).shape == (2,) and modes.predict([]).shape == (0, 2)
    assert repr(modes) == "Modes(order=3, shape=(120, 2), sigma=...)"
    for bad in (1e6, np.nan):
        with pytest.raises(ValueError, match="times"):
            modes.predict(bad)


def test_pure_noise_rarely_shows_a_mode(rng):
    fits = [lx.fit_modes(rng.standard_normal(n)) for n in (10, 30, 100, 300) for _ in range(5)]
    assert sum(fit.order > 0 for fit in fits) <= 1
    assert fits[-1].sigma == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("order", [0, 1, 3, 8])
def test_a_given_order_is_kept(order):
    modes = lx.fit_modes(NOISY, order)
    assert len(modes.poles) == len(modes.amplitudes) == modes.order == order
    assert (modes.sigma < 0.06) == (order >= 2)


def test_units_and_offsets_do_not_matter():
    plain = lx.fit_modes(NOISY)
    for scale in (1e-300, 1e300):
        assert_allclose(lx.fit_modes(scale * NOISY).x / scale, plain.x, atol=1e-5)
    assert_allclose(lx.fit_modes(1e9 + NOISY).x - 1e9, lx.fit_modes(10 + NOISY).x - 10, atol=1e-3)
    mixed = lx.fit_modes(np.column_stack([1e-9 * NOISY, 0 * T, 0 * T + 7]))
    assert mixed.order == 3
    assert_allclose(mixed.x[:, 0] * 1e9, plain.x, atol=0.02)


def test_containers_give_the_same_answer():
    seen = T % 7 != 3
    holed = np.where(seen, NOISY, np.nan)
    holed.flags.writeable = False
    expected = lx.fit_modes(holed, observed=seen).x
    months = pd.DatetimeIndex(list(pd.date_range("2000", periods=120, freq="MS")))
    for y in (list(holed), holed.astype(">f8"), pd.DataFrame(holed, months, dtype="Float64")):
        assert_array_equal(lx.fit_modes(y, observed=pd.Series(seen)).x.ravel(), expected)
    assert_array_equal(
        lx.fit_modes(np.ma.array(np.where(seen, NOISY, -999), mask=~seen)).x, expected
    )
    assert lx.fit_modes(pd.Series(NOISY, months)).order == 2


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        ([1, 2], {}, "too few samples"),
        (np.array([NOISY, NOISY]), {}, "transpose"),
        (NOISY, {"observed": T % 2 == 0}, "multiple of 2"),
        (pd.Series(NOISY).drop([50]), {}, "index"),
        (np.array([NOISY, NOISY]).T, {"observed": np.array([T >= 0, T == 5]).T}, "channel 1"),
        (0.5**T, {"observed": T >= 10}, "in a gap"),
    ],
)
def test_doubts_are_named(y, options, cause):
    with pytest.warns(UserWarning, match=cause) as seen:
        lx.fit_modes(y, **options)
    assert [warning.filename for warning in seen] == [__file__]


@pytest.mark.parametrize(
    "options",
    [
        {"y": []},
        {"y": 3},
        {"y": np.ones((4, 2, 2))},
        {"y": [1, np.nan, 2]},
        {"y": "abc"},
        {"order": -1},
        {"order": 1.5},
        {"order": 3},
        {"observed": [0, 2, 1, 1]},
        {"observed": [True]},
        {"observed": [False] * 4},
    ],
)
def test_bad_input_is_named(options):
    with pytest.raises((ValueError, TypeError), match=rf"\b{next(iter(options))}\b"):
        lx.fit_modes(**{"y": [1, 2, 3, 5]} | options)


def test_work_that_cannot_fit_is_refused():
    with pytest.raises(MemoryError, match="GB"):
        lx.fit_modes(np.ones(10**6), 10**5)
