"""This module runs the compiled passes in their order, site by site."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.fitting.counts import sum_by
from ipmvole.fitting.likelihood.compiled.arrays import (
    Calendar,
    Chances,
    Counts,
    LastCaptures,
    Records,
)
from ipmvole.fitting.likelihood.compiled.forward import Marked
from ipmvole.fitting.likelihood.compiled.sampling import (
    chance_never_caught,
    draw_caught,
    draw_uncaught,
)
from ipmvole.fitting.likelihood.compiled.site import Site


@cache
def _keep_freed_memory() -> None:
    """Have the C library keep the memory of one evaluation for the next.

    On Linux it hands freed memory back to the system once there is twice as much as the largest
    block that was ever freed, and fetching it again can take a fifth of an evaluation. So a block
    of the largest size that counts is made here and freed at once.
    """
    np.empty(30_000_000, np.uint8)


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
    """This holds a study's histories, ready for any tables of chances. `last` is by site."""

    calendar: Calendar
    records: Records
    last: tuple[LastCaptures, ...]
    copies: Copies

    def _sites(
        self, chances: Chances, marked: Marked, rng: np.random.Generator | None = None
    ) -> Iterator[tuple[Site, Array]]:
        """Yield each site after its forward passes, and by last capture the animal's share.

        A share is 1 unless the animal is one of several `Copies`. Those are drawn with `rng`.
        """
        _keep_freed_memory()
        calendar, records, last, copies = self
        followed = np.flatnonzero(calendar.span[:, 0] <= calendar.span[:, 1]).tolist()
        logs, shares = np.empty(len(chances.start)), np.ones(len(chances.start))
        for _, strata in groupby(followed, key=copies.place.__getitem__):
            sites = [Site(n, calendar, records, last[n], chances, marked) for n in strata]
            for site in sites:
                logs[site.last.animal] = site.logs
            own = np.concatenate([site.last.animal for site in sites])
            if len(own := own[copies.uncertain[own]]):
                shares[own] = copies.shares(own, logs[own], rng)
            yield from ((site, shares[site.last.animal]) for site in sites)

    def expected(self, chances: Chances, with_visitors: bool) -> tuple[float, Counts]:
        """Return the log likelihood, and the expected events given the captures.

        Args:
            with_visitors: count the visitors too, as the gradient needs. Their number follows that
                of the unmarked residents, so they then also bear on those residents' past.
                Otherwise the counts are those of the residents.
        """
        counts, marked = Counts.none(chances, self.calendar), Marked.for_(self.records, chances)
        log_lik = 0.0
        for site, shares in self._sites(chances, marked):
            site.count(shares, with_visitors, counts)
            log_lik += shares @ site.logs - site.caught
            copy = self.copies.uncertain[site.last.animal]
            shares, log_growth = shares[copy], self.copies.log_growth[site.last.animal[copy]]
            log_lik += shares @ log_growth + entr(shares).sum()
        counts.start[:] = (marked.start * marked.from_start).T
        return float(log_lik), counts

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
        source = chances.entry_state.nonzero()[0]
        of_source = np.eye(len(chances.entry_state))[source]
        sites, catchable = [], np.zeros(chances.entries.shape[1:])
        for site, shares in self._sites(chances, Marked.for_(self.records, chances), rng):
            draw_caught(site, shares, rng, counts)
            escapes = chance_never_caught(site.number, calendar, chances, site.work.never)
            catchable += chances.entries[site.number] * (1 - escapes.sum(axis=2) @ of_source)
            sites.append((site.number, escapes, site.work.never))
        entries = chances.entries * revise(counts.entries.sum(axis=0), catchable)
        for number, escapes, never in sites:
            expected = entries[number][:, source, None] * escapes
            draw_uncaught(number, calendar, chances, expected, never, rng, counts)
        return counts

    def forecast(self, chances: Chances) -> Forecast:
        calendar, marked = self.calendar, Marked.for_(self.records, chances)
        never = np.ones((2, *calendar.point.shape, len(marked.start), calendar.growth.shape[2]))
        for site, _ in self._sites(chances, marked):
            never[:, site.number] = site.work.never, site.work.never_after_capture
        filtered = np.add.reduceat(marked.filtered, self.records.column[:-1], axis=1)
        return Forecast(filtered.T, *never)
