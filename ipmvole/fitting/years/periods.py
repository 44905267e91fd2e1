"""Describe each phase in each season: its conditions, its animals, and what entered in it."""

import copy
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.errors import Note
from ipmvole.fitting.counts import sum_by
from ipmvole.fitting.curves import Period
from ipmvole.fitting.likelihood.entry.sources import ADULT_IMMIGRANTS, RECRUITS, YOUNG_IMMIGRANTS
from ipmvole.fitting.likelihood.numbers import Numbers
from ipmvole.fitting.likelihood.states import ADULT
from ipmvole.fitting.likelihood.study.layout import Layout
from ipmvole.fitting.parameters import ByPhase, Values
from ipmvole.fitting.population.ledger import Ledger, Sums
from ipmvole.fitting.prepared import Prepared
from ipmvole.fitting.terms.design import BREAK_LEVELS
from ipmvole.fitting.terms.formula import BREAK
from ipmvole.fitting.years.breaks import lasting_phases
from ipmvole.fitting.years.calendar import YEAR_DAYS, period_name
from ipmvole.ipm import Mesh
from ipmvole.messages import listing

_LEAST_STEPS_A_YEAR = 1.5
_LEAST_FREEDOM = 3


def seasons_of_steps(data: Prepared, variables: Collection[str]) -> tuple[str, ...]:
    """Return the season of each step, or nothing if the rates do not change through the year.

    `variables` are those of the chosen formulas. Without "season" among them, the only seasons are
    the trapping season and the break.
    """
    sessions, step_days = data.sessions[: data.histories.steps], data.study.step_days
    if not (data.scheme.joint and step_days and YEAR_DAYS / step_days >= _LEAST_STEPS_A_YEAR):
        return ()
    seasons = sessions["season"].to_numpy(object).copy()
    if "season" not in variables:
        seasons[:] = BREAK_LEVELS[0]
    if data.coding.has_breaks:
        seasons[sessions[BREAK] == BREAK_LEVELS[1]] = BREAK_LEVELS[1]
    # The last step leads nowhere, so it must not make a season of its own.
    seasons[-1] = seasons[-2]
    return tuple(seasons) if len(set(seasons)) > 1 else ()


class _Ratios(NamedTuple):
    """This holds, for each group: young per adult and step, the share of adults that are
    reproductive, and adult entries per animal and step.
    """

    young: Array
    reproductive: Array
    immigrants: Array


class _Groups:
    """This holds the ratios of sums over groups of steps, where each group lies within one season.

    In a draw, a ratio also gets the variance that it shows between years. The steps of one season
    in one year make one replicate, because a break's entries are known only as a whole.
    """

    def __init__(self, ledger: Ledger, group: IntArray, season: IntArray, run: IntArray) -> None:
        """`group` and the `run` of steps in one season are by occasion; `season` is by group."""
        self.ledger = copy.copy(ledger)
        self.ledger.phase = group.astype(np.intp)
        self.ledger.phases, self._season = len(season), season
        pairs, replicate = np.unique([group, run], axis=1, return_inverse=True)
        self._replicate, self._group = replicate.ravel(), pairs[0]

    def ratios(self, sums: Sums, rng: np.random.Generator | None) -> _Ratios:
        ledger, starts = self.ledger, self.ledger.starts
        entries = ledger.entries_per_step(sums, starts)
        juveniles, adults = ledger.by_phase(sums.animals, starts)
        parents = ledger.by_phase(sums.parents, starts)
        young, share = entries[RECRUITS] + entries[YOUNG_IMMIGRANTS], (parents + 0.5) / (adults + 1)
        if rng is not None:
            entered = sums.entries[RECRUITS] + sums.entries[YOUNG_IMMIGRANTS]
            total = ledger.by_phase(entered, starts)
            spread = self._dispersion(entered, sums.animals[ADULT] * ledger.interval, 1.0, rng)
            # A third of a birth's worth of variance puts the median at the number of entries.
            scale = np.divide(young, total, out=np.ones(len(young)), where=total > 0)
            young = rng.gamma(total / spread + 1 / 3, spread) * scale
            spread = self._dispersion(sums.parents, sums.animals[ADULT], 1 - share, rng)
            resting = np.maximum(adults - parents, 0)
            share = rng.beta(parents / spread + 0.5, resting / spread + 0.5)
        immigrants = entries[ADULT_IMMIGRANTS] / np.maximum(juveniles + adults, 0.5)
        return _Ratios(young / np.maximum(adults, 0.5), share, immigrants)

    def _dispersion(
        self, counts: Array, exposure: Array, chance: Array | float, rng: np.random.Generator
    ) -> Array:
        """Draw by group the variance of the total count, over that which chance alone would give.

        `chance` is that variance for each unit counted. The rest comes from a coefficient of
        variation between years, which the groups of a season share.
        """
        group, season, starts = self._group, self._season, self.ledger.starts
        counts, exposure = (sum_by(self._replicate, x * starts) for x in (counts, exposure))
        total, whole = (sum_by(group, x, len(season)) for x in (counts, exposure))
        weight = exposure / np.maximum(whole, 1e-300)[group]
        expected, by_chance = weight * total[group], np.maximum(total, 0.5) * chance
        beyond = (counts - expected) ** 2 - (1 - weight) * weight * by_chance[group]
        excess, size, freedom = (
            sum_by(season[group], x, season.max() + 1)
            for x in (beyond, (1 - weight) * expected**2, (1 - weight) * (exposure > 0))
        )
        freedom = np.maximum(freedom, _LEAST_FREEDOM)
        variation = excess.clip(min=0) / np.maximum(size, 1) * freedom / rng.chisquare(freedom)
        return 1 + variation[season] * sum_by(group, expected**2, len(season)) / by_chance


