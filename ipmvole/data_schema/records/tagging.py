"""Find the size at which tagging begins, in studies that only count their smallest animals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.records.captures import Merged
from ipmvole.data_schema.records.rows import Identified, Placed
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.messages import counted

_PER_PERIOD = 30
"""Steps are taken together until so many animals are tagged, and so many are not."""
_CHANCE = 0.001
_NOTABLE_SHIFT = 0.05
"""This is a share of the tagged animals. A limit that moves past fewer hardly changes their
numbers."""


@dataclass(frozen=True, eq=False)
class Tagging:
    """This says which animals are followed, where the smallest are only counted.

    Attributes:
        size: from which animals are; None if small ones are tagged like the rest.
        followed: by row, whether it stays in its animal's history.
    """

    size: float | None
    followed: BoolArray


def find_tagging(
    seen: Identified, merged: Merged, untagged: Placed, settings: Settings, log: Log
) -> Tagging:
    """Find the size from which animals were tagged.

    Where it moved during the study, histories begin at the highest that it reached.

    Otherwise a limit that falls would add animals to the population, and pass for its growth.
    """
    size = np.r_[merged.trait[merged.first], untagged.rows.trait]
    step = np.r_[seen.step[merged.first], untagged.step]
    tagged = np.arange(len(size)) < merged.first.sum()
    _warn_of_untagged_ends(step, tagged, log)
    # A step in which nobody was tagged says nothing of the size at which tagging begins.
    telling = np.isfinite(size) & np.isin(step, step[tagged])
    size, step, tagged = (column[telling] for column in (size, step, tagged))
    everyone = np.ones(len(seen.step), bool)
    if tagged.all() or not tagged.any():
        return Tagging(None, everyone)
    least = float(np.quantile(size[tagged], 0.02, method="lower"))
    small = int((size[~tagged] < least).sum())
    if small < max(0.5 * (~tagged).sum(), 0.1 * tagged.sum(), 10):
        return Tagging(None, everyone)
    trait = log.trait
    log.note(
        "info",
        "trait",
        f"Hardly any animal below {trait.amount(least, '.4g')} is tagged, and {small:,} such were "
        "caught. They count among the animals caught, but not in abundance or the vital rates.",
    )
    highest = _moving_limit(size, _periods(step, tagged), tagged)
    if highest is None:
        return Tagging(least, everyone)
    moved = f"The size from which animals were tagged moved, up to {trait.amount(highest, '.4g')}."
    if settings.audit.below_tagging == "flag":
        message = f"{moved} That will pass for a change in numbers and in recruitment. To prevent "
        log.note("warning", "trait", f'{message}it, set audit.below_tagging = "count".')
        return Tagging(least, everyone)
    reached = pd.Series(~(merged.trait < highest)).groupby(seen.animal).cummax().to_numpy(bool)
    log.flag("below_tagging", seen.rows.id[~reached], "counted as caught, but in no history")
    log.note(
        "info",
        "trait",
        f"{moved} So that this does not pass for a change in numbers, every history begins at that "
        f"size, and {(merged.first & ~reached).sum():,} earlier captures are only counted. To use "
        'them, set audit.below_tagging = "flag".',
    )
    return Tagging(highest, reached)


def _warn_of_untagged_ends(step: IntArray, tagged: BoolArray, log: Log) -> None:
    if not tagged.any():
        return
    for end, outside in ("first", step < step[tagged].min()), ("last", step > step[tagged].max()):
        if outside.sum() >= _PER_PERIOD:
            log.note(
                "warning",
                "tags",
                f"None of the {outside.sum():,} animals caught in the {end} "
                f"{counted(len(np.unique(step[outside])), 'step')} with a catch has a tag. Those "
                "steps shape derived phases, and look empty to abundance and the vital rates. "
                "Leave their rows out, or keep only the years with tags in select.where.",
            )


def _periods(step: IntArray, tagged: BoolArray) -> IntArray:
    """Number each animal's period, which is a run of steps with enough tagged and
    untagged animals."""
    counts = pd.crosstab(step, tagged)
    periods, period, held = [], 0, np.zeros(2)
    for row in counts.to_numpy():
        periods.append(period)
        if (held := held + row).min() >= _PER_PERIOD:
            period, held = period + 1, np.zeros(2)
    # Steps that are left over at the end join the last full run.
    return np.minimum(periods, max(period - 1, 0))[counts.index.get_indexer(pd.Index(step))]


def _limit(size: Array, tagged: BoolArray) -> float:
    """Return the size that best parts the tagged from the untagged."""
    sizes = np.unique(size)
    tagged_below = np.searchsorted(np.sort(size[tagged]), sizes)
    untagged_below = np.searchsorted(np.sort(size[~tagged]), sizes)
    return float(sizes[np.argmax(untagged_below - tagged_below)])


def _moving_limit(size: Array, period: IntArray, tagged: BoolArray) -> float | None:
    """Return the highest limit of any period, if periods differ in who was tagged below it."""
    from scipy.stats import chi2_contingency

    limits = [_limit(size[period == one], tagged[period == one]) for one in np.unique(period)]
    between = (min(limits) <= size) & (size < max(limits))
    table = pd.crosstab(period[between], tagged[between])
    if min(table.shape) < 2 or between.sum() < _NOTABLE_SHIFT * tagged.sum():
        return None
    return max(limits) if chi2_contingency(table.to_numpy()).pvalue < _CHANCE else None
