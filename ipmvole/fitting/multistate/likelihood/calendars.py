"""The sites' calendars, with whatever several sites have in common worked out only once."""

from typing import NamedTuple

import numpy as np

from ipmvole._types import Array, IntArray
from ipmvole.fitting.histories import Histories

_LEAST_HORIZON = 12


class Alike(NamedTuple):
    """Slots that agree in their step and in something else, numbered in order of step.

    Attributes:
        of: the number, by site and step.
        site, step: of one slot for each number.
    """

    of: IntArray
    site: IntArray
    step: IntArray

    @classmethod
    def in_(cls, *tables: Array | IntArray) -> "Alike":
        """Each table is by site and step."""
        site, step = np.indices(tables[0].shape).reshape(2, -1)
        rows = np.column_stack([step, *(table.ravel() for table in tables)])
        _, examples, index = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        return cls(index.reshape(tables[0].shape), site[examples], step[examples])

    @property
    def size(self) -> int:
        return len(self.step)


class Calendars:
    """With one site, each of these is simply the step.

    Attributes:
        spells: alike in survival, maturation and growth up to the next step.
        occasions: alike in recapture. They have one more step, without trapping, after the last.
        outlooks: alike in both, from this step to the horizon; they have that last step too.
    """

    def __init__(self, h: Histories, rates: IntArray, growth: IntArray, catching: IntArray) -> None:
        """The arguments number, by slot, the kinds of survival, of growth and of recapture."""
        rates, growth, catching = (a.reshape(h.open.shape) for a in (rates, growth, catching))
        self.spells = Alike.in_(growth, rates, h.interval)
        self.occasions = Alike.in_(_one_more(np.where(h.open, catching + 1, 0)))
        self.open = np.pad(h.open, ((0, 0), (0, 1)))[self.occasions.site, self.occasions.step]
        ahead, span = Alike.in_(_one_more(self.spells.of), self.occasions.of).of, 1
        while span < (horizon := _horizon(h)) and len(ahead) > 1:
            shift = min(span, horizon - span)
            later = ahead[:, np.minimum(np.arange(h.steps + 1) + shift, h.steps)]
            ahead, span = Alike.in_(ahead, later).of, span + shift
        # Outlooks that share a growth kernel stand together, and otherwise in the order of sites.
        self.outlooks = Alike.in_(_one_more(growth), Alike.in_(ahead).site[ahead])


def _one_more(table: IntArray) -> IntArray:
    return np.pad(table, ((0, 0), (0, 1)))


def _horizon(h: Histories) -> int:
    """So many steps that one absence in 10,000 is longer, if their tail is geometric."""
    gaps = np.diff(h.step)[~h.first[1:]]
    return max(_LEAST_HORIZON, 2 * int(np.quantile(gaps, 0.99)))
