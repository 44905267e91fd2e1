"""The captures as a census: corrected for recapture, and carried one step by the fitted rates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.fitting.curves import growth_variance
from ipmvole.fitting.multistate.detection import Detection, Detector
from ipmvole.fitting.parameters import ByPhase, Key, Values
from ipmvole.fitting.recruitment.abundance import sum_by
from ipmvole.fitting.terms.design import Design, stage_columns

_PREDICTED = (("survival", False), ("survival", True), ("maturation", False), ("growth", False))
"""The responses and stages that `Census.predict` knows."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Parameter values, and how much each observation counts: 1, except in a draw.

    Attributes:
        animals: the weight of each capture's animal.
        pairs: the weight of each step as the first of two trapped steps in a row; else 0.
    """

    values: Values
    detection: Detection
    animals: Array
    pairs: Array


class Census:
    """Sums over pairs of trapped steps. A pair belongs to its first step, and to that one's phase.

    Attributes:
        now, next: by whether they are of adults, the captures at the first and the second steps.
    """

    def __init__(self, detector: Detector, sessions: pd.DataFrame, growth: Design) -> None:
        self.detector, self.histories = detector, detector.layout.histories
        self.coding, h = growth.coding, self.histories
        self.phases = self.coding.levels["phase"]
        self.phase_of_step = pd.Index(self.phases).get_indexer(pd.Index(sessions["phase"]))
        paired = h.paired[h.step]
        self.now = {s: np.flatnonzero(paired & (h.adult == s)) for s in (False, True)}
        follows = np.append(False, h.paired)[h.step]
        self.next = {s: np.flatnonzero(follows & (h.adult == s)) for s in (False, True)}
        designs: Mapping[str, Design] = {**detector.predictors.designs, "growth": growth}
        self._keys = {name: design.keys(name) for name, design in designs.items()}
        self._matrices, mass = {}, h.carried_mass
        for response, adult in _PREDICTED:
            design, rows = designs[response], self.now[adult]
            conditions = self.coding.at_steps(sessions, h.step[rows], design.formula.variables)
            conditions["stage"] = stage_columns(adult)
            self._matrices[response, adult] = design.matrix(mass[rows], conditions)

    def sample(
        self, values: Values, rng: np.random.Generator | None = None, overdispersion: float = 1.0
    ) -> Sample:
        """With `rng`, the session effects are drawn."""
        h, detection = self.histories, self.detector(values, rng, overdispersion)
        return Sample(values, detection, np.ones(len(h.step)), h.paired.astype(float))

    def predict(self, response: str, adult: bool, sample: Sample) -> Array:
        """The linear predictor for the captures `now[adult]`, with each step's own effect on
        survival or maturation; NaN for those without mass."""
        h, rows = self.histories, self.now[adult]
        coefficients = np.array([sample.values[key] for key in self._keys[response]])
        predictor = self._matrices[response, adult] @ coefficients
        if response in sample.detection.effects:
            predictor += sample.detection.effects[response][h.step[rows]]
        return np.where(np.isnan(h.mass[rows]), np.nan, predictor)

    def growth_variance(self, values: Values) -> Array:
        return growth_variance(values, self.coding.scaled(self.histories.mass[self.now[False]]))

    def corrected(self, sample: Sample, rows: IntArray | slice = slice(None)) -> Array:
        """How many residents each capture stands for."""
        return sample.animals[rows] * sample.detection.stands_for[rows]

    def by_phase(self, by_step: Array) -> Array:
        return sum_by(self.phase_of_step, by_step, len(self.phases))

    def _by_step(self, steps: IntArray, weights: Array, values: Array | None) -> Array:
        """Where a value is unknown, the mean of its phase stands in."""
        size = self.histories.steps
        if values is None:
            return sum_by(steps, weights, size)
        unknown = np.isnan(values)
        total = sum_by(steps, np.where(unknown, 0.0, weights * values), size)
        if not unknown.any():
            return total
        known = self.by_phase(sum_by(steps, weights * ~unknown, size))
        means = np.full(len(self.phases), total.sum() / max(known.sum(), 1e-300))
        np.divide(self.by_phase(total), known, out=means, where=known > 0)
        return total + means[self.phase_of_step] * sum_by(steps, weights * unknown, size)

    def sum_now(
        self, sample: Sample, adult: bool, values: Array | None = None, *, released: bool = False
    ) -> Array:
        """By step, the sum of `values` over the residents of a stage, or else their number."""
        h, rows = self.histories, self.now[adult]
        weights = self.corrected(sample, rows)
        if released:
            weights -= sample.animals[rows] * sample.detection.resident[rows] * h.removed[rows]
        return self._by_step(h.step[rows], weights * sample.pairs[h.step[rows]], values)

    def sum_next(self, sample: Sample, adult: bool, values: Array | None = None) -> Array:
        """The same over the residents at the step after."""
        rows = self.next[adult]
        steps = self.histories.step[rows] - 1
        return self._by_step(steps, self.corrected(sample, rows) * sample.pairs[steps], values)

    def total_now(
        self, sample: Sample, adult: bool, values: Array | None = None, *, released: bool = False
    ) -> Array:
        return self.by_phase(self.sum_now(sample, adult, values, released=released))

    def total_next(self, sample: Sample, adult: bool, values: Array | None = None) -> Array:
        return self.by_phase(self.sum_next(sample, adult, values))

    def parents_by_step(self, sample: Sample) -> Array:
        return self.sum_now(sample, True, self.histories.reproductive[self.now[True]])

    def parents(self, sample: Sample) -> Array:
        return self.by_phase(self.parents_by_step(sample))

    def abundance(self, sample: Sample) -> Array:
        h = self.histories
        return np.where(h.trapped, sum_by(h.step, self.corrected(sample), h.steps), np.nan)

    def start_weights(self, sample: Sample, corrected: bool) -> Array:
        """Each capture's part in the mean population of its phase."""
        h = self.histories
        weights = self.corrected(sample) if corrected else sample.animals
        return weights / self.by_phase(h.trapped * 1.0)[self.phase_of_step[h.step]]

    def start_totals(self, sample: Sample, corrected: bool) -> dict[Key, float]:
        h, weights = self.histories, self.start_weights(sample, corrected)
        juveniles, adults = (
            self.by_phase(sum_by(h.step, weights * rows, h.steps)) for rows in (~h.adult, h.adult)
        )
        return {
            **ByPhase.START_JUVENILES.each(self.phases, juveniles),
            **ByPhase.START_ADULTS.each(self.phases, adults),
        }
