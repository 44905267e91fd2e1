"""This module finds increase, peak, decline and trough at the population's own time scale, whatever
the step.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.phases.curve import Curve, fit_curve, is_far_below
from ipmvole.data_schema.phases.refusals import is_noise, no_fluctuation, require_sessions
from ipmvole.data_schema.settings.reading import PhaseSettings
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.time.breaks import MONTHS
from ipmvole.messages import counted
from ipmvole.tables.steps import YEAR_DAYS

_MARKED_SEASONS = 1.5
"""A seasonal swing of this ratio would bias a phase that held more summers than winters."""
_POINTS = 30
"""The curve is read at this many points in each time scale, however long the steps are."""
_MARGIN = 5
"""This is in such points, and is about a thirty-sixth of a cycle."""
_CLOSE_CALL = 30
"""A whole year's phase is a close call if the phase changes within so many days of its middle."""


def _peaks(numbers: Array, options: PhaseSettings) -> IntArray:
    """Find the peaks, or none unless the series holds a whole fluctuation."""
    from scipy.signal import find_peaks

    def standing_out(series: Array) -> IntArray:
        tops, found = find_peaks(series, prominence=0)
        lows = np.maximum(series[tops] - found["prominences"], 0)
        return np.asarray(tops[is_far_below(lows, series[tops], options)])

    # A low value beyond each end lets a study begin or finish on a peak.
    peaks = standing_out(np.pad(numbers, 1, mode="minimum")) - 1
    return peaks if len(peaks) > 1 else standing_out(numbers)


def _start_of_increase(rise: Array, options: PhaseSettings) -> int:
    """Find the last point before a peak at which numbers were at their low, or low and falling."""
    low, height = rise.min(), rise[-1]
    # Most of an exponential rise passes at low numbers, so its start is set on a log scale.
    way_up = np.log((1 + rise) / (1 + low)) / np.log((1 + height) / (1 + low))
    few = rise < low + options.decline_end * (height - low)
    falling = np.diff(rise, prepend=rise[0]) <= 0
    return int(np.flatnonzero((way_up <= options.increase_start) | (few & falling))[-1])


def _label(numbers: Array, peaks: IntArray, margin: int, options: PhaseSettings) -> np.ndarray:
    """Name the phase at each point of an evenly spaced curve, taking one peak at a time.

    The increase and the decline reach `margin` points beyond their thresholds, so that the peak
    and the trough hold only the stretches in which numbers change little.
    """
    phases = np.full(len(numbers), "trough", object)
    lows = [left + int(np.argmin(numbers[left:right])) for left, right in pairwise(peaks)]
    for top, (left, right) in zip(peaks, pairwise([0, *lows, len(numbers) - 1]), strict=True):
        height = numbers[top]
        before, after = numbers[left : top + 1].min(), numbers[top : right + 1].min()
        high = left + np.flatnonzero(numbers[left : right + 1] > options.peak_level * height)
        phases[high[0] : high[-1] + 1] = "peak"
        # At an end of the study, numbers may never be low enough to be off the peak.
        if after < options.dip * height:
            low = after + options.decline_end * (height - after)
            end = high[-1] + int(np.argmax(numbers[high[-1] :] <= low))
            phases[max(high[-1] - margin, top) : end + margin] = "decline"
        else:
            phases[top : right + 1] = "peak"
        if before < options.dip * height:
            start = left + _start_of_increase(numbers[left : top + 1], options)
            phases[max(start - margin, left) : min(high[0] + margin, top)] = "increase"
        else:
            phases[left:top] = "peak"
    # A rise from the very start of the study, or a fall to its very end, shows no low point.
    rising = np.logical_and.accumulate(np.diff(numbers, append=0) > 0)
    falling = np.logical_and.accumulate(np.diff(numbers, prepend=0)[::-1] < 0)[::-1]
    trough = phases == "trough"
    phases[trough & rising], phases[trough & falling] = "increase", "decline"
    return phases


def _middles_of_years(dates: pd.Series, first_month: int) -> Array:
    """Return the middle of each date's year, in days since the first date."""
    year = (12 * dates.dt.year + dates.dt.month - first_month) // 12
    begins = pd.to_datetime(pd.DataFrame({"year": year, "month": first_month, "day": 1}))
    return np.asarray((begins - dates[0]).dt.days.to_numpy(float) + YEAR_DAYS / 2)


def _note_curve(curve: Curve, dated: bool, poor: int, month: int | None, log: Log) -> None:
    scale = f"{curve.time_scale:,.0f} days" if dated else f"{curve.time_scale:.1f} steps"
    said = f"Phases follow the fluctuation that dominates the catch, whose time scale is {scale}."
    if month is not None:
        said += (
            f" The years differ more than the seasons, so a {curve.seasonal_swing:.1f}-fold "
            f"seasonal swing was taken out. Phases are whole years from {MONTHS[month - 1]}, so "
            "that each holds all the seasons. For phases within years, set phases.whole_years = "
            "false."
        )
    if poor:
        said += (
            f" In the first {counted(poor, 'session')}, so few animals were caught that "
            "growth cannot explain the rise from them. That is taken for poor trapping, so "
            "the phase there is the one that follows."
        )
    log.note("info", "derived phases", said)


def own_scale_phases(index: Array, dates: pd.Series, settings: Settings, log: Log) -> pd.DataFrame:
    """Derive the phase of each step from `Study.catch_index`, which is NaN where nobody trapped.

    The result has the columns `phase` and `runner_up`. They differ only in a whole year whose phase
    is a close call.

    Raises:
        FitError: There are too few sessions, or the counts hold no whole fluctuation.
    """
    options, trapped = settings.phases, np.isfinite(index)
    counts = index[trapped]
    require_sessions(len(counts))
    if is_noise(counts, options):
        raise no_fluctuation(counts, "phases.noise")
    days = (dates - dates[0]).dt.days.to_numpy(float)
    dated = bool((np.diff(days) > 0).all())
    times = days if dated else np.arange(len(index), dtype=float)
    curve = fit_curve(times[trapped], counts, options, dated=dated)
    points = np.arange(curve.times[0], curve.times[-1], curve.time_scale / _POINTS)
    numbers = curve.at(points)
    peaks = _peaks(numbers, options)
    if len(peaks) == 0:
        raise no_fluctuation(counts, "phases.noise")
    # A step takes the phase that holds in its middle, or in the middle of its year. A cycle with a
    # time scale of half a year lasts about three years.
    month, margin, middles = None, _MARGIN, times + np.diff(times, append=times[-1]) / 2
    if curve.seasonal_swing > _MARKED_SEASONS and curve.time_scale > YEAR_DAYS / 2:
        month, margin = settings.time.first_month, 0
        middles = _middles_of_years(dates, month)
    labels = _label(numbers, peaks, margin, options)
    _note_curve(curve, dated, int((times[trapped] < curve.times[0]).sum()), month, log)
    before, phases, after = (
        labels[np.searchsorted(points[1:], middles + shift)]
        for shift in (-_CLOSE_CALL, 0, _CLOSE_CALL)
    )
    runner_up = phases if month is None else np.where(before == phases, after, before)
    return pd.DataFrame({"phase": phases, "runner_up": runner_up})
