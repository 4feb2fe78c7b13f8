"""How a warning gets from a task to the process that asked for the result."""

import multiprocessing
import os
import socket
import sys
import warnings

from linvex._result import ConvergenceWarning

Process = tuple[str, int]


class AboutInput(str):
    """A text that doubts the input and not the solve, and so is a plain `UserWarning`."""


def category_of(text: str) -> type[UserWarning]:
    return UserWarning if isinstance(text, AboutInput) else ConvergenceWarning


def this_process() -> Process:
    return socket.gethostname(), os.getpid()


class _Courier:
    """Warns where it is unpickled: a pool sends the value of every task back to its owner."""

    def __init__(self, text: str) -> None:
        self._text = text

    def __reduce__(self) -> tuple[object, ...]:
        return _warn, (self._text,)


def _warn(text: str) -> None:
    warnings.warn(str(text), category_of(text), stacklevel=1)


def _sent_by_worker(text: str) -> bool:
    """Whether this is a worker of a cluster, which forwards the warning to its clients."""
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return False
    try:
        distributed.get_worker()
    except ValueError:
        return False
    distributed.warn(str(text), category_of(text))
    return True


def announce(text: str, caller: Process) -> object:
    """A task that makes `caller` warn with `text`, unless that is empty."""
    if not text:
        return None
    if this_process() != caller:
        if _sent_by_worker(text):
            return None
        if multiprocessing.parent_process() is not None:
            return _Courier(text)
    _warn(text)
    return None
