"""Times laid on a grid of equal steps."""

import math

import numpy as np

from ipmvole._types import Array, IntArray

YEAR_DAYS = 365.25
MONTH_DAYS = YEAR_DAYS / 12


def is_seasonal(step_days: float | None) -> bool:
    """Whether a year has two to six steps of this length, so that each is a season of its own."""
    return step_days is not None and 1.5 < YEAR_DAYS / step_days < 6.5


def whole_steps(times: Array, length: float, *, pool_within: float = 0.0) -> IntArray:
    """The step of each of some times in order, counted from 0.

    Each interval is rounded by itself, so that a slow drift in the dates never adds up to a step.
    A time less than `pool_within` steps after the start of a step belongs to that step.
    """
    steps, step, start = [], 0, times[0]
    for time in times:
        interval = (time - start) / length
        if interval >= pool_within:
            step, start = step + math.floor(interval + 0.5), time
        steps.append(step)
    return np.array(steps)
