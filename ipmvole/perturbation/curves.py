"""Tabulate the vital rates, the stable distribution and reproductive value against mass."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ipmvole._types import Array
from ipmvole.errors import InputError, Note
from ipmvole.ipm import Parameters
from ipmvole.ipm.functions import place_of
from ipmvole.ipm.life_cycle_model import LifeCycleModel, kernel_of, rate_names
from ipmvole.ipm.mesh import Mesh, midpoints_of
from ipmvole.ipm.solving.checks import undefined
from ipmvole.ipm.solving.kernel import curve_values
from ipmvole.perturbation.analysis import (
    Analysis,
    cell_labels,
    crossed,
    curve_labels,
    grid,
    raise_warnings,
)
from ipmvole.perturbation.choices import choose_phases
from ipmvole.perturbation.intervals import Vectorised, analysis, estimate
from ipmvole.perturbation.request import check_request, values_of

_DRAWS_TOGETHER = 50
_WHOLE_GRAMS = (10, 1000)


def round_masses(mesh: Mesh) -> Array:
    """Return whole grams if the mesh spans 10 to 1,000 of them, and otherwise 100 to 250 round
    masses.
    """
    span, digits, step = mesh.upper - mesh.lower, 0, 1.0
    if not _WHOLE_GRAMS[0] <= span <= _WHOLE_GRAMS[1]:
        digits = 2 - int(np.floor(np.log10(span)))
        step = max(size for size in (0.5, 1, 2, 5) if size <= span * 10.0**digits / 100)
        step *= 10.0**-digits
    first, last = np.round([mesh.lower / step, mesh.upper / step], 9)
    masses = np.arange(np.ceil(first), np.floor(last) + 1) * step
    # Nothing weighs nothing, and functions of log mass fail there.
    return masses.round(digits + 1)[1 if mesh.lower == 0 else 0 :]


def vital_rate_table(
    model: LifeCycleModel,
    *,
    masses: ArrayLike | None = None,
    draws: int | None = None,
    jobs: int = 1,
) -> pd.DataFrame:
    """Tabulate each phase's vital rates against mass, with 95% intervals.

    Draws that give no valid rates are counted in an `IpmvoleWarning`.

    Args:
        model: a fitted model, a `PhaseModel`, or what `LifeCycle.model` returns.
        masses: where to evaluate. By default it is each whole gram if the mesh spans 10 to 1,000 g,
            and otherwise 100 to 250 round values.
        draws, jobs: see `Analysis`.

    Returns:
        A plain DataFrame of `phase`, `function`, `mass`, `estimate`, `low` and `high`. G, D and
        other distributions are given as the mean size at the next step.
    """
    check_request(model, draws, jobs)
    graph, phases = model.life_cycle, list(model.rates)
    at: dict[Mesh | None, Array] = {None: midpoints_of(None)}
    if masses is None:
        at.update({mesh: round_masses(mesh) for mesh in graph.meshes}.items())
    else:
        at.update(_within(masses, graph.meshes).items())
    curves = graph.curves(rate_names(model))

    def measure(drawn: LifeCycleModel, _: object) -> Array:
        by_phase = (curve_values(graph, drawn.rates[p], p, at.__getitem__) for p in phases)
        return np.concatenate([values[curve] for values in by_phase for curve in curves])

    def together(parameters: Parameters, rows: Array) -> Array:
        build, names = parameters.build, list(parameters.estimate)
        if isinstance(build, Vectorised) and (
            drawn := build.curves_of_draws(names, rows, at[graph.meshes[0]])
        ):
            return np.hstack([drawn[phase][curve.label] for phase in phases for curve in curves])
        return np.array([measure(build(values_of(parameters, row)), None) for row in rows])

    labels = crossed(grid(phase=phases), curve_labels(graph, curves, at.__getitem__))
    found = estimate(
        model,
        labels,
        measure,
        draws=draws,
        jobs=jobs,
        title="Vital rates",
        together=together,
        block_size=_DRAWS_TOGETHER,
    )
    raise_warnings(found.notes)
    return found.table.drop(columns="undefined_draws")


def _within(masses: ArrayLike, meshes: list[Mesh]) -> dict[Mesh, Array]:
    """Return the masses that lie on each mesh. Each must lie on one."""
    try:
        at = np.asarray(masses, dtype=float).ravel()
    except (TypeError, ValueError):
        at = np.array([])
    inside = {mesh: (mesh.lower <= at) & (at <= mesh.upper) for mesh in meshes}
    if not (at.size and np.any(list(inside.values()), axis=0).all()):
        ranges = " or ".join(f"{mesh.lower:g} to {mesh.upper:g}" for mesh in meshes) or "if any"
        raise InputError(
            f"masses is {masses!r:.60}. Give numbers within the mesh, {ranges}: the rates are not "
            "meant for any others."
        )
    return {mesh: at[kept] for mesh, kept in inside.items()}


def stable_structure(
    model: LifeCycleModel,
    *,
    phases: str | Sequence[str] | None = None,
    draws: int | None = None,
    jobs: int = 1,
) -> Analysis:
    """Return the stable distribution ("share") and "reproductive_value" by phase, stage and mass.

    Shares sum to 1 in each phase, and weighted by them reproductive value has a mean of 1.

    Returns:
        An `Analysis` by `phase`, `quantity`, `stage` and `mass`.
    """
    check_request(model, draws, jobs)
    chosen, title = choose_phases(model, phases), "Stable structure"

    def measure(drawn: LifeCycleModel, _: object) -> Array:
        kernels = (kernel_of(drawn, phase) for phase in chosen)
        return np.ravel([(kernel.stable.vector, kernel.reproductive_value) for kernel in kernels])

    quantities = grid(phase=chosen, quantity=["share", "reproductive_value"])
    labels = crossed(quantities, cell_labels(model.life_cycle))
    found = estimate(model, labels, measure, draws=draws, jobs=jobs, title=title)
    return analysis(model, title, found, chosen, value_notes(model, chosen, "reproductive value"))


def value_notes(model: LifeCycleModel, phases: Sequence[str], what: str) -> list[Note]:
    """Return a note for each phase in which a result that needs both dominant eigenvectors is
    undefined.
    """
    notes = []
    for phase in phases:
        kernel = kernel_of(model, phase)
        if np.isnan(kernel.reproductive_value[0]):
            tie = "two parts of the population tie for the fastest growth, so λ is a double root"
            reason = tie if kernel.stable.defined else kernel.why_undefined()
            notes.append(undefined(place_of(what, phase), reason))
    return notes
