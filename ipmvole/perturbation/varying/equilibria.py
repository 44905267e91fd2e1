"""This module works out the population that density dependence holds steady, and whether it returns
there.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ipmvole._types import Array
from ipmvole.errors import InputError, Note
from ipmvole.ipm.functions import place_of
from ipmvole.ipm.graph import Counts
from ipmvole.ipm.life_cycle_model import LifeCycleModel
from ipmvole.ipm.regressions.rate import listening
from ipmvole.ipm.regressions.uses import covariate_notes
from ipmvole.ipm.solving.balance import TOTALS, Search, Step, jacobian, search, settle
from ipmvole.ipm.solving.blocks import Blocks
from ipmvole.ipm.solving.checks import mesh_notes
from ipmvole.ipm.varying import Conditions, VaryingModel, one_row
from ipmvole.perturbation.analysis import Analysis, grid
from ipmvole.perturbation.choices import choose_phases
from ipmvole.perturbation.intervals import analysis, estimate
from ipmvole.perturbation.request import check_request
from ipmvole.perturbation.varying.projection import census, census_names
from ipmvole.workers import single_threaded

_TITLE = "Equilibrium"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Equilibrium(Analysis):
    """This also holds the population and the leading eigenvalue of each phase that has an
    equilibrium.
    """

    populations: Mapping[str, Counts]
    eigenvalues: Mapping[str, complex]


class _Point(NamedTuple):
    """This describes one equilibrium. Its values are 0 where the population dies out, and NaN where
    there is no equilibrium.
    """

    vector: Array
    eigenvalue: complex


def equilibrium(
    model: LifeCycleModel,
    *,
    phases: str | Sequence[str] | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    draws: int | None = None,
    jobs: int = 1,
) -> Equilibrium:
    """Find the population that stays the same from step to step, in a density-dependent model.

    The table has its "abundance", the number and mean size in each state, and the "modulus" of
    the leading eigenvalue of the Jacobian, which is below 1 if the equilibrium is stable. An
    unstable one is found too. Of several, the largest is given and the notes name the others.
    A population that dies out has the equilibrium 0.

    Args:
        covariates: one value for each that the rates depend on; by default the model's means.

    Returns:
        An `Analysis` by `phase` and `quantity`. For each phase that has an equilibrium, its
        `populations` has the numbers by state, and its `eigenvalues` the leading eigenvalue.
    """
    check_request(model, draws, jobs, varying=True)
    if not isinstance(model, VaryingModel):
        raise InputError(
            "The model's rates do not depend on the population, so it grows or shrinks by λ for "
            "ever: see growth_rates. For an equilibrium, give LifeCycle.model a function "
            "`lambda now: {...}` whose rates use now.total()."
        )
    chosen, graph = choose_phases(model, phases), model.life_cycle
    row, notes = _conditions(model, covariates)
    points = {}
    with single_threaded(), np.errstate(all="ignore"):
        for phase in chosen:
            step = partial(_step, model, phase, row)
            scan = search(step, graph.length)
            if np.isnan(scan.rare):
                raise InputError(scan.fault)
            points[phase] = _chosen(step, scan, graph.length)
            notes += _verdict(place_of("equilibrium", phase), scan, points[phase])
            notes += _checks(model, phase, row, points[phase].vector)

    def values(found: Mapping[str, _Point]) -> Array:
        return np.ravel([[*census(graph, p.vector), abs(p.eigenvalue)] for p in found.values()])

    def measure(drawn: LifeCycleModel, _: object) -> Array:
        steps = {phase: partial(_step, cast(VaryingModel, drawn), phase, row) for phase in chosen}
        return values({phase: _near(steps[phase], points[phase]) for phase in chosen})

    labels = grid(phase=chosen, quantity=[*census_names(graph), "modulus"])
    found = estimate(
        model, labels, measure, point=values(points), draws=draws, jobs=jobs, title=_TITLE
    )
    defined = {phase: point for phase, point in points.items() if np.isfinite(point.eigenvalue)}
    return Equilibrium(
        **vars(analysis(model, _TITLE, found, [], notes)),
        populations={phase: graph.population(p.vector.copy()) for phase, p in defined.items()},
        eigenvalues={phase: point.eigenvalue for phase, point in defined.items()},
    )


def _conditions(
    model: VaryingModel, covariates: Mapping[str, ArrayLike] | None
) -> tuple[dict[str, object], list[Note]]:
    given = one_row(covariates)
    numbers = model.covariates.select_dtypes("number")
    means = {str(name): numbers[name].mean() for name in numbers if name not in given}
    listed = ", ".join(f"{name} = {mean:.4g}" for name, mean in means.items())
    notes = [Note("info", "covariates", f"Covariates are held at their means: {listed}.")]
    return {**means, **given}, notes if means else []


def _step(
    model: VaryingModel, phase: str, row: Mapping[str, object], vector: Array
) -> tuple[Blocks, Array]:
    now = Conditions(model.life_cycle, vector, row)
    # Functions of size may ask for their sums only now, when the matrix is made.
    matrix = model.kernel_for(phase, now).whole
    return matrix, np.reshape(now.weights, (-1, vector.size))


def _at(step: Step, vector: Array) -> _Point:
    eigenvalues = np.linalg.eigvals(jacobian(step, vector))
    return _Point(vector, complex(eigenvalues[np.abs(eigenvalues).argmax()]))


def _chosen(step: Step, scan: Search, cells: int) -> _Point:
    if scan.found:
        return _at(step, scan.found[-1])
    if scan.rare < 1 and not scan.unsettled:
        return _Point(np.zeros(cells), complex(scan.rare))
    return _Point(np.full(cells, np.nan), complex(np.nan))


def _near(step: Step, point: _Point) -> _Point:
    """Return a draw's equilibrium, which is seldom far from that of the estimate."""
    if point.vector.sum() > 0 and (vector := settle(step, point.vector)) is not None:
        return _at(step, vector)
    return _chosen(step, search(step, point.vector.size), point.vector.size)


