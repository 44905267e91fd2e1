"""Name the length of a step, and lay times on a grid of such steps."""

import math

import numpy as np

from ipmvole._types import Array, IntArray

YEAR_DAYS = 365.25
MONTH_DAYS = YEAR_DAYS / 12


def is_seasonal(step_days: float | None) -> bool:
    """Say whether a year has two to six steps of this length, so that each is a season of
    its own."""
    return step_days is not None and 1.5 < YEAR_DAYS / step_days < 6.5


def whole_steps(
    times: Array, length: float, *, pool_within: float = 0.0, follows: Array | None = None
) -> IntArray:
    """Return the step of each of some times in order, counted from 0.

    Each interval is rounded by itself, so that a slow drift in the dates never adds up to a step.
    A time less than `pool_within` steps after the start of a step belongs to that step, unless
    the step holds the earlier time that it `follows` (NaN for none).
    """
    steps, step, start = [], 0, times[0]
    for i, time in enumerate(times):
        interval = (time - start) / length
        if follows is not None and follows[i] >= start:
            step, start = step + max(1, math.floor(interval + 0.5)), time
        elif interval >= pool_within:
            step, start = step + math.floor(interval + 0.5), time
        steps.append(step)
    return np.array(steps)


def usual_interval(intervals: Array) -> float:
    """Return the median, taken as an interval that occurs; calendar months get their mean
    length."""
    median = float(np.quantile(intervals, 0.5, method="higher"))
    single = intervals[np.abs(intervals - median) <= 3]
    monthly = median in (30, 31) and np.ptp(single) > 0 and abs(single.mean() - MONTH_DAYS) < 0.5
    return MONTH_DAYS if monthly else median


def _short(intervals: Array) -> float:
    return float(np.quantile(intervals, 0.25, method="lower"))


def single_steps(intervals: Array) -> Array:
    """Return the intervals that seem to have no missed step in them."""
    return intervals[intervals < 1.5 * _short(intervals)]


def mostly_multiples(intervals: Array) -> bool:
    """Say whether the median interval is a multiple of a shorter one that most of them fit."""
    short = _short(intervals)
    fitting = np.mean(np.abs((intervals / short + 0.5) % 1 - 0.5) < 0.25)
    return bool(np.median(intervals) / short > 1.4 and fitting > 0.8)
