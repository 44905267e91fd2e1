"""This module draws what the descriptors of one series rest on: correlogram, periodogram and growth
rates.
"""

import math
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from ipmvole._types import Array
from ipmvole.cycles.series import noise, periods
from ipmvole.cycles.series.descriptors import (
    descriptor_rows,
    growth_rates,
    longest_lag,
    timed_series,
)
from ipmvole.cycles.series.values import choose_offset, trimmed, without_fluctuations
from ipmvole.report.figures.sheet import Given, Layout, as_array, sheet, shortened, title
from ipmvole.report.figures.style import PALETTE

_DATA, _MARK = PALETTE[3], PALETTE[2]
_MOST_BARS = 30


def plot_descriptors(
    values: ArrayLike,
    *,
    steps_per_year: float | None = 1.0,
    label: str = "Abundance",
    offset: float | None = None,
    max_lag: int | None = None,
    axes: Given = None,
) -> np.ndarray:
    """Draw a series' correlogram, its periodogram and a histogram of its growth rates.

    The periods that `cycles.describe` reports are marked. The correlogram has the threshold of two
    standard errors that chooses its period, and a band that holds 95% of series without a cycle.
    A panel that cannot be drawn gives the reason. Returns the three axes.

    Args:
        values, steps_per_year, offset, max_lag: as in `cycles.describe`.
        label: what was counted, for the caption.
        axes: three, or an empty figure to fill.
    """
    whole, steps_per_year, _ = timed_series(values, steps_per_year, max_lag)
    rows = {row[0]: row for row in descriptor_rows(whole, steps_per_year, offset, max_lag)}
    series, stride = trimmed(whole)
    added, step = choose_offset(series, offset), stride / (steps_per_year or 1)
    shifted, flat = series + added.value, without_fluctuations(series, periods.SHORTEST)
    _, by_lag, unit, lag_note = rows["autocorrelation_period"]
    _, spectral, _, spectral_note = rows["spectral_period"]
    _, median, growth_unit, growth_note = rows["growth_median"]
    remark = (
        f"{shortened(label, 60)}. In (a), dashes are two standard errors, and the grey band holds "
        "95% of series that are as long and as smooth but have no cycle. Orange marks the periods "
        f"and the median growth. {'' if math.isnan(added.value) else added.note}"
    )
    with sheet(axes, Layout([[1, 1, 1]], height=2.5), remark=remark) as panels:
        correlogram, periodogram, growth = panels
        if flat or math.isnan(added.value):
            _reason(correlogram, flat or added.note)
        else:
            limit = longest_lag(series.size, stride, steps_per_year, max_lag)
            _correlogram(correlogram, shifted, limit, step)
        correlogram.set(xlabel=f"Lag ({unit})", ylabel="Autocorrelation of log abundance")
        if flat:
            _reason(periodogram, spectral_note)
        else:
            _periodogram(periodogram, series, step)
        periodogram.set(xlabel=f"Period ({unit})", ylabel="Share of the power")
        if math.isnan(median):
            _reason(growth, growth_note)
        else:
            _histogram(growth, growth_rates(shifted))
        growth.set(xlabel=f"Growth ({growth_unit})", ylabel="Number of intervals")
        for ax, value in zip(panels, (by_lag, spectral, median), strict=True):
            if not math.isnan(value):
                ax.axvline(value, color=_MARK, linewidth=1, zorder=1.5)
        doubt = ", within noise" * (noise.CAUTION in lag_note)
        title(correlogram, 0, f"Correlogram\n{_period(by_lag, unit)}{doubt}")
        title(periodogram, 1, f"Periodogram\n{_period(spectral, unit)}")
        middle = "" if math.isnan(median) else f"Median {median:z.2f}"
        title(growth, 2, f"Growth rates\n{middle}")
    return as_array(panels)


def _period(value: float, unit: str) -> str:
    if math.isnan(value):
        return "No period"
    number = f"{value:.3g}"
    return f"{number} {unit.removesuffix('s') if number == '1' else unit}"


def _reason(ax: Axes, reason: str) -> None:
    ax.text(0.5, 0.5, fill(reason, 26), ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])


def _correlogram(ax: Axes, series: Array, max_lag: int, step: float) -> None:
    r, threshold = periods.correlogram(series, max_lag)
    low, high = noise.noise_band(series, max_lag)
    lags = step * np.arange(1, max_lag + 1)
    ax.bar(lags, high - low, step, bottom=low, color="0.88", linewidth=0, zorder=0)
    for sign in (1, -1):
        ax.plot(lags, sign * threshold, "--", color="0.4", linewidth=0.8)
    ax.bar(lags, r, 0.55 * step, color=_DATA, linewidth=0, zorder=2)
    ax.axhline(0, color="0.3", linewidth=0.6)
    ax.set_ylim(-1, 1)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _periodogram(ax: Axes, series: Array, step: float) -> None:
    shares = periods.periodogram(series)
    lengths = step * series.size / np.arange(1, shares.size + 1)
    ax.vlines(lengths, 0, shares, color=_DATA, linewidth=1)
    ax.plot(lengths, shares, "o", color=_DATA, markersize=2)
    ax.set(xscale="log", ylim=(0, None))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if series.size < 200 else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(NullLocator())


def _histogram(ax: Axes, rates: Array) -> None:
    # Rates that differ by rounding alone still need a bin of some width.
    reach = max(np.abs(rates).max(), 0.01) * 1.001
    bins = int(np.clip(2 * math.sqrt(rates.size), 5, _MOST_BARS)) | 1
    ax.hist(rates, bins, range=(-reach, reach), color=_DATA, edgecolor="white", linewidth=0.4)
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
