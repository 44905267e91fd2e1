"""This module tells whether the captures can support the abundance that a fit gives.

A likelihood can be nearly as high with a vast population that is hardly ever caught as with a small
one. These limits are far beyond any population that a trapping study can measure.
"""

import numpy as np

from ipmvole._types import Array
from ipmvole.errors import FitError
from ipmvole.fitting.counts import minimum_alive, sum_by
from ipmvole.fitting.likelihood.numbers import Numbers
from ipmvole.fitting.likelihood.states import ADULT, JUVENILE
from ipmvole.fitting.likelihood.study.layout import Layout
from ipmvole.messages import quoted

MOST_AT_PEAK = 10
"""The highest abundance may be so many times the highest number known alive."""
MOST_IN_PHASE = 20
"""Over a phase's trapped steps, there may be so many animals for each that was known alive."""
LEAST_CAPTURES = 0.2
"""The animals of a class of catchability must be caught at least so often in their lives.

A shyer class is hardly ever caught twice, so it cannot be told from visitors, and nor can its size
be known.
"""
LEAST_JUVENILE_RECAPTURE = 0.03
"""Where the stage is hidden, a session must catch this share of the juveniles in every phase."""
_LIGHTEST = 0.25


def beyond_the_captures(abundance: Array, layout: Layout) -> str:
    """Say what is wrong with the abundance `[site, step]`, or else return an empty text."""
    h, phases = layout.histories, layout.coding.levels["phase"]
    abundance, known = np.nan_to_num(abundance), minimum_alive(h)
    peak, most = abundance.sum(axis=0).max(), known.sum(axis=0).max()
    if not peak <= MOST_AT_PEAK * most:
        return f"abundance reaches {peak:,.0f}, where at most {most:,.0f} were ever known alive"
    present, seen = (
        sum_by(layout.phase[h.open], x[h.open], len(phases)) for x in (abundance, known)
    )
    ratios = present / np.maximum(seen, 1)
    if ratios.max() > MOST_IN_PHASE:
        return (
            f"in {quoted(phases[ratios.argmax()])} there are {ratios.max():,.0f} animals for each "
            "that was known alive"
        )
    return ""


def unsupported(numbers: Numbers, layout: Layout) -> str:
    """Say why the captures cannot support these numbers, or else return an empty text."""
    entered, captures = numbers.by_class.T
    if len(entered) > 1 and (least := (captures / entered).min()) < LEAST_CAPTURES:
        return (
            f"one class is all but uncatchable, with {least:.3f} captures for each of its animals"
        )
    return beyond_the_captures(numbers.by_slot.sum(axis=2), layout)


class MisreadStageError(FitError):
    """The hidden stage has come to stand for something other than maturity."""


def require_young_juveniles(numbers: Numbers, layout: Layout) -> None:
    """Most of the lightest animals that were not yet seen reproductive must come out as juveniles,
    and juveniles must be catchable.

    Where no adult breeds for months, captures cannot tell a juvenile from a resting adult. The fit
    may then call every animal that it catches an adult, and hide the others as juveniles.
    """
    h = layout.histories
    light = np.quantile(h.mass[h.weighed & ~h.adult], _LIGHTEST)
    juveniles = numbers.caught[JUVENILE, layout.grid :] @ (layout.mass[layout.grid :] <= light)
    adults = numbers.caught[ADULT, layout.grid :] @ (layout.mass[layout.grid :] <= light)
    if adults > juveniles:
        raise MisreadStageError(
            f"its hidden stage takes {adults / (adults + juveniles):.0%} of the smallest animals "
            "caught for adults"
        )
    phases, trapped = layout.coding.levels["phase"], (layout.nights > 0)[layout.occasion]
    phase = layout.phase.ravel()[layout.slot][trapped]
    caught, present = (
        sum_by(phase, x[JUVENILE, trapped], len(phases)) for x in (numbers.caught, numbers.animals)
    )
    # One capture is added, so that a phase with hardly any juveniles proves nothing.
    if (shares := (caught + 1) / (present + 1)).min() < LEAST_JUVENILE_RECAPTURE:
        raise MisreadStageError(
            f"its hidden stage makes the juveniles of {quoted(phases[shares.argmin()])} all but "
            f"uncatchable, with {shares.min():.1%} caught in a session"
        )
