"""This module works out fecundity and recruit mass, by the balance estimator or by the article's
window.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from ipmvole._types import Array, IntArray
from ipmvole.data_schema import Study
from ipmvole.errors import FitError, InputError, Note
from ipmvole.fitting.parameters import (
    Scalar,
    Values,
)
from ipmvole.fitting.recruitment.census import Census, Sample
from ipmvole.fitting.regression.gams import Gam
from ipmvole.fitting.terms.design import Coding, Design
from ipmvole.fitting.terms.estimates import Evidence
from ipmvole.fitting.terms.formula import BY_PHASE, MASS_VARIABLES


@dataclass(frozen=True, eq=False)
class Recruits:
    """This holds recruits and their parents, the parameters of recruit mass, and each bound that
    was reached.

    Attributes:
        recruits, parents: totals by phase.
        counting_variance: by phase, of the recruits, were the young that were caught Poisson.
        parents_by_step, residuals: by period; the latter are recruits less `ratio` times parents.
    """

    recruits: Array
    parents: Array
    counting_variance: Array
    parents_by_step: Array
    residuals: Array
    mass: Values
    bounds: list[str]

    @classmethod
    def of(
        cls, census: Census, by_step: tuple[Array, Array, Array], mass: Values, bounds: list[str]
    ) -> "Recruits":
        """Sum the recruits and their parents over each phase.

        `by_step` has the recruits, the parents and the counting variance.
        """
        recruits, parents, variance = map(census.by_phase, by_step)
        ratio = recruits / np.where(parents > 0, parents, np.nan)
        residuals = by_step[0] - ratio[census.phase_of_period] * by_step[1]
        return cls(recruits, parents, variance, by_step[1], residuals, mass, bounds)

    @property
    def ratio(self) -> Array:
        return self.recruits / self.parents


class Balance:
    """Recruits are the juveniles at the next step less those expected to be left from this one.

    With sums over the juveniles of each step, and μ and σ the mean and SD of G, they have::

        number  N = Σ(t+1) 1  − Σ(t) Sj (1 − M)
        mass    Z = Σ(t+1) z  − Σ(t) Sj (1 − M) μ
        square  Q = Σ(t+1) z² − Σ(t) Sj (1 − M) (μ² + σ²)

    D has the mean Z/N in each phase, and one variance, from Q, for all phases.
    """

    def __init__(self, census: Census, cell_width: float, borrow: bool) -> None:
        self._without_recruits = "" if borrow else "F is 0 and "
        self.census, h = census, census.histories
        juveniles = h.mass[h.weighed & ~h.adult]
        self.mass_bounds = (float(juveniles.min()), float(juveniles.max()))
        self._first_caught = h.entry_masses(False)
        self._sd_bounds = (cell_width, max(cell_width, float(self._first_caught.std())))
        self._keys = Design(BY_PHASE, census.coding).keys("recruit_mass")
        self.usable = census.paired

    def estimate(self, sample: Sample, noise: "Noise | None" = None) -> Recruits:
        census = self.census
        step, interval = sample.fates
        stays, (grown, spread) = interval.stays, census.grown(sample.values, whole_interval=True)
        if census.adult_from is not None:
            grown, spread = _below(census.adult_from, grown, spread)
        arrived = census.histories.mass[census.next[False]]
        number, mass, square = (
            census.sum_next(sample, False, seen)
            - census.sum_now(sample, False, left, released=True)
            for seen, left in (
                (None, stays),
                (arrived, stays * grown),
                (arrived**2, stays * (grown**2 + spread)),
            )
        )
        means, sd, bounds = self._mass(*map(census.by_phase, (number, mass, square)))
        coefficients = [means[0], *(means[1:] - means[0])]
        parameters = dict(zip(self._keys, coefficients, strict=True)) | {Scalar.RECRUIT_SD: sd}
        variance = census.sum_next(sample, False, sample.detection.stands_for[census.next[False]])
        exposure: Array | float = 1.0
        if census.interval is not None:
            exposure = census.exposure(census.mean_now(sample, False, step.stays), True)
        by_step = number, census.parents_by_period(sample, exposure), variance
        return Recruits.of(census, by_step, parameters, bounds)

    def _mass(self, number: Array, mass: Array, square: Array) -> tuple[Array, float, list[str]]:
        low, high = self.mass_bounds
        positive, bounds = number > 0, []
        pooled = mass[positive].sum() / number[positive].sum() if positive.any() else np.nan
        if not low <= pooled <= high:
            pooled = self._first_caught.mean()
            bounds.append(
                "the balance over all phases gives no plausible size of recruits, so the mean of "
                "juveniles at first capture, which is too large, stands for the pooled one"
            )
        means = np.divide(mass, number, out=np.full_like(mass, np.nan), where=positive)
        for index in np.flatnonzero(~((means >= low) & (means <= high))):
            means[index], phase = pooled, self.census.phases[index]
            bounds.append(
                f'the mean size of recruits in phase "{phase}" falls outside the juvenile sizes '
                "seen, so the pooled one is used"
                if positive[index]
                else f'the balance of recruits in phase "{phase}" is not positive, so '
                f"{self._without_recruits}the size of recruits is the pooled one"
            )
        spread = (square - 2 * means * mass + means**2 * number)[positive].sum()
        sd = np.sqrt(max(spread, 0) / number[positive].sum()) if positive.any() else np.inf
        if sd < self._sd_bounds[0]:
            bounds.append("the SD of recruit size is held at its lower bound, one mesh cell")
        if sd > self._sd_bounds[1]:
            bounds.append("the SD of recruit size is held at that of juveniles at first capture")
        return means, float(np.clip(sd, *self._sd_bounds)), bounds


def _below(size: float, mean: Array, variance: Array) -> tuple[Array, Array]:
    """Return the mean and variance of the part of a Normal distribution that is below a size."""
    sd = np.sqrt(variance)
    z = (size - mean) / sd
    ratio = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
    return mean - sd * ratio, variance * (1 - ratio * (z + ratio))


@dataclass(frozen=True)
class Noise:
    """This holds random weights of mean 1 that stand for a new sample of animals."""

    rng: np.random.Generator
    overdispersion: float

    def weights(self, animals: Array) -> Array:
        """Draw weights for counts of this many animals each."""
        shape = np.maximum(np.nan_to_num(animals), 1) / self.overdispersion
        return self.rng.gamma(shape, 1 / shape)

    def of_each(self, animals: int) -> Array:
        """Draw weights for this many single animals."""
        return self.rng.gamma(1 / self.overdispersion, self.overdispersion, animals)


class Window:
    """Recruits are the animals caught within a window of mass, scaled up to a whole step."""

    def __init__(self, census: Census, study: Study) -> None:
        self.census, settings, h = census, study.settings.model, census.histories
        self.mass_bounds, self._trait, periods = settings.window, study.trait, census.periods
        self.notes: list[Note] = []
        animals = study.population
        young = animals["mass"][animals["mass"].between(*settings.window)]
        if young.nunique() < 2:
            raise FitError(
                f"{len(young)} animals were caught between {settings.window[0]:g} and "
                f"{study.trait.amount(settings.window[1])}, too few or too alike to be the "
                "recruits. Set model.window to the sizes of the young, or model.recruitment to "
                '"balance".'
            )
        self._sd, self._sample_size = float(young.std()), len(young)
        self._scale = settings.window_factor * study.selected_share

        def per_period(values: Array, period: IntArray, how: str) -> Array:
            grouped = pd.Series(values).groupby(period).agg(how)
            return grouped.reindex(range(periods.size)).to_numpy(float)

        # Animals count towards the period before theirs, and parents towards their own.
        site, step = study.site_numbers(animals), animals["step"].to_numpy(int) - 1
        earlier = np.where(h.paired[site, step], periods.of[site, step], -1)
        mass = animals["mass"].to_numpy(float)
        in_window = np.where(animals["mass"].between(*settings.window), mass, np.nan)
        unweighed = np.nan_to_num(
            per_period(mass, earlier, "size") / per_period(mass, earlier, "count"),
            nan=1,
            posinf=np.nan,
        )
        breeds = pd.Series(np.where(h.adult, h.reproductive, np.nan))
        counts = breeds.fillna(breeds.groupby(census.phase).transform("mean")).to_numpy(float)
        own = np.where(h.adult & h.paired[h.site, h.step], census.period, -1)
        recruits = np.nan_to_num(per_period(in_window, earlier, "count"))
        counted = {
            "recruits": recruits * unweighed * self._scale,
            "parents": np.nan_to_num(per_period(counts, own, "sum")),
            "recruit_mass": per_period(in_window, earlier, "mean"),
            "parent_mass": per_period(h.mass, np.where(breeds == 1, own, -1), "mean"),
        }
        given = {k: study.sessions[k].to_numpy(float) for k in counted if k in study.sessions}
        if given and (periods.size > h.steps or (h.open != h.trapped).any()):
            raise InputError(
                f"The sessions file gives {', '.join(given)} for all sites together, but the sites "
                "differ in phase or in when they were trapped. Remove those columns, or select "
                "one site."
            )
        if "recruits" in given:
            given["recruits"] = np.append(given["recruits"][1:], np.nan)
        self.series = counted | given
        self._recruits = self.series["recruits"]
        self.usable = census.paired & np.isfinite(self._recruits + self.series["parents"])
        self._explain(study, list(given), int((census.paired & ~self.usable).sum()))

    def _explain(self, study: Study, given: list[str], skipped: int) -> None:
        window = study.trait.between(*self.mass_bounds)
        message = (
            f"Recruits are the animals of {window} times {self._scale:g}, with unmeasured "
            "animals shared out like the measured ones of their session. F is wrong by the same "
            f"factor unless that window holds 1/{study.settings.model.window_factor:g} of a step's "
            "births."
        )
        if "recruits" not in given:
            self.notes.append(Note("warning", "recruitment", message))
        if given:
            message = f"The sessions file gives {', '.join(given)}; they are not scaled again."
            self.notes.append(Note("info", "recruitment", message))
        if skipped:
            message = f"{skipped} pairs of sessions lack recruits or parents and are left out of F."
            self.notes.append(Note("warning", "recruitment", message))

    def gam(self, sessions: pd.DataFrame, coding: Coding, variables: Collection[str]) -> Gam:
        """Set up the regression of each session's mean recruit mass on that of parents a step
        earlier.
        """
        least, periods = -np.inf if self._trait.signed else 0.0, self.census.periods
        parent_mass, known = self.series["parent_mass"], self.series["recruit_mass"] > least
        if set(variables).intersection(MASS_VARIABLES):
            known &= parent_mass > least
        steps = np.flatnonzero(known & self.census.paired)
        if len(steps) < len(self.census.phases) + 4:
            raise FitError(
                f"Only {len(steps)} sessions have animals in the window and parents a step before, "
                'too few for recruit mass. Widen model.window, or use recruitment = "balance".'
            )
        mass = np.nan_to_num(parent_mass[steps], nan=coding.mass_centre)
        slots = periods.site[steps] * self.census.histories.steps + periods.step[steps]
        evidence = Evidence(
            "recruit_mass", coding, mass, coding.at_steps(sessions, slots, variables)
        )
        return Gam(evidence, self.series["recruit_mass"][steps], {})

    def estimate(self, sample: Sample, noise: Noise | None = None) -> Recruits:
        recruits, parents, sd = self._recruits, self.series["parents"], self._sd
        if noise is not None:
            recruits = recruits * noise.weights(recruits / self._scale)
            parents = parents * noise.weights(parents)
            sd *= float(np.sqrt(noise.weights(np.array((self._sample_size - 1) / 2))))
        young, old = sample.detection.recapture.T
        step = self.census.periods.step
        young, old = np.append(young[1:], 1.0)[step], old[step]
        recruits = np.where(self.usable, sample.pairs * recruits / young, 0.0)
        parents = np.where(self.usable, sample.pairs * parents / old, 0.0)
        by_step = recruits, parents, recruits * self._scale / young
        return Recruits.of(self.census, by_step, {Scalar.RECRUIT_SD: sd}, [])
