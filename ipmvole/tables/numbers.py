"""This module reads numbers as people type them, with the decimal mark decided from the whole
column.
"""

import math
import re
from collections.abc import Collection
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from ipmvole._types import Array, BoolArray
from ipmvole.tables.cells import Cells
from ipmvole.tables.table import Table
from ipmvole.tables.text import MISSING_MARKS, is_among, per_value

_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'’ ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


class Numbers(NamedTuple):
    values: Array
    """These are NaN where the cell is missing or unreadable."""
    unreadable: BoolArray


def _decimal_mark(table: Table, column: str, texts: dict[str, str]) -> str:
    """Return the mark to assume in values like 1,234, which the column's other values may
    settle."""
    doubtful = {
        cell: found[1] for cell, text in texts.items() if (found := _EITHER.fullmatch(text))
    }
    plain = [
        text for cell, text in texts.items() if cell not in doubtful and _PLAIN.fullmatch(text)
    ]
    shown = {mark for text in plain for mark in ".," if mark in text}
    if len(shown) == 1:
        return shown.pop()
    for cell, mark in doubtful.items():
        if mark == "," or shown or table.delimiter == ";":
            cells = table[column]
            raise cells[cells.text == cell].refusal(
                f"could be {cell.replace(mark, '')} "
                "or a number with three decimals, and no other value in the column settles it. "
                'Set file.decimal to "." or ",", or save the numbers without thousands marks.'
            )
    return "."


def _number(text: str, decimal: str) -> float:
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped[1] != decimal or not _PLAIN.fullmatch(text)):
        text = text.replace(grouped[1], "")
    value = float(text.replace(",", ".")) if _PLAIN.fullmatch(text) else math.nan
    return value if math.isfinite(value) else math.nan


def parse_numbers(
    table: Table,
    column: str,
    *,
    decimal: str | None = None,
    missing: Collection[str] = MISSING_MARKS,
    unit: str = "",
) -> Numbers:
    """Read a column's numbers. `unit` may follow a number, as in "23 g"."""
    cells = table.cells[column]
    texts = {
        cell: normalize("NFKC", cell).lower().removesuffix(unit).rstrip().replace("−", "-")
        for cell in cells.unique()
    }
    mark = decimal or _decimal_mark(table, column, texts)
    if table.delimiter is None and not any("," in text for text in texts.values()):
        # A workbook or DataFrame holds numbers as numbers, whatever the user's habits.
        mark = "."
    values = per_value(cells, lambda cell: _number(texts[cell], mark), float)
    absent = is_among(cells, ["", *missing])
    values[absent] = np.nan
    return Numbers(values, np.isnan(values) & ~absent)


def require_readable(
    cells: Cells, read: BoolArray, unreadable: BoolArray, what: str, remedy: str
) -> None:
    """Stop where more of a column's entries are unreadable than readable."""
    if unreadable.sum() > read.sum():
        raise cells[unreadable].refusal(
            f"is not {what}, nor are most of the column's entries ({unreadable.sum():,} of "
            f"{unreadable.sum() + read.sum():,}). {remedy}"
        )
