"""Find the sessions of a study, and the grid of time steps that they lie on."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.data_schema.records.rows import Rows
from ipmvole.errors import InputError
from ipmvole.tables.cells import Columnar
from ipmvole.tables.limits import MAX_STEPS, MAX_YEARS
from ipmvole.tables.steps import (
    YEAR_DAYS,
)


@dataclass(frozen=True, eq=False)
class Sessions(Columnar):
    """This holds the sessions in the capture records.

    Attributes:
        earliest: the earliest row of each, which has its key and stands for it in the audit.
        number: its name as a whole number, or NaN.
        first, last: its first and last night, or NaN.
        lag: the days by which its site is trapped after the others.
    """

    earliest: Rows
    number: Array
    first: Array
    last: Array
    lag: Array

    @property
    def start(self) -> Array:
        """Return the first night of the round of sites that each belongs to."""
        return self.first - self.lag


@dataclass(frozen=True, eq=False)
class Grid(Columnar):
    """This holds the sessions in order, the step of each, and the length of a step (None without
    dates).
    """

    sessions: Sessions
    step: IntArray
    step_days: float | None
    site_lags: tuple[float, ...] = ()
    pool_sessions: bool | None = None
    """This is the value of that setting which gives this grid again once the step is stated."""

    @property
    def dated(self) -> "Grid":
        return self[~np.isnan(self.sessions.first)]

    @property
    def starts(self) -> "Grid":
        """Return the first session of each step."""
        return self[np.unique(self.step, return_index=True)[1]]

    def look_up(self, keys: np.ndarray, values: Array | IntArray) -> Array:
        """Pick from `values`, one for each session, those of the sessions with these keys; else
        NaN.
        """
        return np.append(values, np.nan)[positions(keys, self.sessions)]

    def step_of_nights(self, nights: Array) -> Array:
        """Return the fractional step of each night; NaN without dates."""
        known = self.dated.starts
        slope = 1 / (self.step_days or math.nan)
        return _extend_line(nights, known.sessions.start, known.step, slope)

    def step_of_numbers(self, numbers: Array) -> Array:
        """Return the fractional step of each session number; NaN unless the numbers rise
        with time."""
        known = self[~np.isnan(self.sessions.number)].starts
        return _extend_line(numbers, known.sessions.number, known.step, 1.0)

    def night_at(self, steps: IntArray) -> Array:
        """Return the first night of each step, interpolated where it is not known; NaN without
        dates.
        """
        known = self.dated.starts
        slope = self.step_days or math.nan
        return np.round(_extend_line(steps, known.step, known.sessions.start, slope))


def positions(keys: np.ndarray, sessions: Sessions) -> IntArray:
    """Find where the session with each of these keys stands, or -1."""
    return pd.Index(sessions.earliest.key).get_indexer(pd.Index(keys))


def _extend_line(x: np.ndarray, known_x: np.ndarray, known_y: np.ndarray, slope: float) -> Array:
    """Interpolate between the known points, and go on beyond them with `slope`."""
    if len(known_x) == 0 or (np.diff(known_x) < 0).any():
        return np.full(len(x), np.nan)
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
