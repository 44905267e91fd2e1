"""This module runs the compiled passes in their order, site by site."""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.fitting.counts import sum_by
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
    weigh_histories,
)
from ipmvole.fitting.likelihood.compiled.sampling import (
    chance_never_caught,
    draw_fates,
    draw_marked,
    draw_uncaught,
)


class Forecast(NamedTuple):
    """This holds what the model expects of the animals, given their histories so far.

    Attributes:
        filtered: `[record, state]`, in proportion to the chances of the states.
        never, never_after_capture: those of `Workspace`, with the site as a first axis.
    """

    filtered: Array
    never: Array
    never_after_capture: Array


class Copies(NamedTuple):
    """An animal of unknown group has a copy in each stratum that it may belong to.

    Its likelihood is the sum of theirs. A copy's *share* of that sum is the chance that it is the
    real one, given the captures. With shares w and likelihoods L, log Σ L = Σ w log L − Σ w log w,
    so each copy can be counted like any other animal, but for its share only.

    Attributes:
        original: by animal, the one that it is a copy of, which may be itself.
        uncertain: by animal, whether it is one of several copies.
        log_growth: by animal, the log density of the masses that were measured a step after
            another. The passes leave it out, because it differs only between groups.
        place: by stratum, its real site. All copies of an animal are at one.
    """

    original: IntArray
    uncertain: BoolArray
    log_growth: Array
    place: IntArray

    def totals(self, values: Array) -> Array:
        """Give each animal the sum of these values over all its copies."""
        return sum_by(self.original, values)[self.original]

    def shares(self, chosen: IntArray, logs: Array, rng: np.random.Generator | None) -> Array:
        """Return the shares of some copies, from the log chances of their histories.

        With `rng`, one copy of each animal is drawn in proportion to its share, and gets it all.
        """
        original, logs = self.original[chosen], logs + self.log_growth[chosen]
        if rng is not None:
            # With Gumbel noise added, each is the highest as often as its share says.
            logs = logs + rng.gumbel(size=len(logs))
        highest = np.full(len(self.original), -np.inf)
        np.maximum.at(highest, original, logs)
        odds = np.exp(logs - highest[original]) if rng is None else logs == highest[original]
        return np.asarray(odds / np.bincount(original, odds)[original])


class Passes(NamedTuple):
    """This holds a study's histories, ready for any tables of chances."""

    calendar: Calendar
    animals: Animals
    copies: Copies

    def _sites(
        self, chances: Chances, shares: Array, rng: np.random.Generator | None = None
    ) -> Iterator[tuple[int, Workspace, float]]:
        """Yield each site, with the passes that all of its animals share, and its expected catch.

        The `shares` of a site's copies are filled in before it is yielded, and drawn with `rng`.
        """
        calendar, animals, copies = self
        followed = np.flatnonzero(calendar.span[:, 0] <= calendar.span[:, 1]).tolist()
        for _, strata in groupby(followed, key=copies.place.__getitem__):
            ready, chosen, logs = [], [], np.empty(len(shares))
            for site in strata:
                work = Workspace.for_(calendar, animals, chances)
                never_caught_again(site, calendar, chances, work)
                entering = len(chances.entry_state) > 0
                caught = follow_unmarked(site, calendar, chances, work) if entering else 0.0
                ready.append((site, work, caught))
                own = animals.order[animals.of_site[site] : animals.of_site[site + 1]]
                if len(own := own[copies.uncertain[own]]):
                    chosen.append(own)
                    weigh_histories(own, logs, site, calendar, animals, chances, work)
            if chosen:
                together = np.concatenate(chosen)
                shares[together] = copies.shares(together, logs[together], rng)
            yield from ready

    def expected(self, chances: Chances, with_visitors: bool) -> tuple[float, Counts]:
        """Return the log likelihood, and the expected events given the captures.

        Args:
            with_visitors: count the visitors too, as the gradient needs. Their number follows that
                of the unmarked residents, so they then also bear on those residents' past.
                Otherwise the counts are those of the residents.
        """
        calendar, animals, copies = self
        log_lik, counts, shares = 0.0, Counts.none(chances, calendar), np.ones(len(animals.step))
        for site, work, caught in self._sites(chances, shares):
            arguments = site, calendar, animals, chances, work, with_visitors, shares, counts
            log_lik += count_marked(*arguments) - caught
            count_released(site, calendar, chances, work, counts)
            if len(chances.entry_state):
                count_unmarked(site, calendar, chances, work, with_visitors, counts)
        shares, log_growth = shares[copies.uncertain], copies.log_growth[copies.uncertain]
        return log_lik + float(shares @ log_growth + entr(shares).sum()), counts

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
        animals, shares = self.animals, np.ones(len(self.animals.step))
        for site, work, _ in self._sites(chances, shares, rng):
            released = np.full((len(animals.step), 4), -1)
            draw_marked(
                site, calendar, animals, chances, work, shares, weights, rng, counts, released
            )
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
        shares = np.ones(len(self.animals.step))
        for site, work, _ in self._sites(chances, shares):
            count_marked(site, self.calendar, self.animals, chances, work, False, shares, counts)
            never[:, site] = work.never, work.never_after_capture
        return Forecast(counts.filtered, *never)
