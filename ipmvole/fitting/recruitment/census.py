"""The captures as a census: corrected for recapture, and carried one step by the fitted rates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.fitting.curves import growth_variance
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.parameters import (
    ByPhase,
    Key,
    Values,
)
from ipmvole.fitting.recruitment.abundance import sum_by
from ipmvole.fitting.terms.design import Design, stage_columns


@dataclass(frozen=True, eq=False)
class Sample:
    """Parameter values, and how much each observation counts: 1, except in a draw.

    Attributes:
        recapture: by step and stage; 1 where there was no trapping, so that it can divide.
        animals: the weight of each capture's animal.
        pairs: the weight of each step as the first of two trapped steps in a row; else 0.
    """

    values: Values
    recapture: Array
    animals: Array
    pairs: Array


class Census:
    """Sums by phase over pairs of trapped steps. A pair belongs to the phase of its first step."""

    def __init__(
        self, histories: Histories, sessions: pd.DataFrame, designs: Mapping[str, Design]
    ) -> None:
        self.histories, self._sessions, self._designs = histories, sessions, designs
        self.coding = designs["survival"].coding
        self.phases = self.coding.levels["phase"]
        self.phase_of_step = pd.Index(self.phases).get_indexer(pd.Index(sessions["phase"]))
        self._trapped = np.flatnonzero(histories.trapped)
        self._keys = {name: design.keys(name) for name, design in designs.items()}
        steps, adult = np.repeat(self._trapped, 2), np.tile([False, True], len(self._trapped))
        self._recapture = self._matrix("recapture", np.zeros(len(steps)), steps, adult)
        paired = histories.paired[histories.step]
        self.now = {s: np.flatnonzero(paired & (histories.adult == s)) for s in (False, True)}
        follows = np.append(False, histories.paired)[histories.step]
        self.next = {s: np.flatnonzero(follows & (histories.adult == s)) for s in (False, True)}
        self._matrices: dict[tuple[str, bool], Array] = {}

    def _matrix(self, response: str, mass: Array, steps: IntArray, adult: BoolArray) -> Array:
        design = self._designs[response]
        conditions = self.coding.at_steps(self._sessions, steps, design.formula.variables)
        return design.matrix(mass, conditions | {"stage": stage_columns(adult)})

    def _coefficients(self, response: str, values: Values) -> Array:
        return np.array([values[key] for key in self._keys[response]])

    def predict(self, response: str, adult: bool, values: Values) -> Array:
        """The linear predictor for the captures `now[adult]`; NaN for those without mass."""
        h, rows = self.histories, self.now[adult]
        if (response, adult) not in self._matrices:
            matrix = self._matrix(response, h.carried_mass[rows], h.step[rows], h.adult[rows])
            self._matrices[response, adult] = matrix
        predictor = self._matrices[response, adult] @ self._coefficients(response, values)
        return np.where(h.weighed[rows], predictor, np.nan)

    def growth_variance(self, values: Values) -> Array:
        return growth_variance(values, self.coding.scaled(self.histories.mass[self.now[False]]))

    def sample(self, values: Values) -> Sample:
        h = self.histories
        recapture = np.ones((h.steps, 2))
        logits = self._recapture @ self._coefficients("recapture", values)
        recapture[self._trapped] = expit(logits).reshape(-1, 2)
        return Sample(values, recapture, np.ones(len(h.step)), h.paired.astype(float))

    def corrected(self, sample: Sample, rows: IntArray | slice = slice(None)) -> Array:
        """How many animals each capture stands for."""
        h = self.histories
        return sample.animals[rows] / sample.recapture[h.step[rows], h.adult[rows].astype(int)]

    def by_phase(self, steps: IntArray, weights: Array) -> Array:
        return sum_by(self.phase_of_step[steps], weights, len(self.phases))

    def _total(self, steps: IntArray, weights: Array, values: Array | None) -> Array:
        """Sum of `values` by phase. Where one is unknown, the mean of its phase stands in."""
        if values is None:
            return self.by_phase(steps, weights)
        known = ~np.isnan(values)
        total = self.by_phase(steps, np.where(known, weights * values, 0.0))
        covered = self.by_phase(steps, weights * known)
        overall = np.full_like(total, total.sum() / max(covered.sum(), 1e-300))
        return np.divide(total, covered, out=overall, where=covered > 0) * self.by_phase(
            steps, weights
        )

    def total_now(
        self, sample: Sample, adult: bool, values: Array | None = None, *, released: bool = False
    ) -> Array:
        rows = self.now[adult]
        steps, weights = self.histories.step[rows], self.corrected(sample, rows)
        if released:
            weights = weights - sample.animals[rows] * self.histories.removed[rows]
        return self._total(steps, weights * sample.pairs[steps], values)

    def total_next(self, sample: Sample, adult: bool, values: Array | None = None) -> Array:
        rows = self.next[adult]
        steps = self.histories.step[rows] - 1
        return self._total(steps, self.corrected(sample, rows) * sample.pairs[steps], values)

    def parents(self, sample: Sample) -> Array:
        return self.total_now(sample, True, self.histories.reproductive[self.now[True]])

    def abundance(self, sample: Sample) -> Array:
        h = self.histories
        return np.where(h.trapped, sum_by(h.step, self.corrected(sample), h.steps), np.nan)

    def start_weights(self, sample: Sample, corrected: bool) -> Array:
        """Each capture's part in the mean population of its phase."""
        h = self.histories
        sessions = np.bincount(self.phase_of_step[self._trapped], minlength=len(self.phases))
        weights = self.corrected(sample) if corrected else sample.animals
        return weights / sessions[self.phase_of_step[h.step]]

    def start_totals(self, sample: Sample, corrected: bool) -> dict[Key, float]:
        h, weights = self.histories, self.start_weights(sample, corrected)
        juveniles, adults = (self.by_phase(h.step, weights * rows) for rows in (~h.adult, h.adult))
        return {
            **ByPhase.START_JUVENILES.each(self.phases, juveniles),
            **ByPhase.START_ADULTS.each(self.phases, adults),
        }
