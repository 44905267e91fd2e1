"""Tidy and compare the text of cells."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ipmvole._types import BoolArray

Texts: TypeAlias = pd.Series | pd.Categorical | np.ndarray

MISSING_MARKS = (
    *("NA", "N/A", "n.a.", "NaN", "NaT", "<NA>", "null", "none", "nd", "n.d.", "missing"),
    *("unknown", "-", "--", "–", "—", ".", "?", "#N/A", "#VALUE!", "#REF!", "\\N"),
)
YES = ("1", "y", "yes", "true", "t", "ja", "oui", "si", "sí", "wahr", "vrai")
NO = ("0", "n", "no", "false", "f", "nein", "nee", "non", "falsch", "faux")

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad"))
_WHOLE = re.compile(r"(-?\d+)[.,]0+")
# Above this, a float no longer holds every digit of a whole number.
_EXACT_FLOAT = 1e15


def tidy(cell: str) -> str:
    """Return a cell without padding, invisible characters or the ="0100" that keeps zeros
    in Excel."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).replace("\xa0", " ")
    cell = cell.strip()
    return cell[2:-1].strip() if cell[:2] == '="' and cell[-1] == '"' else cell


def as_text(value: Any) -> str:
    """Return a typed value from a workbook or DataFrame, as it would stand in a text file."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        if np.isnan(value):
            return ""
        if abs(float(value)) >= _EXACT_FLOAT:
            return f"{value:.2E}"
        return str(int(value)) if value == int(value) else str(value)
    if isinstance(value, datetime.datetime) and value.time() != datetime.time():
        return value.replace(tzinfo=None).isoformat(" ", "seconds")
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value)


def name_key(name: str) -> str:
    """Return what two spellings of one column name share: its letters and digits, in lower case."""
    return "".join(filter(str.isalnum, tidy(name).casefold())) or name.strip()


def code_key(code: str) -> str:
    """Return what two spellings of one code share. `1.0` is `1`, but `01` is not."""
    key = " ".join(tidy(code).casefold().split())
    whole = _WHOLE.fullmatch(key)
    return whole[1] if whole else key


def per_value(cells: Texts, convert: Callable[[str], Any], dtype: Any = object) -> np.ndarray:
    """Apply `convert` to every cell, working it out once for each distinct value."""
    codes, values = pd.Series(cells, dtype=cells.dtype, copy=False).factorize()
    return np.array([convert(value) for value in np.asarray(values, object)], dtype=dtype)[codes]


def is_among(cells: Texts, codes: Iterable[str]) -> BoolArray:
    keys = {code_key(code) for code in codes}
    return per_value(cells, lambda cell: code_key(cell) in keys, bool)
