"""Find the animals that were brought in and released.

They are marked, but were not caught or born here.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ipmvole._types import BoolArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.records.rows import Identified, Rows
from ipmvole.data_schema.records.session_keys import session_numbers
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.messages import counted


def _during_trapping(rows: Rows, settings: Settings) -> BoolArray:
    """Mark which rows are in a session, or within a few nights, in which their site has a real
    catch.
    """
    trapping, found = ~rows.added, np.zeros(len(rows), bool)
    gap = settings.time.night_gap_days
    for time, reach in (
        (rows.night, gap),
        (np.where(rows.key == "", np.nan, pd.factorize(rows.key)[0]), 0),
    ):
        when = pd.MultiIndex.from_arrays([rows.place, time])[trapping & ~np.isnan(time)].unique()
        for shift in range(-reach, reach + 1):
            found |= pd.MultiIndex.from_arrays([rows.place, time + shift]).isin(when)
    return found


def defer_releases(rows: Rows, settings: Settings, log: Log) -> Rows:
    """Leave out releases between sessions, which would pass for sessions with nothing caught.

    The history of such an animal begins at its next row, which is then marked as its release.
    """
    if not rows.added.any():
        return rows
    between = rows.added & ~_during_trapping(rows, settings)
    if between.all():
        raise rows.id.refusal("is marked as brought in, and so is every row. Check codes.added.")
    if not between.any():
        return rows
    time = np.where(np.isnan(rows.night), session_numbers(rows.key), rows.night)
    order = np.lexsort((~between, time, rows.id.text.codes))
    before, after = order[:-1], order[1:]
    same = (rows.id.text.codes[before] == rows.id.text.codes[after]) & ~rows.untagged[after]
    added = rows.added.copy()
    added[after[same & between[before]]] = True
    log.flag("added", rows.id[between], "row left out; the history begins at the next capture")
    log.note(
        "info",
        "counts",
        f"No traps were set at the release of {counted(between.sum(), 'animal')}. Each is "
        "followed from its first capture, which then stands for its release.",
    )
    return replace(rows, added=added)[~between]


def mark_added(seen: Identified, log: Log) -> tuple[Identified, BoolArray]:
    """Return the rows, with `added` true throughout each animal's step of release and nowhere else.

    The second value says for each row whether its animal was brought in.
    """
    rows = seen.rows
    if not rows.added.any():
        return seen, rows.added
    opening = seen.step == pd.Series(seen.step).groupby(seen.animal).transform("min").to_numpy()
    brought_in = (np.bincount(seen.animal, rows.added & opening) > 0)[seen.animal]
    log.flag("added", rows.id[rows.added & opening], "marked, but not counted as caught")
    log.flag("added_again", rows.id[rows.added & ~opening], "taken as caught")
    log.note(
        "info",
        "counts",
        f"{counted(len(np.unique(seen.animal[brought_in])), 'animal')} had been brought in "
        "(codes.added). Their release is not counted as a catch, but their recaptures are.",
    )
    return replace(seen, rows=replace(rows, added=brought_in & opening)), brought_in
