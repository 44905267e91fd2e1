"""Fecundity and recruit mass, by the balance estimator or by the article's window."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from ipmvole._types import Array
from ipmvole.data_schema import Study
from ipmvole.errors import FitError, Note
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.parameters import (
    Scalar,
    Values,
)
from ipmvole.fitting.recruitment.census import Census, Sample
from ipmvole.fitting.regression.gams import Gam
from ipmvole.fitting.terms.design import Coding, Design
from ipmvole.fitting.terms.estimates import Evidence
from ipmvole.fitting.terms.formula import MASS_VARIABLES, Formula

BY_PHASE = Formula.of([frozenset({"phase"})])


@dataclass(frozen=True, eq=False)
class Recruits:
    """Recruits and their parents, the parameters of recruit mass, and each bound that was reached.

    Attributes:
        recruits, parents: totals by phase.
        counting_variance: by phase, of the recruits, were the young that were caught Poisson.
        parents_by_step, residuals: by step; the latter are recruits less `ratio` times parents.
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
        """`by_step` has the recruits, the parents and the counting variance."""
        recruits, parents, variance = map(census.by_phase, by_step)
        ratio = recruits / np.where(parents > 0, parents, np.nan)
        residuals = by_step[0] - ratio[census.phase_of_step] * by_step[1]
        return cls(recruits, parents, variance, by_step[1], residuals, mass, bounds)

    @property
    def ratio(self) -> Array:
        return self.recruits / self.parents


class Balance:
    """Recruits are the juveniles at the next step less those expected to be left from this one."""

    def __init__(self, census: Census, cell_width: float, borrow: bool) -> None:
        self._without_recruits = "" if borrow else "F is 0 and "
        self.census, h = census, census.histories
        juveniles = h.mass[h.weighed & ~h.adult]
        self.mass_bounds = (float(juveniles.min()), float(juveniles.max()))
        self._first_caught = h.entry_masses(False)
        self._sd_bounds = (cell_width, max(cell_width, float(self._first_caught.std())))
        self._keys = Design(BY_PHASE, census.coding).keys("recruit_mass")
        self.usable = h.paired

    def estimate(self, sample: Sample, noise: "Noise | None" = None) -> Recruits:
        census, values = self.census, sample.values
        stays = expit(census.predict("survival", False, sample))
        stays *= expit(-census.predict("maturation", False, sample))
        grown = census.predict("growth", False, sample)
        arrived = census.histories.mass[census.next[False]]
        number, mass, square = (
            census.sum_next(sample, False, seen)
            - census.sum_now(sample, False, left, released=True)
            for seen, left in (
                (None, stays),
                (arrived, stays * grown),
                (arrived**2, stays * (grown**2 + census.growth_variance(values))),
            )
        )
        means, sd, bounds = self._mass(*map(census.by_phase, (number, mass, square)))
        coefficients = [means[0], *(means[1:] - means[0])]
        parameters = dict(zip(self._keys, coefficients, strict=True)) | {Scalar.RECRUIT_SD: sd}
        variance = census.sum_next(sample, False, sample.detection.stands_for[census.next[False]])
        by_step = number, census.parents_by_step(sample), variance
        return Recruits.of(census, by_step, parameters, bounds)

    def _mass(self, number: Array, mass: Array, square: Array) -> tuple[Array, float, list[str]]:
        low, high = self.mass_bounds
        positive, bounds = number > 0, []
        pooled = mass[positive].sum() / number[positive].sum() if positive.any() else np.nan
        if not low <= pooled <= high:
            pooled = self._first_caught.mean()
            bounds.append(
                "the balance over all phases gives no plausible recruit mass, so the mean of "
                "juveniles at first capture, which is too heavy, stands for the pooled one"
            )
        means = np.divide(mass, number, out=np.full_like(mass, np.nan), where=positive)
        for index in np.flatnonzero(~((means >= low) & (means <= high))):
            means[index], phase = pooled, self.census.phases[index]
            bounds.append(
                f'the mean recruit mass of phase "{phase}" falls outside the juvenile masses seen, '
                "so the pooled one is used"
                if positive[index]
                else f'the balance of recruits in phase "{phase}" is not positive, so '
                f"{self._without_recruits}recruit mass is the pooled one"
            )
        spread = (square - 2 * means * mass + means**2 * number)[positive].sum()
        sd = np.sqrt(max(spread, 0) / number[positive].sum()) if positive.any() else np.inf
        if sd < self._sd_bounds[0]:
            bounds.append("the SD of recruit mass is held at its lower bound, one mesh cell")
        if sd > self._sd_bounds[1]:
            bounds.append("the SD of recruit mass is held at that of juveniles at first capture")
        return means, float(np.clip(sd, *self._sd_bounds)), bounds


