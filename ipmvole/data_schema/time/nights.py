"""This module groups nights into sessions, and finds the dates that do not belong."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray
from ipmvole.data_schema.audit import DROPPED, FLAGGED, Log
from ipmvole.data_schema.records.rows import Rows
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.tables.cells import Cells
from ipmvole.tables.steps import YEAR_DAYS
from ipmvole.tables.text import per_value

_FAR_SHARE = 0.2
_DAY_BEGINS = range(12, 17)
"""These are the hours at which one night of trapping may give way to the next."""
# More days than any two dates differ by, so that no run of nights spans two sites.
_SITES_APART = 1e8


def join_nights(rows: Rows, log: Log) -> Rows:
    """Give the rows of a morning the date of the evening before, if traps were open overnight.

    They were if that makes fewer nights. It makes more where traps are checked by day, and as many
    where they are checked once.
    """
    dated = ~np.isnan(rows.night)
    if np.isnan(rows.hour[dated]).all():
        return rows
    site = _SITES_APART * rows.place.astype(float)
    # A workbook stores a check at midnight like a date without a time.
    clocks = rows.hour, np.nan_to_num(rows.hour)
    choices = [(0, rows.hour), *((hour, clock) for clock in clocks for hour in _DAY_BEGINS)]
    counts = [len(np.unique((site + rows.night - (x < hour))[dated])) for hour, x in choices]
    hour, clock = choices[int(np.argmin(counts))]
    if hour:
        log.note(
            "info",
            "time",
            f"Traps were checked on both sides of midnight, so a capture before {hour}:00 belongs "
            "to the night that began on the day before, and takes that date.",
        )
    return replace(rows, night=rows.night - (clock < hour))


def _cut_off(days: Array, years: float, share: float) -> BoolArray:
    """Return the rows, at most `share` of all, that lie beyond a break of more than `years`."""
    known = np.sort(days[~np.isnan(days)])
    beyond = np.zeros(len(days), bool)
    for last in np.flatnonzero(np.diff(known) > years * YEAR_DAYS):
        if len(known) - last - 1 <= share * len(known):
            beyond |= days > known[last]
        elif last + 1 <= share * len(known):
            beyond |= days <= known[last]
    return beyond


def screen_strays(cells: Cells, days: Array, settings: Settings, log: Log) -> BoolArray:
    """Mark which rows to keep, given that one mistyped year would stretch the study by decades."""
    wild = _cut_off(days, 10, 0.05) | _cut_off(days, 30, 0.5)
    doubtful = wild | _cut_off(days, 1, 0.005)
    action = settings.audit.stray_date
    if wild.any() and action == "stop":
        raise cells[wild].refusal(
            "lies very far from the rest of the study. Correct it, or set "
            'audit.stray_date to "drop" to leave such rows out or "flag" to keep them.',
        )
    log.flag("stray_date", cells[doubtful], DROPPED if action == "drop" else FLAGGED)
    if doubtful.any() and action != "drop":
        log.note(
            "warning",
            "time",
            "A few rows lie far outside the rest of the study, and lengthen it. If they "
            'are mistyped, correct them or set audit.stray_date = "drop".',
        )
    return ~doubtful if action == "drop" else np.ones(len(cells), bool)


def far_dates(key: np.ndarray, night: Array, settings: Settings) -> tuple[BoolArray, bool]:
    """Mark which dates are far from the others of their session, and whether too many to
    be slips."""
    nights, session = np.where(key != "", night, np.nan), pd.factorize(key)[0]
    middle = pd.Series(nights).groupby(session).quantile(0.5, interpolation="lower").to_numpy()
    far = np.abs(nights - middle[session]) > settings.audit.far_date_days
    return far, bool(far.sum() > max(_FAR_SHARE * np.isfinite(nights).sum(), 2))


def screen_far_dates(rows: Rows, settings: Settings, log: Log) -> Rows:
    """Where a date and its session disagree, the session is believed."""
    far, many = far_dates(rows.key, rows.night, settings)
    if many:
        dated = (np.isfinite(rows.night) & (rows.key != "")).sum()
        raise rows.date[far].refusal(
            f"is over {settings.audit.far_date_days:g} days from the other dates of its session, "
            f"and so are {far.sum():,} of {dated:,} dates. If session names start again "
            'each year or at each site, set columns.session = "" to group nights by date; if '
            "sessions are that long, raise audit.far_date_days.",
        )
    if settings.audit.far_date == "drop":
        log.flag("far_date", rows.date[far], DROPPED)
        return rows[~far]
    log.flag("far_date", rows.date[far], "kept in its session, and the date ignored")
    return replace(rows, night=np.where(far, np.nan, rows.night))


def is_named(keys: np.ndarray) -> BoolArray:
    """Mark which sessions have their key from the user's column, and not from `name_runs`."""
    return per_value(keys, lambda key: not key.startswith(" "), bool)


def name_runs(rows: Rows, settings: Settings, log: Log) -> Rows:
    """Make a session of each run of nights at a site, among the rows that name none."""
    unnamed = rows.key == ""
    site_nights = rows.night[unnamed] + _SITES_APART * rows.place[unnamed].astype(float)
    nights, inverse, sizes = np.unique(site_nights, return_inverse=True, return_counts=True)
    runs = np.cumsum(np.diff(nights, prepend=-np.inf) > settings.time.night_gap_days)
    keys = rows.key.copy()
    # No key from the input starts with a space.
    keys[unnamed] = np.array([f" {run}" for run in runs], object)[inverse]
    rows = replace(rows, key=keys)
    if not unnamed.all():
        log.flag("no_session", rows.session[unnamed], "placed by its date")
        return rows
    # A mistyped month makes a session of its own, far smaller than those around it.
    caught = np.bincount(runs, sizes)[1:]
    starts = nights[np.diff(runs, prepend=0) > 0]
    beyond = np.where(np.diff(starts) > _SITES_APART / 2, np.inf, 0)
    around = np.minimum(np.r_[caught[1:] + beyond, np.inf], np.r_[np.inf, caught[:-1] + beyond])
    lone = ((caught <= 2) & (caught * 15 <= around) & np.isfinite(around))[runs - 1][inverse]
    drop = settings.audit.far_date == "drop"
    action = DROPPED if drop else "kept as a session of its own"
    log.flag("far_date", rows.date[lone], action, problem="date far from any full session")
    return rows[~lone] if drop else rows
