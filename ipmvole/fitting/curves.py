"""From fitted coefficients to plain functions of mass, and to an IPM per phase."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import expit

from ipmvole._types import Array
from ipmvole.fitting.regression.gams import VARIANCE_SLOPE
from ipmvole.fitting.terms.design import Coding, Conditions, Design, stage_columns
from ipmvole.fitting.terms.estimates import coefficient_names
from ipmvole.fitting.terms.formula import Formula
from ipmvole.ipm import Mesh, Normal, PhaseModel, Population, VitalRates

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
_WEIGHTS /= _WEIGHTS.sum()


def limits_under(formula: Formula, limits: Array) -> Array:
    """The `mass_limits` of several phases, pooled if the formula gives them all one curve."""
    if "phase" in formula.variables:
        return limits
    widest = np.stack([limits[..., 0].min(axis=0), limits[..., 1].max(axis=0)], axis=-1)
    return np.broadcast_to(widest, limits.shape)


@dataclass(frozen=True, eq=False)
class Basis:
    """A design under fixed conditions, held level beyond `limits`."""

    design: Design
    conditions: Conditions
    limits: Array
    # Every draw asks for the same mesh, so the latest matrix is kept.
    _latest: dict[bytes, Array] = field(default_factory=dict, repr=False)

    def predict(self, mass: Array, coefficients: Array) -> Array:
        mass = np.asarray(mass, float)
        key = mass.tobytes()
        matrix = self._latest.get(key)
        if matrix is None:
            matrix = self.design.matrix(np.clip(mass.ravel(), *self.limits), self.conditions)
            self._latest.clear()
            self._latest[key] = matrix
        return (matrix @ coefficients).reshape(mass.shape)


@dataclass(frozen=True, eq=False)
class Probability:
    """A logistic curve, averaged over a Normal session effect if it has one."""

    basis: Basis
    coefficients: Array
    session_sd: float = 0.0
    shift: float = 0.0

    def __call__(self, mass: Array) -> Array:
        logit = self.basis.predict(mass, self.coefficients) + self.shift
        return session_mean(logit, self.session_sd) if self.session_sd else expit(logit)


def session_mean(logit: Array, sd: float, power: int = 1) -> Array:
    """The mean of a probability, or of its power, over a Normal effect on the logit."""
    return np.minimum(expit(logit[..., None] + sd * _NODES) ** power @ _WEIGHTS, 1.0)


@dataclass(frozen=True, eq=False)
class Mean:
    """A mean mass, kept between two bounds."""

    basis: Basis
    coefficients: Array
    bounds: tuple[float, float]

    def __call__(self, mass: Array) -> Array:
        return self.basis.predict(mass, self.coefficients).clip(*self.bounds)


@dataclass(frozen=True, eq=False)
class Growth:
    """Mass at the next step, with the residual, animal and session variances summed."""

    basis: Basis
    coefficients: Array
    values: Mapping[str, float]

    def mean(self, mass: Array) -> Array:
        """Lighter animals than were seen gain what the lightest did; heavier ones end up like the
        heaviest. So neither end runs away."""
        held, lightest = self.basis.predict(mass, self.coefficients), self.basis.limits[0]
        return held - np.maximum(lightest - mass, 0) * (held > lightest)

    def sd(self, mass: Array) -> Array:
        x = self.basis.design.coding.scaled(np.clip(mass, *self.basis.limits))
        return np.sqrt(growth_variance(self.values, x))


def growth_variance(values: Mapping[str, float], scaled_mass: Array) -> Array:
    residual = values["growth: residual variance"]
    variance = residual * np.exp(values.get(f"growth: {VARIANCE_SLOPE}", 0.0) * scaled_mass)
    variance += values["growth: session variance"] + values["growth: animal variance"]
    # In a draw from a very small study the sum can fall below zero.
    return np.maximum(variance, 0.05 * abs(residual))


@dataclass(frozen=True, eq=False)
class PhaseCurves:
    """What is fixed about one phase.

    Attributes:
        conditions: the mean of each session variable over the phase's steps.
        limits: see `mass_limits`.
        shapes: the mass distribution of the juveniles and of the adults caught, on the mesh.
    """

    conditions: dict[str, Array]
    limits: Array
    shapes: Array


@dataclass(frozen=True, eq=False)
class Curves:
    """All that is needed, besides parameter values, to make the model. It holds no data.

    Attributes:
        formulas: by response. Without one for reproduction, every adult is reproductive.
        recruit_bounds: the range within which the mean mass of recruits is kept.
    """

    coding: Coding
    formulas: dict[str, Formula]
    phases: dict[str, PhaseCurves]
    mesh: Mesh
    eviction: Literal["rescale", "none"]
    step_days: float | None
    recruit_bounds: tuple[float, float]

    @cached_property
    def _designs(self) -> dict[str, Design]:
        return {name: Design(formula, self.coding) for name, formula in self.formulas.items()}

    @cached_property
    def _names(self) -> dict[str, list[str]]:
        return {name: coefficient_names(name, design) for name, design in self._designs.items()}

    @cached_property
    def _bases(self) -> dict[tuple[str, str, int], Basis]:
        """By phase, response and row of `limits`."""
        seen = np.array([phase.limits for phase in self.phases.values()])
        return {
            (label, response, row): Basis(
                design,
                phase.conditions | {"stage": stage_columns(row == 1)},
                limits_under(design.formula, seen)[number, row],
            )
            for number, (label, phase) in enumerate(self.phases.items())
            for response, design in self._designs.items()
            for row in range(3)
        }

    def __call__(self, values: Mapping[str, float]) -> PhaseModel:
        values = dict(values)
        coefficients = {
            response: np.array([values[name] for name in names])
            for response, names in self._names.items()
        }
        return PhaseModel(
            rates={label: self._rates(label, coefficients, values) for label in self.phases},
            mesh=self.mesh,
            start={
                label: Population(
                    values[f"start: juveniles[{label}]"] * phase.shapes[0],
                    values[f"start: adults[{label}]"] * phase.shapes[1],
                )
                for label, phase in self.phases.items()
            },
            eviction=self.eviction,
            step_days=self.step_days,
        )

    def _rates(
        self, label: str, coefficients: Mapping[str, Array], values: Mapping[str, float]
    ) -> VitalRates:
        def curve(response: str, row: int) -> tuple[Basis, Array]:
            return self._bases[label, response, row], coefficients[response]

        reproduction: Probability | float = 1.0
        if "reproduction" in self.formulas:
            variance = max(values["reproduction: session variance"], 0.0)
            shift = values.get(f"reproduction: shift[{label}]", 0.0)
            reproduction = Probability(*curve("reproduction", 1), variance**0.5, shift)
        growth = Growth(*curve("growth", 2), values)
        return VitalRates(
            juvenile_survival=Probability(*curve("survival", 0)),
            adult_survival=Probability(*curve("survival", 1)),
            growth=Normal(growth.mean, growth.sd),
            maturation=Probability(*curve("maturation", 0)),
            reproduction=reproduction,
            fecundity=values[f"fecundity: {label}"],
            recruit_mass=Normal(
                Mean(*curve("recruit_mass", 1), self.recruit_bounds), values["recruit_mass: sd"]
            ),
        )
