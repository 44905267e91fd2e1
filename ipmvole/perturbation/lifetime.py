"""Life-history summaries of each phase, as if its rates held for ever."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from ipmvole._types import Array, BoolArray
from ipmvole.arguments import check_choice
from ipmvole.errors import InputError
from ipmvole.ipm import PhaseModel
from ipmvole.ipm.eigen import classes, dominant, reachable
from ipmvole.ipm.kernel import Kernel, place_of
from ipmvole.ipm.phase_model import kernel_of
from ipmvole.perturbation.choices import choose_phases
from ipmvole.perturbation.intervals import analysis, check_request, estimate
from ipmvole.perturbation.results import Analysis, grid, undefined

# Beyond this many steps, a lifetime is rounding error in a survival of 1.
_ENDLESS = 1e10
_NEARLY_STATIONARY = 1e-6
_NO_DEATH = "some animals never die (their survival is 1)"


class _UndefinedError(Exception):
    """A quantity does not exist for these rates. The message says why."""


class _Life:
    """The fate of a recruit. Ages count steps from recruitment, when the animal is 0."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.cells = kernel, kernel.mesh.cells
        self.survival, self.recruits = kernel.survival_matrix(), kernel.recruits()

    @cached_property
    def newborn(self) -> Array:
        """Recruits by state, as the stable population produces them."""
        shares = self.kernel.recruit_mass.shares
        born = shares[:, 0] if shares.shape[1] == 1 else self._stable_births()
        if not born.sum() > 0:
            raise _UndefinedError("the stable population has no recruits whose lives to follow")
        return np.concatenate([born / born.sum(), np.zeros(self.cells)])

    def _stable_births(self) -> Array:
        return self.recruits @ self.kernel.stable.vector[self.cells :]

    def _visits(self, start: Array, counted: BoolArray) -> Array:
        """(I - U)⁻¹ start: the steps spent in each state that can lead to a counted one."""
        occupied = start.reshape(len(start), -1).sum(axis=1) > 0
        kept = reachable(self.survival, occupied) & reachable(self.survival.T, counted)
        system = np.eye(kept.sum()) - self.survival[np.ix_(kept, kept)]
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
        breeding = np.concatenate([np.zeros(self.cells, dtype=bool), self.recruits.any(axis=0)])
        shares = self.kernel.recruit_mass.shares
        visits = self._visits(np.vstack([shares, np.zeros_like(shares)]), breeding)[self.cells :]
        offspring = (self.kernel.fecundity * self.kernel.reproduction)[:, None] * visits
        return float(offspring.sum()) if shares.shape[1] == 1 else dominant(offspring).value

    def net_reproductive_rate(self) -> float:
        return self._generation

    def _require_offspring(self) -> None:
        if self.maturing_probability() == 0:
            raise _UndefinedError("no juvenile survives to mature, so there is no next generation")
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
        worth = self.kernel.reproductive_value[: self.cells] @ self._stable_births()
        if not worth > 0:
            raise _UndefinedError("recruits add nothing to long-run growth")
        return float(self.growth_rate() / worth)

    def life_expectancy(self) -> float:
        return float(self._visits(self.newborn, np.ones(2 * self.cells, dtype=bool)).sum())

    @cached_property
    def _maturing(self) -> tuple[Array, Array]:
        """The chance of becoming adult at the next step, and the steps spent waiting to."""
        chance = np.zeros(2 * self.cells)
        chance[: self.cells] = self.survival[self.cells :, : self.cells].sum(axis=0)
        return chance, self._visits(self.newborn, chance > 0)

    def maturing_probability(self) -> float:
        chance, visits = self._maturing
        return float(chance @ visits)

    def age_at_maturity(self) -> float:
        chance, visits = self._maturing
        if self.maturing_probability() == 0:
            raise _UndefinedError("no juvenile survives to mature")
        return float(chance @ self._visits(visits, chance > 0)) / self.maturing_probability()

    def damping_ratio(self) -> float:
        if self.growth_rate() == 0:
            raise _UndefinedError(self.kernel.why_undefined())
        matrix = self.kernel.matrix()
        blocks = [matrix[np.ix_(group, group)] for group in classes(matrix)]
        moduli = np.sort(np.abs(np.concatenate([np.linalg.eigvals(block) for block in blocks])))
        if moduli[-2] < 1e-7 * moduli[-1]:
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


def _summaries(model: PhaseModel, phases: list[str], step: float) -> tuple[Array, list[str]]:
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
    model: PhaseModel,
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

    def measure(drawn: PhaseModel, _: object) -> Array:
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
