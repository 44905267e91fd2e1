"""This module finds which columns tell when an animal was caught."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.data_schema.guessing.sample import Guess, Sample, is_usual_name
from ipmvole.data_schema.records.columns import DATE_PARTS
from ipmvole.data_schema.records.session_keys import session_keys, session_numbers
from ipmvole.data_schema.settings.reading import Codes
from ipmvole.errors import InputError
from ipmvole.messages import listing
from ipmvole.tables.dates import as_dates, join_dates, parse_dates, parse_times
from ipmvole.tables.table import Table

_LOOKED_AT = 50
"""These are the values that are tried as dates before a whole column is."""
_SPANS = {"year": (1900, 2100), "month": (1, 12), "day": (1, 31)}


def _days(table: Table, column: str) -> Array:
    """Read a column as days.

    Where the order of day and month is open, either serves to recognise it.
    """
    try:
        return parse_dates(table, column).days
    except InputError:
        return parse_dates(table, column, order="day-first").days


def _as_dates(sample: Sample, column: str, named: bool) -> Array | None:
    """Return the column's days, if it holds dates.

    Tags may pass for serial numbers, but not for long.
    """
    filled, table = sample.filled(column), sample.table
    head = Table(
        table.name,
        table.cells.loc[filled, [column]][:_LOOKED_AT].astype(object),
        "",
        None,
        (),
        frozenset(),
    )
    if np.isfinite(_days(head, column)).mean() < 0.5:
        return None
    days = _days(table, column)
    if np.isfinite(days).sum() < 0.8 * filled.sum():
        return None
    if named or np.isnan(sample.numbers(column)).all():
        return days
    return days if len(np.unique(days[np.isfinite(days)])) <= filled.sum() / 5 else None


def _span(days: Array) -> str:
    dates = as_dates(np.unique(days[np.isfinite(days)]))
    return f"{len(dates):,} dates from {dates[0]} to {dates[-1]}"


def _one_column(sample: Sample) -> tuple[Guess, Array] | None:
    named = sample.named("date", sample.columns)
    found = {
        column: days
        for column in sample.columns
        if (days := _as_dates(sample, column, column in named)) is not None
    }
    if not found:
        return None

    def merit(column: str) -> tuple[Any, ...]:
        written = np.isnan(sample.numbers(column)).all()
        complete = round(np.isfinite(found[column]).mean(), 1)
        return (
            is_usual_name(column, "date"),
            complete,
            column in named,
            written,
            sample.distinct(column),
        )

    best, *others = sorted(found, key=merit, reverse=True)
    rivals = [x for x in others if x in named or np.isnan(sample.numbers(x)).all()]
    plain = best in named or np.isnan(sample.numbers(best)).all()
    complete = np.isfinite(found[best]).mean() > 0.8
    sure = is_usual_name(best, "date") or (plain and complete and not rivals)
    evidence = f"It holds {_span(found[best])}."
    evidence += f" There are dates in {listing(rivals, 4)} too." if rivals else ""
    return Guess((best,), evidence, bool(sure)), found[best]


def _could_be(sample: Sample, part: str) -> list[str]:
    """Return the columns that may be the year, the month or the day: by name if any, else
    by value."""
    if named := _by_name(sample, part):
        return list(named[part].columns)
    low, high = _SPANS[part]
    fitting = [
        column
        for column in sample.columns
        if sample.distinct(column) <= high - low + 10
        and np.isin(sample.numbers(column), range(low, high + 1)).mean() > 0.95
        and (part == "year" or sample.distinct(column) > 1)
    ]
    return sample.named(part, fitting)[:1] or fitting


def _three_columns(sample: Sample) -> tuple[dict[str, Guess], Array] | None:
    """Choose the columns of year, month and day whose dates best follow the order of the rows."""
    years, months, days = (_could_be(sample, part) for part in DATE_PARTS)
    if (
        months
        and is_usual_name(months[0], "month")
        and not (days and is_usual_name(days[0], "day"))
    ):
        days = sample.named("day", days)
    best, least = None, np.inf
    for parts in product(years, months, days or [""]):
        if len(set(parts)) < 3:
            continue
        nights = join_dates(sample.table, parts[0], parts[1], parts[2] or None).days
        known = nights[np.isfinite(nights)]
        if len(known) > 0.9 * len(nights) and (disorder := np.abs(np.diff(known)).sum()) < least:
            best, least = (parts, nights), disorder
    if best is None:
        return None
    chosen = {part: column for part, column in zip(DATE_PARTS, best[0], strict=True) if column}
    evidence = f"Together, these columns give {_span(best[1])}."
    return {
        part: Guess((column,), evidence * (part == "year"), is_usual_name(column, part))
        for part, column in chosen.items()
    }, best[1]


def _by_name(sample: Sample, role: str) -> dict[str, Guess]:
    named = [x for x in sample.named(role, sample.columns) if is_usual_name(x, role)]
    return {role: Guess((named[0],))} if named else {}


def _dates(sample: Sample, numbered: bool) -> tuple[dict[str, Guess], Array] | None:
    """Return one column of dates or three of their parts, whichever is the more credible."""
    whole = _one_column(sample)
    if whole and whole[0].columns[0] in sample.named("date", sample.columns) and whole[0].sure:
        return {"date": whole[0]}, whole[1]
    parts = _three_columns(sample)
    if parts and all(guess.sure for guess in parts[0].values()):
        return parts
    # Small numbers pass for months and days too easily to be preferred to a column of sessions.
    parts = None if numbered else parts
    if whole is None or (parts and np.isfinite(sample.numbers(whole[0].columns[0])).any()):
        return parts
    return {"date": replace(whole[0], sure=whole[0].sure and not parts)}, whole[1]


def _clock(sample: Sample) -> dict[str, Guess]:
    for column in sample.named("time", sample.columns):
        cells = sample[column][sample.filled(column)].astype(object)
        if cells.str.contains(":").any() and np.isfinite(parse_times(cells)).mean() > 0.8:
            sure = is_usual_name(column, "time")
            return {"time": Guess((column,), "It holds times of day.", sure)}
    return {}


def guess_times(sample: Sample) -> tuple[dict[str, Guess], Array]:
    """Return the guesses, and for each row a number that rises with time, which at worst is its
    place.
    """
    guesses = _by_name(sample, "session")
    if dated := _dates(sample, numbered=bool(guesses)):
        return guesses | dated[0] | _clock(sample), dated[1]
    if date := _by_name(sample, "date").get("date"):
        guesses["date"] = Guess(date.columns, "Few of its values can be read as dates.", False)
    guesses |= _by_name(sample, "year")
    counters = [guesses[role].columns[0] for role in ("year", "session") if role in guesses]
    if not counters:
        return guesses, np.arange(len(sample)).astype(float)
    keys = [session_keys(sample.table[column], Codes()) for column in counters]
    # Sessions with names instead of numbers are taken in the order in which they first occur.
    order = [x for key in keys for x in (session_numbers(key), pd.factorize(key)[0])]
    groups = pd.Series(0, range(len(sample))).groupby(order, dropna=False).ngroup()
    return guesses, np.asarray(groups, float)
