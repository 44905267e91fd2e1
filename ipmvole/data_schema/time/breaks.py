"""Find the part of the year that was trapped, and on which a study's rates therefore rest."""

import numpy as np
import pandas as pd

from ipmvole._types import BoolArray

MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
WHOLE_YEAR = tuple(range(1, 13))
_SELDOM = 0.2
_BREAK_STEPS = 3


def covered_months(dates: pd.Series, trapped: BoolArray) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the months (1 to 12) that are trapped, and those that animals are followed across
    untrapped.

    A month between two trapped steps in a row is trapped, so that yearly surveys cover the year.
    """
    if dates.isna().any():
        return WHOLE_YEAR, ()
    steps = np.flatnonzero(trapped)
    month = (dates.dt.year * 12 + dates.dt.month - 1).to_numpy()[steps]
    spanned = np.arange(month.min(), month.max() + 1)
    before = np.searchsorted(np.sort(month), spanned, side="right") - 1
    gap = np.where(np.isin(spanned, month), 0, np.diff(steps, append=steps[-1])[before])
    years = pd.DataFrame({"trapped": gap <= 1, "gap": gap}).groupby(spanned % 12 + 1)
    # One missed session is no break, unless it is missed year after year.
    skipped = (years["trapped"].mean() <= _SELDOM) & (
        (years.size() >= 2) | (years["gap"].min() >= _BREAK_STEPS)
    )
    return tuple(map(int, skipped.index[~skipped])), tuple(map(int, skipped.index[skipped]))


def in_words(months: tuple[int, ...]) -> str:
    """Name some but not all months as runs, across the new year: "June, September to April"."""
    runs = []
    for first in (month for month in months if (month - 2) % 12 + 1 not in months):
        last = first
        while last % 12 + 1 in months:
            last = last % 12 + 1
        runs.append(MONTHS[first - 1] + (f" to {MONTHS[last - 1]}" if last != first else ""))
    return ", ".join(runs)
