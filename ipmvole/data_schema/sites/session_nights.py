"""Find how many nights each session had, and on which of them each animal was caught."""

import numpy as np
import pandas as pd

from ipmvole._types import BoolArray, IntArray
from ipmvole.data_schema.records.rows import Identified, Placed

_ROWS_A_NIGHT = 3
"""With fewer rows a night, a night may well have passed without any."""
_SESSION = ["place", "step"]


def _dated(placed: Placed) -> pd.DataFrame:
    """Return the site, step and night of each row that has a date.

    A release is no night of trapping.
    """
    rows = placed.rows
    night = np.where(rows.added, np.nan, rows.night)
    return pd.DataFrame({"place": rows.place, "step": placed.step, "date": night}).dropna()


def count_nights(placed: Placed, trapped: BoolArray) -> IntArray:
    """Count, as `[site, step]`, the nights on which any row was written; 0 if the site was shut.

    An empty night leaves no row, so a session with few rows has at least the usual number.
    """
    found = _dated(placed).groupby(_SESSION)["date"].agg(["nunique", "size"]).reset_index()
    nights, rows = np.zeros((2, *trapped.shape), int)
    where = found["place"].to_numpy(int), found["step"].to_numpy(int)
    nights[where], rows[where] = found["nunique"], found["size"]
    sure = (nights > 0) & (rows >= _ROWS_A_NIGHT * nights)
    usual = np.bincount(nights[sure]).argmax() if sure.any() else 1
    return np.where(rows < _ROWS_A_NIGHT * usual, np.maximum(nights, usual), nights) * trapped


def list_nights(placed: Placed, seen: Identified) -> pd.DataFrame:
    """Make `Study.nights`, from all the rows of the export and those of the analysed animals."""
    calendar = _dated(placed).drop_duplicates()
    calendar["night"] = calendar.groupby(_SESSION)["date"].rank().astype(int) - 1
    caught = _dated(seen)
    caught["id"] = np.asarray(seen.name, object)[caught.index]
    table = caught.merge(calendar, on=[*_SESSION, "date"])
    table["site"] = pd.Categorical.from_codes(
        table["place"].to_numpy(int), pd.Index(seen.rows.site_names, dtype=object)
    )
    table = table[["id", "step", "site", "night"]].drop_duplicates()
    return table.sort_values(["id", "step", "night"], ignore_index=True)
