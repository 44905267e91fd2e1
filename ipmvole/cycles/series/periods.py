"""Measure the timing of fluctuations: spectral period, autocorrelation period and synchrony.

Nothing is interpolated. Sums run over the censuses that exist, and on a series without gaps each
function is the textbook formula.
"""

import math

import numpy as np

from ipmvole._types import Array
from ipmvole.cycles.series.values import Measure, observed, undefined, without_fluctuations

SHORTEST = 8
"""A period or a synchrony needs at least so many censuses."""
LAG_YEARS = 5
SYNCHRONY_LAG = 3
_FEWEST_PAIRS = 4


def periodogram(series: Array) -> Array:
    """Return the share of the power at each Fourier frequency k/n, from k = 1."""
    scaled = series / np.nanmax(series)
    power = np.abs(np.fft.rfft(np.nan_to_num(scaled - np.nanmean(scaled)))[1:]) ** 2
    return power / power.sum()


def spectral_period(series: Array) -> Measure:
    """Return n/k steps, where k is the strongest Fourier frequency of the untransformed series."""
    if reason := without_fluctuations(series, SHORTEST):
        return undefined(reason)
    power = periodogram(series)
    strongest = np.flatnonzero(power >= power.max() * (1 - 1e-9)) + 1
    k = int(strongest[0])
    if k == 1:
        return undefined("No period stands out from a trend or a single swing of the series.")
    note = ""
    if strongest.size > 1:
        note = "Several periods are equally strong; this is the longest."
    elif k == 2:
        note = "This period fits only twice in the series, so it is uncertain."
    return Measure(series.size / k, note)


def _lagged_correlation(u: Array, z: Array, lag: int) -> tuple[float, float]:
    """Return sum(u[i + lag] z[i]) / sqrt(sum(u²) sum(z²)) of centred series, and two standard
    errors.

    With gaps, each sum is its mean over the terms that exist times its full number of terms.
    """
    if lag < 0:
        return _lagged_correlation(z, u, -lag)
    n = u.size
    products = observed(u[lag:] * z[: max(n - lag, 0)])
    if products.size < _FEWEST_PAIRS:
        return math.nan, math.nan
    spread = math.sqrt((observed(u) ** 2).mean()) * math.sqrt((observed(z) ** 2).mean())
    if spread == 0:
        return math.nan, math.nan
    r = products.mean() * (n - lag) / n / spread
    return min(1.0, max(-1.0, r)), 2 / math.sqrt(n * products.size / (n - lag))


def is_yearly(steps_per_year: float | None) -> bool:
    return steps_per_year is not None and steps_per_year < 1.5


def lag_limit(length: int, steps_per_year: float | None, max_lag: int | None) -> int:
    """Return the longest lag to look at: as given, else five years; at most half the series.

    Shorter steps get a sixth year, to see the autocorrelation fall again after a peak at five.
    """
    if max_lag is None and steps_per_year is not None:
        years = LAG_YEARS if is_yearly(steps_per_year) else LAG_YEARS + 1
        max_lag = max(2, round(years * steps_per_year))
    return min(max_lag or length, length // 2)


def correlogram(series: Array, max_lag: int) -> tuple[Array, Array]:
    """Return the autocorrelation of ln(series) at lags 1 to `max_lag`, and two standard errors."""
    y = np.log(series)
    y -= observed(y).mean()
    pairs = np.array([_lagged_correlation(y, y, lag) for lag in range(1, max_lag + 1)])
    return pairs[:, 0], pairs[:, 1]


def autocorrelation_period(series: Array, max_lag: int, *, yearly: bool = True) -> Measure:
    """Return the lag of the strongest clear autocorrelation, else twice that of the most negative.

    On yearly censuses any lag from 2 up can be the period (Radchuk, Ims & Andreassen 2016).
    Censuses a month apart resemble each other cycle or no cycle, so there a lag must come after
    the autocorrelation has turned negative, and before the last lag.
    """
    if reason := without_fluctuations(series, SHORTEST):
        return undefined(reason)
    r, threshold = correlogram(series, max_lag)
    if np.isnan(r).all():
        return undefined("Too few pairs of censuses lie a fixed number of steps apart.")
    lags = np.arange(1, max_lag + 1)
    dipped = np.logical_or.accumulate(r < 0)
    highs = np.where((r > threshold) & (lags >= 2 if yearly else dipped), r, 0)
    lows = np.where(r < -threshold, -r, 0)
    for strength, multiple in ((highs, 1), (lows, 2)):
        best = int(strength.argmax())
        if strength[best] == 0:
            continue
        if not yearly and lags[best] == max_lag:
            return undefined(
                f"The autocorrelation has not turned by lag {max_lag}, the last looked at. Any "
                "period is longer than max_lag and the length of the series allow for."
            )
        note = ""
        if multiple == 2:
            note = "Twice the lag of the most negative autocorrelation; no positive one is clear."
            if lags[best] == max_lag:
                note += " That is the last lag looked at, so try a longer max_lag."
        elif not (r[:best] < r[best]).any():
            note = "The autocorrelation does not dip before this lag, so it may be a trend."
        return Measure(float(multiple * lags[best]), note)
    return undefined(
        f"No cycle: up to lag {max_lag} the autocorrelation has no peak or trough beyond two "
        "standard errors."
    )


def best_cross_correlation(first: Array, second: Array, max_lag: int) -> tuple[Measure, Measure]:
    """Return the largest cross-correlation of log10(x + 1), and how far `first` trails."""
    both = np.flatnonzero(~np.isnan(first + second))
    if both.size < SHORTEST:
        reason = f"Too short: needs {SHORTEST} censuses of both series, has {both.size}."
        return undefined(reason), undefined(reason)
    for reason in filter(None, (without_fluctuations(x, SHORTEST) for x in (first, second))):
        return (undefined(reason.replace("The series", "One series")),) * 2
    u, z = (np.log10(x[both[0] : both[-1] + 1] + 1) for x in (first, second))
    if any(np.nanmin(x) == np.nanmax(x) for x in (u, z)):
        reason = "One of the series is constant on the scale log10(x + 1)."
        return undefined(reason), undefined(reason)
    u, z = u - np.nanmean(u), z - np.nanmean(z)
    # Nearest lags first, so that a tie goes to the smallest shift.
    reach = min(max_lag, u.size)
    lags = sorted(range(-reach, reach + 1), key=abs)
    r = [_lagged_correlation(u, z, lag)[0] for lag in lags]
    best = int(np.nanargmax(r))
    return Measure(float(r[best])), Measure(float(lags[best]))
