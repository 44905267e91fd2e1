"""The captures as a census: corrected for recapture, and carried one step by the fitted rates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.data_schema.sites.index import site_and_step_effects
from ipmvole.errors import FitError
from ipmvole.fitting.curves import growth_variance
from ipmvole.fitting.multistate.detection import Detection, Detector
from ipmvole.fitting.multistate.likelihood.calendars import Alike
from ipmvole.fitting.parameters import ByPhase, Key, Values
from ipmvole.fitting.recruitment.abundance import sum_by
from ipmvole.fitting.recruitment.links import Links, accrued
from ipmvole.fitting.terms.design import Design, stage_columns

_PREDICTED = (("survival", False), ("survival", True), ("maturation", False), ("growth", False))
"""The responses and stages that `Census.predict` knows."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Parameter values, and how much each observation counts: 1, except in a draw.

    Attributes:
        animals: the weight of each capture's animal.
        pairs: the weight of each period as the first of two trapped steps in a row; else 0.
    """

    values: Values
    detection: Detection
    animals: Array
    pairs: Array


class Fates(NamedTuple):
    """Chances for the captures `Census.now`: a juvenile's survival, an adult's, and a surviving
    juvenile's maturation. NaN for those without mass."""

    young: Array
    old: Array
    matures: Array

    @property
    def stays(self) -> Array:
        return self.young * (1 - self.matures)


