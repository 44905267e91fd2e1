"""Describe an abundance series, observed or simulated, in a tidy table."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ipmvole._types import Array
from ipmvole.arguments import is_number, whole_number
from ipmvole.cycles.series import noise, periods
from ipmvole.cycles.series.indexed import on_grid, timing
from ipmvole.cycles.series.values import (
    Measure,
    as_numbers,
    as_series,
    choose_offset,
    collapse,
    observed,
    too_short,
    trimmed,
    undefined,
    without_fluctuations,
)
from ipmvole.errors import InputError
from ipmvole.tables.steps import YEAR_DAYS

COLUMNS = ["descriptor", "value", "unit", "note"]
Row = tuple[str, float, str, str]

LABELS = {
    "censuses": "Censuses",
    "gaps": "Steps without a census",
    "mean": "Mean abundance",
    "spectral_period": "Spectral period",
    "autocorrelation_period": "Autocorrelation period",
    "s_index": "s-index",
    "s_index_plus_1": "s-index of x + 1",
    "amplitude": "Amplitude",
    "peak_symmetry": "Peak symmetry",
    "growth_mean": "Growth, mean",
    "growth_sd": "Growth, SD",
    "growth_5th": "Growth, 5th percentile",
    "growth_median": "Growth, median",
    "growth_95th": "Growth, 95th percentile",
    "collapse": "Collapse",
    "synchrony": "Synchrony",
    "synchrony_lag": "Lag of synchrony",
}
"""Readers see each descriptor under this label."""


def s_index(series: Array) -> Measure:
    """Return the sample standard deviation of log10 abundance."""
    if reason := too_short(series, 2):
        return undefined(reason)
    logs = np.log10(observed(series))
    return Measure(float((logs - logs[0]).std(ddof=1)))


def amplitude(series: Array) -> Measure:
    """Return the largest census over the smallest that is not zero."""
    if reason := too_short(series, 2):
        return undefined(reason)
    values = observed(series)
    positive = values[values > 0]
    if not positive.size:
        return undefined("Every census is zero.")
    ratio = float(positive.max()) / float(positive.min())
    if math.isinf(ratio):
        return undefined("The smallest census is too near zero to divide by.")
    note = "The minimum is that of the censuses above zero, so this understates the range."
    return Measure(ratio, note if positive.size < values.size else "")


def peak_symmetry(series: Array) -> Measure:
    """Return the mean rise into a peak minus the fall after it, in log10.

    Steep crashes make it negative.
    """
    if reason := without_fluctuations(series, 3):
        return undefined(reason)
    y = np.log10(series)
    rise, fall = y[1:-1] - y[:-2], y[1:-1] - y[2:]
    peaks = (rise > 0) & (fall >= 0)
    if not peaks.any():
        return undefined("No peak has a census on both sides.")
    note = "Rests on a single peak." if peaks.sum() == 1 else ""
    return Measure(float((rise - fall)[peaks].mean()), note)


def growth_rates(series: Array) -> Array:
    """Return ln(N[t+1]/N[t]) wherever two consecutive steps have a census."""
    return observed(np.diff(np.log(series)))


def _growth_distribution(series: Array) -> dict[str, Measure]:
    names = ["growth_mean", "growth_sd", "growth_5th", "growth_median", "growth_95th"]
    rates = growth_rates(series)
    if rates.size < 2:
        reason = f"Too short: needs 2 pairs of consecutive censuses, has {rates.size}."
        return dict.fromkeys(names, undefined(reason))
    values = [rates.mean(), rates.std(ddof=1), *np.percentile(rates, [5, 50, 95])]
    intervals = observed(series).size - 1
    note = f"Covers only the {rates.size} of {intervals} intervals that last one step."
    note = note if rates.size < intervals else ""
    return {name: Measure(float(value), note) for name, value in zip(names, values, strict=True)}


def check_time(steps_per_year: float | None, max_lag: int | None) -> None:
    if steps_per_year is not None and not (is_number(steps_per_year) and steps_per_year > 0):
        raise InputError(
            f"steps_per_year is {steps_per_year!r}. Give 1 for yearly censuses, 12 for monthly "
            "ones, or None if the length of a step is unknown."
        )
    if max_lag is not None:
        whole_number("max_lag", max_lag, least=2)


def _step_name(steps_per_year: float | None, stride: int) -> str:
    if steps_per_year is None:
        return "step" if stride == 1 else f"{stride} steps"
    years = stride / steps_per_year
    names = {1.0: "year", round(1 / 12, 9): "month"}
    length = f"{years:.3g} years" if years > 1 else f"{YEAR_DAYS * years:.3g} days"
    return names.get(round(years, 9), length)


def _row(name: str, measure: Measure, unit: str, *caveats: str, scale: float = 1.0) -> Row:
    notes = [measure.note] if math.isnan(measure.value) else [measure.note, *caveats]
    return name, measure.value * scale, unit, " ".join(filter(None, notes))


def _disagreement(spectral: Measure, by_lag: Measure) -> str:
    if by_lag.note.startswith("No cycle"):
        return "The autocorrelation shows no cycle."
    apart = abs(spectral.value - by_lag.value) > max(1, 0.25 * by_lag.value)
    return "The two periods disagree, so neither describes a regular cycle." if apart else ""


def longest_lag(length: int, stride: int, steps_per_year: float | None, max_lag: int | None) -> int:
    """Return the last lag at which a period is sought, in a series cut down to every `stride`-th
    step.
    """
    per_year = None if steps_per_year is None else steps_per_year / stride
    return periods.lag_limit(length, per_year, max_lag and max(2, max_lag // stride))


def descriptor_rows(
    values: Array,
    steps_per_year: float | None = 1.0,
    offset: float | None = None,
    max_lag: int | None = None,
) -> list[Row]:
    """Return the rows of `describe`, for callers that stack many series in one table."""
    series, stride = trimmed(values)
    per_year = None if steps_per_year is None else steps_per_year / stride
    time_unit, step = ("steps", stride) if per_year is None else ("years", 1 / per_year)
    yearly = periods.is_yearly(per_year)
    count = observed(series).size
    gaps = series.size - count
    gapped = "Steps without a census are left out, not filled in." if gaps else ""
    spaced = f"Censuses fall only every {stride} steps, which count as one." if stride > 1 else ""
    added = choose_offset(series, offset)
    shifted = series + added.value

    def logged(name: str, measure: Measure, unit: str, *notes: str, scale: float = 1.0) -> Row:
        measure = added if math.isnan(added.value) else measure
        return _row(name, measure, unit, added.note, *notes, scale=scale)

    # Judged before the offset, which would hide a collapse.
    flat = without_fluctuations(series, 3) if count >= 3 else ""
    limit = longest_lag(series.size, stride, steps_per_year, max_lag)
    by_lag = periods.autocorrelation_period(shifted, limit, yearly=yearly)
    by_lag, symmetry = (undefined(flat),) * 2 if flat else (by_lag, peak_symmetry(shifted))
    timed = not math.isnan(by_lag.value)
    chance = noise.CAUTION if timed and noise.within_noise(shifted, limit, by_lag.value) else ""
    noisy = "" if yearly else "Every local maximum counts as a peak, however small."
    mean = Measure(float(observed(series).mean())) if count else undefined("There is no census.")
    spectral = periods.spectral_period(series)
    doubt = _disagreement(spectral, by_lag)
    growth_unit = f"ln ratio per {_step_name(steps_per_year, stride)}"
    return [
        _row("censuses", Measure(float(count)), "count"),
        _row("gaps", Measure(float(gaps)), "count", spaced),
        _row("mean", mean, "as the series"),
        _row("spectral_period", spectral, time_unit, doubt, gapped, scale=step),
        logged("autocorrelation_period", by_lag, time_unit, chance, doubt, gapped, scale=step),
        logged("s_index", s_index(shifted), "SD of log10"),
        _row("amplitude", amplitude(series), "maximum/minimum"),
        logged("peak_symmetry", symmetry, "log10 rise minus fall", noisy),
        *(logged(name, m, growth_unit) for name, m in _growth_distribution(shifted).items()),
        _row("collapse", collapse(series), "1 yes, 0 no"),
    ]


def synchrony_rows(first: Array, second: Array, max_lag: int = periods.SYNCHRONY_LAG) -> list[Row]:
    correlation, lag = periods.best_cross_correlation(first, second, max_lag)
    return [_row("synchrony", correlation, "correlation"), _row("synchrony_lag", lag, "steps")]


def summarise(descriptors: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Return each descriptor over the runs that have a value for it."""
    keys = [*by, "descriptor", "unit"]
    values = descriptors.groupby(keys, sort=False)["value"]
    columns = {
        "median": values.median(),
        "low": values.quantile(0.05),
        "high": values.quantile(0.95),
        "mean": values.mean(),
        "runs": values.count(),
    }
    return pd.DataFrame(columns).reset_index()


