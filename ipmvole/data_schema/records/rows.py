"""This module has the records that the steps of reading hand on. Each record holds a value for
every row still in play.

The names of fields are ours. A name from the user's files is only ever a value or a key of `where`.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.tables.cells import Cells, Columnar
from ipmvole.tables.text import is_among


@dataclass(frozen=True, eq=False)
class Condition(Columnar):
    """This is an entry of `select.where`: its column, the values wanted, and what else that column
    is.
    """

    cells: Cells
    wanted: tuple[str, ...]
    roles: frozenset[str]

    @property
    def met(self) -> BoolArray:
        return is_among(self.cells.text, self.wanted)


@dataclass(frozen=True, eq=False)
class Rows(Columnar):
    """This holds the rows of the capture files: their cells, and what can be read from each row
    alone.

    Attributes:
        where: the conditions of `select.where`, under the names given there.
        other_ids: the further columns of tags, by name.
        year: the years, where they have a column of their own.
        place: the row's site, as a position in `site_names`.
        key: what the rows of one session share, or "" if the row names none.
        region: the wider place, in a layout that has one.
        night: the date as days since 1970, or NaN. Where traps were checked on both sides of
            midnight, it is the date of the evening.
        hour: the time of day in hours, or NaN.
        unsited: the row names no site.
        added: the animal was brought in and released, and not caught.
        trait: the number in `mass`, or NaN.
        pregnant_trait: that number where pregnancy has made `trait` NaN, and NaN elsewhere.
        measured: another measure of the body, such as a length, is filled in.
        full_trap: a row of a table of traps, whose animal has a row in the captures.
        trap_nights: the number in `effort`, or NaN.
    """

    id: Cells
    date: Cells
    time: Cells
    session: Cells
    mass: Cells
    sex: Cells
    reproductive: Cells
    stage: Cells
    phase: Cells
    species: Cells
    site: Cells
    fate: Cells
    new: Cells
    status: Cells
    effort: Cells
    previous_id: Cells
    pregnant: Cells
    group: Cells
    year: Cells
    region: Cells
    other_ids: dict[str, Cells]
    where: dict[str, Condition]
    key: np.ndarray
    night: Array
    hour: Array
    trait: Array
    pregnant_trait: Array
    unreadable_trait: BoolArray
    untagged: BoolArray
    unsited: BoolArray
    added: BoolArray
    measured: BoolArray
    full_trap: BoolArray
    trap_nights: Array
    place: IntArray
    site_names: tuple[str, ...]

    @property
    def when(self) -> Cells:
        """Return the cells that best tell the user which session a row is in."""
        return self.session if self.session.given else self.date

    @property
    def wanted(self) -> BoolArray:
        """This marks which rows meet every condition."""
        met = np.ones(len(self), bool)
        for condition in self.where.values():
            met &= condition.met
        return met


@dataclass(frozen=True, eq=False)
class Placed(Columnar):
    """This holds rows with the time step of each."""

    rows: Rows
    step: IntArray


@dataclass(frozen=True, eq=False)
class Tagged(Placed):
    """This holds rows with their tags cleaned. One tag may still stand for several animals.

    Attributes:
        tag: a number that sorts as the tags do, or -1 without a usable tag.
        name: the tag's text, after replacements.
        ruined: a spreadsheet has turned the tag into a number.
        group: tells apart the species that share a tag, and animals that were caught together.
    """

    tag: IntArray
    name: pd.Categorical
    ruined: BoolArray
    group: IntArray


@dataclass(frozen=True, eq=False)
class Identified(Placed):
    """This holds rows of known animals, in order of animal and time.

    Attributes:
        animal: a number that sorts as `name`, the animal's unique id, does.
        removed: the row records a removal, or a death in the trap.
    """

    animal: IntArray
    name: pd.Categorical
    removed: BoolArray
