"""`LazyResult`: a Dask collection whose fields are Dask arrays."""

from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import dask
import dask.array
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from linvex._runtime.doubts import warn_caller
from linvex.dask._notices import category_of

# Dask is only partly annotated.
_dask: Any = dask


class Whole(NamedTuple):
    """What computing all the fields at once runs, in order to warn once and not for each block."""

    silent: Mapping[str, Any]  # for the name of each field's array, its twin that never warns
    text: Any  # of the one warning, or empty; delayed
    announcement: Any  # the delayed task that warns with it
    solves: Sequence[str]  # the keys of the blocks' solves


class LazyResult(SimpleNamespace):
    """The fields of the local result, as Dask arrays. It is a Dask collection itself."""

    __slots__ = ("_whole",)

    def __init__(self, whole: Whole, /, **fields: Any) -> None:
        super().__init__(**fields)
        self._whole = whole

    def compute(self, **options: Any) -> SimpleNamespace:
        """All the fields as NumPy arrays and scalars, from one run of the solves."""
        text, *values = _dask.compute(self._whole.text, *self._arrays(), **options)
        if text:
            warn_caller(str(text), category_of(text))
        return _computed(list(vars(self)), values)

    def persist(self, **options: Any) -> Self:
        """The same result, with the solves done or under way and kept in memory."""
        persisted: Self = _dask.persist(self, **options)[0]
        return persisted

    def visualize(self, **options: Any) -> Any:
        """Draw the graph, as `dask.visualize` does."""
        return _dask.visualize(self, **options)

    def __repr__(self) -> str:
        return f"LazyResult({', '.join(vars(self))})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._whole,), vars(self)

    def _arrays(self) -> list[Any]:
        arrays = map(_dask.array.asanyarray, vars(self).values())
        return [self._whole.silent.get(array.name, array) for array in arrays]

    def _parts(self) -> list[Any]:
        return [*self._arrays(), self._whole.text, self._whole.announcement]

    __dask_scheduler__ = staticmethod(_dask.array.Array.__dask_scheduler__)
    __dask_optimize__ = staticmethod(_dask.array.Array.__dask_optimize__)

    def __dask_graph__(self) -> HighLevelGraph:
        return HighLevelGraph.merge(*(part.__dask_graph__() for part in self._parts()))

    def __dask_keys__(self) -> list[Any]:
        return [part.__dask_keys__() for part in self._parts()]

    def __dask_layers__(self) -> list[str]:
        return [layer for part in self._parts() for layer in part.__dask_layers__()]

    def __dask_tokenize__(self) -> object:
        return list(vars(self)), self.__dask_layers__()

    def __dask_postcompute__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        finishers = [array.__dask_postcompute__() for array in self._arrays()]
        return _Finisher(list(vars(self)), finishers), ()

    def __dask_postpersist__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        return self._rebuilt, ()

    def _rebuilt(self, graph: Any, *, rename: Mapping[str, str] | None = None) -> Self:
        if not rename and any(key in graph for key in self._whole.solves):
            return self  # only optimised: the solves are still to come, and each field must warn
        rebuilders = [part.__dask_postpersist__() for part in self._parts()]
        *arrays, text, announcement = (
            rebuild(graph, *arguments, rename=rename) for rebuild, arguments in rebuilders
        )
        fields = dict(zip(vars(self), arrays, strict=True))
        return type(self)(Whole({}, text, announcement, []), **fields)


class _Finisher:
    """Joins the computed blocks of each field. As an object it hides its lists from Dask."""

    def __init__(self, names: list[str], finishers: list[Any]) -> None:
        self._names, self._finishers = names, finishers

    def __call__(self, parts: Sequence[Any]) -> SimpleNamespace:
        fields = zip(self._finishers, parts, strict=False)  # the last parts are the warning's
        values = [finish(blocks, *arguments) for (finish, arguments), blocks in fields]
        return _computed(self._names, values)


def _computed(names: Sequence[str], values: Sequence[Any]) -> SimpleNamespace:
    plain = (v[()] if isinstance(v, np.ndarray) and v.ndim == 0 else v for v in values)
    return SimpleNamespace(**dict(zip(names, plain, strict=True)))
