"""Place the values of a pandas Series by the times in its index."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.cycles.series.count_times import SPARSEST, YEARS, spaced, usual_frequency
from ipmvole.errors import InputError
from ipmvole.tables.steps import YEAR_DAYS
from ipmvole.tables.text import name_key

_COUNTERS = ("session", "step", "census", "occasion")
_CALENDAR_YEARS = (1700, 2200)
_WITHOUT_INDEX = "or pass series.to_numpy() to take each value as one step"


class Timing(NamedTuple):
    steps: list[IntArray]
    """This gives, for each series, the step of each of its values, from 0."""
    per_year: float | None


def _times(values: object) -> tuple[Array, bool] | None:
    """Return the index as numbers, and whether they are years; or None if it holds no times."""
    if not isinstance(values, pd.Series) or len(values) < 2 or values.index.nlevels > 1:
        return None
    index = values.index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.inferred_type in ("datetime64", "datetime", "date"):
        dates = pd.to_datetime(index, utc=True)
        days = (dates - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)
        return 1970 + np.asarray(days, float) / YEAR_DAYS, True
    try:
        times = np.asarray(index, float)
    except (TypeError, ValueError):
        return None
    name = name_key(str(index.name))
    # The row numbers that filtering a table leaves behind are not times.
    first, last = _CALENDAR_YEARS
    if name in YEARS or (name not in _COUNTERS and first <= times.min() and times.max() <= last):
        return times, True
    return (times, False) if name in _COUNTERS else None


def timing(series: Sequence[object], *, yearly: bool = False) -> Timing | None:
    """Return one grid of steps for these series, if each index holds times of the same kind.

    A time that recurs is an error for `yearly` censuses. Otherwise it is a year of several steps,
    which only the order of the values can tell apart.
    """
    clocks = [clock for values in series if (clock := _times(values)) is not None]
    if len(clocks) < len(series) or len({in_years for _, in_years in clocks}) > 1:
        return None
    for times, _ in clocks:
        if not np.isfinite(times).all():
            raise InputError(f"The series' index lacks a time. Fill it in, {_WITHOUT_INDEX}.")
        if (again := pd.Index(times).duplicated()).any():
            if not yearly:
                return None
            raise InputError(
                f"Value {again.argmax() + 1} of the series has the same time in the index as an "
                f"earlier one. Give one census a year, set steps_per_year, {_WITHOUT_INDEX}."
            )
    distinct, in_years = np.unique(np.concatenate([times for times, _ in clocks])), clocks[0][1]
    if (distinct == distinct.round()).all():
        steps, length = distinct - distinct[0], 1.0
    else:
        # Two series may be counted on different days of one step, so the fuller sets its length.
        fullest = np.sort(max((times for times, _ in clocks), key=len))
        own, length = spaced(fullest, None)
        beyond = distinct - distinct.clip(fullest[0], fullest[-1])
        steps = np.round(np.interp(distinct, fullest, own) + beyond / length)
        steps -= steps[0]
    placed = [steps[np.searchsorted(distinct, times)].astype(int) for times, _ in clocks]
    if steps[-1] > SPARSEST * distinct.size or any(len(set(s)) < len(s) for s in placed):
        raise InputError(
            "The times in the series' index do not make equal steps: two fall in one step, or one "
            f"lies far from the rest. Correct them, {_WITHOUT_INDEX}."
        )
    return Timing(placed, usual_frequency(1 / length) if in_years else None)


def on_grid(series: Sequence[Array], when: Timing) -> list[Array]:
    """Return each series with a value for every step, which is NaN where it has no census."""
    grid = np.full((len(series), max(steps.max() for steps in when.steps) + 1), np.nan)
    for row, values, steps in zip(grid, series, when.steps, strict=True):
        row[steps] = values
    return list(grid)
