"""`LassoCV` against scikit-learn's: 100 alphas, five folds and an intercept, as by default."""

import os
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from scipy.signal import lfilter
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_extraction.text import TfidfTransformer

from bench.harness import Row, race
from linvex.sklearn import LassoCV

TARGET = 3
WORDS_IN_A_DOCUMENT = 60


def with_target(X: Any, count: int, rng: np.random.Generator) -> tuple[Any, np.ndarray]:
    clean = X[:, rng.choice(X.shape[1], count, replace=False)] @ rng.standard_normal(count)
    return X, 1 + clean + 0.3 * clean.std() * rng.standard_normal(len(clean))


def wide_data(m: int, n: int, seed: int = 0) -> tuple[Any, np.ndarray]:
    """Neighbouring features have correlation 0.6."""
    rng = np.random.default_rng(seed)
    return with_target(lfilter([1], [1, -0.6], rng.standard_normal((m, n))), m // 10, rng)


def text_data(m: int, n: int, seed: int = 0) -> tuple[Any, np.ndarray]:
    """Tf-idf of documents whose words follow Zipf's law."""
    rng, chances = np.random.default_rng(seed), 1 / np.arange(10, n + 10)
    words = rng.choice(n, m * WORDS_IN_A_DOCUMENT, p=chances / chances.sum())
    documents = np.arange(words.size) // WORDS_IN_A_DOCUMENT
    places = documents.astype(np.int32), words.astype(np.int32)
    counts = scipy.sparse.csr_matrix((np.ones(words.size), places), (m, n))
    return with_target(TfidfTransformer().fit_transform(counts).tocsc(), n // 50, rng)


def relative_gap(model: Any, X: Any, y: np.ndarray) -> float:
    """Of the final fit, from its coefficients alone."""
    residual = y - X @ model.coef_
    residual -= residual.mean()
    penalty = len(y) * model.alpha_
    cost = residual @ residual / 2 + penalty * np.abs(model.coef_).sum()
    dual = residual * min(1, penalty / np.abs(X.T @ residual).max())
    return float(1 - (dual @ y - dual @ dual / 2) / cost)


def compare(name: str, X: Any, y: np.ndarray, quick: bool) -> Iterator[Row]:
    exact, fits = LassoCV(tol=1e-7).fit(X, y), {}

    def fit(label: str, model: Any) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            fits[label] = model.fit(X, y)
        return model

    def chooses_well(model: Any) -> bool:
        errors = exact.mse_path_.mean(axis=1)
        return errors[model.mse_path_.mean(axis=1).argmin()] <= 1.001 * errors.min()

    ours = partial(fit, "linvex", LassoCV(n_jobs=1))
    theirs = {"scikit-learn": partial(fit, "scikit-learn", linear_model.LassoCV())}
    title = f"LassoCV, {name} {X.shape[0]} x {X.shape[1]}"
    row = race(title, ours, theirs, chooses_well, target=TARGET, rounds=1 if quick else 3)
    row.note = "; ".join(
        f"{label}: gap {relative_gap(model, X, y):.0e}, "
        f"errors off by {np.abs(model.mse_path_ / exact.mse_path_ - 1).max():.0e}"
        for label, model in fits.items()
    )
    yield row
    if not quick and (os.cpu_count() or 1) > 1:
        threaded = partial(fit, "threads", LassoCV(n_jobs=2))
        timing = race(title, threaded, {}, chooses_well, rounds=3)
        note = f"{row.seconds / timing.seconds:.2f} times one thread"
        yield Row(f"{title}, two threads", timing.seconds, note=note)


def wide(quick: bool) -> Iterator[Row]:
    yield from compare("wide", *(wide_data(100, 1000) if quick else wide_data(300, 3000)), quick)


def text(quick: bool) -> Iterator[Row]:
    yield from compare("text", *(text_data(500, 2500) if quick else text_data(1000, 5000)), quick)


CASES = {"wide-cv": wide, "text-cv": text}
