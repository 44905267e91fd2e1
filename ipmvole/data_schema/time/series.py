"""Average covariates that have a calendar of their own over the study's steps."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.data_schema.audit import DROPPED, Log
from ipmvole.data_schema.records.codes import missing_marks
from ipmvole.data_schema.records.columns import DATE_PARTS, one_date
from ipmvole.data_schema.records.gathering import read_dates
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.time.calendar import Calendar
from ipmvole.data_schema.time.session_file import TAKEN, formula_name, is_unnamed, screened
from ipmvole.errors import InputError
from ipmvole.messages import counted, listing, quoted
from ipmvole.tables.dates import as_dates, join_dates
from ipmvole.tables.numbers import parse_numbers
from ipmvole.tables.table import Table, TableSource, read_table

EARLIER_STEPS = 36
"""How far before the first step a lag can reach."""
_TIMES = ("date", *DATE_PARTS)
_RESERVED = TAKEN | {"site", "effort", "minimum_alive"}


@dataclass(frozen=True, eq=False)
class DatedSeries:
    """This holds a file of covariates.

    Attributes:
        values: a column for each covariate under its name in formulas, and a row for each date,
            in order. The index is the date in days since 1970.
    """

    name: str
    checksum: str
    values: pd.DataFrame


def _days(table: Table, settings: Settings, date_order: str | None, log: Log) -> Array:
    """Read each row's date as days since 1970, or NaN. A year alone is its first of January."""
    found = {name: column for name in _TIMES if (column := table.find(name))}
    if one_date(found):
        days = read_dates(table, one_date(found), settings, log, date_order).days
    elif "year" in found:
        january = replace(table, cells=table.cells.assign(month="1"))
        days = join_dates(january, found["year"], "month", None).days
    else:
        raise InputError(
            f'{table.name}: a file of covariates needs a column "date", or "year" with or without '
            f'"month" and "day", but this has {listing(table.columns)}. Rename or add one.'
        )
    cells = table[next(iter(found.values()))]
    log.flag(
        "covariate_value", cells[np.isnan(days)], DROPPED, problem="date is missing or unreadable"
    )
    return days


def read_series(
    source: TableSource, settings: Settings, date_order: str | None, log: Log
) -> DatedSeries:
    """Read every column of numbers from a table with a row for each date, in any order."""
    table = read_table(source, expected=_TIMES, encoding=settings.file.encoding)
    if isinstance(source, pd.DataFrame):
        table = replace(table, name="covariates DataFrame")
    log.flag_layout(table, ())
    days, times = _days(table, settings, date_order, log), set(map(table.find, _TIMES))
    values: dict[str, Array] = {}
    for column in (x for x in table.columns if x not in times and not is_unnamed(x)):
        numbers, unreadable = parse_numbers(
            table, column, decimal=settings.file.decimal, missing=missing_marks(settings.codes)
        )
        if unreadable.sum() >= np.isfinite(numbers).sum():
            said = f"The column {quoted(column)} of {table.name} is not of numbers, so is not read."
            log.note("info", "covariates", said)
            continue
        name = formula_name(column, _RESERVED | set(map(str.casefold, values)))
        if name != column:
            said = f"In formulas, the covariate {quoted(column)} is called {name}."
            log.note("info", "covariates", said)
        log.flag("covariate_value", table[column][unreadable], "taken as missing")
        numbers = np.where(np.isnan(days), np.nan, numbers)
        values[name] = screened(numbers, table[column], settings, log)
    by_date = pd.DataFrame(values, index=range(len(days))).groupby(days)
    if not values or by_date.ngroups < 2:
        raise InputError(
            f"{table.name}: a file of covariates needs a column of numbers beside the dates, on "
            f"two dates or more. It has {listing(table.columns)}, on "
            f"{counted(by_date.ngroups, 'date')}."
        )
    if repeated := int((by_date.size() > 1).sum()):
        log.note(
            "warning",
            "covariates",
            f"{table.name} has more than one row for {counted(repeated, 'date')}, and their mean "
            "was taken. If the rows are of different places or things, give each its own column.",
        )
    return DatedSeries(table.name, table.checksum, by_date.mean())


