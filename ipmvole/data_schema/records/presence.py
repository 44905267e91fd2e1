"""Decide whether a row without a tag is an animal or an empty trap."""

import re

import numpy as np

from ipmvole._types import BoolArray
from ipmvole.data_schema.records.codes import is_missing
from ipmvole.data_schema.records.rows import Rows
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.tables.cells import Cells
from ipmvole.tables.text import NO, is_among, name_key, per_value

_EMPTY = re.compile(r"^no(capture|catch|animal)|^no(ne|thing)caught|empty|sprung|^(trap)?closed$")


def _says_empty(cells: Cells) -> BoolArray:
    return per_value(cells.text, lambda cell: bool(_EMPTY.search(name_key(cell))), bool)


def _filled(cells: Cells, settings: Settings) -> BoolArray:
    return ~is_missing(cells.text, settings.codes) & ~is_among(cells.text, NO)


def weighed_or_sexed(rows: Rows, settings: Settings) -> BoolArray:
    return np.isfinite(rows.trait) | ~is_missing(rows.sex.text, settings.codes)


def shows_animal(rows: Rows, settings: Settings) -> BoolArray:
    """Mark which rows say anything of an animal, apart from its tag."""
    states = _filled(rows.stage, settings) | _filled(rows.reproductive, settings)
    # Some exports fill in the species for a night without a catch.
    empty = _says_empty(rows.id) | _says_empty(rows.species) | _says_empty(rows.status)
    named = _filled(rows.species, settings)
    for condition in rows.where.values():
        if "species" in condition.roles:
            named |= condition.met & (rows.species.text != "")
    return weighed_or_sexed(rows, settings) | rows.measured | ((states | named) & ~empty)
