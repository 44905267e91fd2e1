"""What `ipmvole init` can tell from an export's names and values about its tags and its trait."""

import re

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.data_schema.records.codes import decode, is_missing
from ipmvole.data_schema.settings.reading import Codes
from ipmvole.tables.table import Table
from ipmvole.tables.text import name_key

_TAG = re.compile(
    r"(l|r|left|right|second)?(ear|eartag|tag|pit|pittag|chip|microchip|transponder|ring)"
    r"(l|r|left|right|\d|id|no|number)?"
)
_UNITS = ("mg", "g", "kg", "mm", "cm", "m")
_LEAST_AGED = 10


def _words(column: str) -> list[str]:
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column).casefold())


def other_tag_columns(table: Table, used: set[str]) -> list[str]:
    """Columns that are named like a tag and hold many values, unlike an ear's length."""
    found = []
    for column in table.columns:
        if column not in used and _TAG.fullmatch(name_key(column)):
            cells = table.cells[column]
            written = cells[~is_missing(cells, Codes()) & (cells != "0")]
            decimals = written.astype(str).str.fullmatch(r"\d+[.,]\d+").any()
            if name_key(column) != "ear" and not decimals and written.nunique() > len(written) / 30:
                found.append(column)
    return found


def trait_of(column: str) -> tuple[str, str | None]:
    """The name and the unit, if any, that a column's name spells."""
    words, key = _words(column), name_key(column)
    name = "length" if "length" in key or "svl" in words else "size" if "size" in key else "mass"
    if key.startswith("log"):
        return f"log {name}", ""
    return name, next((word for word in reversed(words) if word in _UNITS), None)


def length_columns(table: Table) -> list[str]:
    return [column for column in table.columns if trait_of(column)[0] == "length"]


def parting_size(sizes: Array, stages: pd.Series, codes: Codes) -> tuple[float, float] | None:
    """The round size that best parts the recorded stages, and the share that it gets right."""
    adult = decode(stages, codes, "adult", "juvenile")[0]
    known = np.isfinite(sizes + adult)
    adults, juveniles = (np.sort(sizes[known & (adult == value)]) for value in (1, 0))
    if min(len(adults), len(juveniles)) < _LEAST_AGED:
        return None
    cuts = np.unique([float(f"{size:.2g}") for size in np.unique(sizes[known])])
    wrong = np.searchsorted(adults, cuts) + len(juveniles) - np.searchsorted(juveniles, cuts)
    return float(cuts[wrong.argmin()]), float(1 - wrong.min() / known.sum())
