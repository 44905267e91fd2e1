"""Find the autocorrelations that a series without a cycle can have by chance.

Two standard errors hold for one lag of independent censuses. A period is the best of several lags,
and censuses resemble their neighbours, so chance passes that threshold far more than 1 time in 20.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ipmvole._types import Array, IntArray
from ipmvole.cycles.series.periods import correlogram
from ipmvole.cycles.series.values import observed

CAUTION = (
    "This period is within noise: a series as long and as smooth, but with no cycle, can have "
    "such autocorrelations by chance."
)
_SERIES, _LEVEL, _SEED = 1000, 0.95, 0
_VALUES_IN_MEMORY = 200_000
_SMOOTHEST = 0.99


class _Process(NamedTuple):
    """The autocorrelation of this noise at lag k is `share` times `persistence` to the power k.

    The rest of its variance is counting error.
    """

    persistence: float
    share: float


def noise_band(series: Array, max_lag: int) -> Array:
    """Return limits `[low or high, lag]` that hold, at all lags at once, in 95% of noise series.

    The noise is first-order autoregressive on the log scale, plus counting error. It has the
    series' length, its gaps and its correlation between near censuses, unless that is negative.
    """
    r, _ = correlogram(series, max_lag)
    lags = np.flatnonzero(~np.isnan(r)) + 1
    if not lags.size:
        return np.full((2, max_lag), np.nan)
    process = _process(lags[:2], r[lags[:2] - 1], observed(series).size)
    band = np.full((2, max_lag), np.nan)
    band[:, lags - 1] = _band(np.isfinite(series).tobytes(), tuple(lags.tolist()), process)
    return band


def _process(lags: IntArray, r: Array, censuses: int) -> _Process:
    """Return the noise with these autocorrelations at the two nearest lags, or at least at the
    first.
    """
    # Sample autocorrelations are too low by about (1 + 4 r)/n.
    r = (r + (1 + 4 * r[0]) / censuses).clip(min=0)
    if r[0] == 0:
        return _Process(0.0, 1.0)
    decay = (r[1] / r[0]) ** (1 / (lags[1] - lags[0])) if lags.size > 1 else 0
    persistence = min(max(r[0] ** (1 / lags[0]), decay), _SMOOTHEST)
    return _Process(round(persistence, 2), round(min(r[0] / persistence ** lags[0], 1), 2))


def within_noise(series: Array, max_lag: int, period: float) -> bool:
    """Return whether the peak at this period and the trough at half of it stay in the band."""
    (r, _), (low, high) = correlogram(series, max_lag), noise_band(series, max_lag)
    lags = np.arange(1, max_lag + 1)
    peak, trough = lags == period, np.abs(lags - period / 2) < 1
    return not ((peak & (r > high)) | (trough & (r < low))).any()


@lru_cache(maxsize=256)
def _band(censused: bytes, lags: tuple[int, ...], process: _Process) -> Array:
    """Simulate the band. It is cached, since the runs of a simulation have the same censuses."""
    seen, random = np.frombuffer(censused, dtype=bool), np.random.default_rng(_SEED)
    batches = np.array_split(range(_SERIES), math.ceil(_SERIES * seen.size / _VALUES_IN_MEMORY))
    noise = (_noise(random, batch.size, seen.size, process) for batch in batches if batch.size)
    r = np.vstack([correlations(np.where(seen, each, np.nan), lags) for each in noise])
    # Each side is scaled apart, because correlations near 1 are skewed.
    low, middle, high = np.percentile(r, [5, 50, 95], axis=0)
    furthest = np.maximum((r - middle) / (high - middle), (r - middle) / (low - middle)).max(axis=1)
    return middle + np.quantile(furthest, _LEVEL) * (np.array([low, high]) - middle)


def _noise(random: np.random.Generator, number: int, length: int, process: _Process) -> Array:
    """Simulate `[series, step]` of x[t] = persistence x[t - 1] + a Normal draw, plus counting
    error.
    """
    (persistence, share), (x, error) = process, random.standard_normal((2, number, length))
    x[:, 1:] *= math.sqrt(1 - persistence**2)
    for shift in 2 ** np.arange(length.bit_length()):
        x[:, shift:] += persistence**shift * x[:, :-shift]
    return math.sqrt(share) * x + math.sqrt(1 - share) * error


def correlations(logs: Array, lags: tuple[int, ...]) -> Array:
    """Return the `correlogram` as `[series, lag]`, for logarithms `[series, step]` with the same
    gaps.
    """
    length, seen = logs.shape[1], np.isfinite(logs[0])

    def lagged_sums(values: Array) -> Array:
        power = np.abs(np.fft.rfft(values, 2 * length)) ** 2
        return np.fft.irfft(power)[..., [0, *lags]]

    centred = np.nan_to_num(logs - np.nanmean(logs, axis=1, keepdims=True))
    means = lagged_sums(centred) / lagged_sums(seen.astype(float))
    return (means[:, 1:] / means[:, :1] * (1 - np.array(lags) / length)).clip(-1, 1)
