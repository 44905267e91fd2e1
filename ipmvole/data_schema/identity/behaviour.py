"""This module finds whether a column behaves like a tag: each value recurs with one sex and a size
that follows on.

A trap, a plot or an observer recurs too, but on animals that are no more alike than any others that
were caught at the time.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.records.codes import decode
from ipmvole.data_schema.records.rows import Tagged
from ipmvole.data_schema.records.states import find_fates
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.messages import quoted

_LEAST_BY_CHANCE = 6
"""A comparison tells nothing unless other animals would fail it this often."""
NOTABLE_LOSS = 0.1
"""Real animals lose this share of their size between captures, so a smaller loss refutes no tag."""


@dataclass(frozen=True, eq=False)
class Recurrences:
    """This holds the pairs of rows in which a value is seen, and next seen at a later time.

    Attributes:
        before, after: the positions of the two rows.
        control: that of a row with another value, caught at about the time of `after`.
        crowding: the share of rows whose value is in an earlier row of the same time.
    """

    before: IntArray
    after: IntArray
    control: IntArray
    crowding: float


@dataclass(frozen=True)
class Misfits:
    """This says how many of the `pairs` misfit, and how many do with the control as their second
    row.
    """

    pairs: int = 0
    own: int = 0
    by_chance: int = 0

    @property
    def skill(self) -> float:
        """The score is 1 for a perfect tag, about 0 for a trap, and NaN if there is too little to
        tell.
        """
        return 1 - self.own / self.by_chance if self.by_chance >= _LEAST_BY_CHANCE else np.nan

    def in_words(self, misfit: str) -> str:
        return (
            f"{misfit} in {self.own / self.pairs:.0%} of {self.pairs:,} recurrences, against "
            f"{self.by_chance / self.pairs:.0%} by chance"
        )


def find_recurrences(value: IntArray, time: Array) -> Recurrences:
    """Pair each row with the next that has its value.

    `value` is below zero, and `time` is NaN, in rows that are to be ignored.
    """
    used = np.flatnonzero((value >= 0) & ~np.isnan(time))
    # Rows are often sorted by sex or size within a day, which must not make neighbours alike.
    used = np.random.default_rng(0).permutation(used)
    by_time = used[np.argsort(time[used], kind="stable")]
    neighbour = np.zeros(len(value), int)
    neighbour[by_time] = np.roll(by_time, 1)
    order = by_time[np.argsort(value[by_time], kind="stable")]
    before, after = order[:-1], order[1:]
    same = value[before] == value[after]
    at_once = same & (time[before] == time[after])
    later = same & ~at_once & (value[neighbour[after]] != value[after])
    crowding = float(at_once.sum() / max(len(used), 1))
    return Recurrences(before[later], after[later], neighbour[after[later]], crowding)


def _known(found: Recurrences, values: Array) -> Array:
    """Return the values by (before, after or control; pair), in the pairs that have all three."""
    three = values[np.array([found.before, found.after, found.control])]
    return np.asarray(three[:, ~np.isnan(three).any(axis=0)])


def changes(found: Recurrences, kinds: Array) -> Misfits:
    """Measure how often a property such as sex differs between successive rows."""
    before, after, control = _known(found, kinds)
    return Misfits(len(before), int((before != after).sum()), int((before != control).sum()))


def losses(found: Recurrences, sizes: Array, least: float = 0.0) -> Misfits:
    """Measure how often the size falls by more than two animals usually differ, and by over `least`
    of it.

    Only losses count, because the young may gain a great deal between captures.
    """
    before, after, control = _known(found, sizes)
    if len(before) == 0:
        return Misfits()
    limit = float(max(np.median(np.abs(before - control)), least * np.median(np.abs(before))))
    own, by_chance = (int((before - later > limit).sum()) for later in (after, control))
    return Misfits(len(before), own, by_chance)


def refutes(tests: Iterable[Misfits]) -> bool:
    """Say whether the tests suffice to show that a value's rows are hardly more alike
    than others."""
    skills = [test.skill for test in tests if test.by_chance >= 2 * _LEAST_BY_CHANCE]
    return bool(skills and np.mean(skills) < 0.4)


def warn_of_odd_tags(tagged: Tagged, max_gap: int, settings: Settings, log: Log) -> None:
    """Warn if the rows of one tag are hardly more alike than those of different tags."""
    rows = tagged.rows
    # Sites and species may each number their own animals, and numbers may be issued again.
    value = pd.MultiIndex.from_arrays([tagged.tag, tagged.group, rows.place]).factorize()[0]
    order = np.lexsort((rows.trait, rows.night, tagged.step, tagged.tag))
    tagged, rows = tagged[order], rows[order]
    found = find_recurrences(value[order], np.where(np.isnan(rows.night), tagged.step, rows.night))
    near = tagged.step[found.after] - tagged.step[found.before] <= max_gap
    fates = find_fates(rows, settings)
    near &= ~fates.marked_new[found.after] & ~fates.removed[found.before]
    found = Recurrences(found.before[near], found.after[near], found.control[near], found.crowding)
    tests = {
        "the sex changes": changes(
            found, decode(rows.sex.text, settings.codes, "male", "female")[0]
        ),
        f"the {log.trait.name} falls sharply": losses(found, rows.trait, NOTABLE_LOSS),
    }
    if refutes(tests.values()):
        evidence = "; ".join(
            test.in_words(words) for words, test in tests.items() if test.by_chance
        )
        log.note(
            "warning",
            "tags",
            f"The column {quoted(rows.id.column)} does not behave like a tag: {evidence}. If it "
            "names a trap or the like, every result is wrong. Set columns.id to the animal's own "
            "mark; `ipmvole init` looks for it.",
        )
