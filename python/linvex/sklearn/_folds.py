"""The held-out errors of Lasso paths, with the folds on threads."""

import sys
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import scipy.sparse

from linvex._runtime.threads import limit_blas
from linvex._types import Array
from linvex.sklearn._path import Penalised, Settings
from linvex.sklearn._samples import Samples, as_columns

Split = tuple[Array, Array]


class Grid(NamedTuple):
    l1_ratio: float
    alphas: Array  # descending


class CrossValidation:
    """After `errors`, `shortfalls` holds a message for each fit that did not converge."""

    def __init__(
        self, samples: Samples, grids: Sequence[Grid], settings: Settings, *, verbose: bool
    ) -> None:
        self._samples, self._grids, self._settings = samples, grids, settings
        self._verbose = verbose
        self._abandoned = threading.Event()
        self.shortfalls: list[str] = []

    def errors(self, splits: Sequence[Split], workers: int) -> Array:
        """The mean squared errors, of shape (grids, alphas, folds)."""
        numbers = range(1, len(splits) + 1)
        if workers == 1:
            return np.stack(list(map(self._fold, numbers, splits)), axis=-1)
        pool = ThreadPoolExecutor(workers, thread_name_prefix="linvex-fold")
        try:
            with limit_blas(1):
                self._settings = self._settings._replace(n_threads=1)
                return np.stack(list(pool.map(self._fold, numbers, splits)), axis=-1)
        finally:
            # After Ctrl-C or an error the workers leave at their next alpha; nobody waits for it.
            self._abandoned.set()
            pool.shutdown(wait=False, cancel_futures=True)

    def _fold(self, number: int, split: Split) -> Array:
        train, test = (self._samples.take(rows) for rows in split)
        problem = Penalised(train, self._settings)
        errors = np.array([self._path_errors(problem, grid, test) for grid in self._grids])
        if self._verbose:
            print(f"fold {number}: least squared error {errors.min():.6g}", file=sys.stderr)
        return errors

    def _path_errors(self, problem: Penalised, grid: Grid, test: Samples) -> Array:
        places, values, intercepts = [], [], []
        for fit in problem.path(grid.alphas, grid.l1_ratio):
            if self._abandoned.is_set():
                raise InterruptedError
            if fit.shortfall:
                self.shortfalls.append(fit.shortfall)
            coef = fit.coef.ravel()
            places.append(np.flatnonzero(coef != 0))
            values.append(coef[places[-1]])
            intercepts.append(problem.design.intercept(fit.coef))

        # One product serves all alphas, over the features that any of them uses.
        (m, k), n, count = as_columns(test.y).shape, test.X.shape[1], len(grid.alphas)
        features, targets = np.divmod(np.concatenate(places), k)
        columns = np.repeat(np.arange(count), [len(entries) for entries in places]) * k + targets
        coefs = scipy.sparse.csr_array(
            (np.concatenate(values), (features, columns)), (n, count * k)
        )
        used = np.flatnonzero(np.diff(coefs.indptr))
        predicted = test.X[:, used] @ coefs[used].toarray() + np.ravel(intercepts)
        squares = (predicted.reshape(m, count, k) - as_columns(test.y)[:, None]) ** 2
        errors: Array = np.average(squares.mean(axis=2), axis=0, weights=test.weights)
        return errors
