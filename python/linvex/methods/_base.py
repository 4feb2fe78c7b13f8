"""What all methods share, and how a `method` argument is resolved."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, ClassVar

_BY_NAME: dict[str, type["Method"]] = {}

# The range of an option that multiplies a default. Beyond it, rounding swamps the smaller term.
LEAST_FACTOR, LARGEST_FACTOR = 1e-12, 1e12


@dataclass(frozen=True)
class Method:
    """The base of all methods. Passing its `name` is the same as passing it with its defaults."""

    name: ClassVar[str]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        _BY_NAME.setdefault(cls.name, cls)

    def _check(self, option: str, check: Callable[..., object], **bounds: float) -> None:
        """Validate an option, and keep it as a plain, hashable value."""
        object.__setattr__(self, option, check(getattr(self, option), option, **bounds))


def method_name(method: object) -> str:
    if not isinstance(method, str | Method) or type(method) is Method:
        raise TypeError(f"method must be a name or an object from linvex.methods, got {method!r}")
    return method if isinstance(method, str) else method.name


def refusal(name: str, able: Collection[str], problem: str, *, known: bool = False) -> ValueError:
    """The error for a method that is not among those `able` to solve `problem`."""
    trouble = f"cannot solve {problem}" if known or name in _BY_NAME else "is unknown"
    names = ", ".join(repr(choice) for choice in ("auto", *able))
    return ValueError(f"method {name!r} {trouble}; use one of {names}")


def resolve_method(method: object, able: Collection[str], problem: str) -> Method | None:
    """The method asked for, or None for "auto"; `able` names those that can solve `problem`."""
    name = method_name(method)
    if name == "auto":
        return None
    if name not in able:
        raise refusal(name, able, problem)
    return method if isinstance(method, Method) else _BY_NAME[name]()
