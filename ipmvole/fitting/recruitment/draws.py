"""The parameters behind the vital rates: their estimates, and draws from their uncertainty.

Coefficients are drawn from their Normal sampling distributions. Fecundity, recruit mass and the
starting populations are then worked out again for each draw, from reweighted captures.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.data_schema.settings.model import ModelSettings
from ipmvole.errors import FitError, Note
from ipmvole.fitting.parameters import (
    ByPhase,
    Key,
    Values,
    labelled,
)
from ipmvole.fitting.recruitment.census import Census, Sample
from ipmvole.fitting.recruitment.estimators import Balance, Noise, Recruits, Window
from ipmvole.workers import map_tasks

_OFTEN = 0.025
"""A bound reached in more than this share of draws shapes the end of a 95% interval."""


@dataclass(frozen=True, eq=False)
class Sampler:
    census: Census
    estimator: Balance | Window
    settings: ModelSettings
    estimate: Values
    covariance: Array
    overdispersion: float

    def _complete(self, sample: Sample, recruits: Recruits) -> dict[Key, float]:
        fecundity = ByPhase.FECUNDITY.each(self.census.phases, recruits.fecundity)
        start = self.census.start_totals(sample, self.settings.start == "corrected")
        values = {**sample.values, **fecundity, **recruits.mass, **start}
        return {key: float(value) for key, value in values.items()}

    def point(self) -> tuple[dict[Key, float], Recruits]:
        sample = self.census.sample(self.estimate)
        recruits = self.estimator.estimate(sample)
        for phase, parents in zip(self.census.phases, recruits.parents, strict=True):
            if not parents > 0:
                raise FitError(
                    f'No parents were counted in phase "{phase}", so it has no fecundity. Check '
                    "the counts in the sessions file, or merge it with another phase there."
                )
        return self._complete(sample, recruits), recruits

    def _resample_sessions(self, rng: np.random.Generator) -> Array:
        usable, phase = self.estimator.usable, self.census.phase_of_step
        pairs = np.zeros(len(usable))
        for number in range(len(self.census.phases)):
            steps = np.flatnonzero(usable & (phase == number))
            pairs[steps] = rng.multinomial(len(steps), np.full(len(steps), 1 / len(steps)))
        return pairs

    def _draw(
        self, task: tuple[Array, np.random.SeedSequence]
    ) -> tuple[list[float], Sequence[str]]:
        rng, animal = np.random.default_rng(task[1]), self.census.histories.animal
        noise = Noise(rng, self.overdispersion)
        sample = self.census.sample(dict(zip(self.estimate, task[0].tolist(), strict=True)))
        if self.settings.fecundity_bootstrap == "animals":
            sample = replace(sample, animals=noise.weights(np.ones(animal[-1] + 1))[animal])
            recruits = self.estimator.estimate(sample, noise)
        else:
            while True:
                recruits = self.estimator.estimate(
                    replace(sample, pairs=self._resample_sessions(rng))
                )
                if recruits.parents.all():
                    break
        return list(self._complete(sample, recruits).values()), recruits.bounds

    def draw(
        self, count: int, seed: int, jobs: int, point: Values
    ) -> tuple[pd.DataFrame, list[Note]]:
        first, *seeds = np.random.SeedSequence(seed).spawn(count + 1)
        spread = np.sqrt(np.diag(self.covariance))
        divisor = np.where(spread > 0, spread, 1.0)
        values, vectors = np.linalg.eigh(self.covariance / np.outer(divisor, divisor))
        # The symmetric root is unique, so the draws do not depend on the linear algebra library.
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        normal = np.random.default_rng(first).standard_normal((count, len(spread)))
        coefficients = np.array(list(self.estimate.values())) + normal @ root * spread
        tasks = zip(coefficients, seeds, strict=True)
        results = map_tasks(self._draw, tasks, jobs=jobs, label="Drawing parameters")
        reached = Counter(bound for _, bounds in results for bound in bounds)
        notes = [
            Note("info", "recruitment", f"In {times / count:.0%} of draws {bound}.")
            for bound, times in reached.items()
            if times > _OFTEN * count
        ]
        return pd.DataFrame([row for row, _ in results], columns=list(labelled(point))), notes