class Census:
    """Sums over pairs of trapped steps, at the sites that were trapped at both. A pair belongs to
    its first step, and to the site's phase at that one.

    Attributes:
        periods: the sites that are in one phase at one step. Mostly these are just the steps.
        period, phase: of each capture, at the site where it was made.
        before: the period a step earlier.
        paired: by period, whether it begins a pair at some site.
        now, next: by whether they are of adults, the captures at the first and the second steps.
        interval: by the same, the length of each pair of `now`; None if all are one step.
        shares: by site, its usual share of the animals.
        coverage: by step, the sum of those over the sites that were trapped.
    """

    def __init__(
        self,
        detector: Detector,
        sessions: pd.DataFrame,
        growth: Design,
        adult_from: float | None,
        across_gaps: bool,
    ) -> None:
        self.detector, self.histories = detector, detector.layout.histories
        self.coding, self.adult_from, h = growth.coding, adult_from, self.histories
        self.phases = self.coding.levels["phase"]
        numbers = pd.Index(self.phases).get_indexer(pd.Index(sessions["phase"]))
        self.phase_of_slot = numbers.reshape(h.open.shape)
        self.periods = periods = Alike.in_(self.phase_of_slot)
        self.phase_of_period = self.phase_of_slot[periods.site, periods.step]
        self.period, self.before = (periods.of[h.site, h.step - lag] for lag in (0, 1))
        self.phase = self.phase_of_period[self.period]
        self.paired = self._by_period(h.paired) > 0
        self.links = Links(h, self.phase_of_slot, len(self.phases), across_gaps)
        paired, follows = (h.paired[h.site, h.step - lag] for lag in (0, 1))
        self.now = {s: np.flatnonzero(paired & (h.adult == s)) for s in (False, True)}
        self.next = {s: np.flatnonzero(follows & (h.adult == s)) for s in (False, True)}
        for phase in sorted(set(range(len(self.phases))) - set(self.phase[self.now[True]])):
            raise FitError(
                f'In phase "{self.phases[phase]}" no adult was caught at a site that was trapped '
                "again a step later, so it has no fecundity. Merge it with another phase, or make "
                "time.step_days the usual interval between a site's sessions."
            )
        slot, lengths = h.site * h.steps + h.step, h.interval[h.site, h.step]
        self.interval = None if h.even else {s: lengths[rows] for s, rows in self.now.items()}
        designs: Mapping[str, Design] = {**detector.predictors.designs, "growth": growth}
        self._keys = {name: design.keys(name) for name, design in designs.items()}
        self._matrices, mass = {}, h.carried_mass
        for response, adult in (each for each in _PREDICTED if each[0] in designs):
            design, rows = designs[response], self.now[adult]
            conditions = self.coding.at_steps(sessions, slot[rows], design.formula.variables)
            conditions["stage"] = stage_columns(adult)
            self._matrices[response, adult] = design.matrix(mass[rows], conditions)
        self.shares: Array = np.ones(1)
        if len(h.open) > 1:
            counts = self.site_abundance(self.sample(detector.estimate))
            usual = site_and_step_effects(np.nan_to_num(counts), h.open * 1.0)[0]
            self.shares = usual / usual.sum()
        self.coverage = self.shares @ h.open
        self._steps_trapped = self.whole_steps(h.open)

    def _by_period(self, by_slot: Array | BoolArray) -> Array:
        return sum_by(self.periods.of.ravel(), by_slot.ravel())

    def whole_steps(self, trapped: BoolArray) -> Array:
        """By phase, how many steps these slots make, each site counting for its share."""
        shares = np.broadcast_to(self.shares[:, None], trapped.shape)
        covered = self._by_period(shares * trapped) / np.maximum(self._by_period(shares), 1e-300)
        return self.by_phase(covered)

    def sample(
        self, values: Values, rng: np.random.Generator | None = None, overdispersion: float = 1.0
    ) -> Sample:
        """With `rng`, the session effects are drawn."""
        h, detection = self.histories, self.detector(values, rng, overdispersion)
        return Sample(values, detection, np.ones(len(h.step)), self.paired.astype(float))

    def predict(self, response: str, adult: bool, sample: Sample) -> Array:
        """The linear predictor for the captures `now[adult]`, with each step's own effect on
        survival or maturation; NaN for those without mass."""
        h, rows = self.histories, self.now[adult]
        coefficients = np.array([sample.values[key] for key in self._keys[response]])
        predictor = self._matrices[response, adult] @ coefficients
        if response in sample.detection.effects:
            predictor += sample.detection.effects[response][h.step[rows]]
        return np.where(np.isnan(h.mass[rows]), np.nan, predictor)

    def grown(self, sample: Sample, whole_interval: bool) -> tuple[Array, Array]:
        """The mean and variance of the next mass of the juveniles of `now`."""
        mass, mean = self.histories.mass[self.now[False]], self.predict("growth", False, sample)
        variance = growth_variance(sample.values, self.coding.scaled(mass))
        if self.interval is None or not whole_interval:
            return mean, variance
        return mass + self.interval[False] * (mean - mass), self.interval[False] * variance

    def fates(self, sample: Sample) -> tuple[Fates, Fates]:
        """Over one step, and over the interval to the next session."""

        def crossing(size: float, whole_interval: bool) -> Array:
            mean, variance = self.grown(sample, whole_interval)
            return ndtr((mean - size) / np.sqrt(variance))

        young, old = (expit(self.predict("survival", adult, sample)) for adult in (False, True))
        size, interval = self.adult_from, self.interval
        if size is None:
            step = Fates(young, old, expit(self.predict("maturation", False, sample)))
        else:
            step = Fates(young, old, crossing(size, False))
        if interval is None:
            return step, step
        matures = (
            1 - (1 - step.matures) ** interval[False] if size is None else crossing(size, True)
        )
        return step, Fates(young ** interval[False], old ** interval[True], matures)

    def exposure(self, stays: Array, adult: bool) -> Array | float:
        """For the captures `now[adult]`, the steps' worth of arrivals that the next session finds,
        given by phase the share of those that stay through a step."""
        if self.interval is None:
            return 1.0
        return accrued(stays[self.phase[self.now[adult]]], self.interval[adult])

    def mean_now(self, sample: Sample, adult: bool, values: Array) -> Array:
        """By phase; NaN without animals."""
        with np.errstate(invalid="ignore"):
            return self.total_now(sample, adult, values) / self.total_now(sample, adult)

    def corrected(self, sample: Sample, rows: IntArray | slice = slice(None)) -> Array:
        """How many residents each capture stands for."""
        return sample.animals[rows] * sample.detection.stands_for[rows]

    def by_phase(self, by_period: Array) -> Array:
        return sum_by(self.phase_of_period, by_period, len(self.phases))

    def _summed(self, periods: IntArray, weights: Array, values: Array | None) -> Array:
        """Where a value is unknown, the mean of its phase stands in."""
        size = self.periods.size
        if values is None:
            return sum_by(periods, weights, size)
        unknown = np.isnan(values)
        total = sum_by(periods, np.where(unknown, 0.0, weights * values), size)
        if not unknown.any():
            return total
        known = self.by_phase(sum_by(periods, weights * ~unknown, size))
        means = np.full(len(self.phases), total.sum() / max(known.sum(), 1e-300))
        np.divide(self.by_phase(total), known, out=means, where=known > 0)
        return total + means[self.phase_of_period] * sum_by(periods, weights * unknown, size)

    def sum_now(
        self, sample: Sample, adult: bool, values: Array | None = None, *, released: bool = False
    ) -> Array:
        """By period, the sum of `values` over the residents of a stage, or else their number."""
        h, rows = self.histories, self.now[adult]
        weights = self.corrected(sample, rows)
        if released:
            weights -= sample.animals[rows] * sample.detection.resident[rows] * h.removed[rows]
        periods = self.period[rows]
        return self._summed(periods, weights * sample.pairs[periods], values)

    def sum_next(self, sample: Sample, adult: bool, values: Array | None = None) -> Array:
        """The same over the residents at the step after."""
        rows = self.next[adult]
        periods = self.before[rows]
        return self._summed(periods, self.corrected(sample, rows) * sample.pairs[periods], values)

    def total_now(
        self, sample: Sample, adult: bool, values: Array | None = None, *, released: bool = False
    ) -> Array:
        return self.by_phase(self.sum_now(sample, adult, values, released=released))

    def total_next(self, sample: Sample, adult: bool, values: Array | None = None) -> Array:
        return self.by_phase(self.sum_next(sample, adult, values))

    def parents_by_period(self, sample: Sample, exposure: Array | float = 1.0) -> Array:
        return self.sum_now(sample, True, self.histories.reproductive[self.now[True]] * exposure)

    def parents(self, sample: Sample) -> Array:
        return self.by_phase(self.parents_by_period(sample))

    def site_abundance(self, sample: Sample) -> Array:
        """By site and step; NaN where it was shut."""
        h = self.histories
        counts = sum_by(h.site * h.steps + h.step, self.corrected(sample), h.open.size)
        return np.where(h.open, counts.reshape(h.open.shape), np.nan)

    def over_all_sites(self, counted: Array) -> Array:
        """By step, from the animals at the sites that were trapped to those at all of them."""
        return counted / np.where(self.coverage > 1e-9, self.coverage, np.nan)

    def abundance(self, sample: Sample) -> Array:
        h = self.histories
        return self.over_all_sites(sum_by(h.step, self.corrected(sample), h.steps))

    def start_weights(self, sample: Sample, corrected: bool) -> Array:
        """Each capture's part in the mean population of its phase."""
        weights = self.corrected(sample) if corrected else sample.animals
        return weights / self._steps_trapped[self.phase]

    def start_totals(self, sample: Sample, corrected: bool) -> dict[Key, float]:
        h, weights = self.histories, self.start_weights(sample, corrected)
        juveniles, adults = (
            sum_by(self.phase, weights * rows, len(self.phases)) for rows in (~h.adult, h.adult)
        )
        return {
            **ByPhase.START_JUVENILES.each(self.phases, juveniles),
            **ByPhase.START_ADULTS.each(self.phases, adults),
        }
