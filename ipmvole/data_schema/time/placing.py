"""This module lays sessions on the grid of time steps, by their dates or their numbers."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.data_schema.audit import DROPPED, FLAGGED, Log
from ipmvole.data_schema.records.rows import Placed, Rows
from ipmvole.data_schema.records.session_keys import session_numbers
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.time.grid import Grid, Sessions, check_length, positions
from ipmvole.data_schema.time.lags import site_lags
from ipmvole.data_schema.time.nights import is_named, name_runs, screen_far_dates, screen_strays
from ipmvole.data_schema.time.session_file import SessionFile
from ipmvole.data_schema.time.step_length import (
    HALF_YEAR,
    default_step,
    half_years,
    is_twice_a_year,
    lasting_interval,
)
from ipmvole.errors import InputError
from ipmvole.messages import counted, listing, quoted
from ipmvole.tables.steps import (
    MONTH_DAYS,
    is_seasonal,
    whole_steps,
)

_POOLING = {False: (2 / 3, "two thirds of a step"), True: (1 / 2, "half a step")}
"""How near two sessions must be to count as one, by whether the calendar is irregular."""
_OFF_STEP, _SHORTEST_INTERVAL, _LONGEST_INTERVAL = 0.15, 0.25, 3


def _site_sessions(rows: Rows, dated: Sessions) -> pd.DataFrame:
    """Return each `session`, with its first `night`, once for each `place` at which it has rows."""
    site_sessions = pd.DataFrame({"session": positions(rows.key, dated), "place": rows.place})
    site_sessions = (
        site_sessions[site_sessions["session"] >= 0]
        .drop_duplicates()
        .sort_values(["session", "place"])
    )
    return site_sessions.assign(night=dated.first[site_sessions["session"]])


def _is_irregular(starts: Array, step_days: float | None, listed: bool, settings: Settings) -> bool:
    """Say whether sessions follow no calendar from which any could be missing.

    With a few sessions a year, the long intervals are mostly winters. Were they gaps, recruitment
    would be seen in summer alone, and taken for that of the whole year.
    """
    time = settings.time
    if time.irregular != "auto" or time.intervals == "whole":
        return time.irregular is True and time.intervals != "whole"
    if listed or step_days is None or not is_seasonal(step_days):
        return False
    lengths = np.diff(starts) / step_days
    lengths = lengths[lengths >= _POOLING[True][0]]
    return 2 * int((np.abs(lengths - lengths.round()) > _OFF_STEP).sum()) > len(lengths)


def _in_half_years(site_sessions: pd.DataFrame, step_days: float) -> bool:
    return abs(step_days / HALF_YEAR - 1) < _OFF_STEP and is_twice_a_year(site_sessions)


def _session_before(sessions: Sessions, site_sessions: pd.DataFrame, step_days: float) -> Array:
    """Give each session that the user named the start of the one before it at the same site.

    It is NaN if there is none, or if that one is too near for the two to be different steps.
    """
    named = site_sessions.assign(start=sessions.start[site_sessions["session"]]).sort_values(
        "start"
    )
    named = named[is_named(sessions.earliest.key)[named["session"]]]
    before = named.groupby("place")["start"].shift()
    before = before.where(named["start"] - before >= _SHORTEST_INTERVAL * step_days)
    return before.groupby(named["session"]).max().reindex(range(len(sessions))).to_numpy(float)


def _note_pooling(pooled: Rows, nearness: str, settings: Settings, log: Log) -> None:
    log.flag("pooled_session", pooled.date, "pooled with the session before")
    if len(pooled) == 0:
        return
    log.note(
        "info",
        "time",
        f"{counted(len(pooled), 'session')} began within {nearness} of the one "
        f"before, and {'was' if len(pooled) == 1 else 'were'} pooled with it: an animal caught "
        "in either counts once. Recapture is taken to be the same in pooled steps as in "
        "others.",
    )
    named = pooled.session[is_named(pooled.key)]
    if len(named) and not settings.time.pool_sessions:
        log.note(
            "warning",
            "time",
            f"{counted(len(named), 'session')} that the column {quoted(named.column)} tells apart "
            f"({listing(named.text, 6)}) had to share a step with the one before. If that is "
            "right, set time.pool_sessions = true. With false, each has a step of its own, unless "
            "it is under a quarter of a step later; a shorter time.step_days parts those too.",
        )


def _keeps_sessions_apart(settings: Settings) -> bool:
    """Say whether named sessions get steps of their own. A step that the user chose pools them."""
    time = settings.time
    if time.pool_sessions is not None:
        return not time.pool_sessions
    return time.step_days is None and time.intervals == "exact" and settings.format_version >= 3


def _count_steps(
    starts: Array, follows: Array | None, step_days: float, irregular: bool, log: Log
) -> IntArray:
    """Return the step of each of the sessions that begin on these nights, which are in order."""
    steps = whole_steps(starts, step_days, pool_within=_POOLING[irregular][0], follows=follows)
    if not irregular:
        return steps
    log.note(
        "info",
        "time",
        f"Sessions follow no regular calendar, so an interval of up to {_LONGEST_INTERVAL} "
        "steps counts as one long step, with no missed session in it. To have missed sessions "
        "instead, set time.irregular = false.",
    )
    apart = np.diff(steps, prepend=0)
    return np.where(apart <= _LONGEST_INTERVAL, apart.clip(max=1), apart).cumsum()


def _steps_from_dates(
    sessions: Sessions,
    site_sessions: pd.DataFrame,
    step_days: float | None,
    listed: bool,
    settings: Settings,
    log: Log,
) -> Grid:
    sites, length = len(sessions.earliest.site_names), step_days or math.inf
    lags: Array = np.zeros(sites)
    if step_days and sites > 1:
        lags = site_lags(site_sessions, sites, step_days, settings.time.night_gap_days)
    lag = pd.Series(lags[site_sessions["place"]]).groupby(site_sessions["session"].to_numpy()).min()
    sessions = replace(sessions, lag=lag.to_numpy())
    order = np.argsort(sessions.start, kind="stable")
    starts, steps, pool = (
        sessions.start[order],
        np.empty(len(order), int),
        settings.time.pool_sessions,
    )
    if _in_half_years(site_sessions, length):
        steps[order], nearness = half_years(starts), "a quarter of a step"
        log.note("info", "time", "Trapping is in two seasons, so every year has two steps.")
    else:
        irregular = _is_irregular(starts, step_days, listed, settings)
        nearness = _POOLING[irregular][1]
        steps[order] = pooling = _count_steps(starts, None, length, irregular, log)
        if _keeps_sessions_apart(settings):
            follows = _session_before(sessions, site_sessions, length)[order]
            steps[order] = _count_steps(starts, follows, length, irregular, log)
            if (steps[order] != pooling).any():
                pool = False
                log.note(
                    "info",
                    "time",
                    f"Some named sessions began within {nearness} of the one before, and each "
                    "keeps a short step of its own. To pool them, set time.pool_sessions = true.",
                )
    again = site_sessions.assign(step=steps[site_sessions["session"]]).duplicated(["place", "step"])
    _note_pooling(
        sessions.earliest[np.unique(site_sessions["session"][again])], nearness, settings, log
    )
    return Grid(sessions[order], steps[order], step_days, tuple(lags), pool)


def _check_intervals(grid: Grid, settings: Settings, log: Log) -> None:
    if grid.step_days is None:
        return
    starts = grid.dated.starts
    days, steps = np.diff(starts.sessions.start), np.diff(starts.step)
    uneven = np.abs(days / grid.step_days - steps) > settings.audit.uneven_interval_steps
    if settings.time.intervals == "exact":
        # Two seasons need not divide the year evenly.
        uneven &= not _in_half_years(
            pd.DataFrame({"place": 0, "night": starts.sessions.start}), grid.step_days
        )
    dates = starts.sessions.earliest.date[1:][uneven]
    problems = [f"begins {gap:.0f} days after the session before" for gap in days[uneven]]
    actions = [f"taken as {counted(int(gap), 'step')} later" for gap in steps[uneven]]
    if uneven.any() and settings.audit.uneven_interval == "stop":
        raise dates[:1].refusal(
            f"{problems[0]}, and a step is {grid.step_days:.4g} days. Correct the date, change "
            'time.step_days, or set audit.uneven_interval = "flag".',
        )
    log.flag("uneven_interval", dates, actions, problem=problems)
    if 5 * uneven.sum() > len(starts) and settings.time.intervals == "whole":
        log.note(
            "warning",
            "time",
            f"{uneven.sum()} of {len(starts) - 1} intervals between sessions are far from a whole "
            f"number of steps of {grid.step_days:.4g} days, so rates per step are rough. Another "
            "time.step_days may fit better.",
        )
    long = grid.sessions.earliest.date[grid.sessions.last - grid.sessions.first > grid.step_days]
    log.flag("long_session", long, FLAGGED)
    if len(long):
        log.note(
            "warning",
            "time",
            f"{counted(len(long), 'session')} lasted longer than a step, yet each counts as one "
            "moment. Lower time.night_gap_days, or add a session column.",
        )


def _summarise(rows: Rows, file: SessionFile | None) -> Sessions:
    """Return the sessions in order of key. Those without a date take the sessions file's."""
    session, keys = pd.factorize(rows.key, sort=True)
    by_night = np.argsort(rows.night, kind="stable")
    earliest = rows[by_night[np.unique(session[by_night], return_index=True)[1]]]
    first, last = earliest.night, pd.Series(rows.night).groupby(session).max().to_numpy()
    if file is not None:
        listed = pd.Series(file.night).groupby(file.key).min().reindex(keys).to_numpy()
        first, last = (np.where(np.isnan(own), listed, own) for own in (first, last))
    return Sessions(earliest, session_numbers(keys), first, last, np.zeros(len(keys)))


