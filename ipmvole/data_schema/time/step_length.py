"""Choose the length of a step, where the settings give none."""

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.tables.steps import (
    MONTH_DAYS,
    YEAR_DAYS,
    mostly_multiples,
    single_steps,
    usual_interval,
)

HALF_YEAR = YEAR_DAYS / 2
_LEAST_SEASON = YEAR_DAYS / 8
"""Two sessions that are nearer than this belong to one season."""
_CUSTOMARY = np.array(
    [7, 14, 21, 28, MONTH_DAYS, 35, 42, 56, *(YEAR_DAYS / n for n in (6, 4, 3, 2, 1))]
)
_NEAR = 0.05


def _intervals(site_sessions: pd.DataFrame, lag: int = 1) -> pd.Series:
    """Return the days from each session at a site to the `lag`th after it, indexed by the later
    night.
    """
    distinct = site_sessions[["place", "night"]].drop_duplicates().sort_values("night")
    days = distinct.groupby("place")["night"].diff(lag).to_numpy(float)
    return pd.Series(days, distinct["night"].to_numpy(float)).dropna()


def is_twice_a_year(site_sessions: pd.DataFrame) -> bool:
    """Say whether sites are trapped in two seasons of each year, however unevenly those
    divide it."""
    one, two, three = (_intervals(site_sessions, lag) for lag in (1, 2, 3))
    if two.empty or one.quantile(0.25) < _LEAST_SEASON:
        return False
    off = abs(two.median() / YEAR_DAYS - 1)
    return bool(off < 0.1 and not abs(three.median() / YEAR_DAYS - 1) < off)


def half_years(nights: Array) -> IntArray:
    """Return the step of each of some nights in order, where every year has two, and any may be
    missed.
    """
    steps, step, start = [], 0, nights[0]
    for night in nights:
        years, days = divmod(night - start + _LEAST_SEASON, YEAR_DAYS)
        if later := int(2 * years + (days >= 2 * _LEAST_SEASON)):
            step, start = step + later, night
        steps.append(step)
    return np.array(steps)


def _customary(intervals: Array) -> float:
    """Return the usual interval if it was kept to the day, and else any near unit of the
    calendar."""
    usual = usual_interval(intervals)
    alike = intervals[np.abs(intervals - usual) <= 3]
    off = np.abs(_CUSTOMARY - usual)
    exact = len(alike) > 1 and np.ptp(alike) == 0
    return usual if exact or off.min() > max(_NEAR * usual, 1) else float(_CUSTOMARY[off.argmin()])


def lasting_interval(intervals: pd.Series, settings: Settings) -> float:
    """Return the usual interval of the first year, so that later years leave every rate's unit as
    it was.

    If that is not typical of the whole study, as many years are taken as make it so. `intervals`
    is indexed by the night on which each ends, in order.
    """
    days, ends = intervals.to_numpy(float), intervals.index.to_numpy(float)
    if settings.format_version < 3:
        return usual_interval(days)
    low = (1 - _NEAR) * np.quantile(days, 1 / 3, method="lower")
    high = (1 + _NEAR) * np.quantile(days, 2 / 3, method="higher")
    usual = usual_interval(days)
    # A step near double the usual interval would pool sessions, and one near half would add gaps.
    low, high = max(low, usual / 1.4), min(high, usual * 1.4)
    year = (ends - ends[0] + days[0] + _LEAST_SEASON) // YEAR_DAYS
    openings = (_customary(days[year <= last]) for last in np.unique(year))
    return next((step for step in openings if low <= step <= high), usual)


def default_step(
    site_sessions: pd.DataFrame, listed: pd.DataFrame, settings: Settings
) -> float | None:
    """Choose the step from the `place` and first `night` of the sessions in the captures and the
    sessions file.
    """
    sites = site_sessions["place"].nunique()
    # Sessions without a capture are known only to the sessions file.
    known = (
        listed if listed["night"].nunique() > site_sessions["session"].nunique() else site_sessions
    )
    intervals = _intervals(known)
    if intervals.empty:
        intervals = _intervals(site_sessions.assign(place=0))
    if intervals.empty:
        return None
    apart = intervals[intervals > settings.time.night_gap_days]
    intervals = apart if len(apart) else intervals
    # Where sites are often shut, most intervals span several steps.
    if sites > 1 and mostly_multiples(intervals.to_numpy()):
        intervals = intervals[intervals.isin(single_steps(intervals.to_numpy()))]
    step = lasting_interval(intervals, settings)
    uneven = abs(step / HALF_YEAR - 1) > _NEAR
    return HALF_YEAR if uneven and is_twice_a_year(known) else step
