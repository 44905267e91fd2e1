"""Find the risk that random environments take a population below a threshold."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from ipmvole._types import Array
from ipmvole.arguments import real_number, whole_number
from ipmvole.errors import InputError, Note
from ipmvole.ipm.graph import Counts, Graph
from ipmvole.ipm.life_cycle_model import LifeCycleModel
from ipmvole.ipm.solving.blocks import Blocks
from ipmvole.messages import listing
from ipmvole.perturbation.analysis import Analysis, grid
from ipmvole.perturbation.choices import start_vector
from ipmvole.perturbation.intervals import analysis, estimate
from ipmvole.perturbation.request import check_request
from ipmvole.perturbation.stochastic.environments import Switching, environments_of
from ipmvole.perturbation.stochastic.runs import run, steps_of

_ROUNDING = 1e-9


def extinction_risk(
    model: LifeCycleModel,
    sequence: Sequence[str] | None = None,
    *,
    start: Counts | float,
    threshold: float,
    steps: int = 100,
    states: str | Sequence[str] | None = None,
    switching: Switching = None,
    runs: int = 1000,
    seed: int = 0,
    draws: int | None = None,
    jobs: int = 1,
) -> Analysis:
    """Find the probability of quasi-extinction, that numbers fall below a threshold by each step.

    Each run projects the population through its own random environments. Chance in the fates of
    individuals is left out, so choose a threshold above the numbers at which that matters, such as
    20 or more. The interval is that of the probability, given the uncertainty of the rates.

    Args:
        model, sequence, switching, seed: as in `stochastic_growth`.
        start: the population at step 0; or a number of those that count, who then have the stable
            structure of the mean kernel.
        threshold: a run is quasi-extinct from the first step at which fewer than this are counted.
        steps: how far ahead to look.
        states: the states that count, such as "plant" to leave out a seed bank; by default all.
        runs: the number of simulated populations. Every draw goes through the same environments.
        draws, jobs: see `Analysis`.

    Returns:
        An `Analysis` with a row for each `step` from 0. Its `simulation_error` is the standard
        error that the number of runs leaves.
    """
    check_request(model, draws, jobs, varying=True)
    environments, graph = environments_of(model, sequence, switching), model.life_cycle
    threshold = real_number("threshold", threshold, least=0, above=True)
    steps, runs = whole_number("steps", steps, least=1), whole_number("runs", runs, least=2)
    counts, who = _counted(graph, states)
    paths = list(steps_of(environments.paths(steps, runs, whole_number("seed", seed, least=0))))
    limit = np.log(threshold) - _ROUNDING

    def first_population(matrices: list[Blocks]) -> Array:
        if start is None or isinstance(start, int | float | np.number):
            number = real_number("start", start, least=0, above=True)
            stable = environments.mean_matrix(matrices).dominant().vector
            if not stable @ counts > 0:
                raise InputError(
                    f"The mean kernel has no stable structure with {who}. Give start= the numbers "
                    "in each state."
                )
            return number * stable / (stable @ counts)
        return cast(Array, start_vector(model, environments.phases[0], start))

    def measure(drawn: LifeCycleModel, _: object) -> Array:
        matrices = [kernel.whole for kernel in environments.kernels(drawn)]
        vector = first_population(matrices)
        if not np.log(vector @ counts) >= limit:
            raise InputError(
                f"start has {vector @ counts:.4g} {who}, which is already below the threshold of "
                f"{threshold:g}. Lower the threshold, or count other states."
            )
        log_totals, extinct = np.full(runs, np.log(vector.sum())), np.zeros(runs, dtype=bool)
        risk = [0.0]
        for structure, growth in run(matrices, paths, vector, runs):
            log_totals += np.log(growth)
            extinct |= log_totals + np.log(structure @ counts) < limit
            risk.append(extinct.mean())
        return np.array(risk)

    title = f"Probability of having had fewer than {threshold:g} {who}"
    found = estimate(
        model, grid(step=range(steps + 1)), measure, draws=draws, jobs=jobs, title="Extinction risk"
    )
    risk = found.table["estimate"]
    found.table["simulation_error"] = np.sqrt(risk * (1 - risk) / runs)
    message = (
        f"The risk is the share of {runs:,} runs, so 0 means less than about {3 / runs:.2g}. It "
        "leaves out chance in the fates of individuals."
    )
    notes = [environments.switching_note(), Note("info", "projection", message)]
    return analysis(model, title, found, [], [*notes, *environments.checks(model)])


def _counted(graph: Graph, states: str | Sequence[str] | None) -> tuple[Array, str]:
    """Return 1 for each cell that counts and 0 for the others, and what messages call their
    members.
    """
    if states is None:
        return np.ones(graph.length), "individuals"
    chosen = list(states) if isinstance(states, list | tuple) else [states]
    counts = np.zeros(graph.length)
    for state in chosen or [None]:
        if not isinstance(state, str) or state not in graph.states:
            raise InputError(f"states is {states!r:.60}. Choose among {listing(graph.states)}.")
        counts[graph.cells[state]] = 1
    return counts, f"individuals in {listing(chosen)}"
