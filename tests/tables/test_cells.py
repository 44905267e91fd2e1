from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from ipmvole.errors import InputError
from ipmvole.tables.cells import Cells, Columnar
from ipmvole.tables.table import read_table


@dataclass(frozen=True, eq=False)
class Weighed(Columnar):
    unit: str
    tags: Cells
    numbers: dict


TAGS = read_table(pd.DataFrame({"Tag": ["a", "b", "c"]}))["Tag"]


@pytest.mark.parametrize("which", [np.array([False, True, True]), np.array([1, 2]), slice(1, 3)])
def test_rows_are_picked_from_every_column(which):
    picked = Weighed("g", TAGS, {"mass": np.array([20, 30, 40])})[which]
    assert (len(picked), picked.unit, list(picked.numbers["mass"])) == (2, "g", [30, 40])
    assert (list(picked.tags.text), list(picked.tags.line)) == (["b", "c"], [3, 4])


def test_a_refusal_names_the_cell_read_first_however_the_rows_are_sorted():
    with pytest.raises(InputError, match='DataFrame, line 3, column "Tag": "b" is odd'):
        TAGS[::-1].refuse(np.array([True, True, False]), "is odd")
