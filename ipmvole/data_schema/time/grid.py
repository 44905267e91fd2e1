"""Laying sessions on a regular grid of time steps."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.data_schema.audit import DROPPED, FLAGGED, Log
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.time.nights import (
    MONTH_DAYS,
    YEAR_DAYS,
    name_runs,
    screen_far_dates,
    screen_strays,
    session_keys,
    session_numbers,
)
from ipmvole.errors import InputError
from ipmvole.messages import counted
from ipmvole.tables.limits import MAX_STEPS, MAX_YEARS

_POOLING_STEPS = 2 / 3


@dataclass(frozen=True, eq=False)
class Grid:
    """Where the sessions in the capture records fall.

    Attributes:
        sessions: a row per session, in order, indexed by its key, with its `step`, `number`, and
            `first` and `last` night (NaN if unknown), and the text of its earliest row.
        step_days: the length of a step, or None without dates.
    """

    sessions: pd.DataFrame
    step_days: float | None

    def step_at(self, column: str, values: Array) -> Array:
        """The fractional step of each night (`first`) or session `number`; NaN if none is known."""
        known = self.sessions.dropna(subset=column).drop_duplicates("step")
        slope = 1.0 if column == "number" else 1 / (self.step_days or math.nan)
        if known.empty or not known[column].is_monotonic_increasing:
            return np.full(len(values), np.nan)
        return _extend_line(values, known[column].to_numpy(), known["step"].to_numpy(), slope)

    def night_at(self, steps: IntArray) -> Array:
        """The first night of each step, interpolated where it is not known; NaN without dates."""
        known = self.sessions.dropna(subset="first").drop_duplicates("step")
        if known.empty:
            return np.full(len(steps), np.nan)
        x, y = known["step"].to_numpy(), known["first"].to_numpy()
        return np.round(_extend_line(steps.astype(float), x, y, self.step_days or math.nan))


def _extend_line(x: Array, known_x: Array, known_y: Array, slope: float) -> Array:
    """Interpolate between the known points, and go on beyond them with `slope`."""
    beyond = x - np.clip(x, known_x[0], known_x[-1])
    return np.interp(x, known_x, known_y) + np.where(beyond == 0, 0, slope * beyond)


def check_length(steps: float, step_days: float | None) -> None:
    years = (steps - 1) * (step_days or 0) / YEAR_DAYS
    if steps > MAX_STEPS or years > MAX_YEARS:
        span = f" over {years:,.0f} years" if step_days else ""
        raise InputError(
            f"The study would have {steps:,.0f} time steps{span}; the limits are {MAX_STEPS:,} "
            f"steps and {MAX_YEARS} years. Look for a mistyped date or session number, number the "
            "sessions 1, 2, 3..., or raise time.step_days."
        )


def _usual_interval(intervals: Array) -> float:
    """The median, taken as an interval that occurs; calendar months get their mean length."""
    median = float(np.quantile(intervals, 0.5, method="higher"))
    single = intervals[np.abs(intervals - median) <= 3]
    monthly = median in (30, 31) and np.ptp(single) > 0 and abs(single.mean() - MONTH_DAYS) < 0.5
    return MONTH_DAYS if monthly else median


def _default_step(starts: Array, listed: Array, settings: Settings) -> float | None:
    # Sessions without a capture are known only to the sessions file.
    intervals = np.diff(np.unique(listed if len(listed) > len(starts) else starts))
    apart = intervals[intervals > settings.time.night_gap_days]
    if len(intervals) == 0:
        return None
    return _usual_interval(apart if len(apart) else intervals)


def _steps_from_dates(sessions: pd.DataFrame, step_days: float, log: Log) -> IntArray:
    steps, step, start = [], 0, sessions["first"].iloc[0]
    for first in sessions["first"]:
        interval = (first - start) / step_days
        if interval >= _POOLING_STEPS:
            step, start = step + math.floor(interval + 0.5), first
        steps.append(step)
    pooled = sessions[pd.Series(steps).duplicated().to_numpy()]
    log.flag("pooled_session", pooled, "date", "pooled with the session before")
    if len(pooled):
        log.note(
            "info",
            "time",
            f"{counted(len(pooled), 'session')} began within two thirds of a step of the one "
            "before, and were pooled with it: an animal caught in either counts once. Recapture "
            "is taken to be the same in pooled steps as in others.",
        )
    return np.array(steps)


def _check_intervals(grid: Grid, settings: Settings, log: Log) -> None:
    if grid.step_days is None:
        return
    dated = grid.sessions.dropna(subset="first")
    starts = dated.drop_duplicates("step")
    days, steps = starts["first"].diff(), starts["step"].diff()
    uneven = (days / grid.step_days - steps).abs() > settings.audit.uneven_interval_steps
    problems = [f"begins {gap:.0f} days after the session before" for gap in days[uneven]]
    actions = [f"taken as {counted(int(gap), 'step')} later" for gap in steps[uneven]]
    if uneven.any() and settings.audit.uneven_interval == "stop":
        raise log.refusal(
            starts[uneven].head(1),
            "date",
            f"{problems[0]}, and a step is {grid.step_days:.4g} days. Correct the date, change "
            'time.step_days, or set audit.uneven_interval = "flag".',
        )
    log.flag("uneven_interval", starts[uneven], "date", actions, problem=problems)
    if uneven.mean() > 0.2:
        log.note(
            "warning",
            "time",
            f"{uneven.sum()} of {len(starts) - 1} intervals between sessions are far from a whole "
            f"number of steps of {grid.step_days:.4g} days, so rates per step are rough. Another "
            "time.step_days may fit better.",
        )
    long = dated[dated["last"] - dated["first"] > grid.step_days]
    log.flag("long_session", long, "date", FLAGGED)
    if len(long):
        log.note(
            "warning",
            "time",
            f"{counted(len(long), 'session')} lasted longer than a step, yet each counts as one "
            "moment. Lower time.night_gap_days, or add a session column.",
        )


def _summarise(rows: pd.DataFrame, listed: pd.DataFrame | None) -> pd.DataFrame:
    nights = rows.groupby("key")["night"]
    earliest = rows[["key", "night", "file", "line", "date", "session"]].sort_values(
        "night", kind="stable"
    )
    sessions = earliest.drop_duplicates("key").set_index("key")
    sessions = sessions.assign(first=nights.min(), last=nights.max())
    if listed is not None:
        dates = listed[listed["key"] != ""].groupby("key")["night"].min()
        for column in "first", "last":
            sessions[column] = sessions[column].fillna(dates.reindex(sessions.index))
    return sessions.assign(number=session_numbers(sessions.index.to_series())).rename_axis(None)


def _by_number(
    rows: pd.DataFrame, listed: pd.DataFrame | None, settings: Settings, log: Log
) -> tuple[pd.DataFrame, Grid]:
    numbers = session_numbers(rows["key"])
    unknown = np.isnan(numbers)
    if unknown.mean() > 0.5:
        raise log.refusal(
            rows[unknown],
            "session",
            "is not a whole number, nor are most sessions. Without dates, session numbers are the "
            "time steps: number the sessions, or give their dates in a sessions file.",
        )
    known = numbers[~unknown]
    if np.ptp(known) > 12 and ((known > 190_000) & (known < 210_000) & (known % 100 <= 12)).all():
        raise log.refusal(
            rows[~unknown],
            "session",
            "looks like a year and a month, which as a step number would leave 88 empty steps "
            "between years. Give dates such as 1994-03, or number the sessions 1, 2, 3...",
        )
    log.flag("no_session", rows[unknown], "session", DROPPED)
    days = numbers * (settings.time.step_days or MONTH_DAYS)
    rows = rows[~unknown & screen_strays(rows, days, "session", settings, log)]
    sessions = _summarise(rows, listed).sort_values("number")
    sessions["step"] = (sessions["number"] - sessions["number"].min()).astype(int)
    dated = sessions.dropna(subset="first")
    intervals = (dated["first"].diff() / dated["step"].diff()).to_numpy()
    if (intervals < 0).sum() > (intervals > 0).sum():
        raise log.refusal(
            dated[intervals < 0],
            "date",
            "is earlier than the date of the session numbered before it, as are most. Number the "
            'sessions in order of time, or set time.steps_from = "dates".',
        )
    intervals = intervals[intervals >= 1]
    step_days = settings.time.step_days or (_usual_interval(intervals) if len(intervals) else None)
    log.note(
        "info",
        "time",
        "Session numbers are the time steps: they are taken as evenly spaced, and a number that "
        "is skipped as a step without trapping.",
    )
    return rows, Grid(sessions, step_days)


def _by_date(
    rows: pd.DataFrame, listed: pd.DataFrame | None, settings: Settings, log: Log
) -> tuple[pd.DataFrame, Grid]:
    lost = ((rows["key"] == "") & rows["night"].isna()).to_numpy()
    log.flag("no_date", rows[lost], "date", DROPPED)
    rows = rows[~lost]
    rows = rows[screen_strays(rows, rows["night"].to_numpy(), "date", settings, log)]
    rows = name_runs(rows, settings, log)
    everything = _summarise(rows, listed).sort_index()
    sessions = everything.dropna(subset="first").sort_values("first", kind="stable")
    dates = (
        np.empty(0) if listed is None else listed.query("trapped != 0")["night"].dropna().unique()
    )
    step_days = settings.time.step_days or _default_step(
        sessions["first"].to_numpy(), dates, settings
    )
    sessions["step"] = _steps_from_dates(sessions, step_days or math.inf, log)
    undated = everything[everything["first"].isna()]
    places = Grid(sessions, step_days).step_at("number", undated["number"].to_numpy())
    undated = undated.assign(step=np.round(places)).dropna(subset="step").astype({"step": int})
    sessions = pd.concat([sessions, undated]).sort_values("step", kind="stable")
    sessions["step"] -= sessions["step"].min()
    placed = rows["key"].isin(sessions.index).to_numpy()
    log.flag("no_date", rows[~placed], "date", DROPPED)
    return rows[placed], Grid(sessions, step_days)


def lay_grid(
    rows: pd.DataFrame, listed: pd.DataFrame | None, settings: Settings, log: Log
) -> tuple[pd.DataFrame, Grid]:
    """The rows that have a time, each with its `step`. `listed` is the sessions file."""
    rows = rows.assign(key=session_keys(rows["session"], settings))
    undated = rows["night"].isna() & ("date" in log.columns)
    named = rows["key"] != ""
    if not named.any() and not rows["night"].notna().any():
        raise InputError("No row has a date or a session. Check columns.date and columns.session.")
    if settings.time.steps_from == "sessions" and not named.any():
        raise InputError('time.steps_from is "sessions", but no row has one. Set columns.session.')
    log.flag("no_date", rows[undated & named], "date", "placed by its session")
    if named.any():
        rows = screen_far_dates(rows, settings, log)
    dated = rows["night"].notna().any() or (
        listed is not None and listed.dropna(subset="night")["key"].isin(rows["key"]).any()
    )
    place = _by_date if dated and settings.time.steps_from != "sessions" else _by_number
    rows, grid = place(rows, listed, settings, log)
    check_length(grid.sessions["step"].max() + 1, grid.step_days)
    _check_intervals(grid, settings, log)
    return rows.assign(step=rows["key"].map(grid.sessions["step"]).astype(int)), grid
