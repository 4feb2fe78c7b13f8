"""The peers. Each is told the optimum, and is timed for just the steps that reach the accuracy."""

import contextlib
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pylops
import pyproximal
from pylops.optimization.sparsity import splitbregman
from pyproximal.optimization.primaldual import PrimalDual
from scipy.sparse.linalg import svds
from skimage.restoration import denoise_tv_chambolle

from bench.priors.instances import Instance

Check = Callable[[np.ndarray], bool]
Run = Callable[..., np.ndarray]  # of a setting, a number of steps, and perhaps a callback


class _Reached(Exception):
    pass


def _steps_needed(run: Run, setting: Any, check: Check, most: int) -> int | None:
    steps = 0

    def look(x: np.ndarray) -> None:
        nonlocal steps
        steps += 1
        if steps % (1 + steps // 50) == 0 and check(x):
            raise _Reached

    with contextlib.suppress(_Reached):
        run(setting, most, look)
        return None
    return steps


def best(run: Run, settings: Iterable[Any], check: Check, most: int) -> Callable[[], Any] | None:
    """The run with the setting that needs the fewest steps, if any needs at most `most`."""
    winner = None
    for setting in settings:
        if steps := _steps_needed(run, setting, check, most):
            winner, most = partial(run, setting, steps), steps
    return winner


class _Prox(pyproximal.ProxOperator):
    def __init__(self, prox: Callable[[np.ndarray, float], np.ndarray]) -> None:
        super().__init__(None, False)
        self.prox = self.proxdual = prox

    def __call__(self, x: np.ndarray) -> float:
        return 0.0  # it is asked only for the progress report


def _data_operator(instance: Instance) -> pylops.LinearOperator:
    shape = instance.A.shape
    return pylops.FunctionOperator(
        instance.forward, instance.adjoint, *shape, dtype=instance.b.dtype
    )


def primal_dual(instance: Instance) -> Run:
    """With the exact prox of the data where it has one. The setting is the primal step."""
    penalty, dtype, n = instance.penalty, instance.b.dtype, instance.A.shape[1]
    K = pylops.Gradient(instance.shape, kind="forward", edge=False, dtype=dtype)

    def project(y: np.ndarray, _: float) -> np.ndarray:
        """On the dual ball. It is quicker than pyproximal's L21, and takes complex values."""
        pairs = y.reshape(2 if instance.isotropic else 1, -1)
        lengths = np.sqrt((pairs * pairs.conj()).real.sum(axis=0))
        return (pairs * (penalty / np.maximum(lengths, penalty))).ravel()

    if instance.prox is not None:
        f, g, squared_norm = _Prox(instance.prox), _Prox(project), 8.0
    else:
        scale = 8**0.5 / svds(instance.A, 1, return_singular_vectors=False, random_state=0)[0]
        K, target = pylops.VStack([K, scale * _data_operator(instance)]), scale * instance.b

        def both(y: np.ndarray, step: float) -> np.ndarray:
            data = (y[2 * n :] - step * target) / (1 + step * scale**2)
            return np.concatenate([project(y[: 2 * n], step), data])

        # The two blocks are large at opposite frequencies, so their norms hardly add.
        f, g, squared_norm = _Prox(lambda v, _: np.maximum(v, 0)), _Prox(both), 8.2

    start = instance.adjoint(instance.b) if instance.prox else np.zeros(n)

    def run(tau: float, steps: int, callback: Any = None) -> np.ndarray:
        mu = 0.99 / (squared_norm * tau)
        return PrimalDual(f, g, K, start, tau, mu, niter=steps, callback=callback)

    return run


def split_bregman(instance: Instance) -> Run:
    """It knows only anisotropic TV. The setting is the reciprocal of its threshold."""
    dtype, A = instance.b.dtype, _data_operator(instance)
    differences = [
        pylops.FirstDerivative(instance.shape, axis, kind="forward", dtype=dtype) for axis in (0, 1)
    ]

    def run(ratio: float, steps: int, callback: Any = None) -> np.ndarray:
        # It shrinks by epsRL1s, and its penalty is the square of that over mu.
        threshold = 1 / ratio
        return splitbregman(
            A,
            instance.b,
            differences,
            x0=instance.adjoint(instance.b),
            niter_outer=steps,
            niter_inner=1,
            mu=threshold**2 / instance.penalty,
            epsRL1s=[threshold] * 2,
            tol=0,
            callback=callback,
            iter_lim=3,
        )[0]

    return run


def chambolle(instance: Instance, steps: int) -> np.ndarray:
    image = instance.b.reshape(instance.shape)
    return denoise_tv_chambolle(image, instance.penalty, eps=0, max_num_iter=steps)