def _periods(days: IntArray) -> tuple[IntArray, IntArray, str]:
    """Find the day on which each row begins to hold, the day after its last, and that in words."""
    months = as_dates(days.astype(float)).astype("datetime64[M]")
    spacing = int(np.quantile(np.diff(days), 0.5, method="lower"))
    if 28 <= spacing <= 31 and len(np.unique(months)) == len(months):
        begins, ends = (x.astype("datetime64[D]").astype(int) for x in (months, months + 1))
        return begins, ends, "for its calendar month"
    gaps = np.diff(days, append=days[-1] + spacing)
    # A longer gap is a missing row, and the value before it is not stretched over that.
    ends = days + np.where(gaps < 1.5 * spacing, gaps, spacing)
    return days, ends, f"from its date to the next, which is usually {counted(spacing, 'day')}"


def _means(values: Array, begins: IntArray, ends: IntArray, edges: Array) -> Array:
    """Average over the days between each edge and the next; NaN if under half have a value."""
    known = np.isfinite(values)
    knots = np.c_[begins, ends].ravel()

    def between_edges(by_row: Array) -> Array:
        total = np.cumsum(np.c_[np.zeros(len(by_row)), by_row * (ends - begins)])
        return np.diff(np.interp(edges, knots, total))

    covered = between_edges(known.astype(float))
    covered[(covered < np.diff(edges) / 2) | (covered <= 0)] = np.nan
    return np.asarray(between_edges(np.where(known, values, 0)) / covered)


def _in_runs(steps: BoolArray, calendar: Calendar) -> str:
    """Name these steps by their sessions and dates, with a run of them as one item."""
    firsts, afters = np.flatnonzero(np.diff(np.r_[0, steps, 0])).reshape(-1, 2).T
    dates, number = calendar.dates.dt.strftime("%Y-%m-%d"), calendar.session
    return ", ".join(
        f"{number[first]} ({dates[first]})"
        if first == last
        else f"{number[first]} to {number[last]} ({dates[first]} to {dates[last]})"
        for first, last in zip(firsts, afters - 1, strict=True)
    )


def add_series(
    series: DatedSeries, calendar: Calendar, step_days: float | None, log: Log
) -> tuple[Calendar, pd.DataFrame]:
    """Return the calendar with these covariates, and their values at the steps before its first."""
    if step_days is None or np.isnan(calendar.night).any():
        raise InputError(
            f"{series.name} gives covariates by date, but the captures have no dates. Set "
            "columns.date, or give the covariates by session in a sessions file."
        )
    earlier = np.arange(-EARLIER_STEPS, 0)
    nights = calendar.night
    edges = np.r_[nights[0] + step_days * earlier, nights, nights[-1] + step_days]
    begins, ends, holding = _periods(series.values.index.to_numpy(int))
    means = pd.DataFrame(
        {name: _means(x.to_numpy(), begins, ends, edges) for name, x in series.values.items()},
        index=np.arange(-EARLIER_STEPS, len(calendar)),
    )
    if means.isna().all(axis=None):
        spans = [
            " to ".join(map(str, as_dates(x))) for x in (begins[[0, -1]] * 1.0, nights[[0, -1]])
        ]
        raise InputError(
            f"{series.name} runs from {spans[0]}, and covers no step of the study, which runs from "
            f"{spans[1]}. Check the file and its dates."
        )
    log.note(
        "info",
        "covariates",
        f"Each value in {series.name} holds {holding}. A step has the mean from its own date to "
        f"the next step's, for {listing(series.values)}.",
    )
    added = {name: means[name].to_numpy(float)[EARLIER_STEPS:] for name in means.columns}
    for name, values in added.items():
        if name in calendar.covariates or name in calendar.categories:
            said = f"{quoted(name)} is taken from {series.name}, and not from the sessions file."
            log.note("info", "covariates", said)
        if (lacking := np.isnan(values)).any():
            log.note(
                "info",
                "covariates",
                f"{series.name} covers under half of {counted(lacking.sum(), 'step')}, which have "
                f"no value of {quoted(name)}. Their sessions are {_in_runs(lacking, calendar)}.",
            )
    categories = {name: x for name, x in calendar.categories.items() if name not in added}
    calendar = replace(calendar, covariates=calendar.covariates | added, categories=categories)
    return calendar, means.loc[earlier]
