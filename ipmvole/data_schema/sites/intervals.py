"""Measure the length of each interval at each site, in steps."""

from itertools import pairwise

import numpy as np

from ipmvole._types import Array, BoolArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.tables.steps import MONTH_DAYS

_SLACK = 0.05
# February is 2.4 days short of the mean month.
_MONTH_SLACK_DAYS = 3


def _lengths(nights: Array, step_days: float) -> Array:
    """Return the length from each step to the next, given the nights of some.

    A gap is shared among its steps.
    """
    slack = _MONTH_SLACK_DAYS if step_days == MONTH_DAYS else max(1, _SLACK * step_days)
    slack = min(slack, step_days / 8)
    lengths = np.ones(len(nights))
    for start, end in pairwise(np.flatnonzero(~np.isnan(nights))):
        days, even = nights[end] - nights[start], (end - start) * step_days
        if days > 0 and abs(days - even) > slack:
            lengths[start:end] = days / even
    return lengths


def site_intervals(
    first_night: Array,
    step_night: Array,
    trapped: BoolArray,
    step_days: float | None,
    settings: Settings,
    log: Log,
) -> Array:
    """Return the intervals as `[site, step]`.

    `first_night` is NaN where a site has no date of its own.
    """
    time = settings.time
    if step_days is None or time.intervals == "whole" or time.steps_from == "sessions":
        return np.ones(trapped.shape)
    common = _lengths(np.where(trapped.any(axis=0), step_night, np.nan), step_days)
    lengths = np.tile(common, (len(trapped), 1))
    delay = first_night - step_night
    together = min(time.night_gap_days, step_days / 8)
    for site in np.flatnonzero((np.abs(delay) > together).any(axis=1)):
        first, last = np.flatnonzero(~np.isnan(delay[site]))[[0, -1]]
        lengths[site, first:last] = _lengths(first_night[site], step_days)[first:last]
    if (uneven := (lengths != 1).any(axis=0)).any():
        log.note(
            "info",
            "time",
            f"{uneven.sum():,} of {len(uneven) - 1:,} intervals are not one step long. Each keeps "
            f"its own length, from {lengths.min():.2f} to {lengths.max():.2f} steps.",
        )
    return lengths