@dataclass(frozen=True)
class Noise:
    """Random weights of mean 1 that stand for a new sample of animals."""

    rng: np.random.Generator
    overdispersion: float

    def weights(self, animals: Array) -> Array:
        """For counts of this many animals each."""
        shape = np.maximum(np.nan_to_num(animals), 1) / self.overdispersion
        return self.rng.gamma(shape, 1 / shape)


class Window:
    """Recruits are the animals caught within a window of mass, scaled up to a whole step."""

    def __init__(self, census: Census, study: Study, histories: Histories) -> None:
        self.census, settings = census, study.settings.model
        self.mass_bounds, steps = settings.window, range(histories.steps)
        self.notes: list[Note] = []
        animals = study.population
        young = animals[animals["mass"].between(*settings.window)]
        if young["mass"].nunique() < 2:
            raise FitError(
                f"{len(young)} animals were caught between {settings.window[0]:g} and "
                f"{settings.window[1]:g} g, too few or too alike to be the recruits. Set "
                'model.window to the masses of the young, or model.recruitment to "balance".'
            )
        self._sd, self._sample_size = float(young["mass"].std()), len(young)
        self._scale = settings.window_factor * study.selected_share

        def per_step(table: pd.DataFrame, how: str, column: str = "mass") -> Array:
            return table.groupby("step")[column].agg(how).reindex(steps).to_numpy(float)

        unweighed = np.nan_to_num(
            per_step(animals, "size") / per_step(animals, "count"), nan=1, posinf=np.nan
        )
        adults = pd.DataFrame(
            {"step": histories.step, "mass": histories.mass, "breeds": histories.reproductive}
        )[histories.adult]
        adults["counts"] = adults["breeds"].fillna(
            adults["breeds"].groupby(census.phase_of_step[adults["step"]]).transform("mean")
        )
        counted = {
            "recruits": np.nan_to_num(per_step(young, "size")) * unweighed * self._scale,
            "parents": np.nan_to_num(per_step(adults, "sum", "counts")),
            "recruit_mass": np.append(per_step(young, "mean")[1:], np.nan),
            "parent_mass": per_step(adults[adults["breeds"] == 1], "mean"),
        }
        given = [name for name in counted if name in study.sessions]
        self.series = counted | {name: study.sessions[name].to_numpy(float) for name in given}
        self._recruits = np.append(self.series["recruits"][1:], np.nan)
        self.usable = histories.paired & np.isfinite(self._recruits + self.series["parents"])
        self._explain(study, given, int((histories.paired & ~self.usable).sum()))

    def _explain(self, study: Study, given: list[str], skipped: int) -> None:
        low, high = self.mass_bounds
        message = (
            f"Recruits are the animals of {low:g}-{high:g} g times {self._scale:g}, with unweighed "
            "animals shared out like the weighed ones of their session. F is wrong by the same "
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
        """Each session's mean recruit mass, against the mean mass of parents a step earlier."""
        parent_mass, known = self.series["parent_mass"], self.series["recruit_mass"] > 0
        if set(variables).intersection(MASS_VARIABLES):
            known &= parent_mass > 0
        steps = np.flatnonzero(known & self.census.histories.paired)
        if len(steps) < len(self.census.phases) + 4:
            raise FitError(
                f"Only {len(steps)} sessions have animals in the window and parents a step before, "
                'too few for recruit mass. Widen model.window, or use recruitment = "balance".'
            )
        mass = np.nan_to_num(parent_mass[steps], nan=coding.mass_centre)
        evidence = Evidence(
            "recruit_mass", coding, mass, coding.at_steps(sessions, steps, variables)
        )
        return Gam(evidence, self.series["recruit_mass"][steps], {})

    def estimate(self, sample: Sample, noise: Noise | None = None) -> Recruits:
        recruits, parents, sd = self._recruits, self.series["parents"], self._sd
        if noise is not None:
            recruits = recruits * noise.weights(recruits / self._scale)
            parents = parents * noise.weights(parents)
            sd *= float(np.sqrt(noise.weights(np.array((self._sample_size - 1) / 2))))
        young, old = sample.detection.recapture.T
        young = np.append(young[1:], 1.0)
        recruits = np.where(self.usable, sample.pairs * recruits / young, 0.0)
        parents = np.where(self.usable, sample.pairs * parents / old, 0.0)
        by_step = recruits, parents, recruits * self._scale / young
        return Recruits.of(self.census, by_step, {Scalar.RECRUIT_SD: sd}, [])
