"""Grouping nights into sessions, and the dates that do not belong."""

import re

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray
from ipmvole.data_schema.audit import DROPPED, FLAGGED, Log
from ipmvole.data_schema.records.codes import is_missing
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.tables.text import code_key, per_value

YEAR_DAYS = 365.25
MONTH_DAYS = YEAR_DAYS / 12
_FAR_SHARE = 0.2


def session_key(cell: str) -> str:
    """What two spellings of a session share: 7, 07 and 7.0 are one session."""
    key = code_key(cell)
    return str(int(key)) if re.fullmatch(r"[-+]?\d{1,15}", key) else key


def session_keys(cells: pd.Series, settings: Settings) -> np.ndarray:
    return np.where(is_missing(cells, settings.codes), "", per_value(cells, session_key))


def session_numbers(keys: pd.Series) -> Array:
    return per_value(
        keys, lambda key: int(key) if re.fullmatch(r"-?\d{1,15}", key) else np.nan, float
    )


def _cut_off(days: Array, years: float, share: float) -> BoolArray:
    """The rows, at most `share` of all, that lie beyond a break of more than `years`."""
    known = np.sort(days[~np.isnan(days)])
    beyond = np.zeros(len(days), bool)
    for last in np.flatnonzero(np.diff(known) > years * YEAR_DAYS):
        if len(known) - last - 1 <= share * len(known):
            beyond |= days > known[last]
        elif last + 1 <= share * len(known):
            beyond |= days <= known[last]
    return beyond


def screen_strays(
    rows: pd.DataFrame, days: Array, column: str, settings: Settings, log: Log
) -> BoolArray:
    """Which rows to keep, given that one mistyped year would stretch the study by decades."""
    wild = _cut_off(days, 10, 0.05) | _cut_off(days, 30, 0.5)
    doubtful = wild | _cut_off(days, 1, 0.005)
    action = settings.audit.stray_date
    if wild.any() and action == "stop":
        raise log.refusal(
            rows[wild],
            column,
            "lies more than ten years from the rest of the study. Correct it, or set "
            'audit.stray_date to "drop" to leave such rows out or "flag" to keep them.',
        )
    log.flag("stray_date", rows[doubtful], column, DROPPED if action == "drop" else FLAGGED)
    if doubtful.any() and action != "drop":
        log.note(
            "warning",
            "time",
            "A few rows lie over a year outside the rest of the study, and lengthen it. If they "
            'are mistyped, correct them or set audit.stray_date = "drop".',
        )
    return ~doubtful if action == "drop" else np.ones(len(rows), bool)


def screen_far_dates(rows: pd.DataFrame, settings: Settings, log: Log) -> pd.DataFrame:
    """Where a date and its session disagree, the session is believed."""
    nights = rows["night"].where(rows["key"] != "")
    middle = rows["key"].map(nights.groupby(rows["key"]).quantile(0.5, interpolation="lower"))
    far = ((nights - middle).abs() > settings.audit.far_date_days).to_numpy()
    if far.sum() > max(_FAR_SHARE * nights.count(), 2):
        raise log.refusal(
            rows[far],
            "date",
            f"is over {settings.audit.far_date_days:g} days from the other dates of its session, "
            f"and so are {far.sum():,} of {nights.count():,} dates. If session names start again "
            'each year or at each site, set columns.session = "" to group nights by date; if '
            "sessions are that long, raise audit.far_date_days.",
        )
    if settings.audit.far_date == "drop":
        log.flag("far_date", rows[far], "date", DROPPED)
        return rows[~far]
    log.flag("far_date", rows[far], "date", "kept in its session, and the date ignored")
    return rows.assign(night=rows["night"].mask(far))


def name_runs(rows: pd.DataFrame, settings: Settings, log: Log) -> pd.DataFrame:
    """Make a session of each run of nights among the rows that name none."""
    unnamed = (rows["key"] == "").to_numpy()
    nights, inverse, sizes = np.unique(
        rows["night"][unnamed], return_inverse=True, return_counts=True
    )
    runs = np.cumsum(np.diff(nights, prepend=-np.inf) > settings.time.night_gap_days)
    keys = rows["key"].to_numpy(object, copy=True)
    # No key from the input starts with a space.
    keys[unnamed] = np.array([f" {run}" for run in runs], object)[inverse]
    rows = rows.assign(key=keys)
    if not unnamed.all():
        log.flag("no_session", rows[unnamed], "session", "placed by its date")
        return rows
    # A mistyped month makes a session of its own, far smaller than those around it.
    caught = np.bincount(runs, sizes)[1:]
    around = np.minimum(np.r_[caught[1:], np.inf], np.r_[np.inf, caught[:-1]])
    lone = ((caught <= 2) & (caught * 15 <= around) & np.isfinite(around))[runs - 1][inverse]
    drop = settings.audit.far_date == "drop"
    action = DROPPED if drop else "kept as a session of its own"
    log.flag("far_date", rows[lone], "date", action, problem="date far from any full session")
    return rows[~lone] if drop else rows
