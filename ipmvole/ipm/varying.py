"""The rates of these models depend on the population, or on covariates of each step."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Self, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ipmvole._types import Array
from ipmvole.errors import InputError, IpmvoleError, Note
from ipmvole.ipm.functions import Fixed, MassFunction, Rates, evaluate_by_age, place_of
from ipmvole.ipm.graph import Counts, Graph
from ipmvole.ipm.life_cycle_model import LifeCycleModel
from ipmvole.ipm.mesh import mesh_in, midpoints_of
from ipmvole.ipm.regressions.draws import bound
from ipmvole.ipm.regressions.rate import Coefficients, drawn, listening
from ipmvole.ipm.regressions.uses import Use
from ipmvole.ipm.solving.kernel import Kernel
from ipmvole.messages import listing

Covariates: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike]
"""Covariates have a column each, and a row for each step."""

_TRIAL_NUMBERS = (1.0, 1e-3, 1e-9, 1e3)
"""The rates need be valid at only one of these numbers, which may be densities in any unit."""


class Conditions:
    """The rates of a step may depend on these conditions: `now.total("plant")` and `now["rain"]`.

    Attributes:
        weights: a row for each sum over the population that was asked for.
    """

    def __init__(
        self, graph: Graph, vector: Array | None, covariates: Mapping[str, object]
    ) -> None:
        self._graph, self._vector, self._covariates = graph, vector, covariates
        self.weights: list[Array] = []

    def total(self, state: str | None = None, weight: MassFunction = 1.0) -> float:
        """Return the number in a state, or in all; with a function of size as `weight`, its sum."""
        if self._vector is None:
            raise InputError("The rates depend on the population. Give its numbers by state.")
        graph, weights = self._graph, np.zeros(self._vector.size)
        for one in graph.states if state is None else [state]:
            if not isinstance(one, str) or one not in graph.states:
                raise InputError(
                    f"total: there is no state {one!r:.60}. The states are {listing(graph.states)}."
                )
            domain, place = graph.states[one], f'The weight of state "{one}"'
            sizes = midpoints_of(mesh_in(domain))
            weights[graph.cells[one]] = evaluate_by_age(weight, domain, sizes, "number", place)
        self.weights.append(weights)
        return cast(float, np.vdot(weights, self._vector))

    def __getitem__(self, name: str) -> object:
        if name not in self._covariates:
            known = (
                f"There are {listing(self._covariates)}" if self._covariates else "None is given"
            )
            raise InputError(
                f"The rates ask for the covariate {name!r:.60}. {known}: add it to covariates=. "
                "For the number in a state, use now.total(state)."
            )
        return self._covariates[name]


Rule: TypeAlias = Callable[[Conditions], Rates]


def covariate_table(covariates: Covariates | None) -> pd.DataFrame:
    if covariates is None or (isinstance(covariates, Mapping) and not covariates):
        return pd.DataFrame()
    if isinstance(covariates, Mapping) and all(map(np.isscalar, covariates.values())):
        covariates = pd.DataFrame([covariates])
    try:
        if not isinstance(covariates, Mapping | pd.DataFrame):
            raise TypeError(f"it is a {type(covariates).__name__}")
        table = pd.DataFrame(covariates).reset_index(drop=True)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"covariates is not a table ({error}). Give a column for each covariate and a row for "
            'each step: {"rain": [310, 280, 455]}.'
        ) from error
    if table.empty or not table.columns.is_unique:
        raise InputError("covariates needs at least one row, and columns with different names.")
    for name in table:
        if (gaps := table[name].isna()).any():
            raise InputError(
                f'covariates, column "{name}": the value for step {gaps.argmax()} is missing. '
                "Fill it in, or leave the column out."
            )
    return table


def rows_of(table: pd.DataFrame) -> list[dict[str, object]]:
    return [{str(name): x for name, x in row.items()} for row in table.to_dict("records")]


def one_row(covariates: Mapping[str, ArrayLike] | None) -> dict[str, object]:
    rows = rows_of(covariate_table(covariates))
    if len(rows) > 1:
        raise InputError('covariates needs one value for each here, as in {"rain": 310}.')
    return rows[0] if rows else {}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class VaryingModel(LifeCycleModel):
    """`LifeCycle.model` returns this model if the rates of a phase are a function of the
    conditions.

    It can be projected and has an equilibrium. `at` fixes its rates for any other analysis.

    Attributes:
        rules: by phase, the rates or the function that gives them.
        rates: those under trial conditions, which serve to check them.
        covariates: a row for each step.
    """

    rules: Mapping[str, Rates | Rule]
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    rates: Mapping[str, Rates] = field(init=False)
    _trial_number: float = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "rules", Fixed(self.rules))
        faults = []
        for number in _TRIAL_NUMBERS:
            object.__setattr__(self, "_trial_number", number)
            try:
                trials = {phase: self.rates_for(phase, self._trial(phase)) for phase in self.rules}
                object.__setattr__(self, "rates", trials)
                return super().__post_init__()
            except InputError as error:
                faults.append(error)
        raise faults[0]

    def _trial(self, phase: str) -> Conditions:
        """Return conditions under which to check the rates.

        They are the first row of covariates and the starting population, with a trial number in
        each state that is empty.
        """
        graph = self.life_cycle
        start = self.start.get(phase) if isinstance(self.start, Mapping) else None
        vector: Array = np.zeros(graph.length)
        if start is not None:
            vector = graph.vector(start, place_of("start", phase))
        for part in graph.split(vector).values():
            part += self._trial_number * (not part.any()) / part.size
        return Conditions(graph, vector, next(iter(rows_of(self.covariates[:1])), {}))

    def rates_for(self, phase: str, now: Conditions) -> Rates:
        rule = self.rules[phase]
        try:
            with np.errstate(all="ignore"):
                return rule(now) if callable(rule) else rule
        except IpmvoleError:
            raise
        except (TypeError, ValueError, ArithmeticError, AttributeError) as error:
            raise InputError(
                f"{place_of('rates', phase)}: the function failed ({error}). It is given `now`, "
                'with now.total(state) and now["covariate"], and returns a dict of rates.'
            ) from error

    def kernel_for(self, phase: str, now: Conditions) -> Kernel:
        """Return the checked kernel of one step."""
        graph, rates = self.life_cycle, self.rates_for(phase, now)
        graph.check_rates(rates, phase)
        kernel = Kernel(graph, rates, self.eviction, phase, self.integration)
        kernel.check_survival()
        return kernel

    def depends_on_population(self, phase: str) -> bool:
        """Return whether the rates of this phase ask for `now.total()`."""
        now = self._trial(phase)
        self.kernel_for(phase, now).blocks()
        return bool(now.weights)

    def at(
        self, population: Counts | None = None, covariates: Mapping[str, ArrayLike] | None = None
    ) -> LifeCycleModel:
        """Return the model with its rates held as they are for this population and these
        covariates.

        Every analysis takes the result. Its intervals treat the population as known.

        Args:
            population: numbers by state, if the rates depend on them.
            covariates: one value for each that the rates depend on.
        """
        row = one_row(covariates)
        held = _held(self, population, row)
        if (parameters := self.parameters) is None:
            return held

        def build(values: Mapping[str, float]) -> LifeCycleModel:
            return _held(cast(VaryingModel, parameters.build(values)), population, row)

        notes = self._regression_notes
        if notes and population is not None:
            notes += (
                Note("info", "intervals", "The population that sets the rates is taken as known."),
            )
        return replace(held, parameters=replace(parameters, build=build), _regression_notes=notes)

    def _require_fixed(self) -> None:
        phase = next(phase for phase, rule in self.rules.items() if callable(rule))
        raise InputError(
            f'This analysis needs a linear model with fixed rates, but those of phase "{phase}" '
            "depend on the population or on covariates. Use project, equilibrium or "
            "stochastic_growth, or fix the rates first with model.at(population, covariates)."
        )

    def _uses(self, phase: str) -> list[Use]:
        with listening() as calls:
            self.rates_for(phase, self._trial(phase))
        direct = [Use("rates", "", None, 0.0, calls)] if calls else []
        # A number may have come from one of those calls.
        return [u for u in super()._uses(phase) if u.calls or not direct] + direct

    def _with(self, coefficients: Coefficients) -> Self:
        def rule_of(phase: str) -> Rule:
            def rule(now: Conditions) -> Rates:
                with drawn(coefficients):
                    rates = self.rates_for(phase, now)
                return {name: bound(rate, coefficients) for name, rate in rates.items()}

            return rule

        rules = {phase: rule_of(phase) for phase in self.rules}
        return replace(self, rules=rules, parameters=None, _sampling=None)

    def _summary(self) -> tuple[str, pd.DataFrame, tuple[Note, ...]]:
        title = f"IPMs whose rates vary with conditions, {self.life_cycle.describe_meshes()}"
        return title, pd.DataFrame({"phase": list(self.rules)}), ()


def _held(
    model: VaryingModel, population: Counts | None, row: Mapping[str, object]
) -> LifeCycleModel:
    graph = model.life_cycle
    vector = None if population is None else graph.vector(population, "population")
    now = Conditions(graph, vector, row)
    shared = {f.name: getattr(model, f.name) for f in fields(LifeCycleModel) if f.init}
    shared["rates"] = {phase: model.rates_for(phase, now) for phase in model.rules}
    shared["parameters"] = shared["_sampling"] = None
    return LifeCycleModel(**shared)
