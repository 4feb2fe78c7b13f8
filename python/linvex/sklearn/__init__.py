"""Estimators and transformers for scikit-learn. Needs the extra ``linvex[sklearn]``."""

from linvex.sklearn._coder import SparseCoder
from linvex.sklearn._denoiser import Denoiser
from linvex.sklearn._lasso import Lasso
from linvex.sklearn._lasso_cv import LassoCV
from linvex.sklearn._regressor import MinNormRegressor

__all__ = ["Denoiser", "Lasso", "LassoCV", "MinNormRegressor", "SparseCoder"]

# Pickles name this package, so they do not depend on the file that holds a class.
for _estimator in (Denoiser, Lasso, LassoCV, MinNormRegressor, SparseCoder):
    _estimator.__module__ = __name__