def timed_series(
    values: ArrayLike, steps_per_year: float | None, max_lag: int | None
) -> tuple[Array, float | None, str]:
    """Return the series at equal steps, how many make a year, and what its index had to do with
    that.
    """
    check_time(steps_per_year, max_lag)
    series, source = as_numbers(values), ""
    if when := timing([values], yearly=steps_per_year == 1):
        if (when.steps[0] != np.arange(series.size)).any():
            source = "Censuses were placed by the times in the index."
        series = on_grid([series], when)[0]
        if when.per_year and steps_per_year and abs(math.log(when.per_year / steps_per_year)) > 0.2:
            if steps_per_year != 1:
                raise InputError(
                    f"steps_per_year is {steps_per_year:g}, but the series' index makes it "
                    f"{when.per_year:.3g}. Leave it out, or pass series.to_numpy()."
                )
            steps_per_year = when.per_year
            source = f"The times in the index make {steps_per_year:.3g} steps a year."
    return series, steps_per_year, source


def describe(
    values: ArrayLike,
    *,
    steps_per_year: float | None = 1.0,
    offset: float | None = None,
    max_lag: int | None = None,
) -> pd.DataFrame:
    """Describe the period, amplitude, symmetry, growth and collapse of one abundance series.

    Args:
        values: a count or density for every step, in order, with NaN where there was no census.
            A Series with an index of years, dates or sessions is placed by that index: one
            named session, step, census or occasion, or holding dates or numbers from 1700 to 2200.
            Pass `series.to_numpy()` to take each value as one step.
        steps_per_year: 1 for yearly censuses, 12 for monthly ones. Periods are in years; with
            None, for steps of unknown length, they are in steps. An index of dates overrides 1.
        offset: added before taking logarithms. By default 1 for counts with zeros, else 0.
        max_lag: the longest lag of the autocorrelation, in steps. By default five years' worth,
            or six if steps are shorter than a year. Lags beyond half the series are never used.

    Returns:
        A row for each `descriptor`, with its `value`, `unit` and `note`. Where the value is NaN the
        note gives the reason; beside a value it is a caveat, or empty.

    Note:
        The autocorrelation period is the lag, from 2 up, at which the log of the series is most
        autocorrelated, if that exceeds two standard errors, 2/√n. Failing that it is twice the most
        negative lag beyond them, and failing that there is no cycle. Censuses less than a year
        apart are alike with or without a cycle, so there the autocorrelation must turn negative
        before its peak counts.

        The period is called within noise unless its peak, or the trough at half of it, leaves a
        band that holds 95% of 1,000 simulated series at all lags at once. Those are first-order
        autoregressive plus counting error, with the series' length, gaps and correlation between
        near censuses.

        Periods need 8 censuses, a coefficient of variation of 1%, and no collapse. Sums run over
        the censuses that exist, and growth never spans a gap.
    """
    series, steps_per_year, source = timed_series(values, steps_per_year, max_lag)
    rows = descriptor_rows(series, steps_per_year, offset, max_lag)
    rows[0] = (*rows[0][:3], source)
    return pd.DataFrame(rows, columns=COLUMNS)