def _by_number(
    rows: Rows, file: SessionFile | None, settings: Settings, log: Log
) -> tuple[Rows, Grid]:
    numbers = session_numbers(rows.key)
    unknown = np.isnan(numbers)
    if unknown.mean() > 0.5:
        raise rows.session[unknown].refusal(
            "is not a whole number, nor are most sessions. Without dates, session numbers are the "
            "time steps: number the sessions, or give their dates in a sessions file.",
        )
    known = numbers[~unknown]
    if np.ptp(known) > 12 and ((known > 190_000) & (known < 210_000) & (known % 100 <= 12)).all():
        raise rows.session[~unknown].refusal(
            "looks like a year and a month, which as a step number would leave 88 empty steps "
            "between years. Give dates such as 1994-03, or number the sessions 1, 2, 3...",
        )
    log.flag("no_session", rows.session[unknown], DROPPED)
    days = numbers * (settings.time.step_days or MONTH_DAYS)
    rows = rows[~unknown & screen_strays(rows.session, days, settings, log)]
    sessions = _summarise(rows, file)
    sessions = sessions[np.argsort(sessions.number)]
    steps = (sessions.number - sessions.number[0]).astype(int)
    dated = sessions[~np.isnan(sessions.first)]
    intervals = np.diff(dated.first) / np.diff(dated.number)
    if (intervals < 0).sum() > (intervals > 0).sum():
        raise dated.earliest.date[1:][intervals < 0].refusal(
            "is earlier than the date of the session numbered before it, as are most. Number the "
            'sessions in order of time, or set time.steps_from = "dates".',
        )
    step_days, usable = settings.time.step_days, intervals >= 1
    if step_days is None and usable.any():
        step_days = lasting_interval(pd.Series(intervals, dated.first[1:])[usable], settings)
        if is_twice_a_year(pd.DataFrame({"place": 0, "night": dated.first})):
            step_days = HALF_YEAR
    log.note(
        "info",
        "time",
        "Session numbers are the time steps: they are taken as evenly spaced, and a number that "
        "is skipped as a step without trapping.",
    )
    return rows, Grid(sessions, steps, step_days, pool_sessions=settings.time.pool_sessions)


