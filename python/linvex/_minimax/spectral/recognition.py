"""Finds the gains of an operator in a basis, if it has any."""

import math

import numpy as np

from linvex._core import spectral as core
from linvex._minimax.spectral.basis import Basis, doubles
from linvex._minimax.spectral.maps import Filters, Map, Samples
from linvex._minimax.vectors import length, stacked
from linvex._runtime import linalg
from linvex._types import Array
from linvex.operators import Convolution
from linvex.operators._base import Operator
from linvex.operators._spectral import spectral_form
from linvex.operators._traits import Multiple, Transform, Weights

_MOST_OFF_AN_INDEX = 0.01  # a ratio that is farther from an integer is no coefficient's index
_MOST_TAPS_TO_SUM = 48  # along the first axis of a kernel; for more, an FFT is quicker


def diagonal_map(operator: Operator, basis: Basis) -> Map | None:
    """The operator as filters or as samples, if that gives its product with a random signal.

    So a caller's own operator is recognised too, such as a blur by FFT.
    """
    is_circular = isinstance(operator, Convolution) and operator._mode == "circular"
    if is_circular and basis == Basis("dft", operator._input_shape):
        return _of_kernel(operator, basis)  # type: ignore[arg-type]
    if _is_made_as_a_filter(operator, basis):
        return _as_filters(operator, basis)
    for read in (_as_samples, _as_filters):
        found = read(operator, basis)
        if found is not None and _agrees(found, operator):
            return found
    return None


def _is_made_as_a_filter(operator: Operator, basis: Basis) -> bool:
    """Weights between the transform and its inverse need no test."""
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
    allowed = 2 * basis.rounding * found.own_power.largest_gain * length(probe)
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
    return _rounded(basis.forward(_products(operator, impulse).reshape(-1, basis.n)), basis)


def _rounded(gains: Array, basis: Basis) -> Filters:
    """Gains that are only the rounding of a transform become zero."""
    core.drop_small(doubles(gains), basis.width, basis.rounding)
    return Filters(basis, gains)


def _of_kernel(convolution: Convolution, basis: Basis) -> Filters:
    kernel = convolution._wrapped_kernel()
    parts = (kernel.real, kernel.imag) if kernel.dtype.kind == "c" else (kernel,)
    taps, side = len(convolution._kernel), basis.sides[0]
    places = np.unique((np.arange(taps) - convolution._offset[0]) % side)
    spectra = [_spectrum(part, places, basis) for part in parts]
    return _rounded(np.concatenate(spectra) if len(spectra) > 1 else spectra[0], basis)


def _spectrum(kernel: Array, places: Array, basis: Basis) -> Array:
    """The DFT, not normalised and as one row, of an array with only these nonzero slices."""
    if kernel.ndim == 1 or places.size > _MOST_TAPS_TO_SUM:
        return basis.forward(kernel.reshape(1, -1) * math.sqrt(basis.n))
    side, slices = len(kernel), np.fft.rfftn(kernel[places], axes=range(1, kernel.ndim))
    slices = slices.reshape(places.size, -1)
    roots = np.fft.fft(np.arange(side) == 1 % side)[np.outer(np.arange(side), places) % side]
    # As one real product, whose result is laid out as complex rows.
    turned = doubles(np.concatenate([slices, 1j * slices]))
    spectrum = linalg.matmul(turned.T, np.hstack([roots.real, roots.imag]).T).T
    return basis.symmetrised(spectrum.view(complex).reshape(1, -1))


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
