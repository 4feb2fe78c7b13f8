"""The two ways to denoise a frame: by `effort`, or by the patch coding of the paper."""

import enum
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from linvex._core import denoising as core
from linvex._denoising.images import stages
from linvex._denoising.images.colours import Bundle
from linvex._denoising.images.frame import FLAT_SIDE, Frame
from linvex._denoising.images.patches import CodedPatches, DctPatches, PatchGrid
from linvex._denoising.images.shrinkage import Shrinkage
from linvex._denoising.images.survey import SAME_LEVEL, Recipe, real_channels
from linvex._result import Denoised
from linvex._runtime.driver import Controls, Solver
from linvex._types import Array, unit_scale, width_of
from linvex._validation import as_choice, as_int
from linvex.operators import Dct
from linvex.operators._base import Operator, as_operator

_PATCH = 8
_DCT_LATTICE = 4  # the longest stride of the DCT stages
# Beside pixels of order 1. The first stands for no noise, and the methods cannot tell an eps below
# the second from an exact fit.
_LEAST_NOISE = 1e-30
_LEAST_EPS = 1e-12


class Unset(enum.Enum):
    """The default of an argument whose mere presence selects patch coding."""

    unset = 0

    def __repr__(self) -> str:
        return "<unset>"


UNSET = Unset.unset


@dataclass(frozen=True)
class Effort:
    effort: int

    def span(self, axis: int, first: int, last: int, size: int) -> slice:
        """The part of an axis that gives the same pixels from `first` to `last` as all of it."""
        reach = max(stages.reach(self.effort), FLAT_SIDE)
        return slice(max(first - reach, 0) // _DCT_LATTICE * _DCT_LATTICE, min(last + reach, size))

    def solver(
        self, frame: Frame, corner: tuple[int, int], channel_axis: int | None, controls: Controls
    ) -> Solver[Denoised]:
        chain = stages.Chain(self.effort, frame.units.shape[1:], corner)
        return Shrinkage(frame, chain, channel_axis, controls)


@dataclass(frozen=True, eq=False)
class PatchCoding:
    patch: tuple[int, int]
    stride: int
    atoms: Operator
    method: Any
    in_closed_form: bool

    def span(self, axis: int, first: int, last: int, size: int) -> slice:
        """The span of the patches that touch the pixels from `first` to `last`."""
        side, stride = self.patch[axis], self.stride
        start = min(max(first - side + 1, 0), size - side) // stride * stride
        return slice(start, size if last > size - side else (last - 1) // stride * stride + side)

    def solver(
        self, frame: Frame, corner: tuple[int, int], channel_axis: int | None, controls: Controls
    ) -> Solver[Denoised]:
        recipe, units = frame.recipe, frame.units
        if frame.is_complex:
            real, imaginary = np.split(units, 2)
            units = real + 1j * imaginary
        bundles = _coded_bundles(recipe, len(units))
        parts = [bundle.planes(units) for bundle in bundles]
        planes = np.concatenate(parts)
        scale = unit_scale(planes)
        planes *= scale

        def restore(estimate: Array) -> Array:
            estimate /= scale
            coded, ends = units.copy(), np.cumsum(list(map(len, parts)))
            for bundle, after, before in zip(
                bundles, np.split(estimate, ends), parts, strict=False
            ):
                bundle.add(after, before, coded)
            coded = real_channels(coded, None)[0]
            return frame.restore(coded, range(len(coded)), channel_axis)

        grid = PatchGrid(planes.shape[1:], self.patch, self.stride)
        noise = scale * math.sqrt(width_of(planes)) if recipe.bundles else _LEAST_NOISE
        eps = noise * math.sqrt(grid.pixels)
        unit = recipe.channels[bundles[0].channels[0]].curve.unit
        shared = planes, grid, recipe.sigma, scale / unit, restore
        if self.in_closed_form:
            return DctPatches(*shared, eps, controls)
        eps = eps if eps > _LEAST_EPS else 0.0
        return CodedPatches(*shared, eps, controls, self.atoms, self.method)


def _coded_bundles(recipe: Recipe, count: int) -> list[Bundle]:
    """A DCT across the `count` channels if their noise is alike and independent."""
    if not recipe.bundles:
        return list(map(Bundle.alone, range(count)))
    noisy = sorted({channel % count for bundle in recipe.bundles for channel in bundle.channels})
    levels = np.concatenate([bundle.levels for bundle in recipe.bundles])
    alike = np.ptp(np.broadcast_to(recipe.sigma, count)[noisy]) == 0
    independent = len(levels) == len(noisy) and levels.max() <= SAME_LEVEL * levels.min()
    if (alike and independent) or count < len(recipe.channels):  # or they are complex
        cosines = scipy.fft.dct(np.eye(len(noisy)), axis=0, norm="ortho")
        return [Bundle(noisy, cosines, np.full(len(noisy), math.sqrt(np.mean(levels**2))))]
    return recipe.bundles


def _atoms(dictionary: object, patch: tuple[int, int]) -> Operator:
    if isinstance(dictionary, str):
        as_choice(dictionary, "dictionary", ("dct",))
        return Dct(patch)._adjoint()
    atoms = as_operator(dictionary, "dictionary")
    if atoms.shape[0] != math.prod(patch):
        raise ValueError(
            f"dictionary must have one row for each pixel of a {patch} patch, "
            f"so {math.prod(patch)} rows, got shape {atoms.shape}"
        )
    return atoms


def choose(planes: Any, effort: int | None, **coding: Any) -> Effort | PatchCoding:
    """The method that the arguments select, for planes of this shape and type."""
    passed = {name: value for name, value in coding.items() if value is not UNSET}
    if not passed:
        most = stages.MOST_EFFORT
        return Effort(most if effort is None else as_int(effort, "effort", at_most=most))
    if effort is not None:
        raise ValueError(
            f"effort cannot be combined with {' or '.join(passed)}, which selects patch coding"
        )
    shape, is_complex = planes.shape[1:], planes.dtype.kind == "c"
    side = passed.get("patch", _PATCH)
    stride = as_int(passed.get("stride", 1), "stride", at_least=1)
    if side is not None and stride > as_int(side, "patch", at_least=1):
        raise ValueError(f"stride must be at most patch={side}, or pixels are missed, got {stride}")
    patch = shape if side is None else (min(int(side), shape[0]), min(int(side), shape[1]))
    dictionary, method = passed.get("dictionary", "dct"), passed.get("method", "auto")
    atoms = _atoms(dictionary, patch)
    if atoms.dtype.kind == "c" and not is_complex:
        raise TypeError("dictionary must be real for a real image")
    in_closed_form = (
        isinstance(dictionary, str)
        and isinstance(method, str)
        and method == "auto"
        and not is_complex
        and patch[0] == patch[1] <= core.largest_patch
    )
    return PatchCoding(patch, stride, atoms, method, in_closed_form)
