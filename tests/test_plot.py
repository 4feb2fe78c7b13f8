import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import linvex as lx


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_convergence_draws_each_history():
    problem = lx.datasets.sparse_recovery(20, 50, 3)
    results = [lx.min_norm(problem.A, problem.b, problem.eps, method=m) for m in ("flips", "pdhg")]
    bounds, gaps = lx.plot.convergence(results, against="n_products")
    assert [text.get_text() for text in bounds.get_legend().get_texts()] == ["flips", "pdhg"]
    assert_array_equal(bounds.lines[1].get_ydata(), results[0].history.lower_bound)
    assert_array_equal(gaps.lines[1].get_xdata(), results[1].history.n_products)


def test_a_path_is_drawn_in_the_order_of_its_parameter():
    (line,) = lx.plot.solution_path(lx.min_norm_path(np.eye(2), [5, 0], [1, 3, 2])).lines
    assert_allclose(line.get_xydata(), [[1, 4], [2, 3], [3, 2]])


def test_the_response_peaks_at_the_tone(rng):
    y = np.exp(-2j * np.pi * 0.2 * np.arange(201)) + 0.1 * rng.standard_normal(201)
    frequency, gain = lx.plot.frequency_response(lx.fit_filter(y), rate=50).lines[0].get_data()
    assert (frequency[gain.argmax()], gain.max()) == pytest.approx((-10, 1), abs=0.1)


def test_other_objects_are_refused():
    with pytest.raises(TypeError, match="results"):
        lx.plot.convergence([1, 2])
