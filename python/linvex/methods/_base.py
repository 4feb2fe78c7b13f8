"""What all methods share, and how a `method` argument is resolved."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, ClassVar

_BY_NAME: dict[str, type["Method"]] = {}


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


def resolve_method(method: object, able: Collection[str], problem: str) -> Method | None:
    """The method asked for, or None for "auto"; `able` names those that can solve `problem`."""
    if not isinstance(method, str | Method) or type(method) is Method:
        raise TypeError(f"method must be a name or an object from linvex.methods, got {method!r}")
    name = method if isinstance(method, str) else method.name
    if name == "auto":
        return None
    if name not in able:
        trouble = f"cannot solve {problem}" if name in _BY_NAME else "is unknown"
        names = ", ".join(repr(choice) for choice in ("auto", *able))
        raise ValueError(f"method {name!r} {trouble}; use one of {names}")
    return _BY_NAME[name]() if isinstance(method, str) else method
