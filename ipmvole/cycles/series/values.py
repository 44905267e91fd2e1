"""The descriptors share these checks of a series, and a value that can say why it is missing."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ipmvole._types import Array
from ipmvole.arguments import real_number
from ipmvole.cycles.series.indexed import on_grid, timing
from ipmvole.errors import InputError

COLLAPSE_LENGTH = 20
COLLAPSE_DENSITY = 0.001
NEARLY_CONSTANT = 0.01
"""Below this coefficient of variation, a series has no fluctuations to time."""


class Measure(NamedTuple):
    """A measure is a descriptor's value with any caveat, or NaN with the reason why it has none."""

    value: float
    note: str = ""


def undefined(reason: str) -> Measure:
    return Measure(math.nan, reason)


def as_series(values: ArrayLike) -> Array:
    """Return abundances at equal steps, placed by a Series' index of times if there is one."""
    series, when = as_numbers(values), timing([values])
    return on_grid([series], when)[0] if when else series


def as_numbers(values: ArrayLike) -> Array:
    """Return abundances as floats in the order given, with NaN where there was no census."""
    try:
        cells: np.ndarray = np.ma.filled(np.ma.asarray(values, dtype=object), np.nan)
        series = np.where(pd.isna(cells), np.nan, cells).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The series holds something that is not a number ({error}). "
            "Give one abundance a step, with NaN where there was no census."
        ) from error
    if series.ndim != 1:
        raise InputError(f"The series has shape {series.shape}. Give one column of abundances.")
    bad = np.flatnonzero((series < 0) | np.isinf(series))
    if bad.size:
        raise InputError(
            f"Value {bad[0] + 1} of the series is {series[bad[0]]:g}. Give abundances, not their "
            "logarithms, with NaN where there was no census."
        )
    return series


def observed(series: Array) -> Array:
    return series[~np.isnan(series)]


def trimmed(series: Array) -> tuple[Array, int]:
    """Return the series from its first census to its last, and the steps between its entries.

    A series counted only every k-th step comes back without the steps between, whose regular
    gaps would pass for a cycle.
    """
    seen = np.flatnonzero(~np.isnan(series))
    if seen.size < 2:
        return series[seen], 1
    stride = int(np.gcd.reduce(np.diff(seen)))
    return series[seen[0] : seen[-1] + 1 : stride], stride


def too_short(series: Array, needed: int) -> str:
    count = observed(series).size
    return f"Too short: needs {needed} censuses, has {count}." if count < needed else ""


def collapse(series: Array) -> Measure:
    """Return 1 if the last 20 censuses are all below 0.001, and otherwise 0."""
    last = observed(series)[-COLLAPSE_LENGTH:]
    if (last >= COLLAPSE_DENSITY).any():
        return Measure(0.0)
    reason = too_short(series, COLLAPSE_LENGTH)
    return undefined(reason) if reason else Measure(1.0)


def without_fluctuations(series: Array, needed: int) -> str:
    """Return why the timing of this series' fluctuations means nothing, or "" if it does."""
    if reason := too_short(series, needed):
        return reason
    values = observed(series)
    if values.min() == values.max():
        return "The series is constant."
    if collapse(series).value == 1:
        return (
            f"The series has collapsed: its last {COLLAPSE_LENGTH} values are below "
            f"{COLLAPSE_DENSITY}."
        )
    scaled = values / values.max()
    if scaled.std() < NEARLY_CONSTANT * scaled.mean():
        return f"The series is nearly constant: it varies by less than {NEARLY_CONSTANT:.0%}."
    return ""


def choose_offset(series: Array, offset: float | None) -> Measure:
    """Choose what to add before taking logarithms. By default, counts with zeros get 1."""
    if offset is not None:
        real_number("offset", offset, least=0)
    values = observed(series)
    zeros = int((values == 0).sum())
    if offset:
        return Measure(offset, f"{offset:g} was added before taking logarithms.")
    if not zeros:
        return Measure(0.0)
    found = f"{zeros} of {values.size} values are zero"
    if offset is None and (values == np.round(values)).all():
        return Measure(1.0, f"{found}, so 1 was added before taking logarithms.")
    return undefined(
        f"{found} and have no logarithm. Give an offset, such as the density of one animal."
    )
