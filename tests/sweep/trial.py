"""One random problem, and what becomes of it."""

import importlib
import re
import traceback
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import linvex as lx

# Each family's share of the seeds. The larger problems of the last two are drawn only by name.
FAMILIES = {
    "constrained": 0.7,
    "filtering": 0.12,
    "splitting": 0.1,
    "minimax": 0.08,
    "applied": 0,
    "sketched": 0,
}

# A refusal must say that the size of the numbers is the cause.
_NAMES_THE_SCALE = re.compile("rescale|units|double precision|overflow|underflow")
_NAMES_A_REMEDY = ".*; (pass|begin|subtract|fill|mark) "


class Trial(NamedTuple):
    kind: str  # the entry point
    details: str
    solve: Callable[[], Any]
    judge: Callable[[Any], str]  # asserts every claim of the result, and returns its status
    well_posed: bool  # it should end as optimal, or as infeasible
    extreme: bool = False  # its scale may be refused


class Report(NamedTuple):
    seed: int
    kind: str
    details: str
    ending: str  # a status, "refused", "false claim" or "exception"
    well_posed: bool
    evidence: str = ""

    @property
    def failed(self):
        return self.ending in ("false claim", "exception")

    @property
    def unfinished(self):
        return self.well_posed and self.ending in ("stalled", "max_iter")


def draw(seed, family=None):
    rng = np.random.default_rng(seed)
    drawn = rng.choice(list(FAMILIES), p=list(FAMILIES.values()))
    return importlib.import_module(f"tests.sweep.{family or drawn}").draw(rng)


def run(seed, family=None):
    trial = draw(seed, family)
    ending, evidence = _ending(trial)
    return Report(seed, trial.kind, trial.details, ending, trial.well_posed, evidence)


def _ending(trial):
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("error")
            # Random data may look like no-data values, held readings or an offset: no fault.
            warnings.filterwarnings("ignore", _NAMES_A_REMEDY, UserWarning)
            warnings.simplefilter("always", lx.ConvergenceWarning)
            result = trial.solve()
    except Exception as error:
        named = type(error) is ValueError and _NAMES_THE_SCALE.search(str(error))
        if trial.extreme and named:
            return "refused", ""
        return "exception", traceback.format_exc(limit=-2)
    try:
        with np.errstate(all="ignore"):
            status = str(trial.judge(result))
        assert caught or status in ("optimal", "stopped"), f"{status} without a warning"
    except AssertionError:
        return "false claim", traceback.format_exc(limit=-1)
    return status, "".join(str(warning.message) for warning in caught)
