"""Smooth a population's numbers at the time scale of its own fluctuation.

Every array here has a value for each trapped session, in order of time.
"""

from dataclasses import dataclass

import numpy as np

from ipmvole._types import Array, BoolArray
from ipmvole.data_schema.settings.reading import PhaseSettings
from ipmvole.tables.steps import YEAR_DAYS

_MOST_ROUNDS = 10
_SMOOTHING = 1.5
"""Swings with a period under this many time scales are smoothed away. A sine wave lasts six time
scales, so this is a quarter of a cycle."""
_FINEST = 3.0
"""Swings with a period under this many sessions cannot be told from counting error."""
_LEAST_YEARS = 3
"""In a shorter study, the swing of the seasons cannot be told from the course of the years."""


@dataclass(frozen=True, eq=False)
class Curve:
    """This holds the smoothed numbers.

    Attributes:
        times: the sessions that the curve rests on, which lack any poorly trapped first ones.
        numbers: the smoothed count at each of those times.
        time_scale: the lag at which the autocorrelation of log numbers has fallen to a half.
        seasonal_swing: the ratio of the best season's catch to the worst's that was taken out
            before smoothing, or 1 if the seasons were left in.
    """

    times: Array
    numbers: Array
    time_scale: float
    seasonal_swing: float

    def at(self, times: Array) -> Array:
        """Interpolate between the sessions without overshooting, and stay level beyond them."""
        from scipy.interpolate import PchipInterpolator

        logs = PchipInterpolator(self.times, np.log1p(self.numbers))
        return np.asarray(np.expm1(logs(times.clip(self.times[0], self.times[-1]))))


def is_far_below(low: Array, high: Array, options: PhaseSettings) -> BoolArray:
    """Say whether each low count is under `dip` times the high one, and by more than chance."""
    # Twice the square root of a Poisson count has a standard deviation of about 1.
    return (low < options.dip * high) & (2 * (np.sqrt(high) - np.sqrt(low)) > options.noise)


def _smooth(times: Array, counts: Array, time_scale: float) -> Array:
    """Apply Whittaker's smoother to the square roots, which have one counting error at any level.

    The penalty is on the second derivative, so sessions may be unevenly spaced. The series is
    mirrored at its ends, or the first and last sessions would each decide the curve there alone.
    """
    from scipy.sparse import diags, identity
    from scipy.sparse.linalg import spsolve

    spacing = float(np.median(np.diff(times)))
    gaps, size = np.diff(times) / spacing, len(times)
    changes = diags([-1.0, 1.0], [0, 1], shape=(size - 1, size))
    bends = changes.T @ diags(1 / gaps) @ changes
    roughness = bends @ diags(2 / (np.r_[0, gaps] + np.r_[gaps, 0])) @ bends
    # With this weight, the smoother halves a wave of that period and keeps longer ones.
    period = max(_SMOOTHING * time_scale / spacing, _FINEST)
    weight = (2 * np.sin(np.pi / period)) ** -4
    roots = spsolve((identity(size) + weight * roughness).tocsc(), np.sqrt(counts))
    return np.asarray(np.maximum(roots, 0) ** 2)


def _departures(times: Array, counts: Array) -> Array:
    """Return the log counts less their linear trend, which is no fluctuation."""
    logs = np.log1p(counts)
    return np.asarray(logs - np.polynomial.Polynomial.fit(times, logs, 1)(times))


def _time_scale(times: Array, counts: Array) -> float:
    """Find the lag at which the autocorrelation of the smoothed log counts has fallen to a half.

    Counting error shortens that lag, the more so the more often a population is trapped. The counts
    are therefore smoothed again at each lag that is found, until it settles.
    """
    from scipy.signal import correlate

    even, spacing = np.linspace(times[0], times[-1], 4 * len(times), retstep=True)
    scale = 0.0
    for _ in range(_MOST_ROUNDS):
        series = np.interp(even, times, _departures(times, _smooth(times, counts, scale)))
        covariance = correlate(series, series)[len(even) - 1 :]
        scale, before = float(spacing * np.argmax(covariance <= covariance[0] / 2)), scale
        if scale == before:
            break
    return scale


def _seasonal_factors(days: Array, counts: Array) -> Array:
    """Return the usual swing of the seasons if the years differ more than they do, else ones."""
    if np.ptp(days) < _LEAST_YEARS * YEAR_DAYS or np.median(np.diff(days)) > YEAR_DAYS / 1.5:
        return np.ones(len(days))
    logs = _departures(days, counts)
    # At each end of the study, the running mean is that of the first or last whole year.
    middles = days.clip(days[0] + YEAR_DAYS / 2, days[-1] - YEAR_DAYS / 2)
    weeks = YEAR_DAYS * (np.arange(52) - 25.5) / 52
    running_mean = np.interp(middles[:, None] + weeks, days, logs).mean(axis=1)
    angles = 2 * np.pi * np.outer(days / YEAR_DAYS, [1, 2])
    waves = np.c_[np.sin(angles), np.cos(angles)]
    waves -= waves.mean(axis=0)
    # With few dates in the year, some of the waves cannot be told apart, and `rcond` drops them.
    season = waves @ np.linalg.lstsq(waves, logs - running_mean, rcond=0.1)[0]
    return np.asarray(np.exp(season) if running_mean.std() > season.std() else np.ones(len(days)))


def _poor_start(times: Array, counts: Array, time_scale: float, options: PhaseSettings) -> int:
    """Count the first sessions whose catch is too low for growth to explain the rise from it.

    They must all lie far below a line that leads back from the later sessions, at the fastest rate
    at which those ever grow. Only sessions within one time scale of the start are doubted.
    """
    doubted = min(int(np.searchsorted(times, times[0] + time_scale)), len(times) // 4)
    for first in range(doubted, 0, -1):
        later = np.log1p(_smooth(times[first:], counts[first:], time_scale))
        fastest = (np.diff(later) / np.diff(times[first:])).max(initial=0)
        least = np.expm1(later[0] - fastest * (times[first] - times[:first]))
        if is_far_below(counts[:first], least.clip(min=0), options).all():
            return first
    return 0


def fit_curve(times: Array, counts: Array, options: PhaseSettings, *, dated: bool) -> Curve:
    """Smooth the counts of at least eight sessions.

    Args:
        times: rising, and in days if the study is `dated`.
        counts: the animals caught at those times.
        options: the thresholds by which a first session counts as poorly trapped.
        dated: whether the times tell the season.
    """
    season = _seasonal_factors(times, counts) if dated else np.ones(len(times))
    counts = counts / season
    first = _poor_start(times, counts, _time_scale(times, counts), options)
    times, counts = times[first:], counts[first:]
    scale = _time_scale(times, counts)
    return Curve(times, _smooth(times, counts, scale), scale, float(season.max() / season.min()))
