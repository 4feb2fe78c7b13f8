"""Finds the gains of an operator in a basis, if it has any."""

import numpy as np

from linvex._minimax.spectral.basis import Basis
from linvex._minimax.spectral.maps import Filters, Map, Samples
from linvex._minimax.vectors import length, stacked
from linvex._types import Array
from linvex.operators import Convolution
from linvex.operators._base import Operator
from linvex.operators._spectral import spectral_form
from linvex.operators._traits import Multiple, Transform, Weights

_MOST_OFF_AN_INDEX = 0.01  # a ratio that is farther from an integer is no coefficient's index


def diagonal_map(operator: Operator, basis: Basis) -> Map | None:
    """The operator as filters or as samples, if that gives its product with a random signal.

    So a caller's own operator is recognised too, such as a blur by FFT.
    """
    if _is_made_as_a_filter(operator, basis):
        return _as_filters(operator, basis)
    for read in (_as_samples, _as_filters):
        found = read(operator, basis)
        if found is not None and _agrees(found, operator):
            return found
    return None


def _is_made_as_a_filter(operator: Operator, basis: Basis) -> bool:
    """A circular convolution, or weights between the transform and its inverse, needs no test."""
    if isinstance(operator, Convolution):
        return operator._mode == "circular" and basis == Basis("dft", operator._input_shape)
    pieces = [piece for piece in operator._pieces() or () if not isinstance(piece, Multiple)]
    match pieces:
        case [Transform(inverse=False) as first, Weights(), Transform(inverse=True) as last]:
            return all(basis == Basis(end.basis, tuple(end.shape)) for end in (first, last))
    return False


def _products(operator: Operator, signal: Array) -> Array:
    image = (operator @ signal)[None]
    return stacked(image) if operator.dtype.kind == "c" else image


def _agrees(found: Map, operator: Operator) -> bool:
    basis = found.basis
    probe = np.random.default_rng(0).uniform(-1, 1, basis.n)
    misfit = found.apply(basis.forward(probe[None])) - _products(operator, probe)
    # Each frame has the rounding of its transforms, and has lost its gains below that.
    allowed = 2 * basis.rounding * found.largest_gain * length(probe)
    return length(misfit) <= allowed * max(found.n_rows / basis.n, 1)


def _as_filters(operator: Operator, basis: Basis) -> Filters | None:
    """From the response to the signal whose coefficients are all 1."""
    if operator.shape[0] % basis.n:
        return None
    if basis.is_fourier:
        impulse = np.zeros(basis.n)
        impulse[0] = np.sqrt(basis.n)
    else:
        impulse = basis.inverse(np.ones((1, basis.size)))[0]
    gains = basis.forward(_products(operator, impulse).reshape(-1, basis.n))
    sizes = np.abs(gains)
    gains[sizes < basis.rounding * sizes.max()] = 0
    return Filters(basis, gains)


def _as_samples(operator: Operator, basis: Basis) -> Samples | None:
    """If each row takes one coefficient, two products tell which, and with what gain."""
    is_complex = operator.dtype.kind == "c"
    form = spectral_form(operator) if is_complex or not basis.is_fourier else None
    form = form and form.in_basis("dft" if basis.is_fourier else "dct", basis.sides)
    if form is None:
        return None
    phases = form.observation(np.ones(form.shape))
    tagged = form.observation(np.arange(basis.n, dtype=float).reshape(form.shape))
    sizes = np.abs(phases)
    seen = sizes > basis.rounding * sizes.max()
    ratios = np.where(seen, tagged, 0) / np.where(seen, phases, 1)
    indices = np.rint(ratios.real).clip(0, basis.n - 1).astype(np.intp)
    if not np.abs(ratios - indices).max() < _MOST_OFF_AN_INDEX:
        return None
    gains = phases * seen * form.gains.ravel()[indices]
    if not is_complex:
        return Samples(basis, gains.real.copy(), indices)
    if not basis.is_fourier:
        return Samples(basis, stacked(gains[None])[0], np.tile(indices, 2))
    picks, conjugated = (np.tile(values[indices], 2) for values in basis.sources)
    gains = np.concatenate([gains, -1j * gains])  # the imaginary part of z is the real of -i z
    return Samples(basis, np.where(conjugated, gains.conj(), gains), picks)
