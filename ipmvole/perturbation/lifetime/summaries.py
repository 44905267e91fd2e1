"""Summarise the life history of each phase, as if its rates held for ever."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from ipmvole._types import Array
from ipmvole.arguments import check_choice
from ipmvole.errors import InputError, Note
from ipmvole.ipm import PhaseModel, Reproduce
from ipmvole.ipm.functions import place_of
from ipmvole.ipm.life_cycle_model import LifeCycleModel, kernel_of
from ipmvole.ipm.solving.checks import undefined
from ipmvole.messages import listing
from ipmvole.perturbation.analysis import Analysis, grid
from ipmvole.perturbation.choices import choose_phases
from ipmvole.perturbation.intervals import analysis, estimate
from ipmvole.perturbation.lifetime.life import Life, NoMaturityError, UndefinedError
from ipmvole.perturbation.request import check_request
from ipmvole.workers import single_threaded

_TIME = "time"
_QUANTITIES: dict[str, tuple[Callable[[Life], float], str]] = {
    "lambda": (Life.growth_rate, "per step"),
    "R0": (Life.net_reproductive_rate, "recruits per recruit"),
    "generation_time": (Life.generation_time, _TIME),
    "mean_parent_age": (Life.mean_parent_age, _TIME),
    "life_expectancy": (Life.life_expectancy, _TIME),
    "maturing_probability": (Life.maturing_probability, "per recruit"),
    "age_at_maturity": (Life.age_at_maturity, _TIME),
    "damping_ratio": (Life.damping_ratio, "per step"),
}


def _summaries(
    model: LifeCycleModel, phases: list[str], step: float
) -> tuple[Array, list[str], list[Note]]:
    """Return the value of each phase and quantity, why it is undefined if it is, and those as
    notes.
    """
    values, reasons, notes = [], [], []
    for phase in phases:
        life = Life(kernel_of(model, phase))
        for quantity, (method, unit) in _QUANTITIES.items():
            try:
                value, reason = method(life) * (step if unit == _TIME else 1), ""
            except NoMaturityError as error:
                value, reason = np.nan, str(error)
                notes.append(replace(undefined("maturity", reason), level="info"))
            except UndefinedError as error:
                value, reason = np.nan, str(error)
                notes.append(undefined(place_of(quantity, phase), reason))
            values.append(value)
            reasons.append(reason)
    return np.array(values), reasons, notes


def life_history(
    model: LifeCycleModel,
    *,
    phases: str | Sequence[str] | None = None,
    time_unit: Literal["steps", "days"] = "steps",
    draws: int | None = None,
    jobs: int = 1,
) -> Analysis:
    """Return λ, R0, generation time, life expectancy, age at maturity and damping ratio by phase.

    These describe a phase as if it lasted for ever. Ages count from recruitment, not birth. U is
    the part of the kernel that is survival and growth, B the part that is recruitment, and N = (I −
    U)⁻¹. w is the stable distribution, v reproductive value, and d the distribution of the stable
    population's recruits. Each `quantity` is then:

    - "lambda": λ per step.
    - "R0": recruits per recruit, the dominant eigenvalue of BN.
    - "generation_time": log R0 / log λ, the time in which numbers change R0-fold.
    - "mean_parent_age": λ / v·Bw, the mean age of parents along a line of descent. It equals the
      generation time at λ = 1.
    - "life_expectancy": the sum of Nd, the censuses at which a recruit is alive, its first
      included. `life_table` has the variance.
    - "maturing_probability": the probability that a recruit is ever an adult.
    - "age_at_maturity": the mean age at the first census as an adult, of those that get there.
    - "damping_ratio": λ over the modulus of the second eigenvalue. At 1, the structure never
      settles.

    An adult is a member of a state that reproduces. If that state has ages, or recruits are born
    into it, only the sizes and ages that have offspring count. Where every recruit would be an
    adult, as in most IPMs of one state, maturity is undefined; `life_events` then gives the chance
    and age of first reproduction.

    Args:
        model: a fitted model, a `PhaseModel`, or what `LifeCycle.model` returns.
        time_unit: "steps", or "days" if the model has `step_days`.
        phases, draws, jobs: see `Analysis`.

    Returns:
        An `Analysis` by `phase` and `quantity`. Its table also has each quantity's `unit`, and a
        `note` that says why a value is undefined, as when no juvenile matures.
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
    with single_threaded(), np.errstate(all="ignore"):
        point, reasons, notes = _summaries(model, chosen, step)
    found = estimate(model, labels, measure, point=point, draws=draws, jobs=jobs, title=title)
    length = "" if model.step_days is None else f" of {model.step_days:.4g} days"
    names = {
        _TIME: "days" if time_unit == "days" else f"steps{length}",
        "per step": f"per step{length}",
    }
    found.table["unit"] = [names.get(unit, unit) for _, unit in _QUANTITIES.values()] * len(chosen)
    found.table["note"] = reasons
    maturity = found.table.loc[found.table["quantity"] == "maturing_probability", "estimate"]
    if maturity.notna().any() and not isinstance(model, PhaseModel):
        parents = [flow.source for flow in model.life_cycle.flows if isinstance(flow, Reproduce)]
        message = (
            f"Maturity is the first census in {listing(dict.fromkeys(parents))} at which an "
            "individual could reproduce, however small its chance. life_events gives the age at "
            "which it first does."
        )
        notes.append(Note("info", "stages", message))
    return analysis(model, title, found, chosen, notes)
