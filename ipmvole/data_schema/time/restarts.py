"""Tell apart sessions whose names start again each year, or at each site."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.records.rows import Rows
from ipmvole.data_schema.records.session_keys import session_keys, session_numbers
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.time.nights import far_dates
from ipmvole.data_schema.time.session_file import SessionFile
from ipmvole.errors import InputError
from ipmvole.tables.dates import as_dates
from ipmvole.tables.steps import YEAR_DAYS

_SLIPS = 0.02
_UNKNOWN_BREAK = (
    " If trapping stops for part of the year, set time.step_days, or the break counts as one step."
)


def years_of(rows: Rows | SessionFile, settings: Settings) -> Array:
    """Return the year of each row's date, or else the number in its column of years, or NaN."""
    dated = pd.DatetimeIndex(as_dates(rows.night).astype("datetime64[s]")).year.to_numpy(float)
    return np.where(
        np.isnan(dated), session_numbers(session_keys(rows.year, settings.codes)), dated
    )


def _start_again(number: Array, year: Array) -> bool:
    """Say whether most years begin at a lower session number than the year before ended on."""
    known = np.isfinite(number + year)
    by_year = pd.Series(number[known]).groupby(year[known])
    low, high = (by_year.quantile(q, interpolation="nearest").to_numpy() for q in (0.1, 0.9))
    again = (low[1:] < high[:-1]) | ((low[1:] == low[:-1]) & (high[1:] == high[:-1]))
    return len(again) > 0 and bool(again.mean() >= 0.5)


def _as_keys(numbers: Array) -> np.ndarray:
    codes, distinct = pd.factorize(numbers)
    return np.array([*(str(int(number)) for number in distinct), ""], object)[codes]


def _number_through(
    rows: Rows, file: SessionFile | None, settings: Settings, log: Log
) -> tuple[Rows, SessionFile | None]:
    """Count the sessions on through the years."""
    number, year = session_numbers(rows.key), years_of(rows, settings)
    restart, step_days = settings.time.sessions_restart, settings.time.step_days
    if not np.isfinite(number + year).any():
        if restart:
            raise InputError(
                "time.sessions_restart needs a year and a session number in each row. Set "
                "columns.year and columns.session."
            )
        return rows, file
    if not (restart or _start_again(number, year)):
        return rows, file
    if restart is False:
        log.note(
            "warning",
            "time",
            "Session numbers seem to start again each year, yet all the years' sessions of one "
            "number are taken as one. Set time.sessions_restart = true to keep them apart.",
        )
        return rows, file
    span = int(np.nanmax(number) - np.nanmin(number)) + 1
    yearly = max(span, round(YEAR_DAYS / step_days)) if step_days else span
    doubt = "" if step_days or span in (1, 12, 13) else _UNKNOWN_BREAK
    log.note(
        "warning" if doubt else "info",
        "time",
        f"Session numbers start again each year, and a year is taken as {yearly} steps.{doubt}",
    )
    first = np.nanmin(year)
    rows = replace(rows, key=_as_keys(number + yearly * (year - first)))
    if file is not None and np.isfinite(listed := years_of(file, settings)).any():
        file = replace(file, key=_as_keys(session_numbers(file.key) + yearly * (listed - first)))
    return rows, file


def _qualified(
    rows: Rows | SessionFile, by_year: bool, by_site: bool, settings: Settings
) -> np.ndarray:
    key = rows.key + " of " + _as_keys(years_of(rows, settings)) if by_year else rows.key
    key = key + " at " + _as_keys(rows.place.astype(float)) if by_site else key
    return np.where(rows.key == "", "", key)


def distinguish_sessions(
    rows: Rows, file: SessionFile | None, settings: Settings, log: Log
) -> tuple[Rows, SessionFile | None]:
    """Return both tables, with a key of its own for each session."""
    if (rows.key == "").all():
        return rows, file
    if np.isnan(rows.night).all() or settings.time.steps_from == "sessions":
        return _number_through(rows, file, settings, log)
    if settings.time.sessions_restart is False or not far_dates(rows.key, rows.night, settings)[1]:
        return rows, file
    ways = {
        "each year": (True, False),
        "at each site": (False, True),
        "each year, by site": (True, True),
    }
    for words, way in ways.items():
        key = _qualified(rows, *way, settings)
        if far_dates(key, rows.night, settings)[0].mean() <= _SLIPS:
            log.note("info", "time", f"Session names start again {words}; dates tell them apart.")
            file = None if file is None else replace(file, key=_qualified(file, *way, settings))
            return replace(rows, key=key), file
    return rows, file
