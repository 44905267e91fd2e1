"""Hold an export whose columns have no meaning yet, and the guesses at what they mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.data_schema.records.codes import is_missing
from ipmvole.data_schema.records.columns import likely_names
from ipmvole.data_schema.settings.reading import Codes
from ipmvole.errors import InputError
from ipmvole.tables.numbers import parse_numbers
from ipmvole.tables.table import Table
from ipmvole.tables.text import code_key, name_key

_HINTS = {
    "id": "id tag tags eartag pit chip microchip transponder toe toes ring band mark ear animal",
    "date": "date datum fecha",
    "time": "time hour clock",
    "year": "year yr",
    "month": "month mo",
    "day": "day dy",
    "mass": "mass weight wt wgt length svl",
    "sex": "sex gender",
    "reproductive": "scr scrotal testes testis repro reprod reproductive breeding preg pregnant "
    "pregnancy lact lactating lactation nipple nipples vagina",
    "stage": "stage age",
    "species": "species taxon",
    "site": "site grid plot",
    "fate": "fate mortality mort death dead died",
}
"""These are words that hint at a column's meaning when they are only a part of its name."""
_MOST_CODES = 60


@dataclass(frozen=True)
class Guess:
    """This is the column or columns proposed for a setting.

    Attributes:
        evidence: whole sentences on what the values show.
        sure: false if the user must check it.
        codes: the settings under [codes] that go with it.
    """

    columns: tuple[str, ...]
    evidence: str = ""
    sure: bool = True
    codes: tuple[tuple[str, tuple[str, ...]], ...] = ()


def words_of(column: str) -> list[str]:
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column).casefold())


def is_signed(numbers: Array) -> bool:
    """Say whether too many different values are below zero for them to be codes for missing."""
    return len(np.unique(numbers[numbers < 0])) >= 5


def is_usual_name(column: str, role: str) -> bool:
    return name_key(column) in likely_names(role)


class Sample:
    """This holds the rows of all the tables that have the first one's columns, with each column's
    values.
    """

    def __init__(self, tables: Sequence[Table]) -> None:
        alike = [table.cells for table in tables if table.columns == tables[0].columns]
        self.table = tables[0]
        if len(alike) > 1:
            cells = pd.concat([part.astype(object) for part in alike], ignore_index=True)
            self.table = replace(tables[0], cells=cells.astype("category"))
        self.filled, self.kinds = cache(self._filled), cache(self._kinds)
        self.numbers = cache(self._numbers)
        self.sizes, self.distinct = cache(self._sizes), cache(self._distinct)
        self.columns = [column for column in self.table.columns if self.filled(column).any()]
        """These are the columns that are not empty."""

    def __getitem__(self, column: str) -> pd.Series:
        return self.table.cells[column]

    def __len__(self) -> int:
        return len(self.table.cells)

    def _filled(self, column: str) -> BoolArray:
        return ~is_missing(self[column], Codes())

    def _kinds(self, column: str) -> IntArray:
        """Return a number for each distinct value, and -1 for a blank."""
        text = pd.Categorical(self[column])
        keys = np.array([code_key(value) for value in text.categories], object)
        kinds = pd.factorize(keys, sort=True)[0][text.codes]
        return np.where(self.filled(column), kinds, -1)

    def _numbers(self, column: str) -> Array:
        """Read a column as numbers, which are all NaN unless nearly all that it holds is
        numbers."""
        for decimal in None, ",":
            try:
                values = parse_numbers(self.table, column, decimal=decimal).values
            except InputError:
                continue
            if np.isfinite(values).sum() >= 0.9 * self.filled(column).sum():
                return values
        return np.full(len(self), np.nan)

    def _sizes(self, column: str) -> Array:
        """Return the numbers, without those that are likely to be codes for missing."""
        numbers = self.numbers(column)
        return numbers if is_signed(numbers) else np.where(numbers > 0, numbers, np.nan)

    def _distinct(self, column: str) -> int:
        return len(np.unique(self.kinds(column)[self.filled(column)]))

    def holds_codes(self, column: str) -> bool:
        return self.distinct(column) <= min(_MOST_CODES, max(self.filled(column).sum() / 3, 2))

    def named(self, role: str, among: Sequence[str]) -> list[str]:
        """List those of some columns whose names suggest this meaning, with the usual
        names first."""
        usual, hints = likely_names(role), set(_HINTS.get(role, "").split())
        exact = [column for key in usual for column in among if name_key(column) == key]
        return [*exact, *(x for x in among if x not in exact and hints & set(words_of(x)))]
