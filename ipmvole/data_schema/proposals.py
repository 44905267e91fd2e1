"""What `ipmvole init` can tell from an export about its tags, deaths and trait."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.data_schema.records.codes import commonest, decode, is_missing
from ipmvole.data_schema.settings.reading import Codes
from ipmvole.tables.table import Table
from ipmvole.tables.text import code_key, name_key

_TAG = re.compile(
    r"(l|r|left|right|second)?(ear|eartag|tag|pit|pittag|chip|microchip|transponder|ring)"
    r"(l|r|left|right|\d|id|no|number)?"
)
_UNITS = ("mg", "g", "kg", "mm", "cm", "m")
_LEAST_AGED = 10
_DEATH = re.compile(r"\b(mort|mortality|dead|died|killed|euthani[sz]ed)\b", re.IGNORECASE)
_REMARKS = ("note", "remark", "comment")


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


def cells_of(tables: Sequence[Table], column: str) -> pd.Series:
    """A column of every table that has it."""
    return pd.concat([t.cells[own].astype(object) for t in tables if (own := t.find(column))])


def noted_deaths(tables: Sequence[Table], found: Mapping[str, str]) -> tuple[str, list[str]] | None:
    """The column of remarks or states that most often speaks of death, and its values that do."""
    columns = [found[role] for role in ("stage", "sex", "reproductive") if role in found]
    columns += [column for column in tables[0].columns if name_key(column).startswith(_REMARKS)]
    best, most = None, 0
    for column in columns:
        cells = cells_of(tables, column)
        values = [value for value in commonest(cells) if _DEATH.search(value)]
        if (count := int(cells.isin(values).sum())) > most:
            spellings = {code_key(value): value for value in reversed(values)}
            best, most = (column, [value for value in values if value in spellings.values()]), count
    return best


def filler_tags(tags: pd.Series) -> list[str]:
    """Runs of nines, unless the number before shows that the series of tags got that far."""
    distinct = set(tags)
    nines = (tag for tag in distinct if re.fullmatch("9{4,}", tag))
    return sorted(tag for tag in nines if f"{tag[:-1]}8" not in distinct)


def tagging_years(years: pd.Series, tags: pd.Series, codes: Codes) -> list[int]:
    """The years from the first tag to the last, if the records go on well beyond them."""
    year = pd.to_numeric(years, errors="coerce").to_numpy(float)
    tagged = year[~is_missing(tags, codes) & np.isfinite(year)]
    if not tagged.size or ((year < tagged.min()) | (year > tagged.max())).mean() < 0.05:
        return []
    within = np.unique(year[(tagged.min() <= year) & (year <= tagged.max())])
    return [int(one) for one in within]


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
