"""A life table says what becomes of a cohort, age by age."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from ipmvole._types import Array
from ipmvole.arguments import whole_number
from ipmvole.errors import Note
from ipmvole.ipm.flows import Survive
from ipmvole.ipm.functions import place_of
from ipmvole.ipm.life_cycle_model import LifeCycleModel, kernel_of
from ipmvole.ipm.model import trajectory
from ipmvole.ipm.solving.checks import undefined
from ipmvole.perturbation.analysis import Analysis, grid
from ipmvole.perturbation.choices import choose_phases
from ipmvole.perturbation.intervals import analysis, estimate
from ipmvole.perturbation.lifetime.cohorts import Cohort, Start, cohort_of
from ipmvole.perturbation.lifetime.life import Life, UndefinedError
from ipmvole.perturbation.request import check_request

_QUANTITIES = (
    *("survivorship", "mortality", "fertility"),
    *("life_expectancy", "lifespan_variance", "lifespan_sd"),
)
_OLDEST_BY_DEFAULT, _OLDEST = 1000, 100_000
_NEGLIGIBLE, _MANY = 0.001, 0.01
_ROUNDING = 1e-12


def life_table(
    model: LifeCycleModel,
    *,
    start: Start = None,
    max_age: int | None = None,
    phases: str | Sequence[str] | None = None,
    draws: int | None = None,
    jobs: int = 1,
) -> Analysis:
    """Tabulate survivorship, mortality, fertility and remaining lifespan by age, in each phase.

    A cohort lives its whole life under the rates of one phase. Ages count steps from its start, at
    which it is 0, and not from birth. The table has a row for each `phase`, `quantity` and `age`:

    - "survivorship", l: the share of the cohort that is alive at this age.
    - "mortality", q: the share of those that are dead at the next.
    - "fertility", m: their recruits at the next step, per individual, in whatever state.
    - "life_expectancy": the mean number of censuses at which they will be alive, this one
      included. At age 0 it is the mean lifespan.
    - "lifespan_variance", "lifespan_sd": the spread of that number between individuals. Like the
      mean, it is of whole lives, wherever the table ends.

    For recruits, the sum of l m over all ages is the R0 of `life_history` if all parents have the
    same mix of offspring; a note says when it is not. Warns if some never die, or if over 1% of
    the cohort or of its offspring lie beyond the last age.

    Args:
        model: a fitted model, a `PhaseModel`, or what `LifeCycle.model` returns.
        start: whom to follow. By default, recruits as the stable population produces them.
            A state, such as `"adult"`, is those recruits from their first census in it. A state
            and a size, such as `("adult", 40)`, is individuals of that size, shared between the
            two nearest cells. A population, or a dict of the numbers in some states, is itself.
            In a state with `Ages`, individuals of a given size start at its age 0.
        max_age: the last age. By default the first beyond which less than 0.1% of the cohort and
            of its offspring remain in every phase, up to 1,000.
        phases: one or several; by default all.
        draws: how many of the model's draws to use for the 95% intervals; by default all.
        jobs: worker processes, which change no number.

    Example:
        `life_table(model).table.pivot(index=["phase", "age"], columns="quantity",
        values="estimate")` lays it out with a column for each quantity.
    """
    check_request(model, draws, jobs)
    chosen = choose_phases(model, phases)
    cohort, who = cohort_of(model.life_cycle, start)
    lives = {phase: Life(kernel_of(model, phase)) for phase in chosen}
    if max_age is None:
        last = max(_last_age(life, cohort) for life in lives.values())
    else:
        last = whole_number("max_age", max_age, least=0, most=_OLDEST)
    length = "" if model.step_days is None else f" of {model.step_days:.4g} days"
    title = f"Life table of {who}, by age in steps{length}"
    labels = grid(phase=chosen, quantity=_QUANTITIES, age=range(last + 1))
    measure = partial(_measure, chosen, cohort, last)
    found = estimate(model, labels, measure, draws=draws, jobs=jobs, title="Life table")
    notes = [note for life in lives.values() for note in _notes(life, cohort, last, start is None)]
    return analysis(model, title, found, chosen, notes)


def _follow(life: Life, start: Array, last: int) -> Array:
    """Return the values as `[quantity, age]`; NaN for the living of an age that nobody reaches."""
    shares, surviving = trajectory([life.survival] * (last + 1), start)  # shares: [age, cell]
    alive = np.cumprod([1, *np.nan_to_num(surviving[:-1])])
    shares = np.where(np.isnan(surviving)[:, None], np.nan, shares[:-1])
    try:
        mean, square = (shares @ moment for moment in life.lifespans(start))
    except UndefinedError:
        mean = square = alive * np.nan
    variance = (square - mean**2).clip(min=0)
    mortality = np.where(np.abs(1 - surviving) < _ROUNDING, 0, 1 - surviving)
    fertility = shares @ life.fertility
    return np.array([alive, mortality, fertility, mean, variance, np.sqrt(variance)])


def _measure(
    phases: list[str], cohort: Cohort, last: int, model: LifeCycleModel, _: object
) -> Array:
    values = np.full((len(phases), len(_QUANTITIES), last + 1), np.nan)
    for index, phase in enumerate(phases):
        life = Life(kernel_of(model, phase))
        with suppress(UndefinedError):
            values[index] = _follow(life, cohort(life), last)
    return values.ravel()


def _beyond(life: Life, start: Array, last: int) -> tuple[Array, Array]:
    """Return, by age, the shares of the cohort and of its offspring that belong to later ages."""
    alive, mortality, fertility = np.nan_to_num(_follow(life, start, last)[:3])
    try:
        offspring = life.total(start, life.fertility)
    except UndefinedError:
        offspring = np.inf
    to_come = 1 - np.cumsum(alive * fertility) / offspring if offspring else 0 * alive
    return alive * (1 - mortality), to_come


def _last_age(life: Life, cohort: Cohort) -> int:
    try:
        start = cohort(life)
    except UndefinedError:
        return 0
    over = np.maximum(*_beyond(life, start, _OLDEST_BY_DEFAULT)) < _NEGLIGIBLE
    return int(over.argmax()) if over.any() else _OLDEST_BY_DEFAULT


def _notes(life: Life, cohort: Cohort, last: int, of_recruits: bool) -> list[Note]:
    phase = life.kernel.phase
    place = place_of("life table", phase)
    try:
        start = cohort(life)
    except UndefinedError as error:
        return [undefined(place, f"{error}; give start= a state and a size, or a population")]
    alive, to_come = _beyond(life, start, last)
    try:
        life.lifespans(start)
    except UndefinedError as error:
        reason = f"{error}. {alive[-1]:.1%} of the cohort outlive the table's last age, {last}"
        return [undefined(place_of("lifespan", phase), reason)]
    notes = []
    if max(alive[-1], to_come[-1]) > _MANY:
        message = (
            f"{place}: it ends at age {last}, which {alive[-1]:.1%} of the cohort outlive, with "
            f"{max(to_come[-1], 0):.1%} of all its offspring still to come. Raise max_age before "
            "you sum over ages. Life expectancy and the variance of lifespan do count whole lives."
        )
        notes.append(Note("warning", "projection", message))
    if (alive[:-1] == 0).any():
        message = (
            f"{place}: nobody outlives age {(alive == 0).argmax()}, so later ages have only a "
            "survivorship, of 0."
        )
        notes.append(Note("info", "undefined", message))
    return [*notes, *_eviction_notes(life, start, place), *_r0_notes(life, place, of_recruits)]


def _eviction_notes(life: Life, start: Array, place: str) -> list[Note]:
    """Warn if eviction, though slight at each step, is a main cause of death over a whole life."""
    kernel, lost = life.kernel, np.zeros_like(start)
    for flow, route, amount in kernel.flows(Survive):
        if not route.within:
            lost[kernel.graph.cells[flow.source]] += amount * (1 - kernel.shares(route).sum(axis=0))
    if (share := life.total(start, lost.clip(min=0))) <= _MANY:
        return []
    message = (
        f"{place}: {share:.1%} of the cohort end by leaving the mesh, which counts as death. "
        'Widen the mesh, or use eviction="rescale".'
    )
    return [Note("warning", "eviction", message)]


def _r0_notes(life: Life, place: str, of_recruits: bool) -> list[Note]:
    with suppress(UndefinedError):
        if of_recruits:
            offspring, r0 = life.total(life.newborn, life.fertility), life.net_reproductive_rate()
            if abs(offspring - r0) > _NEGLIGIBLE * r0:
                message = (
                    f"{place}: a recruit leaves {offspring:.4g} offspring, the sum of survivorship "
                    f"times fertility, while R0 is {r0:.4g}. They differ because parents differ "
                    "in the kinds of offspring that they have, and R0 weighs those by generation."
                )
                return [Note("info", "projection", message)]
    return []