def synchrony(
    first: ArrayLike, second: ArrayLike, *, max_lag: int = periods.SYNCHRONY_LAG
) -> pd.DataFrame:
    """Return the largest cross-correlation of log10(x + 1) between two series, and its lag.

    Two Series with an index of years, dates or sessions are matched by it; other series must share
    their steps. A positive lag means that `first` trails `second`. The table has the columns of
    `describe`.

    Args:
        first, second: abundances, as in `describe`.
        max_lag: the most steps by which either may trail.
    """
    one, other = as_numbers(first), as_numbers(second)
    if when := timing([first, second]):
        one, other = on_grid([one, other], when)
    if one.size != other.size:
        raise InputError(
            f"The series have {one.size} and {other.size} steps. Give both for the same steps, "
            "with NaN where one has no census."
        )
    rows = synchrony_rows(one, other, whole_number("max_lag", max_lag, least=0))
    return pd.DataFrame(rows, columns=COLUMNS)


def autocorrelation(
    values: ArrayLike, *, max_lag: int = 10, offset: float | None = None
) -> pd.DataFrame:
    """Tabulate the `autocorrelation` of log abundance by `lag` (steps), with a `threshold` of two
    SEs.

    `values` and `offset` are as in `describe`. Lags stop at half the series.
    """
    series, stride = trimmed(as_series(values))
    added = choose_offset(series, offset)
    reason = without_fluctuations(series, periods.SHORTEST)
    if reason or math.isnan(added.value):
        raise InputError(f"The series has no autocorrelation to show. {reason or added.note}")
    lags = max(1, whole_number("max_lag", max_lag, least=1) // stride)
    r, threshold = periods.correlogram(series + added.value, min(lags, series.size // 2))
    return pd.DataFrame(
        {"lag": stride * np.arange(1, r.size + 1), "autocorrelation": r, "threshold": threshold}
    )
