"""Life-history summaries of each phase, as if its rates held for ever."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from ipmvole._types import Array, BoolArray
from ipmvole.arguments import check_choice
from ipmvole.errors import InputError
from ipmvole.ipm.flows import Reproduce, Survive
from ipmvole.ipm.functions import place_of
from ipmvole.ipm.graph import Route
from ipmvole.ipm.phase_model import LifeCycleModel, kernel_of
from ipmvole.ipm.solving.checks import undefined
from ipmvole.ipm.solving.eigen import classes, dominant, reachable
from ipmvole.ipm.solving.kernel import Kernel
from ipmvole.perturbation.analysis import Analysis, grid
from ipmvole.perturbation.choices import choose_phases
from ipmvole.perturbation.intervals import analysis, check_request, estimate

# Beyond this many steps, a lifetime is rounding error in a survival of 1.
_ENDLESS = 1e10
_NEARLY_STATIONARY = 1e-6
_NO_DEATH = "some animals never die (their survival is 1)"


class _UndefinedError(Exception):
    """A quantity does not exist for these rates. The message says why."""


class _Life:
    """The fate of a recruit. Ages count steps from recruitment, when the animal is 0.

    Attributes:
        entry: `[cell, kind]`, where each kind of recruit arrives.
        offspring: `[kind, cell]`, the recruits per parent. There are few kinds where a parent's
            trait makes no difference to its recruits'.
        adult: the cells of the states that reproduce.
    """

    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.survival = kernel, kernel.matrix(Survive)
        cells, length = kernel.graph.cells, kernel.graph.length
        self.adult = np.zeros(length, dtype=bool)
        entries: dict[tuple[str, Route], Array] = {}
        parents: dict[tuple[str, Route], Array] = {}
        for flow, route, amount in kernel.flows(Reproduce):
            shares, key = kernel.shares(route), (flow.target, route)
            kinds = shares.shape[1]
            entries.setdefault(key, np.zeros((length, kinds)))[cells[flow.target]] = shares
            born = parents.setdefault(key, np.zeros((kinds, length)))
            born[:, cells[flow.source]] += amount if kinds == 1 else np.diag(amount)
            self.adult[cells[flow.source]] = True
        self.entry = np.hstack([np.zeros((length, 0)), *entries.values()])
        self.offspring = np.vstack([np.zeros((0, length)), *parents.values()])

    @cached_property
    def newborn(self) -> Array:
        """Recruits by cell, as the stable population produces them."""
        born = self.entry[:, 0] if len(self.offspring) == 1 else self._stable_births()
        if not born.sum() > 0:
            raise _UndefinedError("the stable population has no recruits whose lives to follow")
        return born / born.sum()

    def _stable_births(self) -> Array:
        return self.entry @ (self.offspring @ self.kernel.stable.vector)

    def _visits(self, survival: Array, start: Array, counted: BoolArray) -> Array:
        """(I - U)⁻¹ start: the steps spent in each cell that can lead to a counted one."""
        occupied = start.reshape(len(start), -1).sum(axis=1) > 0
        kept = reachable(survival, occupied) & reachable(survival.T, counted)
        system = np.eye(kept.sum()) - survival[np.ix_(kept, kept)]
        visits = np.zeros_like(start)
        try:
            visits[kept] = np.linalg.solve(system, start[kept])
        except np.linalg.LinAlgError as error:
            raise _UndefinedError(_NO_DEATH) from error
        if not np.abs(visits).sum(axis=0).max() <= _ENDLESS * start.sum(axis=0).max():
            raise _UndefinedError(_NO_DEATH)
        return visits.clip(min=0)

    def growth_rate(self) -> float:
        return self.kernel.stable.value

    @cached_property
    def _generation(self) -> float:
        if not self.offspring.any():
            return 0.0
        visits = self._visits(self.survival, self.entry, self.offspring.sum(axis=0) > 0)
        return dominant(self.offspring @ visits).value

    def net_reproductive_rate(self) -> float:
        return self._generation

    def _require_offspring(self) -> None:
        if self.maturing_probability() == 0:
            raise _UndefinedError(
                f"{self.kernel.graph.never_adult}, so there is no next generation"
            )
        if not self._stable_births().sum() > 0:
            raise _UndefinedError(
                self.kernel.why_undefined() or "the stable population produces no recruits"
            )

    def generation_time(self) -> float:
        self._require_offspring()
        if self._generation == 0:
            raise _UndefinedError("recruits leave no offspring (R0 = 0)")
        if abs(np.log(self._generation)) < _NEARLY_STATIONARY:
            return self.mean_parent_age()  # The limit of the ratio below.
        return float(np.log(self._generation) / np.log(self.growth_rate()))

    def mean_parent_age(self) -> float:
        self._require_offspring()
        worth = self.kernel.reproductive_value @ self._stable_births()
        if not worth > 0:
            raise _UndefinedError("recruits add nothing to long-run growth")
        return float(self.growth_rate() / worth)

    def life_expectancy(self) -> float:
        return float(self._visits(self.survival, self.newborn, np.ones_like(self.adult)).sum())

    @cached_property
    def _maturing(self) -> tuple[Array, Array, Array]:
        """Before first adulthood: survival, the chance of being adult next, and the steps spent."""
        young = ~self.adult
        survival = self.survival * np.outer(young, young)
        chance = self.survival[self.adult].sum(axis=0) * young
        return survival, chance, self._visits(survival, self.newborn * young, chance > 0)

    def maturing_probability(self) -> float:
        _, chance, visits = self._maturing
        return float(self.newborn[self.adult].sum() + chance @ visits)

    def age_at_maturity(self) -> float:
        survival, chance, visits = self._maturing
        if self.maturing_probability() == 0:
            raise _UndefinedError(self.kernel.graph.never_adult)
        ages = chance @ self._visits(survival, visits, chance > 0)
        return float(ages) / self.maturing_probability()

    def damping_ratio(self) -> float:
        if self.growth_rate() == 0:
            raise _UndefinedError(self.kernel.why_undefined())
        matrix = self.kernel.matrix()
        blocks = [matrix[np.ix_(group, group)] for group in classes(matrix)]
        moduli = np.sort(np.abs(np.concatenate([np.linalg.eigvals(block) for block in blocks])))
        if moduli.size < 2 or moduli[-2] < 1e-7 * moduli[-1]:
            raise _UndefinedError("there is no second eigenvalue: the structure settles at once")
        return float(moduli[-1] / moduli[-2])


_TIME = "time"
_QUANTITIES: dict[str, tuple[Callable[[_Life], float], str]] = {
    "lambda": (_Life.growth_rate, "per step"),
    "R0": (_Life.net_reproductive_rate, "recruits per recruit"),
    "generation_time": (_Life.generation_time, _TIME),
    "mean_parent_age": (_Life.mean_parent_age, _TIME),
    "life_expectancy": (_Life.life_expectancy, _TIME),
    "maturing_probability": (_Life.maturing_probability, "per recruit"),
    "age_at_maturity": (_Life.age_at_maturity, _TIME),
    "damping_ratio": (_Life.damping_ratio, "per step"),
}


def _summaries(model: LifeCycleModel, phases: list[str], step: float) -> tuple[Array, list[str]]:
    values, reasons = [], []
    for phase in phases:
        life = _Life(kernel_of(model, phase))
        for method, unit in _QUANTITIES.values():
            try:
                value, reason = method(life) * (step if unit == _TIME else 1), ""
            except _UndefinedError as error:
                value, reason = np.nan, str(error)
            values.append(value)
            reasons.append(reason)
    return np.array(values), reasons


def life_history(
    model: LifeCycleModel,
    *,
    phases: str | Sequence[str] | None = None,
    time_unit: Literal["steps", "days"] = "steps",
    draws: int | None = None,
    jobs: int = 1,
) -> Analysis:
    """λ, R0, generation time, life expectancy, age at maturity and damping ratio of each phase.

    Ages count from recruitment, not birth. The table has each quantity's `unit`, and a `note`
    that says why a value is undefined.
    """
    check_request(model, draws, jobs)
    check_choice("time_unit", time_unit, ("steps", "days"))
    step = model.step_days if time_unit == "days" else 1.0
    if step is None:
        raise InputError('The model has no step_days. Set it, or use time_unit="steps".')
    chosen, title = choose_phases(model, phases), "Life history"

    def measure(drawn: LifeCycleModel, _: object) -> Array:
        return _summaries(drawn, chosen, step)[0]

    labels = grid(phase=chosen, quantity=list(_QUANTITIES))
    found = estimate(model, labels, measure, draws=draws, jobs=jobs, title=title)
    length = "" if model.step_days is None else f" of {model.step_days:.4g} days"
    names = {
        _TIME: "days" if time_unit == "days" else f"steps{length}",
        "per step": f"per step{length}",
    }
    found.table["unit"] = [names.get(unit, unit) for _, unit in _QUANTITIES.values()] * len(chosen)
    found.table["note"] = _summaries(model, chosen, step)[1]
    gaps = found.table.loc[found.table["note"] != "", ["phase", "quantity", "note"]].to_numpy()
    notes = [undefined(place_of(quantity, phase), reason) for phase, quantity, reason in gaps]
    return analysis(model, title, found, chosen, notes)
