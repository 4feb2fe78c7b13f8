"""Signal recovery from indirect, noisy measurements, with a proof for every optimisation."""

import concurrent.futures.thread as _thread  # noqa: F401 (too late to import once Python is exiting)
import importlib as _importlib
import typing as _typing

# Loading the shared parts now lets any threads load the families later without a deadlock.
from linvex import methods, norms, operators, prox
from linvex._config import show_config
from linvex._result import ConvergenceWarning, Result, Status

if _typing.TYPE_CHECKING:
    from linvex import dask as dask
    from linvex import datasets
    from linvex import plot as plot
    from linvex import sklearn as sklearn
    from linvex._constrained.batch import min_norm_batch
    from linvex._constrained.path import lasso_path, min_norm_path
    from linvex._constrained.solve import lasso, min_norm
    from linvex._denoising.image import denoise_image
    from linvex._denoising.signal import denoise, estimate_noise
    from linvex._filtering.fit import fit_filter
    from linvex._minimax.ctl import ctl
    from linvex._minimax.design import design_linear, design_polyhedral, risk_of
    from linvex._minimax.ellitope import Ellitope
    from linvex._minimax.estimators import load_estimator
    from linvex._modes.fit import fit_modes
    from linvex._splitting.hankel import hankel_approx
    from linvex._splitting.proxcg import proxcg

__version__ = "0.2.0"

__all__ = [
    "ConvergenceWarning",
    "Ellitope",
    "Result",
    "Status",
    "ctl",
    "datasets",
    "denoise",
    "denoise_image",
    "design_linear",
    "design_polyhedral",
    "estimate_noise",
    "fit_filter",
    "fit_modes",
    "hankel_approx",
    "lasso",
    "lasso_path",
    "load_estimator",
    "methods",
    "min_norm",
    "min_norm_batch",
    "min_norm_path",
    "norms",
    "operators",
    "prox",
    "proxcg",
    "risk_of",
    "show_config",
]

# These are imported when they are first used, so that a program waits only for its own family.
_SUBMODULES = "dask", "datasets", "plot", "sklearn"
_HOMES = {
    "Ellitope": "_minimax.ellitope",
    "ctl": "_minimax.ctl",
    "denoise": "_denoising.signal",
    "denoise_image": "_denoising.image",
    "design_linear": "_minimax.design",
    "design_polyhedral": "_minimax.design",
    "estimate_noise": "_denoising.signal",
    "fit_filter": "_filtering.fit",
    "fit_modes": "_modes.fit",
    "hankel_approx": "_splitting.hankel",
    "lasso": "_constrained.solve",
    "lasso_path": "_constrained.path",
    "load_estimator": "_minimax.estimators",
    "min_norm": "_constrained.solve",
    "min_norm_batch": "_constrained.batch",
    "min_norm_path": "_constrained.path",
    "proxcg": "_splitting.proxcg",
    "risk_of": "_minimax.design",
}

if not _typing.TYPE_CHECKING:  # to a type checker it would make every misspelt name valid

    def __getattr__(name: str) -> _typing.Any:
        if name in _SUBMODULES:
            return _importlib.import_module(f"{__name__}.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
