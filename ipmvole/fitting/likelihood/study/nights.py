"""This module finds what the nights of a session show of each capture, and whether the study
recorded them.
"""

import numpy as np
import pandas as pd

from ipmvole._types import IntArray
from ipmvole.data_schema import Study

LEAST_REPEATS = 20
"""The nights are taken one by one only if so many captures were on a second night of a session."""
_SURE_REPEATS = 10
"""Successive sessions that should have so many of those, and have none, did not record them."""


def count_nights(study: Study, captures: pd.DataFrame, nights: IntArray) -> IntArray:
    """Return `Histories.night_counts` for these captures, from the nights `[site, step]`.

    Only the nights at an animal's home site count, and those of a removed animal end with it.
    """
    counts = np.full((len(captures), 4), -1)
    if study.nights.empty:
        return counts
    home, step = study.site_numbers(captures, "home"), captures["step"].to_numpy()
    keys = pd.DataFrame({"id": captures["id"].to_numpy(object), "step": step, "place": home})
    rows = study.nights.assign(place=study.site_numbers(study.nights))
    rows = rows.merge(keys.assign(capture=range(len(keys))), on=list(keys))
    rows = rows.sort_values(["capture", "night"])
    by_capture = rows.assign(again=rows.groupby("capture")["night"].diff() == 1).groupby("capture")
    found = by_capture.agg(caught=("night", "size"), again=("again", "sum"), last=("night", "max"))
    index, (caught, again, last) = found.index.to_numpy(int), found.to_numpy(int).T
    trapped = nights[home, step][index]
    at_risk = np.where(captures["removed"].to_numpy(bool)[index], last + 1, trapped)
    missed_after = caught - again - (last == at_risk - 1)
    counts[index] = np.column_stack(
        [at_risk - caught - missed_after, caught - again, missed_after, again]
    )

    # A study may have changed its practice, and in some sessions noted only first captures.
    slot, several = (home * nights.shape[1] + step)[index], trapped > 1
    usual = (caught > 1).sum() / max(several.sum(), 1)
    expected, repeats = usual * np.bincount(slot, several), np.bincount(slot, caught > 1)
    run = np.cumsum(repeats > 0)
    unrecorded = (repeats == 0) & (np.bincount(run, expected * (repeats == 0)) >= _SURE_REPEATS)[
        run
    ]
    counts[index[unrecorded[slot]]] = -1
    return counts


def repeated(night_counts: IntArray) -> int:
    """Return the number of captures in which the animal was caught on more than one night."""
    return int((night_counts[:, 1] + night_counts[:, 3] > 1).sum())
