"""This module leads from fitted coefficients to plain functions of mass, and to an IPM per phase.

The curves also take many draws at once, which is far quicker than one by one. Coefficients are
then `[coefficient, draw]`, any other value `[draw, 1]`, and the results `[draw, mass]`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy.special import expit

from ipmvole._types import Array
from ipmvole.fitting.counts import count_on_mesh
from ipmvole.fitting.parameters import (
    SESSION_VARIANCE,
    ByPhase,
    Key,
    Scalar,
    Values,
    label,
)
from ipmvole.fitting.terms.design import Coding, Conditions, Design, stage_columns
from ipmvole.fitting.terms.formula import BREAK, Formula
from ipmvole.ipm import Mesh, Normal, PhaseModel, Population, VitalRates
from ipmvole.ipm.graph import sd_label
from ipmvole.ipm.two_stages import FromSize

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
_WEIGHTS /= _WEIGHTS.sum()


def limits_under(formula: Formula, limits: Array) -> Array:
    """Return the `mass_limits` of several phases, pooled if the formula gives them all one
    curve.
    """
    if "phase" in formula.variables:
        return limits
    widest = np.stack([limits[..., 0].min(axis=0), limits[..., 1].max(axis=0)], axis=-1)
    return np.broadcast_to(widest, limits.shape)


_KEPT = 3
"""A `Basis` keeps the matrices of so many sets of masses."""


class Basis:
    """This is a design under fixed conditions, held level beyond `limits`.

    Attributes:
        shares: of the seasons, if the conditions are to be a mixture of them; else just 1.
        in_break: the conditions are those of a break in trapping.
    """

    def __init__(
        self, design: Design, conditions: Conditions, limits: Array, by_season: bool = False
    ) -> None:
        self.design, self.limits = design, limits
        self.conditions, self.mixes_seasons = conditions, by_season
        self.shares, self._conditions = np.ones(1), [conditions]
        self.in_break = (
            design.coding.has_breaks and BREAK in conditions and conditions[BREAK][0, 1] > 0.5
        )
        if by_season and "season" in design.formula.variables:
            shares = conditions["season"][0]
            self.shares = shares[shares > 0]
            seasons = np.eye(len(shares))[shares > 0, None]
            self._conditions = [{**conditions, "season": season} for season in seasons]
        # Every draw asks for the same few sets of masses, so the latest matrices are kept.
        self._latest: dict[bytes, Array] = {}

    def by_season(self, mass: Array, coefficients: Array) -> Array:
        """Return the linear predictor, with the axes of `mass` and then one for `shares`."""
        mass = np.asarray(mass, float)
        if (matrices := self._latest.get(mass.tobytes())) is None:
            held = np.clip(mass.ravel(), *self.limits)
            matrices = np.array([self.design.matrix(held, each) for each in self._conditions])
            self._latest = dict([*self._latest.items(), (mass.tobytes(), matrices)][-_KEPT:])
        shape = (*coefficients.shape[1:], *mass.shape, len(self.shares))
        return (matrices @ coefficients).T.reshape(shape)

    def predict(self, mass: Array, coefficients: Array) -> Array:
        return self.by_season(mass, coefficients) @ self.shares


@dataclass(frozen=True, eq=False)
class Probability:
    """This is a logistic curve, averaged over the seasons and a Normal session effect if it has
    them.
    """

    basis: Basis
    coefficients: Array
    session_sd: Array | float = 0.0
    shift: Array | float = 0.0

    def __call__(self, mass: Array) -> Array:
        logit = self.basis.by_season(mass, self.coefficients) + np.asarray(self.shift)[..., None]
        chance = session_mean(logit, self.session_sd) if np.any(self.session_sd) else expit(logit)
        return np.minimum(chance @ self.basis.shares, 1.0)


def session_mean(logit: Array, sd: Array | float, power: int = 1) -> Array:
    """Return the mean of a probability, or of its power, over a Normal effect on the logit.

    Several SDs go with the first axis of `logit`.
    """
    # As a product of odds, this takes one exponential for each logit and not for each node too.
    sds = np.reshape(sd, (-1, 1))
    by_node, odds = (
        np.exp(np.minimum(-x, 300)) for x in (sds * _NODES, logit.reshape(len(sds), -1))
    )
    # A matrix product makes 1 + their product, by node and logit, faster than broadcasting does.
    left, right = np.ones((*by_node.shape, 2)), np.ones((len(odds), 2, odds.shape[1]))
    left[..., 0], right[:, 0] = by_node, odds
    inverse = left @ right
    chances = np.reciprocal(inverse, out=inverse)
    mean = _WEIGHTS @ (chances if power == 1 else chances**power)
    return np.minimum(mean, 1.0).reshape(logit.shape)


@dataclass(frozen=True, eq=False)
class Mean:
    """This is a mean mass, kept between two bounds."""

    basis: Basis
    coefficients: Array
    bounds: tuple[float, float]

    def __call__(self, mass: Array) -> Array:
        return self.basis.predict(mass, self.coefficients).clip(*self.bounds)


@dataclass(frozen=True, eq=False)
class Growth:
    """This is the next mass, with the residual, animal, session and seasonal variances
    summed.
    """

    basis: Basis
    coefficients: Array
    values: Values

    @property
    def _as_in_break(self) -> bool:
        return self.basis.in_break and Scalar.BREAK_GAIN in self.values

    def mean(self, mass: Array) -> Array:
        """Lighter animals than were seen gain what the lightest did; heavier ones end up like the
        heaviest. So neither end runs away."""
        if self._as_in_break:
            centre, values = self.basis.design.coding.mass_centre, self.values
            return (
                centre
                + values[Scalar.BREAK_MASS_KEPT] * (mass - centre)
                + values[Scalar.BREAK_GAIN]
            )
        held, lightest = self.basis.predict(mass, self.coefficients), self.basis.limits[0]
        return held - np.maximum(lightest - mass, 0) * (held > lightest)

    def sd(self, mass: Array) -> Array:
        if self._as_in_break:
            return np.sqrt(self.values[Scalar.BREAK_GROWTH_VARIANCE]) + 0.0 * mass
        x = self.basis.design.coding.scaled(np.clip(mass, *self.basis.limits))
        variance, shares = growth_variance(self.values, x), self.basis.shares
        if len(shares) > 1:
            means = self.basis.by_season(mass, self.coefficients)
            variance = variance + (means - (means @ shares)[..., None]) ** 2 @ shares
        return np.sqrt(variance)


def growth_variance(values: Values, scaled_mass: Array) -> Array:
    residual = values[Scalar.GROWTH_RESIDUAL]
    slope = values.get(Scalar.GROWTH_VARIANCE_SLOPE, values.get(Scalar.GROWTH_VARIANCE_TRAIT, 0.0))
    variance = residual * np.exp(slope * scaled_mass)
    variance += values[Scalar.GROWTH_SESSION] + values[Scalar.GROWTH_ANIMAL]
    # In a draw from a very small study the sum can fall below zero.
    return np.maximum(variance, 0.05 * abs(residual))


@dataclass(frozen=True, eq=False)
class PhaseCurves:
    """This holds what stays the same in one phase's curves, whatever the parameters.

    Attributes:
        conditions: the mean of each session variable over the phase's steps.
        limits: see `mass_limits`.
        shapes: the mass distribution of the juveniles and of the adults caught, on the mesh.
    """

    conditions: dict[str, Array]
    limits: Array
    shapes: Array


@dataclass(frozen=True, eq=False)
class Period:
    """This holds what stays the same in the curves of one phase in one season.

    A break in trapping counts as a season.

    Attributes:
        conditions: the mean of each session variable over the period's steps.
        animals: `[stage, cell]`, its mean population.
    """

    phase: str
    season: str
    conditions: dict[str, Array]
    animals: Array


@dataclass(frozen=True, eq=False)
class Curves:
    """This holds all that is needed, besides parameter values, to make the model. It holds no data.

    Attributes:
        formulas: by response. Without one for reproduction, every adult is reproductive.
        recruit_bounds: the range within which the mean mass of recruits is kept.
        mix_seasons: a phase's rate is the mean of its seasons' rates, and not of their logits.
        adult_from: the size that defines an adult, where there is no formula for maturation.
        periods, seasons: where the rates change through the year, each phase in each season in
            which it was seen, and the season of each step. Otherwise both are empty.
        last: `[stage, cell]`, the shares of the cells at the last session, in a joint fit.
    """

    coding: Coding
    formulas: dict[str, Formula]
    phases: dict[str, PhaseCurves]
    mesh: Mesh
    eviction: Literal["rescale", "none"]
    step_days: float | None
    recruit_bounds: tuple[float, float]
    mix_seasons: bool
    adult_from: float | None = None
    periods: tuple[Period, ...] = ()
    seasons: tuple[str, ...] = ()
    last: Array | None = None


def _evaluated(rates: VitalRates, masses: Array, draws: int) -> dict[str, Array]:
    """Return, by label, each curve as `[draw, mass]`. A distribution gives its mean and its SD."""
    parts: dict[str, Any] = {}
    for name, rate in rates.items():
        parts |= (
            {name: rate.mean, sd_label(name): rate.sd} if isinstance(rate, Normal) else {name: rate}
        )
    zeros = np.zeros((draws, len(masses)))
    return {name: (x(masses) if callable(x) else x) + zeros for name, x in parts.items()}


class Builder:
    """This makes the model of `curves` from any values of its parameters: a model's `build`."""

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
                curves.mix_seasons,
            )
            for number, (name, phase) in enumerate(curves.phases.items())
            for response, design in designs.items()
            for row in range(3)
        }

    def on_fewer_cells(self, cells: int) -> "Builder | None":
        """Return the same model on a coarser mesh. None for one that format 1 can describe, whose
        intervals must stay as they were published.
        """
        curves = self.curves
        if not curves.mix_seasons or cells >= curves.mesh.cells:
            return None
        mesh, masses = replace(curves.mesh, cells=cells), curves.mesh.midpoints
        phases = {
            name: replace(p, shapes=np.array([count_on_mesh(mesh, masses, s) for s in p.shapes]))
            for name, p in curves.phases.items()
        }
        return type(self)(replace(curves, mesh=mesh, phases=phases))

    def typed(self, values: Mapping[str, float]) -> dict[Key, float]:
        """Return those of the values that the model is made from."""
        return {self._keys[name]: value for name, value in values.items() if name in self._keys}

    def __call__(self, values: Mapping[str, float]) -> PhaseModel:
        return self.model(self.typed(values))

    def _coefficients_in(self, values: Mapping[Key, Any]) -> dict[str, Array]:
        return {
            response: np.array([values[key] for key in keys])
            for response, keys in self._coefficients.items()
        }

    def curves_of_draws(
        self, names: Sequence[str], rows: Array, masses: Array
    ) -> dict[str, dict[str, Array]] | None:
        """Return the curves `[draw, mass]` by phase and label, for `rows` of the named parameters.

        None if any draw has rates that are not valid, and so needs to be built for its error.
        """
        coefficients, values = self._of_draws(names, rows)
        found: dict[str, dict[str, Array]] = {}
        for phase in self.curves.phases:
            rates = self._rates(phase, coefficients, values)
            curves = found[phase] = _evaluated(rates, masses, len(rows))
            spreads = curves[sd_label("G")], curves[sd_label("D")]
            finite = all(np.isfinite(curve).all() for curve in curves.values())
            if not (finite and curves["F"].min() >= 0 and np.min(spreads) > 0):
                return None
        return found

    def _of_draws(self, names: Sequence[str], rows: Array) -> tuple[dict[str, Array], Any]:
        columns = {self._keys[n]: c for n, c in zip(names, rows.T, strict=True) if n in self._keys}
        return self._coefficients_in(columns), {key: x[:, None] for key, x in columns.items()}

    def curves_under(
        self, phase: str, names: Sequence[str], rows: Array, changed: Callable[[Basis], Basis]
    ) -> dict[str, Array]:
        """Do as `curves_of_draws` for one phase on the mesh, with each basis `changed`."""
        rates = self._rates(phase, *self._of_draws(names, rows), changed)
        return _evaluated(rates, self.curves.mesh.midpoints, len(rows))

    def starts_of_draws(self, names: Sequence[str], rows: Array) -> dict[str, Array] | None:
        """Return, by phase, the starting population as `[draw, cell]`. None if any is not valid."""
        found: dict[str, Array] = {}
        for name, phase in self.curves.phases.items():
            stages = ByPhase.START_JUVENILES, ByPhase.START_ADULTS
            totals = rows[:, [names.index(label(stage.of(name))) for stage in stages]]
            if not (np.isfinite(totals) & (totals >= 0)).all():
                return None
            found[name] = (totals[..., None] * phase.shapes).reshape(len(rows), -1)
        return found

    def model(self, values: Values) -> PhaseModel:
        curves, coefficients = self.curves, self._coefficients_in(values)
        return PhaseModel(
            rates={name: self._rates(name, coefficients, values) for name in curves.phases},
            mesh=curves.mesh,
            start={name: self._start(name, values) for name in curves.phases},
            eviction=curves.eviction,
            step_days=curves.step_days,
        )

    def _start(self, name: str, values: Values) -> Population:
        juveniles, adults = self.curves.phases[name].shapes
        return Population(
            values[ByPhase.START_JUVENILES.of(name)] * juveniles,
            values[ByPhase.START_ADULTS.of(name)] * adults,
        )

    def _births(
        self, name: str, reproduction: Probability | None, values: Values
    ) -> tuple[Probability | float, Any]:
        """Return R and F, from R's fitted curve if there is one."""
        fecundity = values[ByPhase.FECUNDITY.of(name)]
        if reproduction is None:
            return 1.0, fecundity
        shift = values.get(ByPhase.REPRODUCTION_SHIFT.of(name), 0.0)
        return replace(reproduction, shift=shift), fecundity

    def _rates(
        self,
        name: str,
        coefficients: Mapping[str, Array],
        values: Values,
        changed: Callable[[Basis], Basis] = lambda basis: basis,
    ) -> VitalRates:
        def curve(response: str, row: int) -> tuple[Basis, Array]:
            return changed(self._bases[name, response, row]), coefficients[response]

        def probability(response: str, row: int) -> Probability:
            variance = np.maximum(values.get(SESSION_VARIANCE[response], 0.0), 0.0)
            return Probability(*curve(response, row), variance**0.5)

        # R and F are matched to the births under the phase's usual conditions.
        usual = self._bases.get((name, "reproduction", 1))
        fitted = None if usual is None else replace(probability("reproduction", 1), basis=usual)
        reproduction, fecundity = self._births(name, fitted, values)
        if isinstance(reproduction, Probability):
            reproduction = replace(reproduction, basis=changed(reproduction.basis))
        growth, size = Growth(*curve("growth", 2), values), self.curves.adult_from
        return VitalRates(
            juvenile_survival=probability("survival", 0),
            adult_survival=probability("survival", 1),
            growth=Normal(growth.mean, growth.sd),
            maturation=probability("maturation", 0) if size is None else FromSize(size),
            reproduction=reproduction,
            fecundity=fecundity,
            recruit_mass=Normal(
                Mean(*curve("recruit_mass", 1), self.curves.recruit_bounds),
                values[Scalar.RECRUIT_SD],
            ),
        )
