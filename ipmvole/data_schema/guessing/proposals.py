"""Guess an export's placeholders and its trait, for `ipmvole init`."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.data_schema.guessing.sample import is_signed, words_of
from ipmvole.data_schema.records.codes import commonest, decode, is_missing
from ipmvole.data_schema.records.masses import placeholder_sizes
from ipmvole.data_schema.settings.reading import Codes
from ipmvole.tables.table import Table
from ipmvole.tables.text import name_key, per_value

_UNITS = ("mg", "g", "kg", "mm", "cm", "m")
_LEAST_AGED = 10


def cells_of(tables: Sequence[Table], column: str) -> pd.Series:
    """Return a column of every table that has it."""
    return pd.concat([t.cells[own].astype(object) for t in tables if (own := t.find(column))])


def missing_sizes(cells: pd.Series, sizes: Array) -> list[str]:
    """Return the values that mean "not measured": zero, a negative code, or nines far from the
    rest.
    """
    ordinary = np.nanquantile(np.abs(sizes), 0.75)
    repeated = per_value(
        cells, lambda cell: bool(re.fullmatch(r"-?([789])\1\1+([.,]\d+)?", cell)), bool
    )
    coded = (
        ((sizes <= 0) & (not is_signed(sizes)))
        | placeholder_sizes(sizes)
        | (repeated & (np.abs(sizes) > 5 * ordinary))
    )
    return commonest(cells[coded])


def filler_tags(tags: pd.Series) -> list[str]:
    """Find tags that are runs of nines, unless the number before shows that the series of tags got
    that far.
    """
    distinct = set(tags)
    nines = (tag for tag in distinct if re.fullmatch("9{4,}", tag))
    return sorted(tag for tag in nines if f"{tag[:-1]}8" not in distinct)


def tagging_years(years: pd.Series, tags: pd.Series, codes: Codes) -> list[int]:
    """Return the years from the first tag to the last, if the records go on well beyond them."""
    year = pd.to_numeric(years, errors="coerce").to_numpy(float)
    tagged = year[~is_missing(tags, codes) & np.isfinite(year)]
    if not tagged.size or ((year < tagged.min()) | (year > tagged.max())).mean() < 0.05:
        return []
    within = np.unique(year[(tagged.min() <= year) & (year <= tagged.max())])
    return [int(one) for one in within]


def trait_of(column: str) -> tuple[str, str | None]:
    """Return the name and the unit, if any, that a column's name spells."""
    words, key = words_of(column), name_key(column)
    name = "length" if "length" in key or "svl" in words else "size" if "size" in key else "mass"
    if key.startswith("log"):
        return f"log {name}", ""
    return name, next((word for word in reversed(words) if word in _UNITS), None)


def length_columns(table: Table) -> list[str]:
    return [column for column in table.columns if trait_of(column)[0] == "length"]


def parting_size(sizes: Array, stages: pd.Series, codes: Codes) -> tuple[float, float] | None:
    """Return the round size that best parts the recorded stages, and the share that it
    gets right."""
    adult = decode(stages, codes, "adult", "juvenile")[0]
    known = np.isfinite(sizes + adult)
    adults, juveniles = (np.sort(sizes[known & (adult == value)]) for value in (1, 0))
    if min(len(adults), len(juveniles)) < _LEAST_AGED:
        return None
    cuts = np.unique([float(f"{size:.2g}") for size in np.unique(sizes[known])])
    wrong = np.searchsorted(adults, cuts) + len(juveniles) - np.searchsorted(juveniles, cuts)
    return float(cuts[wrong.argmin()]), float(1 - wrong.min() / known.sum())
