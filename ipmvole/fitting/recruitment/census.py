"""This module treats the captures as a census: corrected for recapture, and carried one step by
the fitted rates.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.data_schema.sites.index import site_and_step_effects
from ipmvole.errors import FitError
from ipmvole.fitting.counts import sum_by
from ipmvole.fitting.curves import growth_variance
from ipmvole.fitting.likelihood.study.indexing import Alike, Gather
from ipmvole.fitting.parameters import ByPhase, Key, Values
from ipmvole.fitting.recruitment.detection import Detection, Detector
from ipmvole.fitting.recruitment.links import Links, accrued
from ipmvole.fitting.terms.design import Design, distinct_rows, stage_columns
from ipmvole.fitting.terms.logits import logistic

_PREDICTED = (("survival", False), ("survival", True), ("maturation", False), ("growth", False))
"""These are the responses and stages that a `Census` predicts."""


class Fates(NamedTuple):
    """This holds chances for the captures `Census.now`: a juvenile's survival, an adult's, and a
    surviving juvenile's maturation. NaN for those without mass.
    """

    young: Array
    old: Array
    matures: Array

    @property
    def stays(self) -> Array:
        return self.young * (1 - self.matures)


class _Weights(NamedTuple):
    """This holds the weights of some captures: their periods, their weights, and the sum of those
    by period.
    """

    periods: IntArray
    each: Array
    total: Array


@dataclass(frozen=True, eq=False)
class Sample:
    """This holds parameter values, and how much each observation counts: 1, except in a draw.

    Attributes:
        animals: the weight of each capture's animal.
        pairs: the weight of each period as the first of two trapped steps in a row; else 0.
        fates: over one step, and over the interval to the next session.
        weights: those that `Census` has worked out so far. A changed copy starts without any.
    """

    values: Values
    detection: Detection
    animals: Array
    pairs: Array
    fates: tuple[Fates, Fates]
    weights: dict[tuple[str, bool], _Weights] = field(default_factory=dict, init=False)


class Census:
    """This sums over pairs of trapped steps, at the sites that were trapped at both. A pair belongs
    to its first step, and to the site's phase at that one.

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
        # The distinct rows of each model matrix, then one of NaN; and the row of each capture.
        self._matrices: dict[tuple[str, bool], tuple[Array, IntArray]] = {}
        self._steps = {adult: h.step[rows] for adult, rows in self.now.items()}
        self._young_mass, mass = h.mass[self.now[False]], h.carried_mass
        for response, adult in (each for each in _PREDICTED if each[0] in designs):
            design, rows = designs[response], self.now[adult]
            conditions = self.coding.at_steps(sessions, slot[rows], design.formula.variables)
            first, index = distinct_rows(mass[rows], *conditions.values())
            conditions = {name: values[first] for name, values in conditions.items()}
            matrix = design.matrix(mass[rows][first], conditions | {"stage": stage_columns(adult)})
            self._matrices[response, adult] = (
                np.pad(matrix, ((0, 1), (0, 0)), constant_values=np.nan),
                np.where(h.weighed[rows], index, -1),
            )
        self._spans = {}
        for adult, interval in (self.interval or {}).items():
            phases = self.phase[self.now[adult]]
            first, index = distinct_rows(phases, interval)
            self._spans[adult] = phases[first], interval[first], index
        self._by_stage_and_phase = Gather(
            h.adult * len(self.phases) + self.phase, 2 * len(self.phases)
        )
        self.shares: Array = np.ones(1)
        if len(h.open) > 1:
            counts = self._by_slot(detector(detector.fitted.estimate).stands_for)
            usual = site_and_step_effects(np.nan_to_num(counts), h.open * 1.0)[0]
            self.shares = usual / usual.sum()
        self.coverage = self.shares @ h.open
        self._steps_trapped = self.whole_steps(h.open)

    def _by_period(self, by_slot: Array | BoolArray) -> Array:
        return sum_by(self.periods.of.ravel(), by_slot.ravel())

    def whole_steps(self, trapped: BoolArray) -> Array:
        """Return, by phase, how many steps these slots make, each site counting for its share."""
        shares = np.broadcast_to(self.shares[:, None], trapped.shape)
        covered = self._by_period(shares * trapped) / np.maximum(self._by_period(shares), 1e-300)
        return self.by_phase(covered)

    def sample(
        self, values: Values, rng: np.random.Generator | None = None, overdispersion: float = 1.0
    ) -> Sample:
        """Return the sample at these values of the parameters.

        With `rng`, the session effects are drawn.
        """
        detection = self.detector(values, rng, overdispersion)
        animals, pairs = np.ones(len(self.histories.step)), self.paired.astype(float)
        return Sample(values, detection, animals, pairs, self._fates(values, detection))

    def _predict(self, response: str, adult: bool, values: Values) -> Array:
        """Return the linear predictor for the captures `now[adult]`; NaN for those without mass."""
        matrix, index = self._matrices[response, adult]
        return (matrix @ np.array([values[key] for key in self._keys[response]])).take(index)

    def grown(self, values: Values, whole_interval: bool) -> tuple[Array, Array]:
        """Return the mean and variance of the next mass of the juveniles of `now`."""
        mass, mean = self._young_mass, self._predict("growth", False, values)
        variance = growth_variance(values, self.coding.scaled(mass))
        if self.interval is None or not whole_interval:
            return mean, variance
        return mass + self.interval[False] * (mean - mass), self.interval[False] * variance

    def _fates(self, values: Values, detection: Detection) -> tuple[Fates, Fates]:
        def chance(response: str, adult: bool) -> Array:
            logit = self._predict(response, adult, values)
            if response in detection.prediction.effects:
                logit += detection.prediction.effects[response].take(self._steps[adult])
            return logistic(logit)

        def crossing(size: float, whole_interval: bool) -> Array:
            mean, variance = self.grown(values, whole_interval)
            return ndtr((mean - size) / np.sqrt(variance))

        young, old = chance("survival", False), chance("survival", True)
        size, interval = self.adult_from, self.interval
        matures = chance("maturation", False) if size is None else crossing(size, False)
        step = Fates(young, old, matures)
        if interval is None:
            return step, step
        matures = 1 - (1 - matures) ** interval[False] if size is None else crossing(size, True)
        return step, Fates(young ** interval[False], old ** interval[True], matures)

    def exposure(self, stays: Array, adult: bool) -> Array | float:
        """Return, for the captures `now[adult]`, the steps' worth of arrivals that the next session
        finds, given by phase the share of those that stay through a step.
        """
        if self.interval is None:
            return 1.0
        phase, interval, index = self._spans[adult]
        return accrued(stays[phase], interval).take(index)

    def mean_now(self, sample: Sample, adult: bool, values: Array) -> Array:
        """Return the mean of the values by phase; NaN without animals."""
        with np.errstate(invalid="ignore"):
            return self.total_now(sample, adult, values) / self.total_now(sample, adult)

    def corrected(self, sample: Sample) -> Array:
        """Return how many residents each capture stands for."""
        return sample.animals * sample.detection.stands_for

    def by_phase(self, by_period: Array) -> Array:
        return sum_by(self.phase_of_period, by_period, len(self.phases))

    def _weights(self, sample: Sample, which: str, adult: bool) -> _Weights:
        """Return the weights of some captures, where `which` is "now", "released" or "next"."""
        if (which, adult) not in sample.weights:
            rows = (self.next if which == "next" else self.now)[adult]
            periods = (self.before if which == "next" else self.period).take(rows)
            each = sample.detection.stands_for.take(rows)
            if which == "released":
                each -= sample.detection.resident.take(rows) * self.histories.removed.take(rows)
            each *= sample.animals.take(rows) * sample.pairs.take(periods)
            total = sum_by(periods, each, self.periods.size)
            sample.weights[which, adult] = _Weights(periods, each, total)
        return sample.weights[which, adult]

    def _summed(self, weights: _Weights, values: Array | None) -> Array:
        """Where a value is unknown, the mean of its phase stands in."""
        if values is None:
            return weights.total.copy()
        products, unknown = weights.each * values, np.isnan(values).nonzero()[0]
        products[unknown] = 0.0
        total = sum_by(weights.periods, products, self.periods.size)
        if not unknown.size:
            return total
        lacking = sum_by(weights.periods[unknown], weights.each[unknown], self.periods.size)
        known = self.by_phase(weights.total - lacking)
        means = np.full(len(self.phases), total.sum() / max(known.sum(), 1e-300))
        np.divide(self.by_phase(total), known, out=means, where=known > 0)
        return total + means[self.phase_of_period] * lacking

    def sum_now(
        self, sample: Sample, adult: bool, values: Array | None = None, *, released: bool = False
    ) -> Array:
        """Return, by period, the sum of `values` over the residents of a stage, or else their
        number.
        """
        return self._summed(self._weights(sample, "released" if released else "now", adult), values)

    def sum_next(self, sample: Sample, adult: bool, values: Array | None = None) -> Array:
        """Do as `sum_now` over the residents at the step after."""
        return self._summed(self._weights(sample, "next", adult), values)

    def total_now(
        self, sample: Sample, adult: bool, values: Array | None = None, *, released: bool = False
    ) -> Array:
        return self.by_phase(self.sum_now(sample, adult, values, released=released))

    def total_next(self, sample: Sample, adult: bool) -> Array:
        return self.by_phase(self.sum_next(sample, adult))

    def parents_by_period(self, sample: Sample, exposure: Array | float = 1.0) -> Array:
        return self.sum_now(sample, True, self.histories.reproductive[self.now[True]] * exposure)

    def parents(self, sample: Sample) -> Array:
        return self.by_phase(self.parents_by_period(sample))

    def site_abundance(self, sample: Sample) -> Array:
        """Return the abundance by site and step; NaN where it was shut."""
        return self._by_slot(self.corrected(sample))

    def _by_slot(self, weights: Array) -> Array:
        h = self.histories
        counts = sum_by(h.site * h.steps + h.step, weights, h.open.size)
        return np.where(h.open, counts.reshape(h.open.shape), np.nan)

    def over_all_sites(self, counted: Array) -> Array:
        """Scale each step's animals at the sites that were trapped up to those at all sites."""
        return counted / np.where(self.coverage > 1e-9, self.coverage, np.nan)

    def start_weights(self, sample: Sample, corrected: bool) -> Array:
        """Return each capture's weight in the mean population of its phase."""
        weights = self.corrected(sample) if corrected else sample.animals
        return weights / self._steps_trapped[self.phase]

    def start_totals(self, sample: Sample, corrected: bool) -> dict[Key, float]:
        weights = self.corrected(sample) if corrected else sample.animals
        totals = self._by_stage_and_phase.adjoint(weights)
        juveniles, adults = totals.reshape(2, -1) / self._steps_trapped
        return {
            **ByPhase.START_JUVENILES.each(self.phases, juveniles),
            **ByPhase.START_ADULTS.each(self.phases, adults),
        }
