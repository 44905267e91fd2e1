"""Hold a value for each row of a table, and remember where each cell was read."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ipmvole._types import BoolArray, IntArray
from ipmvole.errors import InputError
from ipmvole.messages import quoted


@dataclass(frozen=True, eq=False)
class Columnar:
    """This is a record whose arrays are the columns of one table. `record[which]` picks rows of
    them all.

    A field may also be another such record, or a dict of columns. Anything else is kept whole.
    """

    def __len__(self) -> int:
        return next(len(value) for value in vars(self).values() if isinstance(value, _COLUMN))

    def __getitem__(self, which: BoolArray | IntArray | slice) -> Self:
        everything = np.arange(len(self))
        positions = everything[which]
        if np.array_equal(positions, everything):
            return self
        # Columns that were one array, such as the line numbers of all cells, stay one.
        done: dict[int, Any] = {}

        def pick(value: Any) -> Any:
            if isinstance(value, Columnar):
                return replace(value, **pick(vars(value)))
            if isinstance(value, dict):
                return {name: pick(item) for name, item in value.items()}
            if not isinstance(value, _COLUMN):
                return value
            if id(value) not in done:
                done[id(value)] = value[positions]
            return done[id(value)]

        return replace(self, **pick(vars(self)))


_COLUMN = (np.ndarray, pd.Categorical, Columnar)


@dataclass(frozen=True, eq=False)
class Cells(Columnar):
    """This holds one column's text, with all that a message needs to point at any cell of it.

    Attributes:
        column: the user's name for the column.
        file: each row's file, with categories in the order of reading.
        given: False for the blanks that stand in for a column which the files lack.
    """

    column: str
    file: pd.Categorical
    line: IntArray
    text: pd.Categorical
    given: bool = True

    def cite_first(self) -> str:
        """Return the file, line, column and text of the cell that was read first."""
        row = int(np.lexsort((self.line, self.file.codes))[0])
        place = f"{self.file[row]}, line {self.line[row]}, column {quoted(self.column)}"
        return f"{place}: {quoted(self.text[row])}"

    def refusal(self, complaint: str) -> InputError:
        return InputError(f"{self.cite_first()} {complaint}")

    def refuse(self, bad: BoolArray, complaint: str) -> None:
        """Stop at the first cell that is `bad`, if there is one."""
        if bad.any():
            raise self[bad].refusal(complaint)


def constant(text: str, length: int) -> pd.Categorical:
    return pd.Categorical.from_codes(np.zeros(length, np.int8), pd.Index([text], dtype=object))
