"""Find when each row of a table was counted, in whole steps of one length."""

from typing import NamedTuple

import numpy as np

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.errors import InputError
from ipmvole.messages import quoted
from ipmvole.tables.dates import Dates, join_dates, parse_dates
from ipmvole.tables.numbers import parse_numbers
from ipmvole.tables.steps import YEAR_DAYS, single_steps, whole_steps
from ipmvole.tables.table import Table
from ipmvole.tables.text import name_key

YEARS, DATES = ("year", "yr", "years"), ("date", "collectDate", "sample_date", "census_date")
MONTHS, DAYS = ("month", "mo"), ("day", "dy")
COUNTERS = ("session", "step", "time", "t", "period", "census", "occasion", "month", "week")
_PER_YEAR = {"month": 12.0, "week": 52.0}
SPARSEST = 20
"""More steps than this for each census are taken for a typing error."""
_LONG_GAP_YEARS = (10, 50)
"""A gap shorter than the first is never suspect, and one longer than the second always is."""


class Clock(NamedTuple):
    """A clock holds each row's time, NaN if blank, and its units per year, if those are known."""

    columns: tuple[str, ...]
    times: Array
    per_year: float | None
    counted: bool
    """This is true if the times are whole numbers of steps already."""
    years: Array | None = None
    """This is each row's calendar time, where that is known."""


class Grid(NamedTuple):
    steps: IntArray
    per_year: float | None
    note: str


def _from_dates(table: Table, columns: tuple[str, ...], dates: Dates) -> Clock:
    beside = f" with {' and '.join(map(quoted, columns[1:]))}" if columns[1:] else ""
    table[columns[0]].refuse(dates.unreadable, f"is not a date{beside}. Correct it.")
    years = 1970 + dates.days / YEAR_DAYS
    return Clock(columns, years, 1.0, False, years)


def _places(table: Table) -> Array:
    """Return each row's place in the table, in which a row of empty cells is a step without a
    census.
    """
    lines = table.cells.index.to_numpy()
    return (np.arange(lines.size) + np.searchsorted(table.empty_rows, lines)).astype(float)


def read_clock(table: Table, named: str | None, decimal: str | None, order: str | None) -> Clock:
    """Return each row's time, from the column `named`, or else from the likeliest columns."""
    year, month, date = table.find(*YEARS), table.find(*MONTHS), table.find(*DATES)
    if named is None and table.find("trapped"):
        # A sessions file has a row for every step, trapped or not.
        named = table.find("session")
    if named is None and date is None and year and month:
        day = table.find(*DAYS)
        columns = tuple(filter(None, (year, month, day)))
        return _from_dates(table, columns, join_dates(table, year, month, day))
    column = named or date or year or table.find(*COUNTERS)
    if column is None:
        return Clock((), _places(table), None, True)
    numbers = None if column == date else parse_numbers(table, column, decimal=decimal)
    if numbers is None or (column != year and np.isnan(numbers.values).all()):
        return _from_dates(table, (column,), parse_dates(table, column, order=order))
    remedy = "is not a number. Correct it, or name another column with --time."
    table[column].refuse(numbers.unreadable, remedy)
    times = numbers.values
    whole = bool((np.isnan(times) | (times == times.round())).all())
    per_year = 1.0 if column == year else _PER_YEAR.get(name_key(column))
    if date and whole and per_year is None:
        days = _from_dates(table, (date,), parse_dates(table, date, order=order))
        both = ~np.isnan(times + days.times)
        if both.any() and np.ptp(times[both]) and np.ptp(days.times[both]):
            per_year = usual_frequency(float(np.ptp(times[both]) / np.ptp(days.times[both])))
        return Clock((column, date), times, per_year, True, days.times)
    return Clock((column,), times, per_year, whole, times if column == year else None)


def usual_frequency(per_year: float) -> float:
    """Round the steps per year to a usual number, so that uneven months do not alter periods."""
    near = [whole for whole in (1, 2, 3, 4, 6, 12) if abs(per_year / whole - 1) < 0.01]
    return float(near[0] if near else per_year)


def spaced(times: Array, step: float | None) -> tuple[IntArray, float]:
    """Return the step of each of these distinct, ordered times, and the mean length of a step."""
    if step is None:
        step = float(np.median(single_steps(np.diff(times))))
    steps = whole_steps(times, step)
    return steps, (times[-1] - times[0]) / max(steps[-1], 1)


def _far_from_the_rest(steps: Array | IntArray, per_year: float | None) -> BoolArray:
    """Return the censuses on the smaller side of the widest gap, if it looks like a typing error.

    It does if it leaves the series almost empty, or if it parts a few censuses from the rest by
    over ten years and by more than the rest span.
    """
    if steps.size < 2:
        return np.zeros(steps.size, bool)
    gaps = np.diff(steps)
    beyond = np.arange(steps.size) > gaps.argmax()
    stray = beyond if 2 * beyond.sum() <= steps.size else ~beyond
    few = stray.sum() <= max(2, 0.1 * steps.size) and (~stray).sum() >= 2 * stray.sum() + 1
    years, span = np.array([gaps.max(), np.ptp(steps[~stray])]) / (per_year or 1)
    isolated = few and years > np.clip(span, *_LONG_GAP_YEARS)
    return np.asarray(stray & (isolated or steps[-1] > SPARSEST * steps.size))


def place_on_grid(table: Table, clock: Clock, rows: IntArray, per_year: float | None) -> Grid:
    """Return the step of each of `rows`, from 0.

    `per_year` is the user's word on the step's length.
    """
    times, inverse = np.unique(clock.times[rows], return_inverse=True)
    note = ""
    if clock.counted or times.size < 2:
        if per_year and clock.per_year and per_year != clock.per_year and len(clock.columns) == 1:
            raise InputError(
                f"{table.name}: column {quoted(clock.columns[0])} makes {clock.per_year:g} the "
                f"steps per year, not {per_year:g}. Leave out --steps-per-year, or name another "
                "column with --time."
            )
        steps, per_year = times - times[0], per_year or clock.per_year
    else:
        given = clock.per_year / per_year if per_year and clock.per_year else None
        steps, length = spaced(times, given)
        if clock.per_year and not per_year:
            per_year = usual_frequency(clock.per_year / length)
        step = clock.per_year / per_year if per_year and clock.per_year else length
        off = np.ptp(times - step * steps) / step
        if off > 0.5:
            note = (
                "The censuses are unevenly spaced, and each interval was rounded to whole steps. "
                f"That shifts censuses against each other by up to {off:.1f} steps."
            )
    if clock.columns:
        stray = np.isin(clock.times, times[_far_from_the_rest(steps, per_year)])
        problem = "lies far from the other censuses. Correct it, or leave its row out."
        table[clock.columns[0]].refuse(stray, problem)
    return Grid(steps.astype(int)[inverse], per_year, note)
