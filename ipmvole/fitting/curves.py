"""From fitted coefficients to plain functions of mass, and to an IPM per phase."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit

from ipmvole._types import Array
from ipmvole.fitting.parameters import (
    ByPhase,
    Key,
    Scalar,
    Values,
    label,
)
from ipmvole.fitting.terms.design import Coding, Conditions, Design, stage_columns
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


class Basis:
    """A design under fixed conditions, held level beyond `limits`."""

    def __init__(self, design: Design, conditions: Conditions, limits: Array) -> None:
        self.design, self.conditions, self.limits = design, conditions, limits
        # Every draw asks for the same mesh, so the latest matrix is kept.
        self._latest = b"", np.empty((0, len(design.names)))

    def predict(self, mass: Array, coefficients: Array) -> Array:
        mass = np.asarray(mass, float)
        key, matrix = self._latest
        if key != mass.tobytes():
            matrix = self.design.matrix(np.clip(mass.ravel(), *self.limits), self.conditions)
            self._latest = mass.tobytes(), matrix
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
    values: Values

    def mean(self, mass: Array) -> Array:
        """Lighter animals than were seen gain what the lightest did; heavier ones end up like the
        heaviest. So neither end runs away."""
        held, lightest = self.basis.predict(mass, self.coefficients), self.basis.limits[0]
        return held - np.maximum(lightest - mass, 0) * (held > lightest)

    def sd(self, mass: Array) -> Array:
        x = self.basis.design.coding.scaled(np.clip(mass, *self.basis.limits))
        return np.sqrt(growth_variance(self.values, x))


def growth_variance(values: Values, scaled_mass: Array) -> Array:
    residual = values[Scalar.GROWTH_RESIDUAL]
    variance = residual * np.exp(values.get(Scalar.GROWTH_VARIANCE_SLOPE, 0.0) * scaled_mass)
    variance += values[Scalar.GROWTH_SESSION] + values[Scalar.GROWTH_ANIMAL]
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


class Builder:
    """Makes the model of `curves` from any values of its parameters: a model's `build`."""

    def __init__(self, curves: Curves) -> None:
        self.curves = curves
        designs = {
            name: Design(formula, curves.coding) for name, formula in curves.formulas.items()
        }
        self._coefficients = {name: design.keys(name) for name, design in designs.items()}
        keys: list[Key] = [key for listed in self._coefficients.values() for key in listed]
        keys += [*Scalar, *(quantity.of(phase) for quantity in ByPhase for phase in curves.phases)]
        self._keys = {label(key): key for key in keys}
        seen = np.array([phase.limits for phase in curves.phases.values()])
        # By phase, response and row of `limits`.
        self._bases = {
            (name, response, row): Basis(
                design,
                phase.conditions | {"stage": stage_columns(row == 1)},
                limits_under(design.formula, seen)[number, row],
            )
            for number, (name, phase) in enumerate(curves.phases.items())
            for response, design in designs.items()
            for row in range(3)
        }

    def typed(self, values: Mapping[str, float]) -> dict[Key, float]:
        """Those of the values that the model is made from."""
        return {self._keys[name]: value for name, value in values.items() if name in self._keys}

    def __call__(self, values: Mapping[str, float]) -> PhaseModel:
        return self.model(self.typed(values))

    def model(self, values: Values) -> PhaseModel:
        curves = self.curves
        coefficients = {
            response: np.array([values[key] for key in keys])
            for response, keys in self._coefficients.items()
        }
        return PhaseModel(
            rates={name: self._rates(name, coefficients, values) for name in curves.phases},
            mesh=curves.mesh,
            start={
                name: Population(
                    values[ByPhase.START_JUVENILES.of(name)] * phase.shapes[0],
                    values[ByPhase.START_ADULTS.of(name)] * phase.shapes[1],
                )
                for name, phase in curves.phases.items()
            },
            eviction=curves.eviction,
            step_days=curves.step_days,
        )

    def _rates(self, name: str, coefficients: Mapping[str, Array], values: Values) -> VitalRates:
        def curve(response: str, row: int) -> tuple[Basis, Array]:
            return self._bases[name, response, row], coefficients[response]

        reproduction: Probability | float = 1.0
        if "reproduction" in self.curves.formulas:
            variance = max(values[Scalar.REPRODUCTION_SESSION], 0.0)
            shift = values.get(ByPhase.REPRODUCTION_SHIFT.of(name), 0.0)
            reproduction = Probability(*curve("reproduction", 1), variance**0.5, shift)
        growth = Growth(*curve("growth", 2), values)
        return VitalRates(
            juvenile_survival=Probability(*curve("survival", 0)),
            adult_survival=Probability(*curve("survival", 1)),
            growth=Normal(growth.mean, growth.sd),
            maturation=Probability(*curve("maturation", 0)),
            reproduction=reproduction,
            fecundity=values[ByPhase.FECUNDITY.of(name)],
            recruit_mass=Normal(
                Mean(*curve("recruit_mass", 1), self.curves.recruit_bounds),
                values[Scalar.RECRUIT_SD],
            ),
        )
