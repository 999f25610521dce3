"""Simulation and two-arm fits, compiled by numba. Kernels know arrays only.

They are a second implementation of the CDP rule and of four models; tests hold them equal to the SQL
and to `models/`. Nothing here uses fast-math, so every machine adds in the same order.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

# Raise this with any change to the trial that a seed gives: stored runs then refuse to mix the two.
GENERATOR = 1

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
F = TypeVar("F", bound=Callable[..., Any])

EVENT_DRIVEN, TIME_FIXED, CLOSURE_DAY = range(3)
OK, NEVER_REACHED, REACHED_EARLY, TOO_MANY_EVENTS, NO_EVENTS, EMPTY_ARM, MONOTONE, NOT_CONVERGED, NO_VARIANCE = range(9)
FAILURES = (
    "target never reached",
    "target reached before recruitment ended",
    "too many events",
    "no events",
    "an arm without events",
    "monotone likelihood",
    "no convergence",
    "a robust variance of 0",
)

_SOURCES = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).hexdigest()


class Design(NamedTuple):
    n: int
    treated_in_block: int
    block: int
    effect: float
    phi: float
    design: int
    first_events: int
    last_day: int  # of follow-up, or of the calendar
    recruitment_days: int
    dropout_rate: float


class Trial(NamedTuple):
    """Everyone is at risk from 0 to `end`. `times` holds each subject's events in turn."""

    status: int
    duration: float
    known_day: float
    arm: Ints
    end: Floats
    counts: Ints
    times: Floats


def compiled(function: F) -> F:
    return cast(F, numba.njit(error_model="numpy", nogil=True)(function))


def inlined(function: F) -> F:
    return cast(F, numba.njit(error_model="numpy", inline="always")(function))


def entry_point(function: F) -> F:
    """Compiled once and kept on disk, where a folder is writable."""
    # numba notices changes to this function's own file only, so the cache is named after all of them.
    function.__qualname__ += f"_{_SOURCES[:10]}"
    try:
        return cast(F, numba.njit(error_model="numpy", nogil=True, cache=True)(function))
    except RuntimeError:
        return compiled(function)
