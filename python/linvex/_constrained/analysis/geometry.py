"""The metrics of the general method and the repair of its dual points, made when first needed."""

from functools import cached_property

import numpy as np

from linvex._constrained.analysis.bands import Gram, narrow_order
from linvex._constrained.analysis.bases import Basis, DiagonalData
from linvex._constrained.analysis.model import AnalysisModel
from linvex._core import analysis as core
from linvex._types import Array
from linvex.operators import Gradient
from linvex.operators._spectral import Spectral, spectral_form

# A band may have this many doubles, or this many diagonals. Factorising it then takes some tenths
# of a second at most, so Ctrl-C need not wait.
_LARGEST_BAND, _FEW_DIAGONALS = 2**22, 8
_NO_NULL_SPACE = [np.zeros((0, 0))] * 3


def _shares(model: AnalysisModel, means: list[float]) -> list[float]:
    """Each z takes a part of the repair that suits the size of its entries; r takes as much."""
    shares = [
        term.reach() ** 2 / block.rows
        for term, block in zip(model.terms, model.blocks, strict=True)
    ]
    prior = float(np.dot(shares, means[:-1])) or 1.0
    return [*shares, prior / (means[-1] or 1.0)]


class DiagonalGeometry:
    """Metrics that a fast transform makes diagonal."""

    def __init__(self, model: AnalysisModel) -> None:
        self._model = model

    @cached_property
    def _form(self) -> Spectral | None:
        form = spectral_form(self._model.data.operator)
        if form is None or self._model.x.channels == 1 or form.basis == "identity" or form.is_flat:
            return form
        return None

    @cached_property
    def _prior_basis(self) -> Basis | None:
        """The DCT along the axes of any differences."""
        operators = [block.map.operator for block in self._model.blocks]
        gradients = [D for D in operators if isinstance(D, Gradient)]
        if not gradients:
            return None
        shape = gradients[0]._sides
        axes = {axis for D in gradients if D._sides == shape for axis in D._axes}
        return Basis(self._model.x, "dct", shape, tuple(sorted(axes)))

    @cached_property
    def _pixels(self) -> Basis:
        return Basis(self._model.x, "identity", self._model.x.shape[:1])

    @cached_property
    def basis(self) -> Basis:
        """That of A if it has one. Else the DCT, if anything suggests an order of the entries."""
        model, form = self._model, self._form
        if form is not None and form.basis != "identity" and not form.is_flat:
            return Basis(model.x, form.basis, form.shape, tuple(range(len(form.shape))))
        if self._prior_basis is not None:
            return self._prior_basis
        bounds = [self._pixels.known_bound(K) for K in model.maps]
        plain = [bound is not None and bound.exact for bound in bounds[:-1]]
        rest = [
            K.operator for K, known in zip(model.maps, [*plain, form], strict=True) if not known
        ]
        shape = max((K.operator._input_shape for K in model.maps), key=len)
        has_order = len(shape) > 1 or any(
            K._n_entries is None and not K._calls_python for K in rest
        )
        if rest and has_order:
            return Basis(model.x, "dct", shape, tuple(range(len(shape))))
        return self._pixels

    @cached_property
    def data(self) -> DiagonalData | None:
        """Set if the step in x can take the data exactly."""
        form = self._form
        if form is None or not form.gains.any() or not DiagonalData.exists(form, self.basis):
            return None
        return DiagonalData(self._model.data, form, self.basis)

    @cached_property
    def _prior_parts(self) -> list[Array]:
        return [self.basis.bound(block.map) for block in self._model.blocks]

    @cached_property
    def _data_part(self) -> Array:
        if self.data is not None:
            return self.data.squares
        form = self._form
        if form is not None and form.basis == "identity":
            return np.array([form.gains.max() ** 2])
        return self.basis.bound(self._model.data)

    def metric(self, *, boxed: bool, folded: bool) -> core.Metric:
        parts = self._prior_parts + [np.ones(1)] * boxed
        if folded:
            return core.diagonal_metric(self.basis.native, int(np.prod(self.basis.layout)), parts)
        return self.basis.metric([*parts, self._data_part])

    @cached_property
    def repair(self) -> core.Repair:
        return self._direct_repair() or self._iterative_repair(data_factor=1)

    @cached_property
    def repair_of_exact_fit(self) -> core.Repair:
        """With no residual to pay for, r can take nearly all of the move."""
        return self._iterative_repair(data_factor=1e6)

    def _iterative_repair(self, data_factor: float) -> core.Repair:
        parts = [*self._prior_parts, self._data_part]
        shares = _shares(self._model, [float(part.mean()) for part in parts])
        shares[-1] *= data_factor
        return core.Repair(self.basis.metric(parts), shares, *_NO_NULL_SPACE)

    def _direct_repair(self) -> core.Repair | None:
        """One solve does, if the terms are exactly diagonal and their null space is known."""
        model, basis = self._model, self._prior_basis or self._pixels
        parts = []
        for block in model.blocks:
            bound = basis.known_bound(block.map)
            if bound is None or not bound.exact or block.known_null is None:
                return None
            parts.append(bound.diagonal)
        if not parts:
            return None
        shares = [*_shares(model, [1.0] * (len(parts) + 1))[:-1], 0.0]
        null = model.null.T, model.null_fit.T, model.data.adjoint(model.null_fit).T
        return core.Repair(basis.metric([*parts, np.zeros(1)]), shares, *null)


class BandedGeometry:
    """Exact metrics, by a Cholesky factor."""

    def __init__(self, model: AnalysisModel) -> None:
        self._model = model
        self._widest = max(_LARGEST_BAND // model.x.size, _FEW_DIAGONALS)

    @cached_property
    def _order(self) -> Array:
        matrices = [block.matrix for block in self._model.blocks if block.matrix is not None]
        return narrow_order(matrices, self._model.x.size)

    @cached_property
    def _grams(self) -> list[Gram]:
        return [Gram(K, self._order) for K in self._model.maps]

    @cached_property
    def costs(self) -> tuple[float, float] | None:
        """About the flops of setting up and of one more step; None if the band is too wide."""
        factorisations, speed_of_blas = 20, 8  # the latter against a loop over memory
        n, rows = self._model.x.size, 1 + max(gram.width for gram in self._grams)
        if rows - 1 > self._widest:
            return None
        probes = sum(
            4 * g.width * K.cost for g, K in zip(self._grams, self._model.maps, strict=True)
        )
        area = rows * (n - rows / 2)
        return (probes + factorisations * area * rows / 2) / speed_of_blas, 4 * area + 50 * n

    @cached_property
    def bands(self) -> list[Array] | None:
        """Of every term, and of A."""
        bands = [gram.band(self._widest) for gram in self._grams]
        found = [band for band in bands if band is not None]
        return found if len(found) == len(bands) else None

    def metric(self, *, boxed: bool) -> core.Metric:
        assert self.bands is not None
        *terms, data = self.bands
        # A bound must hold its entry as firmly as the data pull it.
        squares = data[:1]
        typical = np.median(squares[squares > 0]) if squares.any() else 1
        box = [np.maximum(squares / typical, 1)] * boxed
        return core.banded_metric(self._order, [*terms, *box, data])

    @cached_property
    def repair(self) -> core.Repair:
        assert self.bands is not None
        shares = _shares(self._model, [float(band[0].mean()) for band in self.bands])
        return core.Repair(self.metric(boxed=False), shares, *_NO_NULL_SPACE)
