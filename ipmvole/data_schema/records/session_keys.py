"""Turn the names of sessions into keys by which rows and files are matched."""

import re

import numpy as np

from ipmvole._types import Array
from ipmvole.data_schema.records.codes import is_missing
from ipmvole.data_schema.settings.reading import Codes
from ipmvole.tables.cells import Cells
from ipmvole.tables.text import code_key, per_value


def _key(cell: str) -> str:
    key = code_key(cell)
    return str(int(key)) if re.fullmatch(r"[-+]?\d{1,15}", key) else key


def session_keys(cells: Cells, codes: Codes) -> np.ndarray:
    """Return what two spellings of a session share, so that 7, 07 and 7.0 are one.

    A blank is "".
    """
    return np.where(is_missing(cells.text, codes), "", per_value(cells.text, _key))


def session_numbers(keys: np.ndarray) -> Array:
    return per_value(
        keys, lambda key: int(key) if re.fullmatch(r"-?\d{1,15}", key) else np.nan, float
    )
