"""This module runs the passes of one site in their order."""

from math import log

import numpy as np

from ipmvole._types import Array
from ipmvole.fitting.likelihood.compiled.arrays import (
    Calendar,
    Chances,
    Counts,
    LastCaptures,
    Records,
)
from ipmvole.fitting.likelihood.compiled.backward import (
    count_marked,
    count_released,
    count_unmarked,
)
from ipmvole.fitting.likelihood.compiled.forward import (
    SMALL,
    Marked,
    Workspace,
    follow_marked,
    follow_unmarked,
    never_after_last,
    never_caught_again,
)
from ipmvole.fitting.likelihood.compiled.steps import count_deaths, count_moves, move, move_back

_TINY = 1e-300
"""No history is less likely than this, so that its log is finite."""


class Site:
    """This is one site after the forward passes, which making it runs.

    Attributes:
        caught: the expected number of animals that are ever caught.
        now, never: by state and column of `last`, the chance of the history up to the last capture,
            and that of no capture after it.
        resident, visitor: by last capture, the chance of the whole history as a resident's and as
            a visitor's. Both may have been rescaled.
        logs: by last capture, the log of the chance of the whole history.
    """

    def __init__(
        self,
        number: int,
        calendar: Calendar,
        records: Records,
        last: LastCaptures,
        chances: Chances,
        marked: Marked,
    ) -> None:
        self.number, self.calendar, self.records = number, calendar, records
        self.last, self.chances, self.marked = last, chances, marked
        self.work = work = Workspace.for_(calendar, chances)
        never_caught_again(number, calendar, chances, work)
        self._entering = len(chances.entry_state) > 0
        self.caught = follow_unmarked(number, calendar, chances, work) if self._entering else 0.0
        follow_marked(number, calendar, records, chances, work, marked)

        self.now = marked.filtered.take(last.column, axis=1)
        self._ahead, self.never = np.zeros((2, *self.now.shape))
        never_after_last(last, calendar, chances, work, self._ahead)
        move_back(self._ahead, last.point, chances, self.never)
        self.never[:, ~last.released] = 1.0
        self.resident = self._by_animal(np.einsum("sc,sc->c", self.now, self.never)) + _TINY
        self.visitor = self._by_animal(chances.visitors @ self.now * last.may_visit)
        times = marked.rescalings[last.animal]
        self.logs = np.log(self.resident + self.visitor) + times * log(SMALL)

    def _by_animal(self, values: Array) -> Array:
        return np.add.reduceat(values, self.last.first[:-1])

    def count(self, shares: Array, with_visitors: bool, counts: Counts) -> None:
        """Run the backward passes, which add the expected events to `counts`.

        Args:
            shares: by last capture, how much the animal counts for.
            with_visitors: as in `Passes.expected`.
        """
        number, calendar, last, chances = self.number, self.calendar, self.last, self.chances
        weight = (shares / (self.resident + self.visitor)).repeat(np.diff(last.first))
        visiting, final = weight * last.may_visit, self.never * weight
        counts.visitors[:] += chances.visitors * (self.now @ visiting)
        if with_visitors:
            final += chances.visitors[:, None] * visiting
        count_marked(
            number, calendar, self.records, last, final, chances, self.work, self.marked, counts
        )

        released, spare = self.now * (weight * last.released), final
        count_deaths(released, last.point, chances, spare, counts.transition)
        count_moves(released, self._ahead, last.point, chances, spare, counts.transition)
        move(released, last.point, chances, survivors := spare)
        count_released(number, calendar, last, survivors, chances, self.work, counts)
        if self._entering:
            count_unmarked(number, calendar, chances, self.work, with_visitors, counts)
