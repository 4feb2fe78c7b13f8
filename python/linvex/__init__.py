"""Signal recovery from indirect, noisy measurements, with a proof for every optimisation."""

import importlib as _importlib
import typing as _typing

from linvex import datasets, methods, norms, operators, prox
from linvex._config import show_config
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
from linvex._result import ConvergenceWarning, Result, Status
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


def __getattr__(name: str) -> _typing.Any:
    """Import the optional modules when they are first used."""
    if name in ("dask", "plot", "sklearn"):
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
