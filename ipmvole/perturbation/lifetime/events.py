"""Find life events by size: first reproduction, reaching a size, and lifetime reproduction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.arguments import check_choice, is_number
from ipmvole.errors import InputError, Note
from ipmvole.ipm import PhaseModel
from ipmvole.ipm.functions import place_of
from ipmvole.ipm.graph import Graph
from ipmvole.ipm.life_cycle_model import LifeCycleModel, kernel_of
from ipmvole.ipm.mesh import ages_in, mesh_in, share_between
from ipmvole.ipm.solving.blocks import Blocks
from ipmvole.ipm.solving.checks import undefined
from ipmvole.messages import listing
from ipmvole.perturbation.analysis import Analysis, cell_labels, crossed, grid
from ipmvole.perturbation.choices import choose_phases
from ipmvole.perturbation.intervals import analysis, estimate
from ipmvole.perturbation.lifetime.breeding import Breeding, Offspring
from ipmvole.perturbation.lifetime.cohorts import Cohort, Start, cohort_of
from ipmvole.perturbation.lifetime.life import Life, UndefinedError, occupancy
from ipmvole.perturbation.request import check_request
from ipmvole.workers import single_threaded

_FIRST = ("reproduction_probability", "age_at_reproduction", "age_at_reproduction_sd")
_LIFETIME = ("lifetime_offspring", "lifetime_offspring_variance")
_REACHING = ("size_probability", "time_to_size", "time_to_size_sd")
_NEVER = 1e-12


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LifeEvents(Analysis):
    """This analysis also has `by_size`, the same quantities for an individual that starts in each
    cell.
    """

    by_size: pd.DataFrame


def life_events(
    model: LifeCycleModel,
    *,
    breeding: str | Sequence[str] | None = None,
    offspring: Offspring = "poisson",
    reach: float | tuple[str, float] | None = None,
    start: Start = None,
    phases: str | Sequence[str] | None = None,
    draws: int | None = None,
    jobs: int = 1,
) -> LifeEvents:
    """Find the chance and age of first reproduction, lifetime offspring, and the time to a size.

    An individual lives its whole life under the rates of one phase. Ages and times count steps from
    its start, at which it is 0. As in `life_table`, it reproduces at the census before its recruits
    are counted. Each `quantity` is one of these:

    - "reproduction_probability": the probability that it ever reproduces.
    - "age_at_reproduction", "age_at_reproduction_sd": the mean and SD of the age at which it first
      does, among those that do.
    - "lifetime_offspring", "lifetime_offspring_variance": the mean and variance of the number of
      recruits that it ever leaves, including those that leave none.
    - "size_probability", "time_to_size", "time_to_size_sd": with `reach`, the probability that it
      is ever that large at a census, and the mean and SD of the steps until then.

    A probability that a state's `Survive` and `Reproduce` flows both use, such as fatal flowering,
    is taken to be one event in an individual's life. Otherwise its offspring and its survival are
    independent, given its size. The notes say what was assumed.

    Args:
        model: a fitted model, a `PhaseModel`, or what `LifeCycle.model` returns.
        breeding: the rate that is the probability of breeding, such as "flowering", or several that
            must all happen. To reproduce is then to breed, even if no recruit comes of it. Without
            it, to reproduce is to leave a recruit. For juveniles and adults it is "R".
        offspring: the distribution of a breeder's recruits in a step: "poisson", or "bernoulli" if
            it has at most one.
        reach: a size, or a state and a size such as `("plant", 4)`.
        start: whom to follow, as in `life_table`. By default it is the recruits.
        phases, draws, jobs: see `Analysis`.

    Returns:
        An `Analysis` by `phase` and `quantity`. Its `by_size` has the same for an individual that
        starts at each `stage` and `mass`, and at each `age` if the life cycle has ages.
    """
    check_request(model, draws, jobs)
    check_choice("offspring", offspring, get_args(Offspring))
    chosen, graph = choose_phases(model, phases), model.life_cycle
    cohort, who = cohort_of(graph, start)
    if breeding is None and isinstance(model, PhaseModel):
        breeding = "R"
    named = [] if breeding is None else [breeding] if isinstance(breeding, str) else breeding
    if not isinstance(named, list | tuple):
        raise InputError(f'breeding is {breeding!r:.60}. Give the name of a rate, as "flowering".')
    rules = Breeding.of([kernel_of(model, phase) for phase in chosen], named, offspring)
    large = None if reach is None else _large_enough(graph, reach)

    def measured(drawn: LifeCycleModel) -> tuple[Array, list[Note]]:
        found = [_events(Life(kernel_of(drawn, p)), cohort, rules, large) for p in chosen]
        return np.ravel([values for values, _ in found]), [n for _, notes in found for n in notes]

    # The first row of each quantity is the cohort, and has no stage.
    starts = cell_labels(graph).reindex(range(-1, graph.length))
    quantities = [*_FIRST, *_LIFETIME, *(() if large is None else _REACHING)]
    labels = crossed(grid(phase=chosen, quantity=quantities), starts)
    with single_threaded(), np.errstate(all="ignore"):
        point, notes = measured(model)
    found = estimate(
        model,
        labels,
        lambda drawn, _: measured(drawn)[0],
        point=point,
        draws=draws,
        jobs=jobs,
        title="Life events",
    )
    if breeding is None and rules.thinning:
        message = (
            f"{listing(rules.thinning)}: each is taken as the chance of a single offspring. If one "
            "is the probability that the parent breeds at all, name it with breeding=, which "
            "changes first reproduction and the variance. If none is, give breeding=[]."
        )
        notes.append(Note("warning", "reproduction", message))
    of_cohort = found.table["stage"].isna()
    table = found.table[of_cohort].drop(columns=starts.columns).reset_index(drop=True)
    length = "" if model.step_days is None else f" of {model.step_days:.4g} days"
    title = f"Life events of {who}, in steps{length}"
    result = analysis(model, title, replace(found, table=table), chosen, [_assumed(rules), *notes])
    return LifeEvents(**vars(result), by_size=found.table[~of_cohort].reset_index(drop=True))


def _large_enough(graph: Graph, reach: object) -> Array:
    """Return the share of each cell that has reached the size."""
    state, size = reach if isinstance(reach, tuple) and len(reach) == 2 else (None, reach)
    meshes = {name: mesh for name, one in graph.states.items() if (mesh := mesh_in(one))}
    counted = {name: mesh for name, mesh in meshes.items() if state in (name, None)}
    if not (is_number(size) and any(m.lower < size < m.upper for m in counted.values())):
        raise InputError(
            f"reach is {reach!r:.60}. Give a size within the mesh ({graph.describe_meshes()}), or "
            f"one of the states with a trait ({listing(meshes)}) and a size, in round brackets."
        )
    shares = np.zeros(graph.length)
    for name, mesh in counted.items():
        ages = len(ages_in(graph.states[name]))
        shares[graph.cells[name]] = np.tile(share_between(mesh, size, np.inf), ages)
    return shares


def _events(
    life: Life, cohort: Cohort, rules: Breeding, large: Array | None
) -> tuple[Array, list[Note]]:
    """Return the values as `[quantity, start]`, where the cohort comes first and then each cell."""
    phase, notes = life.kernel.phase, []
    try:
        shares = cohort(life)
    except UndefinedError as error:
        shares = np.full(len(life.survival), np.nan)
        notes.append(undefined(place_of("life events", phase), f"{error}; give start="))

    def with_cohort(by_cell: Array) -> Array:
        return np.append(shares @ by_cell, by_cell)

    def waiting(what: str, chance: Array, otherwise: Blocks) -> list[Array]:
        """Return the probability of an event, and the mean and SD of the steps until it.

        `chance` is its probability at each census, and `otherwise` the survival of those to whom it
        has not happened.
        """
        try:
            ever = _lifetime(otherwise, chance)
            first = _lifetime(otherwise, otherwise.T @ ever)
            second = _lifetime(otherwise, otherwise.T @ (ever + 2 * first))
        except UndefinedError as error:
            notes.append(undefined(place_of(what, phase), str(error)))
            ever = first = second = np.nan * chance
        ever = with_cohort(ever)
        if ever[0] < _NEVER:
            notes.append(undefined(place_of(what, phase), "none of the cohort gets that far"))
        mean, square = (
            with_cohort(x) / np.where(ever < _NEVER, np.nan, ever) for x in (first, second)
        )
        return [ever, mean, np.sqrt((square - mean**2).clip(min=0))]

    step = rules.step(life.kernel)
    values = waiting(_FIRST[1], step.chance, step.without)
    try:
        total = _lifetime(life.survival, step.mean)
        squared = _lifetime(life.survival, step.square + 2 * (step.weighted.T @ total))
    except UndefinedError as error:
        notes.append(undefined(place_of(_LIFETIME[0], phase), str(error)))
        total = squared = np.nan * step.mean
    values += [with_cohort(total), (with_cohort(squared) - with_cohort(total) ** 2).clip(min=0)]
    if large is not None:
        values += waiting(_REACHING[1], large, life.survival.leaving(1 - large))
    return np.array(values), notes


def _lifetime(survival: Blocks, per_step: Array) -> Array:
    """Return, for a member of each cell, the sum over its life of what it gains at each step."""
    return occupancy(survival.T, per_step, np.ones(per_step.size, dtype=bool))


def _assumed(rules: Breeding) -> Note:
    events = list(dict.fromkeys(name for names in rules.events.values() for name in names))
    message = (
        f"To reproduce is to breed, with the probability {listing(rules.named)}. "
        if rules.named
        else "To reproduce is to leave a recruit. "
    )
    if events:
        message += (
            f"{listing(events)}: each is one event that does or does not happen to an individual, "
            "in all the flows from its state. Given that, its"
        )
    else:
        message += "An individual's"
    number = "are Poisson" if rules.offspring == "poisson" else "are 0 or 1"
    return Note("info", "reproduction", f"{message} recruits {number}, whatever its own fate.")