def _by_date(
    rows: Rows, file: SessionFile | None, settings: Settings, log: Log
) -> tuple[Rows, Grid]:
    lost = (rows.key == "") & np.isnan(rows.night)
    log.flag("no_date", rows.date[lost], DROPPED)
    rows = rows[~lost]
    rows = rows[screen_strays(rows.date, rows.night, settings, log)]
    rows = name_runs(rows, settings, log)
    sessions = _summarise(rows, file)
    sessions = sessions[np.argsort(sessions.first, kind="stable")]
    has_date = ~np.isnan(sessions.first)
    dated = sessions[has_date]
    listed = pd.DataFrame(columns=["place", "night"])
    if file is not None:
        listed = pd.DataFrame({"place": file.place, "night": file.night})[
            file.trapped != 0
        ].dropna()
    site_sessions = _site_sessions(rows, dated)
    step_days = settings.time.step_days or default_step(site_sessions, listed, settings)
    grid = _steps_from_dates(dated, site_sessions, step_days, file is not None, settings, log)
    sessions = sessions[
        np.r_[positions(grid.sessions.earliest.key, dated), np.flatnonzero(~has_date)]
    ]
    sessions = replace(sessions, lag=np.r_[grid.sessions.lag, np.zeros((~has_date).sum())])

    # Sessions without a date were sorted last, and are now placed by their numbers.
    steps = np.r_[grid.step, np.round(grid.step_of_numbers(sessions.number[~has_date]))]
    order = np.argsort(steps, kind="stable")[: np.isfinite(steps).sum()]
    grid = replace(
        grid, sessions=sessions[order], step=(steps[order] - steps[order[0]]).astype(int)
    )
    placed = ~np.isnan(grid.look_up(rows.key, grid.step))
    log.flag("no_date", rows.date[~placed], DROPPED)
    return rows[placed], grid


def lay_grid(
    rows: Rows, file: SessionFile | None, settings: Settings, log: Log
) -> tuple[Placed, Grid]:
    """Return the rows that have a time, each with its step, and where their sessions fall."""
    undated = np.isnan(rows.night) & rows.date.given
    named = rows.key != ""
    if not named.any() and np.isnan(rows.night).all():
        raise InputError("No row has a date or a session. Check columns.date and columns.session.")
    if settings.time.steps_from == "sessions" and not named.any():
        raise InputError('time.steps_from is "sessions", but no row has one. Set columns.session.')
    log.flag("no_date", rows.date[undated & named], "placed by its session")
    if named.any():
        rows = screen_far_dates(rows, settings, log)
    dated = not np.isnan(rows.night).all() or (
        file is not None and not set(file.key[~np.isnan(file.night)]).isdisjoint(rows.key[named])
    )
    place = _by_date if dated and settings.time.steps_from != "sessions" else _by_number
    rows, grid = place(rows, file, settings, log)
    check_length(int(grid.step.max()) + 1, grid.step_days)
    _check_intervals(grid, settings, log)
    return Placed(rows, grid.look_up(rows.key, grid.step).astype(int)), grid