class Periods:
    """This holds the periods of a joint fit. Called with a population's sums, it gives their
    parameters.

    Attributes:
        names: the phase and the season of each period. A phase that lasts a year has every season.
        unseen: by period, whether none of its steps was followed. It then has the entries and the
            conditions of its season, over all phases.
    """

    def __init__(
        self, data: Prepared, layout: Layout, ledger: Ledger, seasons: tuple[str, ...]
    ) -> None:
        self._data, self._layout, self._ledger = data, layout, ledger
        phases, levels = data.coding.levels["phase"], list(dict.fromkeys(seasons))
        self._season = season = np.array([levels.index(name) for name in seasons])
        occurs = np.zeros((len(phases), len(levels)), bool)
        occurs[layout.phase, season] = True
        labels, h = np.array(phases, object)[layout.phase], data.histories
        for phase in lasting_phases(labels, h.interval, data.study.step_days):
            occurs[phases.index(phase)] = True
        self._phase_of, self._season_of = np.nonzero(occurs)
        self.names = [(phases[p], levels[s]) for p, s in zip(*np.nonzero(occurs), strict=True)]

        step, run = layout.occasions.step, np.append(0, np.diff(season) != 0).cumsum()
        period = (occurs.cumsum().reshape(occurs.shape) - 1)[ledger.phase, season[step]]
        self._own = _Groups(ledger, period, self._season_of, run[step])
        self._pooled = _Groups(ledger, season[step], np.arange(len(levels)), run[step])
        self.unseen = ~np.isin(np.arange(len(self.names)), period[ledger.starts])

    @property
    def notes(self) -> list[Note]:
        unseen = [
            period_name(*name) for name, no in zip(self.names, self.unseen, strict=True) if no
        ]
        message = (
            f"No step was followed in {listing(unseen)}. Where a whole year is needed, the entries "
            "are then those of that season in all phases together."
        )
        return [Note("info", "season", message)] if unseen else []

    def __call__(self, values: Values, sums: Sums, rng: np.random.Generator | None) -> Values:
        ratios = np.array(self._own.ratios(sums, rng))
        if self.unseen.any():
            pooled = np.array(self._pooled.ratios(sums, rng))
            ratios = np.where(self.unseen, pooled[:, self._season_of], ratios)
        names = [period_name(*name) for name in self.names]
        quantities = ByPhase.YOUNG_PER_ADULT, ByPhase.SHARE_REPRODUCTIVE, ByPhase.ADULT_ENTRIES
        return {
            key: value
            for quantity, row in zip(quantities, ratios, strict=True)
            for key, value in quantity.each(names, row).items()
        }

    def described(
        self, numbers: Numbers, mesh: Mesh, variables: Collection[str]
    ) -> tuple[Period, ...]:
        """Return each period's mean population, and its mean conditions for these variables."""
        data, layout, ledger = self._data, self._layout, self._ledger
        own, pooled = (
            g.ledger.on_mesh(numbers, mesh, ledger.starts) for g in (self._own, self._pooled)
        )
        followed, found = ledger.starts[layout.occasions.of], []
        for number, (phase, season) in enumerate(zip(self._phase_of, self._season_of, strict=True)):
            slots: BoolArray = followed & (self._season == season)
            steps = ledger.whole_steps(slots)
            animals = pooled[season] / max(steps.sum(), 1e-9)
            if not self.unseen[number]:
                slots, animals = slots & (layout.phase == phase), own[number] / steps[phase]
            conditions = data.mean_conditions(np.flatnonzero(slots), ledger.shares, variables)
            conditions["phase"] = np.eye(ledger.phases)[[phase]]
            found.append(Period(*self.names[number], conditions, animals))
        return tuple(found)
