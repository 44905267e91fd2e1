"""This module works out the parameters behind the vital rates: their estimates, and draws from
their uncertainty.

Coefficients are drawn from their Normal sampling distributions, and the session effects given
them. Fecundity, recruit mass and the starting populations are then worked out again for each draw,
from reweighted captures.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.data_schema.settings.model import ModelSettings
from ipmvole.errors import FitError, Note
from ipmvole.fitting.parameters import ByPhase, Key, Values, label
from ipmvole.fitting.population.demography import DRAWS_BY_STEP
from ipmvole.fitting.recruitment.accounts import Accountant, Sums
from ipmvole.fitting.recruitment.by_step import ByStep
from ipmvole.fitting.recruitment.census import Sample
from ipmvole.fitting.recruitment.estimators import Balance, Noise, Recruits, Window
from ipmvole.fitting.recruitment.fecundity import Fecundity
from ipmvole.fitting.sharing import draw_each

_OFTEN = 0.025
"""A bound reached in more than this share of draws shapes the end of a 95% interval."""


class _Draw(NamedTuple):
    values: list[float]
    bounds: Sequence[str]
    ratios: Array
    residuals: Array | None
    session_rates: Array | None
    sums: Sums


@dataclass(frozen=True, eq=False)
class Draws:
    """`table` is by draw and label, and `session_rates` by draw, quantity and step."""

    table: pd.DataFrame
    session_rates: Array
    notes: list[Note]
    sums: list[Sums]


class Sampler:
    """This works out the parameters at the estimate, and in each draw.

    Attributes:
        sample, recruits: at the estimate.
        values: the estimate of every parameter, with F, D and the starting populations.
    """

    def __init__(
        self,
        estimator: Balance | Window,
        settings: ModelSettings,
        estimate: Values,
        covariance: Array,
        overdispersion: float,
    ) -> None:
        self.estimator, self._settings = estimator, settings
        self.census = census = estimator.census
        self._estimate, self._covariance = estimate, covariance
        self._overdispersion = overdispersion
        self.sample = census.sample(estimate)
        self.recruits = estimator.estimate(self.sample)
        for phase, parents in zip(census.phases, self.recruits.parents, strict=True):
            if not parents > 0:
                raise FitError(
                    f'No parents were counted in phase "{phase}", so it has no fecundity. Check '
                    "the counts in the sessions file, or merge it with another phase there."
                )
        self.fecundity = Fecundity(census, self.recruits, settings.borrow_strength is True)
        self.values = self._complete(self.sample, self.recruits)
        self.values |= ByPhase.FECUNDITY.each(census.phases, self.fecundity.estimate)
        self.session_rates = ByStep(census, self.sample)
        self.accountant = Accountant(census, overdispersion)

    def _complete(self, sample: Sample, recruits: Recruits) -> dict[Key, float]:
        """Here F is the bare ratio, which `Fecundity` then takes further."""
        fecundity = ByPhase.FECUNDITY.each(self.census.phases, recruits.ratio)
        start = self.census.start_totals(sample, self._settings.start == "corrected")
        values = {**sample.values, **fecundity, **recruits.mass, **start}
        return {key: float(value) for key, value in values.items()}

    def _resample_sessions(self, rng: np.random.Generator) -> Array:
        usable, phase = self.estimator.usable, self.census.phase_of_period
        pairs = np.zeros(len(usable))
        for number in range(len(self.census.phases)):
            steps = np.flatnonzero(usable & (phase == number))
            pairs[steps] = rng.multinomial(len(steps), np.full(len(steps), 1 / len(steps)))
        return pairs

    def _draw(self, number: int, values: Values, seed: np.random.SeedSequence) -> _Draw:
        # The second stream leaves the first as it is in a model without session effects.
        rng, by_step = np.random.default_rng(seed), np.random.default_rng(seed.spawn(1)[0])
        animal, noise = self.census.histories.animal, Noise(rng, self._overdispersion)
        sample = self.census.sample(values, by_step, self._overdispersion)
        rates = self.session_rates.at(sample, by_step) if number < DRAWS_BY_STEP else None
        sums = self.accountant.sums(sample, np.random.default_rng(seed.spawn(1)[0]))
        if self._settings.fecundity_bootstrap == "animals":
            sample = replace(sample, animals=noise.of_each(animal[-1] + 1).take(animal))
            recruits = self.estimator.estimate(sample, noise)
        else:
            while True:
                resampled = replace(sample, pairs=self._resample_sessions(rng))
                recruits = self.estimator.estimate(resampled)
                if recruits.parents.all():
                    break
        return _Draw(
            list(self._complete(sample, recruits).values()),
            recruits.bounds,
            recruits.ratio,
            recruits.residuals if number < DRAWS_BY_STEP else None,
            rates,
            sums,
        )

    def draw(self, count: int, seed: int, jobs: int) -> Draws:
        settings = self._settings
        results, rng = draw_each(self._draw, self._estimate, self._covariance, count, seed, jobs)
        table = pd.DataFrame([r.values for r in results], columns=list(map(label, self.values)))
        # A bootstrap of sessions has their variation in it already.
        replicates = settings.session_effects and settings.fecundity_bootstrap == "animals"
        residuals = np.array([r.residuals for r in results[:DRAWS_BY_STEP]]) if replicates else None
        fecundities = [label(ByPhase.FECUNDITY.of(phase)) for phase in self.census.phases]
        ratios = np.array([r.ratios for r in results])
        table[fecundities] = self.fecundity.draws(ratios, residuals, rng)
        reached = Counter(bound for r in results for bound in r.bounds)
        notes = [
            Note("info", "recruitment", f"In {times / count:.0%} of draws {bound}.")
            for bound, times in reached.items()
            if times > _OFTEN * count
        ]
        return Draws(
            table,
            np.array([r.session_rates for r in results[:DRAWS_BY_STEP]]),
            notes,
            [r.sums for r in results],
        )
