"""This module finds the step of each row of the sessions file."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.data_schema.audit import DROPPED, Log
from ipmvole.data_schema.records.session_keys import session_numbers
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.time.grid import Grid
from ipmvole.data_schema.time.session_file import SessionFile
from ipmvole.errors import InputError
from ipmvole.tables.cells import Columnar
from ipmvole.tables.dates import as_dates


@dataclass(frozen=True, eq=False)
class Listed(Columnar):
    """This holds rows of the sessions file with their steps. A calendar month is repeated for each
    step.
    """

    rows: SessionFile
    step: IntArray


def _by_date(file: SessionFile, grid: Grid, settings: Settings) -> Array:
    nights = file.night
    lags = np.append(grid.site_lags, 0)[file.place] if grid.site_lags else 0
    steps = np.round(grid.step_of_nights(nights - lags))
    margin = settings.time.night_gap_days / 2
    # A pooled session can be nearer to the next step than to its own.
    for first, last, step in zip(grid.sessions.first, grid.sessions.last, grid.step, strict=True):
        steps[(nights >= first - margin) & (nights <= last + margin)] = step
    return steps


def _months(nights: Array) -> np.ndarray:
    return as_dates(nights).astype("datetime64[M]")


def _by_month(file: SessionFile, grid: Grid, log: Log) -> Listed | None:
    """Find the steps that begin in each month of a table of calendar months."""
    dated = file[~np.isnan(file.night)]
    months, first = _months(dated.night), grid.sessions.first
    if len(dated) < 2 or (months != as_dates(dated.night)).any():
        return None
    if np.isnan(first).all() or np.isin(first, dated.night).all():
        return None
    log.note(
        "info",
        "time",
        "The sessions file lists calendar months, so each step takes the row of the month in "
        "which it begins.",
    )
    steps = np.arange(grid.step.max() + 1)
    rows = pd.DataFrame({"month": months.astype(int), "place": dated.place}).drop_duplicates()
    begun = pd.DataFrame({"month": _months(grid.night_at(steps)).astype(int), "step": steps})
    found = begun.merge(rows.reset_index(), on="month")
    return Listed(dated[found["index"].to_numpy()], found["step"].to_numpy())


def _by_name(file: SessionFile, grid: Grid, settings: Settings, log: Log) -> Array | None:
    """Return the steps of the sessions named, unless the dates show that the names mean something
    else.
    """
    first, last = (grid.look_up(file.key, x) for x in (grid.sessions.first, grid.sessions.last))
    far = np.maximum(first - file.night, file.night - last) > settings.audit.far_date_days
    exact = np.isin(file.night, grid.sessions.first)
    if (far & exact).sum() > (~far & ~exact & ~np.isnan(first + file.night)).sum():
        log.note(
            "info",
            "time",
            "The sessions file numbers its sessions otherwise than the captures do, so the two "
            "were matched by date.",
        )
        return None
    log.flag("far_date", replace(file.date[far], column=""), "matched by its session")
    return grid.look_up(file.key, grid.step)


def _by_row(file: SessionFile, named: Array | None, grid: Grid, settings: Settings) -> Listed:
    by_number = np.round(grid.step_of_numbers(session_numbers(file.key)))
    by_date = _by_date(file, grid, settings)
    numbered = settings.time.steps_from == "sessions" and named is not None
    steps = np.full(len(file), np.nan) if named is None else named
    for fallback in (by_number, by_date) if numbered else (by_date, by_number):
        steps = np.where(np.isnan(steps), fallback, steps)
    known = ~np.isnan(steps)
    return Listed(file[known], steps[known].astype(int))


def place_rows(file: SessionFile, grid: Grid, settings: Settings, log: Log) -> Listed:
    """Return the step of each row. It may lie before or after the steps with captures."""
    named = _by_name(file, grid, settings, log)
    listed = _by_month(file, grid, log) if named is not None and np.isnan(named).all() else None
    if listed is None:
        listed = _by_row(file, named, grid, settings)
    if not ((listed.step >= 0) & (listed.step <= grid.step.max())).any():
        raise InputError(
            f"{file.name}: none of its rows matches a session of the captures. Give both "
            "files the same session names, or give both of them dates."
        )
    unused = ~np.isin(file.date.line, listed.rows.date.line)
    log.flag("unused_session", file[unused].when, DROPPED)
    return listed
