"""The arguments that state a problem, and the choice between the two kinds of solver."""

import itertools
import math
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from linvex._constrained.analysis.blocks import Unknown
from linvex._constrained.analysis.bounds import as_bounds
from linvex._constrained.analysis.direct import Direct
from linvex._constrained.analysis.free import FreeColumns
from linvex._constrained.analysis.model import AnalysisModel
from linvex._constrained.analysis.solver import General
from linvex._constrained.analysis.task import Goal
from linvex._constrained.model import Model
from linvex._runtime.doubts import warn_of_input
from linvex._types import Array, width_of
from linvex._validation import as_array, as_bool
from linvex.norms._analysis import TV, Term, terms_of
from linvex.norms._builtin import L1, Norm
from linvex.norms._gauge import Gauge
from linvex.norms._prior import Prior
from linvex.operators._base import Operator, as_operator
from linvex.operators._traits import Shape

NormLike: TypeAlias = str | Gauge | Prior

_PLAIN_TOL = 1e-6
_ANALYSIS_TOL = 1e-3  # an image is then within a few hundredths of a decibel of the optimal one


def default_tol(tol: float | None, norm: object) -> float:
    if tol is not None:
        return tol
    has_operator = isinstance(norm, Prior) and not all(term.is_plain for term in terms_of(norm))
    return _ANALYSIS_TOL if has_operator else _PLAIN_TOL


def is_l1(terms: tuple[Term, ...]) -> bool:
    return len(terms) == 1 and terms[0].operator is None and isinstance(terms[0].norm, L1)


class Request:
    """All but the data and the goal."""

    def __init__(self, A: Any, norm: object, bounds: object, real: bool, method: object) -> None:
        self._terms = terms_of(norm)
        self.A = as_operator(A, "A", sketch=is_l1(self._terms))
        self._bounds, self._method = bounds, method
        self._real = as_bool(real, "real") or bounds is not None
        self._doubt_the_shapes()

    def _doubt_the_shapes(self) -> None:
        """The same sides in another order would scramble the neighbours of a pixel."""
        sides = {tuple(side for side in shape if side > 1) for shape in self._images()}
        for first, second in itertools.combinations(sorted(sides), 2):
            if sorted(first) == sorted(second):
                return warn_of_input(
                    f"A and the norm take x as arrays of shapes {first} and {second}; unless "
                    "that is meant, give them the same shape"
                )

    def _images(self) -> list[Shape]:
        """The shapes of the arrays of which x may be the flat form."""
        shapes = [self.A._input_shape]
        for _, norm, D, _ in self._terms:
            shapes += [norm.shape] if isinstance(norm, TV) else [D._input_shape] if D else []
        return [shape for shape in shapes if len(shape) > 1]

    def is_output(self, shape: Shape) -> bool:
        """Whether an array of this shape is a single output of A, not yet flat."""
        m, n = self.A.shape
        if len(shape) < 2 or math.prod(shape) != m or shape == (m, 1):
            return False
        return shape == self.A._output_shape or (m == n and shape in self._images())

    def data(self, b: ArrayLike) -> tuple[Array, Shape]:
        """b as a vector or as the columns of a joint problem, and the shape that it came in."""
        array, m = as_array(b, "b"), self.A.shape[0]
        if array.ndim > 1 and self.is_output(array.shape):
            return array.ravel(), array.shape
        if array.ndim not in (1, 2) or len(array) != m:
            output = next(filter(self.is_output, [self.A._output_shape, *self._images()]), ())
            other = f", or the shape {output} of its output" * (len(output) > 1)
            raise ValueError(
                f"b must be 1-D or 2-D and have {m} rows, as A does{other}; got shape {array.shape}"
            )
        return array, array.shape

    def start(self, x0: ArrayLike | None, b: Array) -> Array | None:
        if x0 is None:
            return None
        start, shape = as_array(x0, "x0", real=self._real), (self.A.shape[1], *b.shape[1:])
        if start.shape != shape and (
            start.shape not in self._images() or start.size != math.prod(shape)
        ):
            raise ValueError(f"x0 must have shape {shape}, got {start.shape}")
        return start.reshape(shape)

    def route(self, b_shape: Shape, given_shape: Shape, width: int, goal: Goal) -> Direct | General:
        """For data of this shape and width, and goals with this p, and with a ridge or without."""
        A, (factor, norm, D, _) = self.A, self._terms[0]
        x_shape, bounds = (A.shape[1], *b_shape[1:]), None
        if self._bounds is not None:
            images = [shape for shape in self._images() if math.prod(shape) == math.prod(x_shape)]
            bounds = as_bounds(self._bounds, [x_shape, *images])
        if len(self._terms) == 1 and D is None and isinstance(norm, Norm):
            in_orthant = bounds is not None and not bounds.is_free
            signed = norm._with_sign(nonneg=True) if bounds and bounds.is_orthant else None
            plain = signed if in_orthant else norm
            if plain is not None and not plain._has_zero_weights:
                model = Model(A, plain, b_shape, width, real=self._real)
                return Direct(model, self._method, given_shape, factor, in_orthant=in_orthant)
            if plain is not None and (free := self._free(plain, b_shape, width, goal)):
                model = Model(free.operator, free.norm, b_shape, width)
                return Direct(model, self._method, given_shape, factor, free)
        operators: list[Operator] = [A, *(term.operator for term in self._terms if term.operator)]
        is_real = self._real or any(operator._real_input for operator in operators)
        x = Unknown(x_shape, 1 if is_real else max(width, width_of(*operators)))
        return General(AnalysisModel(A, self._terms, x, width, bounds), self._method, given_shape)

    def _free(self, norm: Norm, b_shape: Shape, width: int, goal: Goal) -> FreeColumns | None:
        is_embedded = self._real and max(width, width_of(self.A)) == 2
        is_euclidean = goal.p == 2 or goal.eps == 0
        if norm._nonneg or len(b_shape) > 1 or is_embedded or goal.ridge or not is_euclidean:
            return None
        free = FreeColumns(self.A, norm)
        return free if free.is_possible else None

    def prepare(self, b: ArrayLike, goal: Goal) -> tuple[Direct | General, Array]:
        array, given_shape = self.data(b)
        return self.route(array.shape, given_shape, width_of(array), goal), array
