"""The compiled passes in their order, site by site."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ipmvole._types import Array
from ipmvole.fitting.likelihood.compiled.arrays import Animals, Calendar, Chances, Counts
from ipmvole.fitting.likelihood.compiled.backward import (
    count_marked,
    count_released,
    count_unmarked,
)
from ipmvole.fitting.likelihood.compiled.forward import (
    Workspace,
    follow_unmarked,
    never_caught_again,
)
from ipmvole.fitting.likelihood.compiled.sampling import (
    chance_never_caught,
    draw_fates,
    draw_marked,
    draw_uncaught,
)


class Forecast(NamedTuple):
    """What the model expects of the animals, given their histories so far.

    Attributes:
        filtered: `[record, state]`, in proportion to the chances of the states.
        never, never_after_capture: those of `Workspace`, with the site as a first axis.
    """

    filtered: Array
    never: Array
    never_after_capture: Array


class Passes(NamedTuple):
    """A study's histories, ready for any tables of chances."""

    calendar: Calendar
    animals: Animals

    def _sites(self, chances: Chances) -> Iterator[tuple[int, Workspace, float]]:
        """Each site, with the passes that all of its animals share, and its expected catch."""
        for site, (first, last) in enumerate(self.calendar.span):
            if first <= last:
                work, entering = Workspace.for_(*self, chances), len(chances.entry_state) > 0
                never_caught_again(site, self.calendar, chances, work)
                caught = follow_unmarked(site, self.calendar, chances, work) if entering else 0.0
                yield site, work, caught

    def expected(self, chances: Chances, with_visitors: bool) -> tuple[float, Counts]:
        """Return the log likelihood, and the expected events given the captures.

        Args:
            with_visitors: count the visitors too, as the gradient needs. Their number follows that
                of the unmarked residents, so they then also bear on those residents' past.
                Otherwise the counts are those of the residents.
        """
        log_lik, counts = 0.0, Counts.none(chances, self.calendar)
        for site, work, caught in self._sites(chances):
            log_lik += count_marked(site, *self, chances, work, with_visitors, counts) - caught
            count_released(site, self.calendar, chances, work, counts)
            if len(chances.entry_state):
                count_unmarked(site, self.calendar, chances, work, with_visitors, counts)
        return log_lik, counts

    def drawn(
        self, chances: Chances, rng: np.random.Generator, revise: Callable[[Array, Array], Array]
    ) -> Counts:
        """Return the events of one population of residents that agrees with the captures.

        Args:
            revise: gives factors on the expected entries, once the marked animals are drawn. It
                takes the entries that were caught and their expected number. All three are
                `[step, source]`.
        """
        calendar, counts = self.calendar, Counts.none(chances, self.calendar)
        weights = np.empty((len(chances.moves) + 1, calendar.growth.shape[2]))
        source = chances.entry_state.nonzero()[0]
        of_source = np.eye(len(chances.entry_state))[source]
        sites, catchable = [], np.zeros(chances.entries.shape[1:])
        for site, work, _ in self._sites(chances):
            released = np.full((len(self.animals.step), 4), -1)
            draw_marked(site, *self, chances, work, weights, rng, counts, released)
            released = released[released[:, 0] >= 0]
            rest = calendar, chances, work.never, weights, rng, counts
            draw_fates(site, released, np.ones(len(released)), True, *rest)
            escapes = chance_never_caught(site, calendar, chances, work.never)
            catchable += chances.entries[site] * (1 - escapes.sum(axis=2) @ of_source)
            sites.append((site, escapes, rest))
        entries = chances.entries * revise(counts.entries.sum(axis=0), catchable)
        for site, escapes, rest in sites:
            expected = entries[site][:, source, None] * escapes
            living, each = draw_uncaught(site, calendar, chances, expected, rng, counts)
            draw_fates(site, living, each, False, *rest)
        return counts

    def forecast(self, chances: Chances) -> Forecast:
        counts = Counts.none(chances, self.calendar, len(self.animals.point))
        never = np.ones((2, *counts.present.shape, self.calendar.growth.shape[2]))
        for site, work, _ in self._sites(chances):
            count_marked(site, *self, chances, work, False, counts)
            never[:, site] = work.never, work.never_after_capture
        return Forecast(counts.filtered, *never)