def _verdict(place: str, scan: Search, point: _Point) -> list[Note]:
    total, value = point.vector.sum(), point.eigenvalue
    rare = f"λ is {scan.rare:.4g} when the population is rare"
    remarks = []
    if total == 0:
        remarks.append(
            f"the population dies out. {rare}, and below 1 at every total that was tried, from "
            f"{TOTALS[0]:g} to {TOTALS[-1]:g} in steps of {TOTALS[1] / TOTALS[0] - 1:.0%}."
        )
    elif np.isnan(total) and not scan.unsettled:
        remarks.append(
            f"there is none. {rare}, and does not fall to 1 at any total up to {TOTALS[-1]:g}."
        )
    elif abs(value) >= 1 - 1e-9:
        if abs(value.imag) > 1e-6:
            course = f"cycles round it, about every {2 * np.pi / abs(np.angle(value)):.3g} steps"
        else:
            course = "overshoots it at every step" if value.real < 0 else "moves steadily away"
        remarks.append(
            f"unstable, as the leading eigenvalue has modulus {abs(value):.4g}. A population near "
            f"it {course}. Use project to see what follows."
        )
    if scan.fault and not (scan.found or scan.unsettled):
        remarks.append(f"some totals could not be tried. {scan.fault}")
    if scan.found and (len(scan.found) > 1 or scan.rare < 1):
        others = [0.0] * (scan.rare < 1) + [vector.sum() for vector in scan.found[:-1]]
        remarks.append(
            f"it is the largest of several. The others have totals of "
            f"{', '.join(f'{other:.4g}' for other in others)}, and {rare}, so the outcome depends "
            "on the start."
        )
    remarks += [
        f"λ falls or rises through 1 near a total of {near:.4g}, but no population there stays "
        f"the same. Check whether a rate jumps or fails there. {scan.fault}".strip()
        for near in scan.unsettled
    ]
    if remarks:
        return [Note("warning", "density", f"{place}: {remark}") for remark in remarks]
    message = f"{place}: stable. A small disturbance shrinks by {1 - abs(value):.1%} a step."
    return [Note("info", "density", message)]


def _checks(
    model: VaryingModel, phase: str, row: Mapping[str, object], vector: Array
) -> list[Note]:
    """Return the checks of the mesh, and of any regressions. Extinction rests on the rates of a
    rare population.
    """
    if np.isnan(vector[0]):
        return []
    rare = np.full(vector.size, TOTALS[0] / vector.size)
    now = Conditions(model.life_cycle, vector if vector.any() else rare, row)
    try:
        with listening() as calls:
            kernel = model.kernel_for(phase, now)
    except InputError:
        return []
    return [*mesh_notes(kernel), *covariate_notes(calls, phase)]
